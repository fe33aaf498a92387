"""Which peaks get regions, and when several regions may become one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import linalg, special

import pymc_tpa as pm_tpa
from pymc_tpa.density.interface import Block, Space
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.sampling.modes import regions, search
from pymc_tpa.sampling.modes.peaks import Peak
from pymc_tpa.sampling.modes.restarts.across_bounds import across_bounds
from pymc_tpa.sampling.modes.restarts.interface import Search
from pymc_tpa.sampling.modes.warm_up import Trace
from pymc_tpa.sampling.pilot import run
from pymc_tpa.sampling.pilot.fits.single import single_transport
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.twins import without_twins
from pymc_tpa.sampling.pilot.window import sampled
from tests.models.known import assert_right, coin, estimate
from tests.models.witnesses import angles


class Reached(BaseException):
    """The search has ended."""


@pytest.fixture
def first_state(monkeypatch):
    """A function from a model to the state in which its loop begins."""

    def stop(state):
        raise Reached(state)

    def of(model):
        with pytest.raises(Reached) as reached:
            estimate(model)
        return reached.value.args[0]

    monkeypatch.setattr(run, "adapted", stop)
    with np.errstate(all="ignore"):
        yield of


def normal():
    with pm.Model() as model:
        pm.Normal("x", shape=3)
    return model


def two_ridges(share):
    """Two thin, parallel ridges along a diagonal, whose margins are nearly the same."""
    with pm.Model() as model:
        along = pm.Normal("along", 0, 3)
        pm.NormalMixture("beside", [1 - share, share], [along - 0.5, along + 0.4], 0.05)
    return model


def test_twin_regions_are_joined(first_state):
    state = first_state(normal())
    twins = sampled(replace(state, regions=2 * state.regions))
    [joined] = without_twins(twins).regions
    assert len(twins.regions) == 2
    assert joined.log_mass == twins.log_mass


def test_regions_across_a_valley_are_not(first_state):
    assert len(without_twins(sampled(first_state(two_ridges(0.4)))).regions) == 2


def test_under_rough_maps_a_mode_is_not_dropped_for_seeming_light(first_state, monkeypatch):
    state = sampled(first_state(two_ridges(1e-4)))
    monkeypatch.setattr(State, "variance", 100.0)
    assert len(state.regions) == 2
    assert single_transport(state, np.inf) is None


def test_a_confirmed_peak_gets_chains_however_many_stalled_climbs_surround_it():
    class Level:
        space = Space((Block("x", 0, (1,)),), True, True, 1e3)

        def __call__(self, x, wanted="both"):
            return np.zeros(len(x)), np.zeros(x.shape)

    starts = SimpleNamespace(fitted=np.empty((0, 1)), nearby=lambda count, rng: np.zeros((count, 1)))
    search = Search(Level(), SimpleNamespace(into=lambda x: x), starts, None, 1, np.random.default_rng(0))
    peaks = [Peak(np.array([100.0 + rank]), -rank, hits=7 if rank == 1 else 1) for rank in range(40)]
    x, hits = regions._chain_starts(search, peaks, np.zeros((4, 1)))
    assert hits[x[:, 0] == 101].sum() == 7


def test_a_climb_that_stops_at_the_end_of_an_angles_range_goes_on_across_it():
    joint = Problem.of(angles(2)[0], {}).joint
    found = Search(joint.density, None, joint.starts, joint.prior_draws, 1, np.random.default_rng(0))
    ends = across_bounds(found, [Peak(np.full(2, 7.0), 0.0, 1)])
    best = ends[np.argmax(joint.density(ends, "value")[0])]
    assert 2 * np.pi * special.expit(best) == pytest.approx([0.12, 0.18], abs=0.02)


def test_a_search_that_is_still_finding_higher_peaks_is_flagged(monkeypatch):
    def ever_higher(_, peaks, ends, hits=1.0):
        first, *rest = peaks if peaks else with_climbs(_, peaks, ends, hits)
        return [replace(first, height=first.height + 5, hits=2), *rest]

    with_climbs = search._with_climbs
    monkeypatch.setattr(search, "_with_climbs", ever_higher)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="only a lower bound"):
        assert not estimate(normal()).diagnostics["modes"].passed


def test_a_chain_that_is_lost_far_out_has_no_mass():
    x = np.random.default_rng(0).normal(size=(20, 2, 3)) * np.array([1, 1e200])[:, None]
    with np.errstate(over="ignore"):
        near, lost = Trace(x, np.tile([-5.0, -1e304], (20, 1)), x).log_masses(np.zeros(3, bool))
    assert near == pytest.approx(-5, abs=1.5)
    assert lost == -np.inf


def test_a_peak_is_fitted_where_lapacks_quick_method_fails(monkeypatch):
    usual = linalg.eigh

    def failing(matrix, driver):
        if driver == "evd":
            raise linalg.LinAlgError
        return usual(matrix, driver=driver)

    monkeypatch.setattr(linalg, "eigh", failing)
    model, truth = coin()
    assert_right(estimate(model), truth)
