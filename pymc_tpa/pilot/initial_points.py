"""The posterior draws from which the runs start."""

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.maps.mixture import draw_columns
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves
from pymc_tpa.steps.sweep import sweep, sweep_length


def initial_points(target: Target, fit: Fit, moves: Moves) -> Points:
    """The pilot's draws, after sweeps of their integers. The runs' moves keep the share of each state among them."""
    task, space = fit.maps.task, target.density.space
    count = int(np.clip(SETTINGS.short_round / 2 / moves.cost(target), *SETTINGS.points))
    points = _gather(target, fit, min(task.brief.effort * count, space.room), task.rng)
    if not sweep_length(space):
        return points
    setting, spent = Setting(target, target.shell(len(points)), task.rng), task.allowance()
    # The more the weights vary, the more mass lies in states that only sweeps reach.
    for turn in range(int(np.ceil(SETTINGS.max_sweeps * min(float(np.var(points.log_w)) / 4, 1)))):
        if task.budget.late() or (turn > 1 and spent()):
            break
        points = moves(setting, sweep(setting, points))
    return points


def _gather(target: Target, fit: Fit, count: int, rng: np.random.Generator) -> Points:
    """``count`` of the pilot's draws, each region's in proportion to its mass."""
    counts = np.diff(np.floor(count * np.cumsum([0, *fit.maps.shares]) + rng.uniform(0.01, 0.99))).astype(int)
    parts = [found.draws.take(np.resize(rng.permutation(len(found.draws)), n)) for found, n in zip(fit.rounds, counts)]
    label, chosen = np.zeros(count, int), Points.join(parts).take(rng.permutation(count))
    if len(counts) > 1:
        label = draw_columns(target.mixture.log_parts(chosen.x), rng)
    points = target.locate(label, chosen.x, (chosen.log_f, chosen.score))
    return points.take(np.flatnonzero(np.isfinite(points.log_w + points.radius)))
