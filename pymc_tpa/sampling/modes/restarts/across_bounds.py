"""Restart at the other end of an interval whose two ends are one point, as for an angle with a uniform prior.

A climb that presses against such a bound has stopped on a slope, which goes on beyond it.
"""

import numpy as np

from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.peaks import ENOUGH_HITS, Peak
from pymc_tpa.sampling.modes.restarts.interface import MOST_SCREENED_COORDINATES, Search
from pymc_tpa.support.arguments import Array

_NEAR_A_BOUND = 2.0  # Log odds.
_AT_A_BOUND = 15.0
_SAME_HEIGHT = 0.01


def across_bounds(search: Search, peaks: list[Peak]) -> Array:
    """The ends of climbs from the highest peak, taken across each such bound that it is near, and across all."""
    top = peaks[0].top
    pressed = np.flatnonzero(search.starts.bounded & (np.abs(top) > _NEAR_A_BOUND))
    if not len(pressed) or len(top) > MOST_SCREENED_COORDINATES:
        return search.prior[:0]
    is_moved = pressed[:, None] == np.arange(len(top))
    above, below = (search.density(np.where(is_moved, side * _AT_A_BOUND, top), "value")[0] for side in (1, -1))
    is_moved = is_moved[np.abs(above - below) < _SAME_HEIGHT]
    if not len(is_moved):
        return search.prior[:0]
    origins = np.where(np.unique([*is_moved, is_moved.any(0)], axis=0), -top, top)
    ends = ascend(search.density, origins, search.scale, search.rng)[0]
    # Every start that reached this peak would have gone on to those.
    return np.repeat(ends, int(min(peaks[0].hits, ENOUGH_HITS)), axis=0)
