"""Restart from the ends of climbs that stalled, as those by finite differences do on a thin ridge or at a kink.

Such an end may be far below its own peak, and would be dropped as having no mass.
"""

import numpy as np

from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.landscape import NEGLIGIBLE
from pymc_tpa.sampling.modes.peaks import Peak, is_normal
from pymc_tpa.sampling.modes.restarts.interface import Search
from pymc_tpa.support.arguments import Array

_MOST_CLIMBS = 8
_SHORTER = 0.1  # The first steps, against those from the prior.


def from_stalled_ends(search: Search, peaks: list[Peak]) -> Array:
    """The ends of climbs from low points that are no smooth peaks; none if the density has a gradient."""
    space = search.density.space
    low = [peak.top for peak in peaks if not is_normal(peak) and peak.height < peaks[0].height - NEGLIGIBLE / 2]
    if space.has_gradient or not space.is_continuous or not low:
        return search.prior[:0]
    origins = search.rng.permutation(np.array(low))[: search.effort * _MOST_CLIMBS]
    return ascend(search.density, origins, _SHORTER * search.scale, search.rng)[0]
