"""The pilot's one sequence: prices, what it buys, what it keeps, and when it gives up."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from pymc_tpa import ReliabilityWarning
from pymc_tpa.ball import budget
from pymc_tpa.estimate import integral
from pymc_tpa.estimate.problem import Problem
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.pilot import improve, sequence
from pymc_tpa.pilot.price import Quality
from tests.models.known import assert_right, estimate, regression
from tests.models.latent import intercepts


@given(st.floats(0, 100), st.floats(1, 1e4), st.floats(1, 48), st.floats(0, 1), st.booleans())
def test_nothing_that_makes_maps_worse_lowers_their_price(misfit, evaluation, leaps, memory, apart):
    quality = Quality(misfit, evaluation, leaps, memory, apart)
    worse = {"misfit": misfit + 1, "evaluation": 2 * evaluation, "leaps": leaps + 1, "memory": 1.0, "apart": True}
    assert all(replace(quality, **{name: value}).price(None) >= quality.price(None) for name, value in worse.items())
    assert quality.price(1e-4) == pytest.approx(10 * quality.price(1e-3))


@pytest.mark.slow
def test_the_result_says_which_maps_were_bought_and_where_the_work_went():
    plain, latent = (estimate(build()[0], runs=40).settings for build in (regression, lambda: intercepts(300)))
    assert plain["maps"] == "1 fitted to draws"
    assert "of sd, sigma, and one from the curvature for 301 entries" in latent["maps"]
    assert "in the pilot" in latent["work"]


def test_a_candidate_that_proves_dearer_is_dropped(monkeypatch):
    offered = []

    def too_narrow(fit, budget):
        layers = *fit.maps.heaviest.map.layers, Diagonal(np.zeros(9), np.full(9, 0.2))
        offered.append(fit.maps.heaviest.map)
        return replace(fit.maps, regions=[replace(fit.maps.heaviest, map=replace(offered[0], layers=layers))] * 6)

    monkeypatch.setattr(improve, "CANDIDATES", (too_narrow,))
    with pm.Model() as model:
        pm.Normal("x", 0, pm.LogNormal("scale", 0, 0.3), shape=8)
    result = estimate(model)
    assert len(offered) == 1
    assert int(result.settings["maps"].split()[0]) < 6
    assert_right(result, 0.0)


@pytest.mark.slow
def test_a_second_attempt_goes_on_from_the_first_without_a_new_search(monkeypatch):
    make_plan, search, searches = integral.make_plan, sequence.search, []

    def lazy_at_first(density, starts, brief, rng, earlier):
        plan = make_plan(density, starts, brief, rng, earlier)
        return plan if earlier else replace(plan, findings=replace(plan.findings, memory=1.0))

    monkeypatch.setattr(integral, "make_plan", lazy_at_first)
    monkeypatch.setattr(sequence, "search", lambda *given: searches.append(1) or search(*given))
    model, truth = intercepts(200)
    result = estimate(model)
    assert (result._work.progress.integrals[0].attempt, len(searches)) == (1, 1)
    assert "curvature" in result.settings["maps"]
    assert_right(result, truth)


@pytest.mark.slow
def test_a_model_that_beats_the_pilot_gets_a_lower_bound_and_no_second_attempt(monkeypatch):
    monkeypatch.setattr(budget, "_STAGE", 2e5)
    monkeypatch.setattr(budget, "_EVALUATIONS_IN_A_STAGE", 1)
    monkeypatch.setattr(integral, "_DOOMED_TIME", 1)
    with pm.Model() as model:
        x = pm.Normal("x", shape=(2, 12))
        pm.Normal("y", x[0] * x[1], 0.02, observed=np.ones(12))
    with pytest.warns(ReliabilityWarning):
        result = estimate(model)
    one = integrate.quad(lambda a: stats.norm.pdf(a) * stats.norm.pdf(1, 0, np.hypot(a, 0.02)), -9, 9, points=[0])[0]
    low, high = result.interval()
    assert result._work.progress.integrals[0].attempt == 0
    assert low < 12 * np.log(one) < high == np.inf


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


def test_the_starts_are_draws_of_a_cauchy_prior():
    with pm.Model() as model:
        pm.Cauchy("wide", [0, 5], 2)
        pm.HalfCauchy("scale", 3)
    x = Problem(model, None, None, (), False, 0).joint.starts.prior(500, np.random.default_rng(0))
    laws = stats.cauchy(0, 2), stats.cauchy(5, 2), stats.halfcauchy(0, 3)
    for values, law in zip((x[:, 0], x[:, 1], np.exp(x[:, 2])), laws):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4
