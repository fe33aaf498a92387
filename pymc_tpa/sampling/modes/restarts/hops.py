"""Basin hopping, for densities with very many peaks: redraw a few coordinates of a high point, and climb again.

A fresh start must get every coordinate right at once, such as the periods of two signals. This gets them in turn.
"""

import numpy as np

from pymc_tpa.sampling.modes.ascent import LARGEST_SCALE
from pymc_tpa.sampling.modes.landscape import axis_widths, is_rounding_noise
from pymc_tpa.sampling.modes.optimizer import climb
from pymc_tpa.sampling.modes.peaks import ENOUGH_HITS, Peak
from pymc_tpa.sampling.modes.restarts.interface import MOST_SCREENED_COORDINATES, Search, latin_hypercube
from pymc_tpa.support.arguments import Array

_HOPPERS = 10  # They hop independently, so that their agreement means something.
_HOPS = 10  # Each may get one more group of coordinates right.
_IDLE_HOPS = 3  # Without gain, after which a point gives up.
_CLIMBS = 4  # For one hop: one for each of the three sharpest coordinates, and one at random.
_SCREENING_TIME = 2e4  # Microseconds for one hop.


def by_hopping(search: Search, peaks: list[Peak]) -> Array:
    """The higher peaks to which the best ones lead; none unless the peaks are many."""
    density = search.density
    # The ends of climbs into a funnel are many too, but they have no normal fits.
    are_many = len(peaks) >= (_HOPPERS if peaks[0].hits >= ENOUGH_HITS else ENOUGH_HITS)
    is_rugged = are_many and sum(peak.fit is not None and not peak.is_a_ridge for peak in peaks) > 1
    if not is_rugged or density.space.dim > MOST_SCREENED_COORDINATES:
        return search.prior[:0]
    ends = np.resize([peak.top for peak in peaks], (search.effort * _HOPPERS, density.space.dim))
    first_heights = density(ends, "value")[0]
    heights = first_heights.copy()
    idle = np.zeros(len(ends))
    is_spent = density.allowance(search.effort / 2)
    for _ in range(_HOPS):
        # A point that has matched the best so far has little more to find.
        active = np.flatnonzero(idle < np.where(heights > heights.max() - 0.5, 1, _IDLE_HOPS))
        if not len(active) or is_spent():
            break
        origins = np.concatenate([_origins(search, ends[row]) for row in active])
        found, levels = climb(density, origins, np.minimum(search.scale, LARGEST_SCALE), 150)
        levels[np.isnan(levels) | is_rounding_noise(density, found, levels)] = -np.inf
        best = _CLIMBS * np.arange(len(active)) + levels.reshape(-1, _CLIMBS).argmax(1)
        rose = levels[best] > heights[active] + 0.1
        ends[active[rose]] = found[best[rose]]
        heights[active[rose]] = levels[best[rose]]
        idle[active] = np.where(rose, 0, idle[active] + 1)
    return ends[heights > first_heights]


def _origins(search: Search, top: Array) -> Array:
    """Starts for the climbs of one hop: the highest of many points that differ from ``top`` in a few coordinates."""
    density = search.density
    rng = search.rng
    dim = len(top)
    count = int(np.clip(_SCREENING_TIME / density.space.search_cost, 50, 3000))
    rows = np.arange(count)
    # Coordinates that are sharp beside their prior are those with room for other peaks.
    sharpness = np.clip(search.scale / axis_widths(density, top, 0.1 * search.scale), 1, 1e3)
    leading = rng.choice(dim, count, p=sharpness / sharpness.sum())
    is_redrawn = rng.random((count, dim)) < 1 / dim
    is_redrawn[rows, leading] = True
    # Models declare related variables side by side.
    is_redrawn[rows, np.minimum(leading + 1, dim - 1)] |= rng.random(count) < 0.5
    points = np.where(is_redrawn, latin_hypercube(search.prior, count, rng), top)

    has_left_the_peak = np.abs(points - top)[rows, leading] * sharpness[leading] > 6 * search.scale[leading]
    heights = np.where(has_left_the_peak, np.nan_to_num(density(points, "value")[0], nan=-np.inf), -np.inf)
    order = np.argsort(-heights)
    best_for_each = order[np.sort(np.unique(leading[order], return_index=True)[1])]
    sharpest = best_for_each[np.argsort(-sharpness[leading[best_for_each]], kind="stable")]
    chosen = np.append(sharpest[: _CLIMBS - 1], rng.choice(best_for_each[: dim // 2 + 1]))
    return points[np.resize(chosen, _CLIMBS)]
