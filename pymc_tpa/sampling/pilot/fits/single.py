"""One transport of all the coordinates, in place of several or of a latent map."""

from dataclasses import replace

import numpy as np

from pymc_tpa.sampling.pilot.refit import transport_for
from pymc_tpa.sampling.pilot.state import ROUGH, State
from pymc_tpa.sampling.transports.interface import Sample
from pymc_tpa.sampling.transports.selection import fitting_cost
from pymc_tpa.sampling.weights import resampled


def single_transport(state: State, budget: float) -> State | None:
    """The state with that transport alone; None if it has no other maps, or if this would join or lose modes."""
    window = state.window
    assert window is not None
    count = int(np.bincount(window.draws.label).max())
    is_single = len(state.regions) == 1 and state.latent is None
    if is_single or state.parts_modes or fitting_cost(count, state.task.space.dim) > budget:
        return None
    if state.latent is not None and state.variance < ROUGH and count < state.task.space.dim:
        # So few draws cannot teach what the Hessians have.
        return None
    rows = resampled(window.shares, count, state.task.rng)
    draws = window.draws.take(rows)
    state.target.fill_scores(draws)
    sample = Sample(draws.x, draws.log_f, draws.score if state.task.space.has_gradient else None, window.held_out[rows])
    plain = replace(state, latent=None)
    offer = replace(plain, regions=(state.whole_region(transport_for(plain, sample)),))
    return offer if state.variance < ROUGH or _reaches_every_mode(offer, state) else None


def _reaches_every_mode(offer: State, state: State) -> bool:
    """Whether the ``offer`` has usual weights in each of the search's regions, whose masses rough maps cannot tell."""
    assert state.window is not None
    draws = state.window.draws.take(np.flatnonzero(state.window.held_out))
    log_w = offer.target.log_weights(draws.x, draws.log_f)
    labels = [label for label, region in enumerate(state.regions) if region.hits]
    return all(np.median(log_w[draws.label == label]) < offer.highest_usual_weight for label in labels)
