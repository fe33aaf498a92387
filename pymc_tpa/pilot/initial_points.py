"""The posterior draws from which the runs start."""

from collections.abc import Callable

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.maps.mixture import draw_columns
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves
from pymc_tpa.steps.sweep import sweep, sweep_length


def initial_points(
    target: Target, fit: Fit, moves: Moves, effort: int, late: Callable[[], bool], rng: np.random.Generator
) -> Points:
    """The pilot's draws, after sweeps of their integers. The runs' moves keep the share of each state among them."""
    space = target.density.space
    points = _gather(
        target, fit, effort * (SETTINGS.points if target.dim <= 150 and space.cost < 100 else SETTINGS.dear_points), rng
    )
    if not (length := sweep_length(space)):
        return points
    setting = Setting(target, target.shell(len(points)), rng)
    affordable = max(effort * SETTINGS.sweeping_time / len(points) / (length * space.cost + moves.cost(target)), 2)
    # The more the weights vary, the more mass lies in states that only sweeps reach.
    wanted = np.ceil(SETTINGS.max_sweeps * min(float(np.var(points.log_w)) / 4, 1))
    for _ in range(int(min(wanted, affordable))):
        points = points if late() else moves(setting, sweep(setting, points))
    return points


def _gather(target: Target, fit: Fit, count: int, rng: np.random.Generator) -> Points:
    """``count`` of the pilot's draws, each region's in proportion to its mass."""
    edges = np.floor(count * np.cumsum([0, *np.exp(fit.mixture.log_weights)]) + rng.uniform(0.01, 0.99))
    shares = np.diff(edges).astype(int)
    chosen = Points.join([part.take(np.resize(rng.permutation(len(part)), n)) for part, n in zip(fit.draws, shares)])
    label, chosen = np.zeros(count, int), chosen.take(rng.permutation(count))
    if len(shares) > 1:
        label = draw_columns(target.mixture.log_parts(chosen.x), rng)
    points = target.locate(label, chosen.x, (chosen.log_f, chosen.score))
    return points.take(np.flatnonzero(np.isfinite(points.log_w + points.radius)))
