"""The draws that were made under maps which have since been replaced, or were offered and declined.

New maps are chosen for their cost, and one that leaves out a branch of the posterior looks cheaper for it. The chains
then start afresh, or are few enough to leave that branch for good. The earlier draws still show it.
"""

import numpy as np

from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, FEW_COORDINATES, Found
from pymc_tpa.sampling.pilot.state import ROUGH, State
from pymc_tpa.sampling.weights import resampled

_DRAWS = 512


def recall_earlier_draws(state: State) -> list[Found] | None:
    """The draws under other maps since the last scouting; None if there are none."""
    return [found.relative_to(state.log_mass) for found in state.earlier_draws] or None


def draws_to_recall(state: State) -> list[Found]:
    """Some of the last window's draws, as one find for each region; none if the maps were too rough to weigh them."""
    window = state.window
    # The mass was measured before the refit, whose gain took twice as much off the variance.
    if window is None or state.variance + 2 * window.gain > ROUGH:
        return []
    if state.task.space.dim > FEW_COORDINATES:
        # A few draws of one chain would pass for a branch, and be too few to fit a map to.
        return []
    rows = resampled(window.shares, _DRAWS, state.task.rng)
    # A chain that has not moved repeats its point.
    _, first, copies = np.unique(window.draws.log_f[rows], return_index=True, return_counts=True)
    draws = window.draws.take(rows[first])
    found = Found("tails", ANYWHERE, draws.x, draws.log_f, copies / _DRAWS, log_mass=state.log_mass)
    return [found.take(np.flatnonzero(draws.label == label)) for label in np.unique(draws.label)]
