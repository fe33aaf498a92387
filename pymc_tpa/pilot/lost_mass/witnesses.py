"""Where no map is good, no tail can be weighed. The search's highest points can still show that mass is missed.

Chains on a long, stiff ridge may mix well among themselves and never reach its top. A chain that starts at the top
then never comes down to them.
"""

import logging
from dataclasses import replace

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting

_log = logging.getLogger("pymc.tpa")
_BY_CHANCE = 0.25  # The share that may be stuck in corners of no mass.


def leaves_stranded(fit: Fit, highest: Array) -> bool:
    """Whether the maps are rough, and many of the ``highest`` points that lie above all the draws stay there."""
    if not fit.is_rough or not len(highest):
        return False
    maps, target = fit.maps, fit.maps.target
    top = max(found.draws.log_f.max() for found in fit.rounds)
    if not len(x := highest[target.density(highest)[0] > top]):
        return False
    points = target.locate(maps.likeliest(x), x)
    moves = replace(fit.moves, local="hmc", step_sizes=SETTINGS.careful_steps * fit.moves.step_sizes)
    for _ in range(SETTINGS.max_cycles):
        points = moves(Setting(target, target.shell(len(points)), maps.task.rng), points)
        points = points.take(np.flatnonzero(points.log_f > top))
        if len(points) <= _BY_CHANCE * len(x) or maps.task.budget.late():
            break
    _log.debug("%d of %d points above the draws stay there", len(points), len(x))
    return len(points) > _BY_CHANCE * len(x)
