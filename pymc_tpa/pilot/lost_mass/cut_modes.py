"""A wall of the fold may cut through a mode. The piece beyond it then lies elsewhere in the domain, with no peak.

No search finds such a piece, but chains that are let through the wall do.
"""

from dataclasses import replace

import numpy as np

from pymc_tpa.ball.target import Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.sampling import STATES_KEPT
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting


def cut_off(fit: Fit) -> tuple[Array, float]:
    """The images in the domain of points beyond its walls that the maps do not reach, and their share of the mass."""
    maps, task = fit.maps, fit.maps.task
    if task.density is task.budget or not fit.mean("walled"):
        return maps.heaviest.x[:0], 0.0
    draws, most = fit.draws, max(len(found.draws) for found in fit.rounds)
    chains = min(SETTINGS.chains, max(most // STATES_KEPT, 1))
    x = draws.x[fit.rows_by_mass(chains)]
    unfolded, moves, images = Target(task.budget, maps.target.mixture), replace(fit.moves, keep_label=False), []
    points = unfolded.locate(maps.likeliest(x), x)
    for _ in range(STATES_KEPT):
        points = moves(Setting(unfolded, unfolded.shell(chains), task.rng), points)
        images.append(task.fold.into(points.x[~task.fold.holds(points.x)]))
    if len(x := np.concatenate(images)):
        x = x[maps.target.locate(maps.likeliest(x), x).log_w > max(fit.reachable, draws.log_w.max())]
    return np.unique(x, axis=0), len(x) / (chains * STATES_KEPT)
