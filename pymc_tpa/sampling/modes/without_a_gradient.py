"""Climb from many starts at once with no gradient, by BFGS in factored form (Brodlie, Gourlay and Greenstadt, 1973).

Each climb keeps a square root of its inverse Hessian, and takes its differences along the columns of that. The density
has about unit curvature along each, so they stay accurate on a thin ridge, where those along the axes lead nowhere.
"""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.differences import normals_of_walls, slopes_along
from pymc_tpa.sampling.modes.landscape import NEGLIGIBLE
from pymc_tpa.sampling.modes.line_search import (
    FIRST_STEP,
    change_of_length,
    dot,
    goes_on,
    is_accepted,
    top_of_a_parabola,
)
from pymc_tpa.support.arguments import Array

_TOLERANCE = 0.003  # Nats that a step must promise.
_TOO_SHORT = 0.7  # A step that delivers more than this share is made longer. At the top of a parabola it is a half.
_LENGTHENINGS = 10
_TOWARDS_A_WALL = 1 / 8  # Of the distance to it, in a step.
_BEHIND = 0.01  # Of the way back to the start.
_BLOCKED_STEPS = 2  # One step to where the density is 0 may be far too long; two in a row have met a wall.


@dataclass(eq=False)
class _Climbers:
    """The climbs, one to a row. Each ``slope`` is along the columns of its ``factor``, and so is a Newton step."""

    density: Density
    x: Array
    height: Array
    factor: Array
    slope: Array
    step_length: Array
    blocked_steps: Array
    has_met_a_wall: Array

    def step(self, rows: Array) -> Array:
        """The rise that was promised to each of these ``rows``, by a step that is tried in place."""
        step = self.step_length[rows, None] * self.slope[rows]
        promised = dot(step, self.slope[rows])
        height = self._height_after(rows, step)
        rise = height - self.height[rows]
        rose = is_accepted(promised, rise) & (promised > 0)
        self.step_length[rows] *= change_of_length(rose, promised, rise)
        if rose.any():
            self._move(rows[rose], *self._lengthened(rows[rose], step[rose], height[rose]))
        self.blocked_steps[rows] = np.where(np.isneginf(height), self.blocked_steps[rows] + 1, 0)
        is_at_a_wall = self.blocked_steps[rows] == _BLOCKED_STEPS
        if is_at_a_wall.any():
            self._turn_along_the_wall(rows[is_at_a_wall], np.linalg.norm(step[is_at_a_wall], axis=1))
        return promised

    def _turn_along_the_wall(self, rows: Array, reach: Array) -> None:
        """Shrink the factors of these ``rows`` across a wall within ``reach``, so that their steps run along it.

        That is affine scaling (Dikin, 1967). Shorter steps alone would jam a climb against the wall, far from any top.
        """
        self.has_met_a_wall[rows] = True
        factors = reach[:, None, None] * self.factor[rows]
        normal = normals_of_walls(self.density, self.x[rows], factors) / reach[:, None]
        overshoot = dot(normal, self.slope[rows]) / _TOWARDS_A_WALL
        is_ahead = overshoot > 1
        rows = rows[is_ahead]
        unit = normal[is_ahead] / np.linalg.norm(normal[is_ahead], axis=1, keepdims=True)
        cut = unit * (1 - overshoot[is_ahead, None] ** -0.5)
        self.factor[rows] -= _times(self.factor[rows], unit)[..., None] * cut[:, None]
        self.slope[rows] -= dot(unit, self.slope[rows])[:, None] * cut
        self.step_length[rows] = 1

    def _height_after(self, rows: Array, step: Array) -> Array:
        height = self.density(self.x[rows] + _times(self.factor[rows], step), "value")[0]
        return np.where(np.isfinite(height), height, -np.inf)

    def _lengthened(self, rows: Array, step: Array, height: Array) -> tuple[Array, Array]:
        """Each ``step`` and its ``height``, made longer while that helps. A try takes one call, and a slope many."""
        is_short = np.ones(len(rows), bool)
        for _ in range(_LENGTHENINGS):
            promised = dot(step, self.slope[rows])
            rise = height - self.height[rows]
            is_short &= rise > _TOO_SHORT * promised
            if not is_short.any():
                break
            longer = step * np.where(rise < promised, np.minimum(top_of_a_parabola(promised, rise), 4), 4)[:, None]
            higher = np.full(len(rows), -np.inf)
            higher[is_short] = self._height_after(rows[is_short], longer[is_short])
            is_short &= higher > height
            step[is_short] = longer[is_short]
            height[is_short] = higher[is_short]
        return step, height

    def _move(self, rows: Array, step: Array, height: Array) -> None:
        self.x[rows] += _times(self.factor[rows], step)
        self.height[rows] = height
        slope = slopes_along(self.density, self.x[rows], self.height[rows], self.factor[rows])
        change = self.slope[rows] - slope
        is_concave = dot(step, change) > 1e-10 * dot(step, self.slope[rows])
        self.slope[rows] = slope
        self._learn(rows[is_concave], step[is_concave], change[is_concave])

    def _learn(self, rows: Array, step: Array, change: Array) -> None:
        """Update the factors of these ``rows``, by a ``step`` and the ``change`` of slope that it made."""
        curvature = dot(step, change)[:, None]
        # BFGS soon mends a factor that is too large, but hardly one that is too small.
        growth = np.sqrt(np.maximum(curvature / dot(change, change)[:, None], 1))
        step = step / growth
        column = step / np.sqrt(dot(step, step)[:, None] * curvature) - growth * change / curvature
        factor = growth[..., None] * self.factor[rows]
        slope = growth * self.slope[rows]
        self.factor[rows] = factor + _times(factor, step)[..., None] * column[:, None]
        self.slope[rows] = slope + dot(step, slope)[:, None] * column
        self.step_length[rows] = 1


