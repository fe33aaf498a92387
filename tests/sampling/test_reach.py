"""Mass at which the moves are rejected is measured, and is reached or flagged."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pymc_tpa as pm_tpa
from pymc_tpa.estimation.estimate import integral
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.kernels.cycle import Cycle
from pymc_tpa.sampling.kernels.reach import unreached_share
from pymc_tpa.sampling.pilot import loop, moves
from pymc_tpa.sampling.pilot.fits import choice
from tests.models.generated_functions import generated_function
from tests.models.known import estimate


@pytest.mark.parametrize("cycles", [1, 5, 25])
def test_the_unreached_share_of_a_shifted_normal(cycles):
    """The proposal is N(0, 1) and the posterior N(1.5, 1), so ln w is 1.5 x."""

    def unmoved(x):
        acceptance = special.ndtr(-x) + np.exp(1.5**2 / 2 - 1.5 * x) * special.ndtr(x - 1.5)
        return stats.norm.pdf(x, 1.5) * (1 - acceptance) ** cycles

    rng = np.random.default_rng(0)
    shares = [unreached_share(1.5 * rng.normal(size=200_000), cycles) for _ in range(8)]
    # The two heaviest draws of each are cut down, which takes off less than 0.005.
    assert np.mean(shares) == pytest.approx(integrate.quad(unmoved, -8, 12)[0], abs=4 * stats.sem(shares) + 0.005)


@given(st.lists(st.floats(-800, 800) | st.just(-np.inf), min_size=3, max_size=40), st.integers(1, 60))
def test_more_cycles_leave_less_unreached(log_weights, cycles):
    log_weights = np.array([0.0, *log_weights])
    assert 0 <= unreached_share(log_weights, cycles + 1) <= unreached_share(log_weights, cycles) + 1e-12 <= 1


def test_even_weights_leave_nothing_unreached():
    assert unreached_share(np.full(100, -7.0), 1) == pytest.approx(0)


def test_unreached_mass_widens_the_interval_and_then_fails_the_check(monkeypatch):
    def result_with(share):
        monkeypatch.setattr(moves, "_until_reached", lambda *given: given[3]._replace(moves=plain, unreached=share))
        return estimate(model)

    with pm.Model() as model:
        pm_tpa.likelihood("fit", lambda x: -2 * x**2, pm.Normal("x"), vectorized=True)
    plain = Cycle((moves.Independence(),), 2)
    with pytest.warns(UserWarning, match="lack about 2.5%"):
        widened = result_with(0.025)
    # The count makes room for it with a third of its variance.
    assert widened.se == pytest.approx(np.hypot((2 / 3) ** 0.5 * 0.05 / 1.96, np.log1p(0.025)), rel=0.05)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="nearly always rejected"):
        result = result_with(0.2)
    assert failures(result.diagnostics) == ["reach"]
    assert result.interval()[1] == np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_trajectories_that_diverge_raise_the_flag(monkeypatch):
    """Each ridge winds ever more tightly, and the pilot is left with its first map, which counts as rough."""
    monkeypatch.setattr(choice, "FITS", ())
    monkeypatch.setattr(moves, "ROUGH", 0)
    monkeypatch.setattr(loop, "MOST_SCOUTINGS", 1)
    monkeypatch.setattr(integral, "_EFFORTS", (1,))
    with pm.Model() as model:
        x = pm.Normal("x", shape=6)
        pm.Potential("ridges", -((x[1::2] - pm.math.sin(3 * x[::2] ** 2)) ** 2).sum() / 0.02)
    assert "reach" in failures(estimate(model, precision=0.2).diagnostics)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ridges_whose_ends_no_proposal_gets_to():
    """Three peaks in ten dimensions, each bent several ways. The proposals lack an eighth of the mass."""
    _, model, truth = generated_function(62073)
    result = estimate(model, 62073)
    assert not result.reliable or abs(result.log_evidence - truth) < 4 * result.se
