"""Cut the regions that no one map fits into pieces, each with a map of its own."""

from dataclasses import replace

import numpy as np

from pymc_tpa.maps.fit.selection import fitting_cost
from pymc_tpa.maps.fit.splitting import FITS, split
from pymc_tpa.maps.mixture import draw_columns
from pymc_tpa.modes.region import Region
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS

_DRAWS_FOR_AN_ENTRY = 10


def pieces(fit: Fit, budget: float) -> Maps | None:
    """The maps with the two most troubled regions cut, if held-out draws favour that."""
    maps = fit.maps
    trouble = maps.shares * [found.misfit + found.memory for found in fit.rounds]
    worst = [i for i in np.argsort(-trouble)[:2] if trouble[i] > SETTINGS.tame and maps.regions[i].tail is None]
    fitting = FITS * sum(fitting_cost(*fit.rounds[i].sample.x.shape) for i in worst)
    enough_draws = all(0 < _DRAWS_FOR_AN_ENTRY * len(maps.theta) < len(fit.rounds[i].draws) for i in worst)
    if fit.is_rough or not enough_draws or len(maps.regions) >= SETTINGS.max_regions / 2 or fitting > budget:
        return None
    maps.task.budget.charge(fitting)
    cut = {i: _cut(fit, i) for i in worst}
    regions = [piece for i, region in enumerate(maps.regions) for piece in cut.get(i, [region])]
    return replace(maps, regions=regions) if len(regions) > len(maps.regions) else None


def _cut(fit: Fit, index: int) -> list[Region]:
    region, found, rng = fit.maps.regions[index], fit.rounds[index], fit.maps.task.rng
    best = split(found.sample, region.map, fit.maps.structure, rng)
    if best is None or best[1] < 0.04 + 0.1 * min(found.misfit, 5):
        return [region]
    labels = draw_columns(best[0].log_parts(found.sample.x), rng)
    return [
        replace(region, map=part, gain=np.inf, x=found.draws.x[labels == label][::-1], log_mass=region.log_mass + share)
        for label, (part, share) in enumerate(zip(best[0].maps, best[0].log_weights))
        if (labels == label).any()
    ]