def climb_by_differences(density: Density, starts: Array, scale: Array, iterations: int) -> tuple[Array, Array]:
    """Where each climb ends, and the log density there. An integer stays, as does a coordinate whose scale is 0."""
    first = _climbed(density, starts, scale, iterations)
    # Many turns leave a factor flat, so a climb that rests far down a wall starts once more, a little behind its end.
    rows = np.flatnonzero(
        first.has_met_a_wall & (first.height < np.fmax.reduce(first.height, initial=-np.inf) - NEGLIGIBLE)
    )
    if len(rows):
        second = _climbed(density, first.x[rows] + _BEHIND * (starts[rows] - first.x[rows]), scale, iterations)
        is_higher = second.height > first.height[rows]
        first.x[rows[is_higher]] = second.x[is_higher]
        first.height[rows[is_higher]] = second.height[is_higher]
    return first.x, first.height


def _climbed(density: Density, starts: Array, scale: Array, iterations: int) -> _Climbers:
    widths = FIRST_STEP**2 * scale * np.ones(starts.shape) * ~density.space.mask("discrete")
    factor = widths[..., None] * np.eye(starts.shape[1])[:, widths.any(0)]
    height = density(starts, "value")[0].copy()
    slope = slopes_along(density, starts, height, factor)
    unit = (FIRST_STEP * np.maximum(np.hypot.reduce(slope, axis=1, initial=0), FIRST_STEP**2))[:, None] ** -0.5
    climbers = _Climbers(
        density=density,
        x=starts.copy(),
        height=height,
        factor=unit[..., None] * factor,
        slope=unit * slope,
        step_length=np.ones(len(starts)),
        blocked_steps=np.zeros(len(starts)),
        has_met_a_wall=np.zeros(len(starts), bool),
    )
    idle_steps = np.zeros(len(starts))
    for _ in range(iterations):
        rows = np.flatnonzero(goes_on(climbers.x, idle_steps))
        if not len(rows):
            break
        idle_steps[rows] = np.where(climbers.step(rows) > _TOLERANCE, 0, idle_steps[rows] + 1)
    return climbers


def _times(factors: Array, steps: Array) -> Array:
    return np.einsum("nij,nj->ni", factors, steps)
