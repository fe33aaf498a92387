"""The pilot's loop: which maps it takes, what it keeps, and when it gives up."""

from dataclasses import make_dataclass, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from pymc_tpa import ReliabilityWarning
from pymc_tpa.density.assumptions.fundamental_domains import Flip
from pymc_tpa.density.model.draws import affordable_draws
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.estimation.estimate import integral
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.sampling import work as budget
from pymc_tpa.sampling.checks import of_the_pilot
from pymc_tpa.sampling.count import quota
from pymc_tpa.sampling.modes.search import find_modes
from pymc_tpa.sampling.pilot import loop, run, window
from pymc_tpa.sampling.pilot.cost import cost_with
from pymc_tpa.sampling.pilot.fits import choice
from pymc_tpa.sampling.pilot.task import Request
from pymc_tpa.sampling.transports.affine import Diagonal
from pymc_tpa.sampling.transports.interface import Composition
from pymc_tpa.sampling.transports.profiles import fit_to_profiles
from tests.models.generated import generated
from tests.models.known import assert_right, assert_right_or_a_bound, coin, estimate, plan_of, regression
from tests.models.latent import intercepts
from tests.models.witnesses import two_peaks_in_each, vague_rates


@given(st.floats(0, 100), st.floats(1, 1e4), st.floats(1, 48))
def test_nothing_that_makes_maps_worse_lowers_their_cost(variance, weight, step):
    task, tight = (SimpleNamespace(request=Request(variance=wanted)) for wanted in (1e-3, 1e-4))
    cost = cost_with(task, variance, weight, step)
    assert cost_with(task, variance + 1, weight, step) > cost
    assert cost_with(task, variance, 2 * weight, step) > cost
    assert cost_with(task, variance, weight, step + 1) >= cost
    assert cost < cost_with(tight, variance, weight, step) < 10 * cost


@pytest.mark.slow
def test_the_result_says_which_maps_were_taken_and_where_the_work_went():
    plain, latent = (estimate(build()[0], runs=40).settings for build in (regression, lambda: intercepts(300)))
    assert plain["maps"] == "1 fitted to draws"
    assert "of sd, sigma, and one from the curvature for 301 coordinates" in latent["maps"]
    assert "in the pilot" in latent["work"]


def test_an_offer_that_would_cost_more_is_refused(monkeypatch):
    offered = []

    def too_narrow(state, budget):
        layers = *state.heaviest.transport.layers, Diagonal(np.zeros(9), np.full(9, 0.2))
        offered.append(layers)
        return replace(state, regions=(replace(state.heaviest, transport=Composition(layers)),) * 6)

    monkeypatch.setattr(choice, "FITS", (too_narrow,))
    with pm.Model() as model:
        pm.Normal("x", 0, pm.LogNormal("scale", 0, 0.3), shape=8)
    result = estimate(model)
    assert offered
    assert len(plan_of(result).reference) < 6
    assert_right(result, 0.0)


def failing(pilot, /, **diagnostics):
    summary = replace(pilot.plan.summary, diagnostics=pilot.plan.summary.diagnostics | diagnostics)
    return replace(pilot, plan=replace(pilot.plan, summary=summary))


@pytest.mark.parametrize(("variance_found", "work_wasted"), [(5.0, 0), (100.0, 1e4)])
def test_work_on_an_offer_that_the_next_window_disproves_comes_out_of_later_budgets(
    monkeypatch, variance_found, work_wasted
):
    task = SimpleNamespace(counted=SimpleNamespace(work=0.0), request=Request(), is_spent=False)
    task.space = SimpleNamespace(cost=1.0, gradient_cost=1.0)
    budgets = []

    def promising(state, budget):
        budgets.append(budget)
        task.counted.work += 1e4
        return make(0.0)

    rest = {"task": task, "latent": None, "window": None, "earlier_draws": (), "values": (), "suspects": None}
    make = partial(make_dataclass("Maps", ["variance", *rest]), **rest)
    monkeypatch.setattr(choice, "FITS", (promising,))
    monkeypatch.setattr(choice, "cost_to_finish", lambda state: cost_with(task, state.variance, 1.0))
    choose = choice.Chooser()
    assert choose(make(10.0))[0].variance == 0
    choose(make(variance_found))
    choice.Chooser()(make(variance_found))
    assert budgets[2] - budgets[1] == pytest.approx(2 * work_wasted)


