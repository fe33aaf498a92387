"""From a start to a high point: by the optimizer, and by short chains too where some coordinates are integers."""

from collections.abc import Callable

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.landscape import is_rounding_noise
from pymc_tpa.sampling.modes.optimizer import climb
from pymc_tpa.sampling.modes.warm_up import warm_up
from pymc_tpa.support.arguments import Array

_FEWEST_STEPS = 20
_MOST_STEPS = 120  # Enough for a smooth peak. A climb into a funnel never ends.
_MOST_STEPS_BY_DIFFERENCES = 300  # A climb that stops on a ridge takes more calls later, or loses its peak.
_CLIMBING_TIME = 1e6  # Microseconds for all the steps of all climbs.
_SWEEP_TIME = 1e5  # For one sweep of all the chains that stand in for climbs.
LARGEST_SCALE = 1e3  # A vague prior says nothing of the size of a good step.


def ascend(
    density: Density,
    origins: Array,
    scale: Array,
    rng: np.random.Generator,
    inspect: Callable[[Array], None] | None = None,
) -> tuple[Array, Array]:
    """A high point for some or all of the ``origins``, and its log density. A coordinate whose ``scale`` is 0 stays.

    ``inspect`` is shown the end of the highest climb, even if that is rounding noise.
    """
    space = density.space
    scale = np.minimum(scale, LARGEST_SCALE)
    ends = origins
    if not space.mask("discrete").all():
        most = _MOST_STEPS if space.has_gradient else _MOST_STEPS_BY_DIFFERENCES
        steps = int(np.clip(_CLIMBING_TIME / (len(origins) * space.search_cost + 1), _FEWEST_STEPS, most))
        ends, heights = climb(density, origins, scale, steps)
        if inspect is not None:
            inspect(ends[np.argmax(heights)])
        is_lost = is_rounding_noise(density, ends, heights)
        if is_lost.any():
            ends[is_lost] = origins[is_lost]
            heights[is_lost] = density(origins[is_lost], "value")[0]
        if space.is_continuous:
            return ends, heights

    # A climb tunes the real coordinates to one set of integers, so every other chain starts without one.
    ends = np.where(np.arange(len(ends))[:, None] % 2, ends, origins)
    chains = int(np.clip(_SWEEP_TIME / (space.search_cost * (space.mask("discrete").sum() + 6)), 16, 96))
    if len(ends) > chains:
        # The first origins are those that the user gave, and the last are the screened ones.
        ends = np.concatenate([ends[: chains // 2], ends[chains // 2 - chains :]])
    trace = warm_up(density, ends, scale, 6, rng)
    return trace.x[-1], trace.log_f[-1]
