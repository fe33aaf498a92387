"""Climb from many starts at once, by L-BFGS with a diagonal preconditioner.

SciPy's optimizers take one start at a time, and one call of the density for each point would cost far more.
"""

from dataclasses import dataclass, fields

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.line_search import FIRST_STEP, change_of_length, dot, goes_on, is_accepted
from pymc_tpa.sampling.modes.without_a_gradient import climb_by_differences
from pymc_tpa.support.arguments import Array

_MEMORY = 6  # Pairs of a step and a change of slope; more gain little on a few dozen steps.
_TOLERANCE = 1e-4  # Nats that a step must promise.


@dataclass(eq=False)
class _Climbers:
    """The climbs that are under way, one to a row. The histories have the newest pair first."""

    rows: Array
    x: Array
    height: Array
    slope: Array
    diagonal: Array
    step_length: Array
    idle_steps: Array
    steps: Array
    slope_changes: Array
    inverse_curvatures: Array

    def take(self, rows: Array) -> "_Climbers":
        return _Climbers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def direction(self) -> Array:
        """The quasi-Newton step of each climber, by the two-loop recursion."""
        direction = self.slope.copy()
        weights = []
        for pair in range(_MEMORY):
            weights.append(self.inverse_curvatures[:, pair] * dot(self.steps[:, pair], direction))
            direction -= weights[pair][:, None] * self.slope_changes[:, pair]
        direction *= self.diagonal
        for pair in reversed(range(_MEMORY)):
            correction = self.inverse_curvatures[:, pair] * dot(self.slope_changes[:, pair], direction)
            direction += (weights[pair] - correction)[:, None] * self.steps[:, pair]
        return direction

    def learn(self, rows: Array, step: Array, change: Array, curvature: Array) -> None:
        """Add a pair to the history of these ``rows``."""
        newest = (self.steps, step), (self.slope_changes, change), (self.inverse_curvatures, 1 / curvature)
        for history, values in newest:
            history[rows, 1:] = history[rows, :-1]
            history[rows, 0] = values
        self.diagonal[rows] = _updated_diagonal(self.diagonal[rows], step, change, curvature)


def climb(density: Density, starts: Array, scale: Array, iterations: int) -> tuple[Array, Array]:
    """Where each climb ends, and the log density there.

    ``scale`` guesses the size of each coordinate, and one whose scale is 0 stays. An iteration is one evaluation for
    each climb that is still under way, be it of a new step or of a shortened one.
    """
    if not density.space.has_gradient:
        return climb_by_differences(density, starts, scale, iterations)
    ends = starts.copy()
    heights, slope = density(ends)
    count, dim = ends.shape
    climbers = _Climbers(
        rows=np.arange(count),
        x=ends.copy(),
        height=heights.copy(),
        slope=slope,
        diagonal=FIRST_STEP * scale**2 / np.maximum(np.linalg.norm(slope * scale, axis=1), 1)[:, None],
        step_length=np.ones(count),
        idle_steps=np.zeros(count),
        steps=np.zeros((count, _MEMORY, dim)),
        slope_changes=np.zeros((count, _MEMORY, dim)),
        inverse_curvatures=np.zeros((count, _MEMORY)),
    )
    for _ in range(iterations):
        _step(density, climbers)
        ends[climbers.rows] = climbers.x
        heights[climbers.rows] = climbers.height
        is_under_way = goes_on(climbers.x, climbers.idle_steps)
        if not is_under_way.any():
            break
        if not is_under_way.all():
            climbers = climbers.take(is_under_way)
    return ends, heights


def _step(density: Density, climbers: _Climbers) -> None:
    """Try one step for each climber, in place."""
    step = climbers.step_length[:, None] * climbers.direction()
    promised = dot(climbers.slope, step)
    height, slope = density(climbers.x + step)
    rise = height - climbers.height
    rose = is_accepted(promised, rise)

    change = climbers.slope - slope
    curvature = dot(step, change)
    is_concave = rose & np.isfinite(curvature) & (curvature > 1e-10 * np.abs(promised))
    climbers.learn(is_concave, step[is_concave], change[is_concave], curvature[is_concave])

    climbers.step_length *= change_of_length(rose, promised, rise)
    climbers.step_length[is_concave] = 1
    climbers.idle_steps = np.where(promised > _TOLERANCE, 0, climbers.idle_steps + 1)
    climbers.x[rose] += step[rose]
    climbers.height[rose] = height[rose]
    climbers.slope[rose] = slope[rose]


def _updated_diagonal(diagonal: Array, step: Array, change: Array, curvature: Array) -> Array:
    """Gilbert and Lemaréchal's update, which copes with coordinates on very different scales."""
    a = dot(change * diagonal, change)[:, None]
    b = curvature[:, None]
    c = dot(np.nan_to_num(step / diagonal), step)[:, None]
    updated = 1 / (a / (b * diagonal) + change**2 / b - a * step**2 / (b * c * diagonal**2))
    return np.where(np.isfinite(updated) & (updated > 0), updated, diagonal)
