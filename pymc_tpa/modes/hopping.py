"""Basin hopping, for densities with very many peaks: redraw a few entries of a high point, and climb again.

A fresh start must get every entry right at once, such as the periods of two signals. This gets them one at a time.
"""

from collections.abc import Callable

import numpy as np

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.model.draws import prior_spread
from pymc_tpa.modes.climb import climb
from pymc_tpa.modes.integrability import is_rounding_noise
from pymc_tpa.modes.peaks import axis_scales
from pymc_tpa.modes.settings import SETTINGS
from pymc_tpa.modes.starts import from_margins


def hop(density: Density, ends: Array, prior: Array, late: Callable[[], bool], rng: np.random.Generator) -> Array:
    """Each of ``ends``, or a higher peak that it leads to. They hop independently, so agreement means something."""
    dim, scale = ends.shape[1], prior_spread(prior)
    ends, heights, idle = ends.copy(), density(ends)[0], np.zeros(len(ends))
    trials = int(np.clip(SETTINGS.hop_time / density.space.cost, 50, 3000))
    for _ in range(SETTINGS.hop_rounds):
        # A point that has matched the best so far has little more to find.
        active = np.flatnonzero(idle < np.where(heights > heights.max() - 0.5, 1, SETTINGS.idle_hops))
        if not len(active) or late():
            break
        origins = []
        for row in active:
            # Entries that are sharp beside their prior are those with room for other peaks.
            sharpness = np.sqrt(np.clip(scale / axis_scales(density, ends[row], 0.1 * scale), 1, 1e3))
            chosen = rng.random((trials, dim)) < 1 / dim
            lead = rng.choice(dim, trials, p=sharpness**2 / np.sum(sharpness**2))
            chosen[np.arange(trials), lead] = True
            # Models declare related variables side by side.
            chosen[np.arange(trials), np.minimum(lead + 1, dim - 1)] |= rng.random(trials) < 0.5
            x = np.where(chosen, from_margins(prior, trials, rng), ends[row])
            far = np.abs(x - ends[row])[np.arange(trials), lead] * sharpness[lead] ** 2 > 6 * scale[lead]
            values = np.where(far, np.nan_to_num(density(x, "value")[0], nan=-np.inf), -np.inf)
            best = np.argsort(-values)
            best = best[np.sort(np.unique(lead[best], return_index=True)[1])]
            sharpest = np.argsort(-sharpness[lead[best]], kind="stable")
            picks = np.append(best[sharpest[: SETTINGS.climbs_for_a_hop - 1]], rng.choice(best[: dim // 2 + 1]))
            origins.append(x[np.resize(picks, SETTINGS.climbs_for_a_hop)])
        found, levels = climb(density, np.concatenate(origins), np.minimum(scale, 1e3), 150)
        levels = np.where(is_rounding_noise(density, found, levels) | np.isnan(levels), -np.inf, levels).reshape(
            len(active), -1
        )
        best = levels.argmax(1)
        better = levels.max(1) > heights[active] + 0.1
        ends[active[better]] = found.reshape(len(active), -1, dim)[np.arange(len(active)), best][better]
        heights[active[better]], idle[active] = levels.max(1)[better], np.where(better, 0, idle[active] + 1)
    return ends
