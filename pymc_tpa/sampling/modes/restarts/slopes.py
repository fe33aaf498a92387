"""Restart from the points whose slope is least like that of any peak that is known.

Along a ray from a top, the log density falls about as a power of the distance: 2 on a normal peak, 4 beside a bent one.
The slope at a point gives that power, and so does the height halfway to the top. They disagree where the point lies on
another peak. A climb costs dozens of evaluations and this test three, so it finds basins that are far too small for
the climbs alone.
"""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.differences import FOR_A_SLOPE
from pymc_tpa.sampling.modes.peaks import Peak, count_high
from pymc_tpa.sampling.modes.restarts.interface import MOST_SCREENED_COORDINATES, Search, latin_hypercube
from pymc_tpa.support.arguments import Array

_TIME = 8e4  # Microseconds.
_FEWEST_POINTS = 200
_MOST_POINTS = 60_000
# Expensive calls buy so many points for each coordinate, once the search has shown one high peak, two, or more.
_EXPENSIVE_POINTS = (160, 500, 1400)
_MOST_COUNTED_COORDINATES = 5
_NEAREST = 0.03  # Of the way from a peak to a point of the prior.
_MOST_PEAKS = 16
_POINTS_FOR_A_CLIMB = 100
_STRAY = 0.1  # A mismatch that is worth a climb.
_FLOOR = 0.5  # Nats that are added to each fall, since a top is known only roughly.


def from_stray_slopes(search: Search, peaks: list[Peak]) -> Array:
    """The ends of climbs from points that seem to lie in no known basin."""
    density = search.density
    space = density.space
    # A peak that one start reached is left open, for others to confirm.
    tops = np.array([peak.top for peak in peaks[:_MOST_PEAKS] if peak.hits > 1])
    is_affordable = space.dim <= MOST_SCREENED_COORDINATES and _FEWEST_POINTS * space.search_cost < 2.5 * _TIME
    if not (space.is_continuous and is_affordable and len(tops)):
        return search.prior[:0]
    points = _points(search, tops, count_high(peaks))
    mismatches = _mismatches(density, tops, points, search.starts.bounded)
    climbs = search.climbs // 4
    if space.has_foreign_code and not search.is_rough:
        # So few climbs were made from the prior that more go to these points. Those on a known peak stray too, if it
        # is bent, so the climbs keep in proportion to the points.
        climbs = max(3 * climbs, len(points) // _POINTS_FOR_A_CLIMB)
    strays = np.argsort(-mismatches)[: min(climbs, np.count_nonzero(mismatches > _STRAY))]
    return ascend(density, points[strays], search.scale, search.rng)[0] if len(strays) else points[:0]


def points_to_test(cost: float) -> int:
    """Their number, if each takes so many microseconds."""
    return int(np.clip(_TIME / cost, _FEWEST_POINTS, _MOST_POINTS))


def _points(search: Search, tops: Array, high_peaks: int) -> Array:
    """Points of the prior. Some are drawn in towards a top, to look on every scale between the prior's and its own."""
    space = search.density.space
    rng = search.rng
    count = points_to_test(space.search_cost)
    near = count // 2
    if space.has_foreign_code:
        near = _FEWEST_POINTS // (1 + search.is_rough)
        for_each = _EXPENSIVE_POINTS[0] // 3 if search.is_rough else _EXPENSIVE_POINTS[min(high_peaks, 3) - 1]
        count = near + search.effort * for_each * min(space.dim, _MOST_COUNTED_COORDINATES)
    points = search.domain.into(latin_hypercube(search.prior, count, rng))
    anchors = tops[rng.integers(len(tops), size=near)]
    points[:near] = anchors + _NEAREST ** rng.random((near, 1)) * (points[:near] - anchors)
    return points


def _mismatches(density: Density, tops: Array, points: Array, bounded: Array) -> Array:
    """For each point, how far its two powers disagree, from 0 to 1, for the top that suits it best.

    It tries the tops from the nearest on, while it is among the worse half. A point with no density has none.
    """
    log_f = density(points, "value")[0]
    heights = density(tops, "value")[0]
    here = on_their_own_scale(points, bounded)
    there = on_their_own_scale(tops, bounded)
    mismatches = np.isfinite(log_f).astype(float)
    rows = np.flatnonzero(mismatches)
    for top in np.argsort(cdist(here, there, "seuclidean", V=here.var(0)), axis=1).T:
        if not len(rows):
            break
        nudged = heights_towards(density, here[rows], there[top[rows]], FOR_A_SLOPE, bounded)
        halfway = heights_towards(density, here[rows], there[top[rows]], 0.5, bounded)
        fall = heights[top[rows]] - log_f[rows]
        by_slope = ((nudged - log_f[rows]) / FOR_A_SLOPE + 2 * _FLOOR) / (fall + _FLOOR)
        by_chord = np.log2((fall + _FLOOR) / (np.maximum(heights[top[rows]] - halfway, 0) + _FLOOR / 4))
        mismatch = np.abs(by_slope - by_chord) / (np.abs(by_slope) + np.abs(by_chord) + 0.5)
        mismatches[rows] = np.fmin(mismatches[rows], np.where(fall > -0.1, mismatch, 1))
        rows = rows[mismatches[rows] >= max(np.median(mismatches[rows]), _STRAY)]
    return mismatches


def on_their_own_scale(x: Array, bounded: Array) -> Array:
    """``x``, with the ``bounded`` coordinates as shares of their range, where peaks keep their shape."""
    return np.where(bounded, special.expit(x), x)


def heights_towards(density: Density, here: Array, there: Array, share: float, bounded: Array) -> Array:
    """The log density at a ``share`` of the way between points that are `on_their_own_scale`."""
    moved = here + share * (there - here)
    moved[:, bounded] = special.logit(moved[:, bounded])
    return density(moved, "value")[0]
