"""Restart from draws of the prior, and from the highest of many more points, which are only screened."""

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.landscape import hills
from pymc_tpa.sampling.modes.peaks import Peak
from pymc_tpa.sampling.modes.restarts.interface import Search, latin_hypercube
from pymc_tpa.support.arguments import Array

_SCREENING_TIME = 2e4  # Microseconds.
_MOST_SCREENED = 20_000  # Points.
_GROUPED_SHARE = 1 / 40  # Of the screened points: the highest, which are sorted into hills.
_DRAWS_FOR_ONE_SCREENED = 6
_MOST_STEP_TIME = 3e4  # Microseconds for one step of all climbs.


def from_the_prior(search: Search, peaks: list[Peak]) -> Array:
    """The ends of as many climbs as have been made so far; none if those would be too expensive."""
    density = search.density
    count = min(max(int(sum(peak.hits for peak in peaks)), search.climbs), density.space.room // 10)
    if count * density.space.search_cost * density.space.calls_for_a_slope > _MOST_STEP_TIME:
        return search.prior[:0]
    draws = search.starts.prior(count, search.rng)
    origins = np.concatenate([draws, screened(density, draws, search.rng)])
    origins = origins[np.isfinite(density(origins, "value")[0])]
    return ascend(density, origins, search.scale, search.rng)[0] if len(origins) else origins


def screened(density: Density, draws: Array, rng: np.random.Generator) -> Array:
    """High points among many that are spread as these ``draws`` are. One evaluation may fall on a narrow peak.

    They come from each hill in turn, since the tallest hill would otherwise supply them all.
    """
    wanted = len(draws) // _DRAWS_FOR_ONE_SCREENED
    points = latin_hypercube(draws, int(min(_SCREENING_TIME / density.space.search_cost, _MOST_SCREENED)) + 8, rng)
    heights = density(points, "value")[0]
    finite = np.flatnonzero(np.isfinite(heights))
    best = finite[np.argsort(-heights[finite])[: max(int(_GROUPED_SHARE * len(points)), wanted)]]
    rank_on_its_hill = np.full(len(best), len(best))
    for rows in hills(density, points[best], heights[best], wanted):
        rank_on_its_hill[rows] = np.arange(len(rows))
    return points[best[np.argsort(rank_on_its_hill, kind="stable")[:wanted]]]