@pytest.mark.slow
def test_a_second_attempt_goes_on_from_the_first_without_a_new_search(monkeypatch):
    searches = []

    def lazy_at_first(density, starts, request, rng, earlier):
        pilot = run.run_pilot(density, starts, request, rng, earlier)
        return pilot if earlier else failing(pilot, mixing=of_the_pilot.mixing(1.0))

    monkeypatch.setattr(integral, "run_pilot", lazy_at_first)
    monkeypatch.setattr(run, "find_modes", lambda *given: searches.append(1) or find_modes(*given))
    model, truth = intercepts(200, centered=False)
    result = estimate(model)
    assert (result._work.progress.integrals[0].attempt, len(searches)) == (1, 1)
    assert "curvature" in result.settings["maps"]
    assert_right(result, truth)


@pytest.mark.slow
def test_a_model_that_beats_the_pilot_gets_a_lower_bound_and_no_second_attempt(monkeypatch):
    monkeypatch.setattr(budget, "_STAGE", 2e5)
    monkeypatch.setattr(budget, "_EVALUATIONS_IN_A_STAGE", 1)
    monkeypatch.setattr(quota, "_ENSEMBLE_TIME", 1)
    y = np.linspace(0.5, 1.5, 12)
    with pm.Model() as model:
        x = pm.Normal("x", shape=(2, 12))
        pm.Normal("y", x[0] * x[1], 0.02, observed=y)
    with pytest.warns(ReliabilityWarning):
        result = estimate(model)
    each = integrate.quad_vec(lambda a: stats.norm.pdf(a) * stats.norm.pdf(y, 0, np.hypot(a, 0.02)), -9, 9)[0]
    low, high = result.interval()
    assert result._work.progress.integrals[0].attempt == 0
    assert low < np.log(each).sum() < high == np.inf


@pytest.mark.slow
def test_a_count_that_is_sure_to_be_flagged_is_short(monkeypatch):
    def unconverged_and_costly(*arguments):
        pilot = failing(run.run_pilot(*arguments), pilot=of_the_pilot.pilot(False))
        forecast = replace(pilot.plan.forecast, cost=quota._ENSEMBLE_TIME)
        return replace(pilot, plan=replace(pilot.plan, forecast=forecast))

    monkeypatch.setattr(integral, "run_pilot", unconverged_and_costly)
    model, truth = coin()
    with pytest.warns(ReliabilityWarning):
        result = estimate(model)
    assert result.runs == 40
    assert abs(result.log_evidence - truth) < 4 * result._work.progress.integrals[0].tally().variance ** 0.5


@pytest.mark.parametrize("prior_mean", [0.0, 0.3])
def test_signs_that_can_turn_are_folded_and_others_are_not(prior_mean):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", [0, 0, prior_mean]) ** 2, 0.2, observed=[2.0, 2.3, 2.6])
    result = estimate(model)
    masses = [
        integrate.quad(
            lambda x, m=m, y=y: stats.norm.pdf(x, m) * stats.norm.pdf(y, x**2, 0.2), -4, 4, points=[-1.5, 1.5]
        )[0]
        for m, y in zip((0, 0, prior_mean), (2.0, 2.3, 2.6))
    ]
    assert_right(result, np.log(masses).sum())
    assert result.n_modes == 8
    assert np.abs((result.idata.posterior["x"].values[..., :2] > 0).mean((0, 1)) - 0.5).max() < 0.06


def _two_near_signs():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 3, shape=30)
        pm.Potential("y", pm.math.logaddexp(*(pm.logp(pm.Normal.dist(mu, 0.5), x).sum() for mu in (0.5, -0.5))))
    return model, np.log(2) + 30 * stats.norm.logpdf(0.5, 0, 9.25**0.5)


@pytest.mark.parametrize("seed", range(4))
def test_the_wall_of_a_flip_stands_between_modes_that_no_one_entry_parts(seed):
    model, truth = _two_near_signs()
    result = estimate(model, seed)
    assert_right(result, truth)
    assert result.n_modes == 2


