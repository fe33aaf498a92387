"""Where no map is good: a path of heats from the maps to the posterior, along which local moves suffice."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.ball.geometry import Balls
from pymc_tpa.ball.target import Target
from pymc_tpa.ball.weights import next_rise, resampled
from pymc_tpa.pilot.center import Center, annealing_moves
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves


def annealed_center(
    target: Target, moves: Moves, radius: float, spent: Callable[[], bool], rng: np.random.Generator
) -> Center:
    """A center whose heats are evenly spaced in thermodynamic length, each with a step size of its own.

    A population is tempered once to find them. It has one rung for each unit of squared length, to begin with.
    """
    count, step = SETTINGS.annealed_points, annealing_moves(moves, target)
    setting = Setting(target, Balls.equal(radius, count, target.dim), rng)
    points, heats, lengths, sizes = target.reference(setting.balls, rng), [0.0], [0.0], [np.ones(len(target.mixture))]
    step = replace(step, step_sizes=sizes[0])
    while heats[-1] < 1 and np.isfinite(points.log_w).any():
        most = 1 - heats[-1]
        rise = most if len(heats) > SETTINGS.max_rungs / 10 or spent() else next_rise(points.log_w, most, 0.75)
        points = points.take(resampled(special.softmax(rise * points.log_w), count, rng))
        heats.append(1.0 if rise == most else heats[-1] + rise)
        for _ in range(2):
            points, feedback = step.cycle(replace(setting, heat=heats[-1]), points)
            step = step.adapted(target, feedback)
        lengths.append(lengths[-1] + rise * float(np.std(points.log_w)) + 1e-9)
        sizes.append(step.step_sizes)
    if heats[-1] < 1:
        return Center(radius)
    at = np.linspace(0, lengths[-1], int(np.clip(lengths[-1] ** 2, 1, SETTINGS.max_rungs)) + 2)[1:-1]
    table = np.column_stack([np.interp(at, lengths, column) for column in np.transpose(sizes)])
    return Center(radius, rungs=len(at), heats=np.interp(at, lengths, heats), step_sizes=table)


def with_rungs(center: Center, rungs: int) -> Center:
    """The same path, in more or fewer steps."""
    old, new = (np.linspace(0, 1, count + 2) for count in (center.rungs, min(rungs, SETTINGS.max_rungs)))
    sizes = center.step_sizes[np.minimum((new[1:-1] * center.rungs).astype(int), center.rungs - 1)]
    return replace(center, rungs=len(sizes), heats=np.interp(new, old, [0, *center.heats, 1])[1:-1], step_sizes=sizes)
