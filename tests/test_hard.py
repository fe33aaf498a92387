"""Awkward models, at the defaults. The slower ones run in the calibration study."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from applied_models import APPLIED
from hard_models import HARD
from known import assert_right, estimate, log_integral
from scipy import stats

QUICK = ["raw_predictors", "latent_labels", "variable_selection", "unknown_population", "plateaus"]
QUICK += ["model_indicator", "product_of_two", "missing_counts"]


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", QUICK)
def test_hard_model(name):
    model, truth = HARD[name]()
    assert_right(estimate(model), truth)


@pytest.mark.parametrize("name", ["centered_groups", "horseshoe", "pooled_rates", "neal_funnel"])
def test_the_neck_of_a_funnel_is_not_lost(name):
    """The necks hold 3% to 8% of the mass, which only a tight interval shows."""
    model, truth = HARD[name]()
    assert_right(estimate(model, precision=0.025), truth, 0.025)


@pytest.mark.parametrize("name", ["noisy_predictor", "separation", "sparse_means"])
def test_mass_that_the_first_draws_do_not_reach(name):
    """A neck made by the likelihood, a power-law tail, and a funnel for each entry: 5% to 10% of the mass."""
    model, truth = APPLIED[name]()
    results = [estimate(model, seed, precision=0.04) for seed in range(3)]
    assert all(result.reliable for result in results)
    assert abs(sum(result.log_evidence - truth for result in results)) < 4 * np.linalg.norm([r.se for r in results])


def test_a_funnel_with_no_data_is_not_taken_for_an_improper_density():
    with pm.Model() as model:
        groups = pm.Normal("groups", pm.Normal("mu"), pm.HalfCauchy("tau", 1), shape=3)
        pm.Normal("members", groups[[0, 0, 1, 1, 2, 2]], pm.HalfNormal("sd"))
    assert_right(estimate(model), 0)


def test_six_components_are_720_modes():
    model, truth = HARD["six_components"]()
    result = estimate(model)
    assert_right(result, truth)
    assert result.n_modes == len(result.mode_shares) == 720
    lowest = result.idata.posterior["mu"].values.argmin(-1).ravel()
    assert stats.chisquare(np.bincount(lowest)).pvalue > 1e-4


def two_peaks(far, width):
    with pm.Model() as model:
        x = pm.Normal("x", 0, 10, shape=6)
        peaks = [
            pm.logp(pm.Normal.dist(at, sd), x).sum() + np.log(share)
            for at, sd, share in ((-2, 1, 0.3), (far, width, 0.7))
        ]
        pm.Potential("peaks", pt.logaddexp(*peaks) - pm.logp(pm.Normal.dist(0, 10), x).sum())
    return model


def test_modes_and_their_shares():
    result = estimate(two_peaks(5, 0.5))
    assert_right(result, 0)
    assert result.mode_shares == pytest.approx([0.7, 0.3], abs=0.01)
    draws = result.idata.posterior["x"].values[..., 0]
    assert abs(np.mean(draws > 2) - 0.7) < 4 * np.sqrt(0.21 / draws.size)


def test_a_narrow_peak_is_found_whatever_the_seed():
    model, truth = HARD["needle"]()
    for seed in range(20):
        result = estimate(model, seed)
        assert_right(result, truth)
        assert result.n_modes == 2


def test_initvals_name_a_mode_that_no_search_would_find():
    result = estimate(two_peaks(5, 1e-3), initvals=[{"x": np.full(6, 5.001)}])
    assert_right(result, 0)
    assert result.n_modes == 2


def test_a_circular_mean_on_the_cut():
    y = np.random.default_rng(0).vonmises(np.pi, 2, 12)
    with pm.Model() as model:
        pm.VonMises("y", pm.VonMises("mu", 0, 0.1), 2, observed=y)
    truth = log_integral(
        lambda mu: stats.vonmises.logpdf(mu, 0.1) + sum(stats.vonmises.logpdf(v, 2, mu) for v in y),
        (-np.pi, np.pi, 999),
    )
    result = estimate(model)
    assert_right(result, truth)
    assert result.n_modes == 1


def test_nothing_continuous_and_an_index_that_could_run_off_its_array():
    table = np.array([0.0, 1.0, 2.5, 4.0])
    with pm.Model() as model:
        first = pm.DiscreteUniform("first", 0, 3)
        pm.Normal("y", pt.as_tensor(table)[pm.DiscreteUniform("second", first, 3)], 1, observed=2.0)
    truth = np.log(np.mean([stats.norm.pdf(2, table[first:]).mean() for first in range(4)]))
    result = estimate(model)
    assert_right(result, truth)
    assert result.idata.posterior["second"].dtype.kind == "i"