@pytest.mark.parametrize("scoutings", [1, 5])
@pytest.mark.slow
def test_a_piece_of_a_mode_that_a_wall_cuts_off_gets_a_map_or_a_flag(monkeypatch, scoutings):
    def one_mode_across_a_wall(*arguments):
        modes = find_modes(*arguments)
        region = max(modes.regions, key=lambda region: region.log_mass)
        key = np.eye(30)[0] * np.sign(region.x.mean())
        fold = replace(modes.domain, flips=(Flip(-np.ones(30), key),))
        return replace(modes, domain=fold, regions=[replace(region, x=region.x[fold.holds(region.x)])])

    monkeypatch.setattr(run, "find_modes", one_mode_across_a_wall)
    monkeypatch.setattr(loop, "MOST_SCOUTINGS", scoutings)
    monkeypatch.setattr(integral, "_EFFORTS", (1,))
    model, truth = _two_near_signs()
    if scoutings > 1:
        assert_right(estimate(model), truth)
    else:
        with pytest.warns(ReliabilityWarning):
            assert estimate(model).interval()[1] == np.inf


def test_the_starts_are_draws_of_a_cauchy_prior():
    with pm.Model() as model:
        pm.Cauchy("wide", [0, 5], 2)
        pm.HalfCauchy("scale", 3)
    x = Problem(model, None, None, (), False, 0).joint.starts.prior(500, np.random.default_rng(0))
    laws = stats.cauchy(0, 2), stats.cauchy(5, 2), stats.halfcauchy(0, 3)
    for values, law in zip((x[:, 0], x[:, 1], np.exp(x[:, 2])), laws):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4


def test_a_wild_estimate_in_a_tail_does_not_outweigh_the_sound_regions(monkeypatch):
    states = []
    monkeypatch.setattr(run, "adapted", lambda state: states.append(loop.adapted(state)) or states[-1])
    estimate(coin()[0], runs=40)
    bulk = states[0].heaviest
    far_too_narrow = Composition((*bulk.transport.layers, Diagonal(np.zeros(1), np.full(1, 1e-3))))
    tail = replace(bulk, transport=far_too_narrow, hits=0.0, log_mass=bulk.log_mass - 6)
    monkeypatch.setattr(window, "ROUGH", 0.0)
    monkeypatch.setattr(window.Bridge, "estimate", lambda bridge: (bulk.log_mass + 50, 0.1))
    with np.errstate(all="ignore"):
        after = window.sampled(replace(states[0], regions=(bulk, tail)))
    assert after.heaviest.hits > 0
    assert all(region.log_mass <= tail.log_mass for region in after.regions if not region.hits)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_vague_gamma_priors_on_rates_with_no_events(seed):
    model, truth = vague_rates()
    assert_right(estimate(model, random_seed=seed), truth)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_tpa.ReliabilityWarning")
def test_a_tail_that_spans_many_orders_of_magnitude_is_not_lost_in_silence():
    """A twentieth of the mass lies beyond 60,000 times the bulk's width, where no normal map of a tail gets."""
    _, model, truth = generated(31181)
    assert_right_or_a_bound(estimate(model, 31181), truth)


@pytest.mark.slow
def test_a_product_of_margins_with_two_peaks_each():
    model, truth = two_peaks_in_each()
    assert_right(estimate(model), truth)


@pytest.mark.parametrize("seed", range(3))
def test_signs_that_a_ridge_joins_get_no_wall(seed):
    """On a circle, the straight path to a mirror image dips, and the path along the circle does not."""
    with pm.Model() as model:
        pm.Normal("y", (pm.Uniform("x", -3, 3, shape=2) ** 2).sum(), 0.6, observed=2.0)
    joint = Problem(model, None, None, (), False, 0).joint
    with np.errstate(all="ignore"):
        modes = find_modes(budget.Counted(joint.density), joint.starts, 1, np.random.default_rng(seed))
    assert modes.domain.flips == ()


@pytest.mark.parametrize("width", [2.0, 4.0, 5.0, 7.0])
def test_a_spline_from_the_axes_has_a_peak_that_lies_between_two_of_its_first_points(width):
    def log_f(x):
        return np.log(stats.cauchy.pdf(x, -5) + stats.cauchy.pdf(x, 5))[:, 0]

    spline, _ = fit_to_profiles(log_f, np.array([-5.0]), np.array([width]), fineness=3)
    x = np.linspace(-7, 7, 141)[:, None]
    assert np.exp(log_f(x) - Composition((spline,)).log_density(x)).max() < 2 * 1.5


def test_a_long_series_gets_few_draws_of_its_prior():
    with pm.Model() as model:
        pm.AR("x", [0.5], init_dist=pm.Normal.dist(), steps=999)
    with pm.Model() as plain:
        pm.Normal("x", shape=1000)
    layouts = [Layout.of(each, each.free_RVs, each.initial_point()) for each in (model, plain)]
    assert [affordable_draws(layout, 128) for layout in layouts] == [16, 128]
