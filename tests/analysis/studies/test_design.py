"""Simulated studies, against the exact distributions of their Bayes factors."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import pymc_tpa as pm_tpa

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}


def assert_share(found, truth, count):
    assert abs(found - truth) <= 4 * np.sqrt(truth * (1 - truth) / count) + 1 / count


def normal_mean(sd, rows=12, noise=None):
    with pm.Model() as model:
        mean = pm.Normal("mean", 0, sd) if sd else 0.0
        if noise is None:
            pm.Normal("y", mean, 1, observed=np.zeros(rows))
        else:
            random = lambda mean, rng, size: rng.normal(mean, noise, size)  # noqa: E731
            logp = lambda y, mean: pm.logp(pm.Normal.dist(mean, 1), y)  # noqa: E731
            pm.CustomDist("y", mean, random=random, logp=logp, observed=np.zeros(rows))
    return model


def test_two_models_have_the_shares_of_a_normal_mean(tmp_path):
    plan = pm_tpa.design(normal_mean(1.0), against=normal_mean(0), at=[4, 12], threshold=2, simulations=100, **QUIET)
    for n in (4, 12):
        # The score of the mean at which the Bayes factor is 2, and 1/2.
        upper, lower = (np.sqrt((np.log1p(n) + sign * 2 * np.log(2)) * (1 + 1 / n)) for sign in (1, -1))
        assert_share(plan.right["H1", n], 2 * stats.norm.sf(upper, 0, (1 + n) ** 0.5), 100)
        assert_share(plan.misleading["H1", n], 2 * stats.norm.cdf(lower, 0, (1 + n) ** 0.5) - 1, 100)
        assert_share(plan.right["H0", n], 2 * stats.norm.cdf(lower) - 1, 100)
    assert plan.reliable.all() and "passed" in plan.attrs["notes"][0]
    assert pm_tpa.plot_design(plan)[0].lines[0].get_ydata().tolist() == plan.right["H1"].tolist()
    plt.close()
    assert "check passed" in pm_tpa.report(plan, tmp_path / "plan.md").read_text(encoding="utf-8")


def test_a_model_whose_draws_do_not_follow_its_density_is_caught():
    with pytest.warns(pm_tpa.ReliabilityWarning, match="FAILED.*must be 0.5"):
        plan = pm_tpa.design(normal_mean(1.0), against=normal_mean(0, noise=4.0), simulations=60, **QUIET)
    assert not plan.reliable.any()


@pytest.mark.slow
def test_a_restricted_model_and_a_default_one_are_drawn_from_their_own_priors():
    positive = pm_tpa.restrict(normal_mean(1.0), "mean > 1")
    plan = pm_tpa.design(positive, against=normal_mean(0), at=[12], threshold=3, simulations=10, **QUIET)
    assert plan.right["H1", 12] >= 0.7 and plan.reliable.all()
    data = pd.DataFrame({"x": np.tile([-1.0, 1.0], 10), "y": np.random.default_rng(0).normal(size=20)})
    full, null = (pm_tpa.default_model(formula, data) for formula in ("y ~ x", "y ~ 1"))
    assert "passed" in pm_tpa.design(full, against=null, simulations=10, **QUIET).attrs["notes"][-1]


def test_a_truth_fixes_the_first_model():
    options = {"truth": {"mean": 3.0}, "stop": True, "at": [6, 12], "simulations": 10}
    plan = pm_tpa.design(normal_mean(1.0), against=normal_mean(0), **options, **QUIET)
    assert (plan.right["H1", 12], plan.mean_n["H1", 12], plan.mean_n["H0", 12]) == (1, 6, 12)


def test_a_t_test_has_the_power_of_the_noncentral_t():
    plan = pm_tpa.design(pm_tpa.t_test, at=[(30, 20)], truth=0.6, alternative="greater", simulations=2000, **QUIET)
    limit = optimize.brentq(lambda t: pm_tpa.t_test(t=t, n=(30, 20), alternative="greater").bf - 10, 0, 9)
    assert_share(plan.right.iloc[0], stats.nct.sf(limit, 48, 0.6 * 12**0.5), 2000)
    assert_share(plan.misleading.iloc[1], stats.t.sf(limit, 48), 2000)
    assert plan.index[0] == ("H1", (30, 20)) and plan.mean_n.iloc[0] == 50


def test_stopping_follows_the_paths_of_a_count():
    looks, count = range(10, 51, 10), 4000
    options = {"truth": 0.7, "stop": True, "prior_scale": 1, "simulations": count}
    plan = pm_tpa.design(pm_tpa.proportion_test, at=looks, **options, **QUIET)
    going, right, rows = np.ones(1), 0.0, 0.0
    for n in looks:
        rows += 10 * going.sum()
        going = np.convolve(going, stats.binom.pmf(np.arange(11), 10, 0.7))
        log_bf = special.betaln(np.arange(n + 1) + 1, n - np.arange(n + 1) + 1) + n * np.log(2)
        right += going[log_bf > np.log(10)].sum()
        going[np.abs(log_bf) > np.log(10)] = 0
        assert_share(plan.right["H1", n], right, count)
    assert abs(plan.mean_n["H1", 50] - rows) < 4 * 20 / count**0.5
    assert (plan.right_low <= plan.right).all() and (plan.right <= plan.right_high).all()


@pytest.mark.parametrize(
    ("test", "options"),
    [
        (pm_tpa.t_test, {"at": [3, 20], "paired": True, "null": (-0.2, 0.2), "stop": True}),
        (pm_tpa.correlation_test, {"at": [3, 20], "alternative": "less"}),
        (pm_tpa.proportion_test, {"at": [20], "p": 0.2}),
        (
            pm_tpa.contingency_test,
            {"at": [15, 30], "sampling": "joint", "shape": (2, 3), "concentration": 2, "stop": True},
        ),
        (pm_tpa.contingency_test, {"at": [(5, 9, 7)], "sampling": "columns", "shape": (2, 3)}),
        (pm_tpa.contingency_test, {"at": [(4, 3)], "sampling": "rows", "alternative": "greater"}),
    ],
)
@pytest.mark.slow
def test_every_test_is_calibrated_on_data_from_its_own_priors(test, options):
    plan = pm_tpa.design(test, simulations=2000, **options, **QUIET)
    assert (abs(plan.probability.groupby("n").mean() - 0.5) < 4 * 0.25 / 2000**0.5).all()
    assert plan.reliable.all() and (plan.probability["H1"] > 0.5).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pm_tpa.design(normal_mean(1.0)), "two models"),
        (lambda: pm_tpa.design(normal_mean(1.0), against=normal_mean(0), at=[50]), "build those with enough"),
        (lambda: pm_tpa.design(normal_mean(1.0), against=normal_mean(0, 9)), "same shapes"),
        (lambda: pm_tpa.design(normal_mean(1.0), against=normal_mean(0), truth={"mu": 1}), "'mean'"),
        (lambda: pm_tpa.design(pm_tpa.t_test(t=1, n=9), at=[9]), "the function itself"),
        (lambda: pm_tpa.design(pm_tpa.t_test, at=[9, (9, 9)]), "mixes"),
        (lambda: pm_tpa.design(pm_tpa.correlation_test, at=[9], truth=2), "`truth`"),
        (lambda: pm_tpa.design(pm_tpa.contingency_test, at=[9], sampling="rows"), "2 totals"),
    ],
)
def test_bad_designs_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
