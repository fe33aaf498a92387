"""A likelihood in plain Python: what it is called with, how often, where, and for how long."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Apply, Op
from scipy import integrate, special, stats

import pymc_tpa as pm_tpa
from pymc_tpa.density.evaluation.calls import ledger
from pymc_tpa.density.evaluation.calls.running import performed
from pymc_tpa.estimation.estimate.progress import Report
from pymc_tpa.sampling.transports.normal_mixture_fit import Values, fit_normal_mixture
from pymc_tpa.support.execution import pool
from tests.models.known import assert_right, coin, estimate
from tests.models.plain_functions import bell, log_normal

ROUGH = {"precision": 0.2}
ONE_MEAN = stats.norm.logpdf(1, 0, 1.25**0.5)


def watched(function):
    """The ``function``, and the list of the points that it gets."""
    seen = []
    return (lambda *values: seen.append(np.hstack(values)) or function(*values)), seen


def one_mean(function=lambda mean: log_normal(1, mean, 0.5), **options):
    with pm.Model() as model:
        pm_tpa.likelihood("fit", function, pm.Normal("mean", 0, pm.Data("scale", 1.0)), **options)
    return model


def test_every_call_is_counted_new_and_inside_the_prior(tmp_path):
    problem = bell()
    function, seen = watched(problem.function)
    result = estimate(problem.model(function))
    assert_right(result, problem.truth)
    assert result.likelihood_calls == len(seen) == len(np.unique(seen, axis=0))
    assert np.abs(seen).max() <= 5
    assert f"{len(seen):,} of the likelihood" in repr(result)
    assert estimate(problem.model(), **ROUGH).likelihood_calls < len(seen)

    refined = pm_tpa.refine(result, 0.03, quiet=True)
    assert refined.likelihood_calls == len(seen) == len(np.unique(seen, axis=0)) > result.likelihood_calls
    refined.to_netcdf(tmp_path / "result.nc")
    assert pm_tpa.load(tmp_path / "result.nc").likelihood_calls == len(seen)


def test_other_models_make_no_calls(coin_result):
    assert coin_result.likelihood_calls == 0


def test_an_op_of_the_users_own_is_counted_and_spared():
    class Fit(Op):
        def __init__(self, y):
            self.function, self.seen = watched(lambda mean: log_normal(y, mean, 0.5))

        def __eq__(self, other):
            return isinstance(other, Fit)

        def __hash__(self):
            return 0

        def make_node(self, mean):
            return Apply(self, [mean], [pt.dscalar()])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.asarray(self.function(*inputs))

    first, second = Fit(1.0), Fit(-2.0)
    with pm.Model() as model:
        pm.Potential("fit", first(pm.Normal("a")) + second(pm.Normal("b")))
    result = estimate(model)
    # The two Ops claim to be equal, and start at one point, but each has its own values.
    assert_right(result, ONE_MEAN + stats.norm.logpdf(-2, 0, 1.25**0.5))
    assert result.likelihood_calls == max(len(first.seen), len(second.seen))
    assert len(first.seen) == len(np.unique(first.seen))


def test_no_call_is_made_where_a_prior_or_a_constraint_rules_the_point_out():
    def function(count, low, high):
        assert 0 <= count <= 5 and count.dtype.kind == "i" and 0 <= low < high
        return np.log1p(count) - low

    with pm.Model() as model:
        low = pm.Exponential("low", 1, default_transform=None)
        high = pm.Exponential("high", 1, initval=2)
        pm_tpa.likelihood("fit", function, pm.Binomial("count", 5, 0.4), low, high)
        pm.Potential("order", pt.where(low < high, 0, -np.inf))
    with pytest.raises(ValueError, match="prior_potentials=\\['order'\\]"):
        pm_tpa.evidence(model)
    with pytest.raises(ValueError, match="came from `likelihood`"):
        pm_tpa.evidence(model, prior_potentials=["fit"])
    # The lesser of two exponential variables has the rate 2.
    assert_right(estimate(model, prior_potentials=["order"], **ROUGH), np.log(3 * 2 / 3), 0.2)


def test_a_vectorized_function_gets_many_points_and_gives_the_same_result():
    problem = bell()
    sizes = []
    result = estimate(problem.model(lambda t: sizes.append(len(t)) or problem.function(t), vectorized=True), **ROUGH)
    assert_right(result, problem.truth, 0.2)
    assert np.mean(sizes) > 20
    assert sum(sizes) == result.likelihood_calls


def test_a_gradient_saves_calls():
    problem = bell(8)
    function, seen = watched(problem.function)
    gradient, seen_by_gradient = watched(lambda t: -t / 0.3**2)
    result = estimate(problem.model(function, gradient=gradient), **ROUGH)
    assert_right(result, problem.truth, 0.2)
    assert set(map(bytes, seen_by_gradient)) <= set(map(bytes, seen))
    assert result.likelihood_calls == len(seen) < estimate(problem.model(), **ROUGH).likelihood_calls


def test_a_wrong_gradient_is_refused_by_name():
    with pm.Model() as model:
        variables = pm.Normal("a"), pm.Normal("b", shape=2)
        pm_tpa.likelihood("fit", lambda a, b: -a * a - b @ b, *variables, gradient=lambda a, b: (-2 * a, -b))
    with pytest.raises(ValueError, match="`gradient` does not match.*'b'"):
        estimate(model)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (lambda value: value * np.nan, "is nan"),
        (lambda value: value + np.inf, "is inf"),
        (lambda value: [][7], "IndexError"),
        (lambda value: None, "must be real numbers"),
        (lambda value: np.ones((9, 9)), "must have the shape"),
    ],
)
def test_a_fault_at_some_points_stops_the_run_and_gives_one_of_them(broken, words, vectorized):
    def function(mean):
        return broken(log_normal(1, mean, 0.5)) if np.any(mean > 1.5) else log_normal(1, mean, 0.5)

    def only_there(mean):
        return np.where(mean > 1.5, function(mean), 0) if words.startswith("is") else function(mean)

    with pytest.raises(RuntimeError, match=words) as raised:
        estimate(one_mean(only_there, vectorized=vectorized))
    assert float(str(raised.value).partition("mean = ")[2].partition(". Mend")[0]) > 1.5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: pm_tpa.likelihood(np.sum, x), "a name, a function"),
        (lambda x: pm_tpa.likelihood("fit", np.sum), "has no variables"),
        (lambda x: pm_tpa.likelihood("fit", np.sum, "x"), "Pass the variable itself"),
        (lambda x: pm_tpa.likelihood("fit", np.sum, x, gradient=True), "must be a function"),
        (lambda x: pm_tpa.likelihood("fit", np.sum, x, vectorized="yes"), "True or False"),
    ],
)
def test_bad_arguments_leave_the_model_as_it_was(call, words):
    with pm.Model() as model, pytest.raises(ValueError, match=words):
        call(pm.Normal("x"))
    assert not model.potentials


def test_a_likelihood_beside_observed_data_needs_no_word():
    model, truth = coin()
    with model:
        mean = pm.Normal("mean")
    pm_tpa.likelihood("fit", lambda mean: log_normal(1, mean, 0.5), mean, model=model)
    assert_right(pm_tpa.evidence(model, random_seed=1, quiet=True, **ROUGH), truth + ONE_MEAN, 0.2)


@pytest.mark.slow
def test_the_other_functions_take_such_a_model(tmp_path):
    model = one_mean()
    options = {"random_seed": 1, "quiet": True, "cores": 1}
    factor = pm_tpa.hypothesis(model, "mean = 0", **options)
    assert abs(factor.log_bf - log_normal(1, 0, 0.5) + ONE_MEAN) < 4 * factor.se
    pm_tpa.plot_hypothesis(factor)
    curve = pm_tpa.sensitivity(model, "scale", [0.5, 2.0], **options)
    assert np.all(np.abs(curve.log_evidence - log_normal(1, 0, np.hypot(0.5, [0.5, 2]))) < 4 * curve.se)
    table = pm_tpa.compare({"any": model, "positive": pm_tpa.restrict(model, "mean > 0")}, **options)
    assert table.index[0] == "positive"
    assert "mean" in pm_tpa.average(table, draws=20).posterior
    pm_tpa.report(table, tmp_path / "report.md")
    with pytest.raises(ValueError, match="no rows. For a `likelihood`"):
        pm_tpa.sequential(model, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode", "ignore:`idata` does not match")
@pytest.mark.parametrize("gradient", [None, lambda mean: 4 * (1 - mean)])
def test_pymc_can_fit_such_a_model(gradient):
    model = one_mean(gradient=gradient)
    with model:
        pm_tpa.likelihood(
            "counted", lambda count: np.log([1, 1, 1][count]) if count >= 0 else 1 / 0, pm.Binomial("k", 2, 0.5)
        )
    fit = pm.sample(1000, tune=300, chains=1, model=model, random_seed=1, progressbar=False)
    # The posterior's standard deviation is 0.45, and the draws are worth more than 250.
    assert float(fit.posterior["mean"].mean()) == pytest.approx(0.8, abs=4 * 0.45 / 250**0.5)
    assert_right(estimate(model, idata=fit, **ROUGH), ONE_MEAN, 0.2)


def test_an_executor_makes_the_calls_and_changes_nothing():
    alone = estimate(one_mean(), **ROUGH)
    with ThreadPoolExecutor(3) as executor:
        spread = estimate(one_mean(), executor=executor, **ROUGH)
    assert (spread.log_evidence, spread.likelihood_calls) == (alone.log_evidence, alone.likelihood_calls)


def leaving_a_trace(folder):
    """A closure that leaves a file for each process that calls it."""

    def function(mean):
        (folder / str(os.getpid())).touch()
        return log_normal(1, mean, 0.5)

    return function


@pytest.fixture
def eager_helpers(monkeypatch):
    """The helpers start at once, take any work, and are waited for."""
    monkeypatch.setattr(pool, "_WORTH_STARTING", 0)
    monkeypatch.setattr(pool, "_WORTH_SENDING", 0)
    warm_up = pool.Remote.warm_up
    monkeypatch.setattr(pool.Remote, "warm_up", lambda remote: ((task := warm_up(remote)).result(), task)[1])


@pytest.mark.slow
def test_cores_and_dask_take_a_closure_and_change_nothing(tmp_path, eager_helpers):
    distributed = pytest.importorskip("distributed")
    model = one_mean(leaving_a_trace(tmp_path))
    alone = estimate(model, **ROUGH)
    helped = estimate(model, cores=2, **ROUGH)
    assert len(list(tmp_path.iterdir())) == 3
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        on_dask = estimate(model, executor=client, **ROUGH)
    assert len(list(tmp_path.iterdir())) == 4
    for result in (helped, on_dask):
        assert (result.log_evidence, result.likelihood_calls) == (alone.log_evidence, alone.likelihood_calls)


@pytest.mark.slow
def test_a_fault_in_another_process_comes_with_its_traceback(eager_helpers):
    here = os.getpid()

    def fails_elsewhere(mean):
        return log_normal(1, mean, 0.5) if os.getpid() == here else {}["absent"]

    with pytest.raises(RuntimeError, match="KeyError: 'absent'\nThe point was mean") as raised:
        estimate(one_mean(fails_elsewhere), cores=2)
    assert "fails_elsewhere" in str(raised.value.__cause__)


class Clock:
    """A clock for the ledger, on which each call of the likelihood takes ten seconds."""

    def __init__(self, monkeypatch):
        self.calls = 0
        monkeypatch.setattr(ledger, "time", self)

    def monotonic(self):
        return time.monotonic() + 10 * self.calls

    def function(self, mean):
        self.calls += 1
        return log_normal(1, mean, 0.5)


@pytest.mark.parametrize("calls", [3, 400, 3000])
def test_no_call_begins_after_max_time_and_the_error_says_what_is_needed(monkeypatch, calls):
    clock = Clock(monkeypatch)
    with pytest.raises(TimeoutError, match=r"`max_time` ran out after .* needs about \d+ hours more"):
        estimate(one_mean(clock.function), max_time=10 * calls)
    assert clock.calls <= calls + 1


def test_max_time_during_the_count_leaves_the_finished_runs(monkeypatch):
    whole = estimate(one_mean(), precision=0.02)
    clock = Clock(monkeypatch)
    with pytest.warns(UserWarning, match="`max_time` ran out after"):
        result = estimate(one_mean(clock.function), precision=0.02, max_time=10 * (whole.likelihood_calls - 1000))
    assert not result.complete
    assert result.runs < whole.runs
    assert abs(result.log_evidence - ONE_MEAN) < 4 * result.se


def test_a_checkpoint_keeps_the_calls_of_a_pilot_that_was_stopped(monkeypatch, tmp_path):
    unbroken = estimate(one_mean())
    clock = Clock(monkeypatch)
    options = {"checkpoint": tmp_path / "job.npz"}
    with pytest.raises(TimeoutError, match="The checkpoint has the calls"):
        estimate(one_mean(clock.function), max_time=30_000, **options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match="belongs to another model"):
        estimate(one_mean(lambda mean: log_normal(1.1, mean, 0.5)), **options)
    assert options["checkpoint"].read_bytes() == before

    resumed = estimate(one_mean(clock.function), **options)
    assert (resumed.log_evidence, resumed.likelihood_calls) == (unbroken.log_evidence, unbroken.likelihood_calls)
    # One stored call in a hundred is made again, as are the few by which the model is known.
    assert clock.calls < 1.01 * unbroken.likelihood_calls + 40


def test_a_checkpoint_notices_an_edit_that_its_first_points_do_not_show(monkeypatch, tmp_path):
    clock = Clock(monkeypatch)
    with pytest.raises(TimeoutError):
        estimate(one_mean(clock.function), max_time=30_000, checkpoint=tmp_path / "job.npz")
    edited, seen = watched(lambda mean: log_normal(1, mean, 0.5) + (len(seen) > 30))
    with pytest.raises(ValueError, match="does not return the values that it holds"):
        estimate(one_mean(edited), checkpoint=tmp_path / "job.npz")


def test_the_progress_bar_counts_the_calls(monkeypatch):
    shown = []
    monkeypatch.setattr(Report, "__call__", lambda report, status=None, calls=0: shown.append(calls))
    result = estimate(one_mean(), **ROUGH)
    assert len(set(shown)) > 20
    assert 0.99 * result.likelihood_calls < max(shown) <= result.likelihood_calls


@pytest.mark.slow
def test_the_quick_way_to_solve_an_ode_has_the_same_digits():
    def spring(u, t, p):
        return [u[1], -p[0] * u[0] - p[1] * u[1] + pm.math.sin(t)]

    solve = pm.ode.DifferentialEquation(spring, np.arange(1.0, 5), n_states=2, n_theta=2, t0=0)
    node = solve(y0=[1.0, 0.0], theta=[1.0, 1.0]).owner
    for theta in np.array([[2.0, 0.1], [0.3, 1.5]]):
        inputs = [np.array([1.0, 0.0]), theta]
        for found, expected in zip(performed(node, inputs), solve._simulate(*inputs), strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
def test_an_ode_is_solved_few_times():
    times = np.arange(1.0, 7)
    y = np.random.default_rng(4).normal(np.exp(-0.4 * times), 0.05)
    solve = pm.ode.DifferentialEquation(lambda u, t, p: -p[0] * u[0], times, n_states=1, n_theta=1, t0=0)
    with pm.Model() as model:
        pm.Normal("y", solve(y0=[1.0], theta=[pm.LogNormal("rate", 0, 1)])[:, 0], 0.05, observed=y)

    def density(rate):
        return np.exp(log_normal(y, np.exp(-rate * times), 0.05).sum()) * stats.lognorm.pdf(rate, 1)

    result = estimate(model)
    assert_right(result, np.log(integrate.quad(density, 0.1, 1.5)[0]))
    assert result._work.ledger.points < 14_000
    assert result.likelihood_calls == 0


@pytest.mark.slow
def test_a_learning_model_is_not_compiled():
    import pytensor

    rng = np.random.default_rng(5)
    reward, choice = rng.random((2, 200)) < [[0.7], [0.6]]
    with pm.Model() as model:
        arguments = [pt.as_tensor(1.0 * reward[:-1])], [pt.constant(0.0, dtype="float64")], [pm.Uniform("rate")]
        values = pytensor.scan(lambda r, value, rate: value + rate * (r - value), *arguments)[0]
        pm.Bernoulli("choice", logit_p=values, observed=choice[1:])
    rates = (np.arange(4000) + 0.5) / 4000
    value, terms = 0, 0
    for r, chosen in zip(reward, choice[1:]):
        value = value + rates * (r - value)
        terms = terms + special.log_expit(value if chosen else -value)
    result = estimate(model)
    assert_right(result, special.logsumexp(terms) - np.log(4000))
    assert result.settings["backend"] == "numpy"


def test_a_mixture_of_one_component_can_be_fitted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 3))
    log_f = -(x**2).sum(1) / 2 - 1.5 * np.log(2 * np.pi)
    fitted = fit_normal_mixture(Values(x, log_f, log_f), rng)
    assert len(fitted.log_weights) == 2 and np.abs(fitted.whiteners[0] - np.eye(3)).max() < 4 / 40**0.5
