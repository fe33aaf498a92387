"""Send out the scouts, and give a component of its own to any mass that they find beyond the maps.

There is one test, whatever the scout and the maps: mass is missed where its weight w = f/q is far above that of the
draws. No proposal gets there, and a chain that did would not leave.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymc_tpa.sampling.checks.of_the_pilot import MOST_MISSED
from pymc_tpa.sampling.modes.landscape import is_rounding_noise
from pymc_tpa.sampling.modes.regions import Region
from pymc_tpa.sampling.pilot.refit import sample_of, transport_given
from pymc_tpa.sampling.pilot.scouts.dilation import dilate
from pymc_tpa.sampling.pilot.scouts.earlier_draws import recall_earlier_draws
from pymc_tpa.sampling.pilot.scouts.interface import Found
from pymc_tpa.sampling.pilot.scouts.prior import weigh_the_prior
from pymc_tpa.sampling.pilot.scouts.ridges import follow_ridges
from pymc_tpa.sampling.pilot.scouts.tails import follow_tails
from pymc_tpa.sampling.pilot.scouts.tempering import temper
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.transports.interface import Composition

_log = logging.getLogger("pymc.tpa")

# A scout returns what it found, or None if it cannot work on this model.
Scout = Callable[[State], list[Found] | None]
SCOUTS: tuple[Scout, ...] = (
    follow_tails,
    follow_ridges,
    temper,
    dilate,
    weigh_the_prior,
    recall_earlier_draws,
)
_MOST_COMPONENTS = 24  # Each is evaluated at every draw.


def scouted(state: State) -> State:
    """``state``, with what each scout finds at weights above the usual ones."""
    found = [_worth_keeping(state, each) for scout in SCOUTS for each in scout(state) or ()]
    found = [replace(each, spread=state.spread, log_mass=state.log_mass) for each in found]
    state = replace(state, found=(*state.found, *found), earlier_draws=(), scoutings=state.scoutings + 1)
    for each, share in zip(state.found, state.missed_shares):
        if share > state.task.tolerated_share / 3:
            _log.debug("Missed in %s: %.4f", each.place, share)
    # New regions with little mass leave the other places as they were.
    suspects = frozenset(each.place for each in found if len(each.x))
    return replace(state, suspects=suspects if state.missed_share() < MOST_MISSED else None)


def with_missed_mass(state: State) -> State:
    """``state``, with a new component wherever a find still holds more missed mass than is tolerated."""
    shares = state.missed_shares
    mended = state
    for index in np.argsort(-shares):
        if shares[index] < state.task.tolerated_share or len(mended.regions) >= _MOST_COMPONENTS:
            break
        found = state.found[index]
        # A component that has just been added may cover this find too.
        within_reach = found.missed_share(state.highest_usual_weight, mended.target) - found.out_of_reach
        if within_reach > shares[index] / 2:
            component = _component_for(state, found, shares[index])
            mended = replace(mended, regions=(*mended.regions, component))
    return mended


def _worth_keeping(state: State, found: Found) -> Found:
    """The points of a find whose weights are above the usual ones; none unless some of its mass is missed."""
    tolerated = state.task.tolerated_share
    # Weights can be expensive, so the test leaves out the lightest points, up to a quarter of what is tolerated.
    order = np.argsort(found.shares)
    heavy = found.take(order[np.cumsum(found.shares[order]) > tolerated / 4])
    if heavy.missed_share(state.highest_usual_weight, state.target) < tolerated:
        return found.take(np.empty(0, int))
    log_w = found.log_weights(state.target)
    found = found.take(np.flatnonzero(log_w > np.median(state.log_weights)))
    return found.take(np.flatnonzero(~is_rounding_noise(state.task.density, found.x, found.log_f)))


def _component_for(state: State, found: Found, share: float) -> Region:
    """A component for the points that were ``found``, which hold this ``share`` of the mass."""
    rng = state.task.rng
    log_w = found.log_weights(state.target)
    halfway = (np.median(state.log_weights) + state.highest_usual_weight) / 2 + 1
    found = found.take(np.flatnonzero(log_w >= min(halfway, np.quantile(log_w, 0.8, method="lower"))))
    # The chains start by mass, but the fit takes every point, so that it knows the deep end of a tail too.
    starts = found.x[np.argsort(-np.log(found.shares) - rng.gumbel(size=len(found.x)))]
    plain = replace(state, regions=(replace(state.heaviest, transport=Composition(())),))
    points = plain.target.locate(np.zeros(len(starts), int), starts)
    sample = sample_of(plain.target, points, np.arange(len(points)) % 4 == 0)
    transport = transport_given(state, sample, found.parents)
    return Region(transport, starts, state.log_mass + np.log(share), 0.0, 0.5, found.parents)
