"""Restart from the points whose slope leads least towards any peak that is known.

A climb costs dozens of evaluations and this test one, so it finds basins that are far too small for the climbs alone.
"""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.differences import FOR_A_SLOPE
from pymc_tpa.sampling.modes.peaks import Peak
from pymc_tpa.sampling.modes.restarts.interface import MOST_SCREENED_COORDINATES, Search, latin_hypercube
from pymc_tpa.support.arguments import Array

_TIME = 8e4  # Microseconds.
_FEWEST_POINTS = 200
_MOST_POINTS = 60_000
_NEAREST = 0.03  # Of the way from a peak to a point of the prior.
_MOST_PEAKS = 16
_THRIFT = 1.5  # Expensive calls buy so many times fewer points, and for a rough answer half of those.
_TOPS_TRIED = 3  # Without a gradient, each takes a call.


def from_stray_slopes(search: Search, peaks: list[Peak]) -> Array:
    """The ends of climbs from points that seem to lie in no known basin."""
    density = search.density
    space = density.space
    rng = search.rng
    # A peak that one start reached is left open, for others to confirm.
    tops = np.array([peak.top for peak in peaks[:_MOST_PEAKS] if peak.hits > 1])
    cost = space.search_cost * (_THRIFT * (1 + search.is_rough) if space.has_foreign_code else 1)
    is_affordable = space.dim <= MOST_SCREENED_COORDINATES and _FEWEST_POINTS * cost < 2.5 * _TIME
    if not (space.is_continuous and is_affordable and len(tops)):
        return search.prior[:0]
    count = points_to_test(cost)
    points = search.domain.into(latin_hypercube(search.prior, count, rng))
    # Half of the points are drawn in towards a top, to look on every scale between the prior's and its own.
    anchors = tops[rng.integers(len(tops), size=count)]
    points = anchors + _NEAREST ** np.maximum(rng.uniform(-1, 1, (count, 1)), 0) * (points - anchors)
    leads = _leads(density, tops, points, search.starts.bounded)
    climbs = len(search.prior) // 4
    if space.has_foreign_code and not search.is_rough:
        # So few climbs were made from the prior that more go to the points which no concave peak explains.
        climbs = int(np.clip(np.count_nonzero(leads < 1), climbs, 3 * climbs))
    strays = np.argsort(leads)[: min(climbs, np.count_nonzero(leads < np.inf))]
    return ascend(density, points[strays], search.scale, rng)[0] if len(strays) else points[:0]


def points_to_test(cost: float) -> int:
    """Their number, if each takes so many microseconds."""
    return int(np.clip(_TIME / cost, _FEWEST_POINTS, _MOST_POINTS))


def _leads(density: Density, tops: Array, points: Array, bounded: Array) -> Array:
    """For each point, the most that its slope promises towards any top, over the true rise; +inf if it has no slope.

    That is 2 on a normal peak, and at least 1 on a concave one. The ``bounded`` coordinates are log odds, and are
    judged on their variable's own scale, where peaks keep their shape.
    """
    log_f, slope = density(points)
    if not density.space.has_gradient:
        return leads_by_differences(density, tops, points, log_f, bounded)
    here = _on_their_own_scale(points, bounded)
    rise = density(tops, "value")[0] - log_f[:, None]
    slope[:, bounded] /= here[:, bounded] * (1 - here[:, bounded])
    promised = slope @ _on_their_own_scale(tops, bounded).T - np.einsum("ij,ij->i", slope, here)[:, None]
    return np.where(np.isfinite(log_f) & np.isfinite(slope).all(1), _lead(promised, rise).max(1), np.inf)


def leads_by_differences(density: Density, tops: Array, points: Array, log_f: Array, bounded: Array) -> Array:
    """The same with no gradient. Each point tries the tops from the nearest on, until it leads to one."""
    here = _on_their_own_scale(points, bounded)
    there = _on_their_own_scale(tops, bounded)
    rise = density(tops, "value")[0] - log_f[:, None]
    leads = np.where(np.isfinite(log_f), -np.inf, np.inf)
    for top in np.argsort(cdist(here, there, "seuclidean", V=here.var(0)), axis=1).T[:_TOPS_TRIED]:
        rows = np.flatnonzero(leads < 1)
        moved = here[rows] + FOR_A_SLOPE * (there[top[rows]] - here[rows])
        moved[:, bounded] = special.logit(moved[:, bounded])
        promised = (density(moved, "value")[0] - log_f[rows]) / FOR_A_SLOPE
        leads[rows] = np.fmax(leads[rows], _lead(promised, rise[rows, top[rows]]))
    return leads


def _on_their_own_scale(x: Array, bounded: Array) -> Array:
    return np.where(bounded, special.expit(x), x)


def _lead(promised: Array, rise: Array) -> Array:
    return np.where(rise > -0.1, (promised + 1) / (rise + 0.5), -np.inf)
