"""Climb from many starts at once with no gradient, by BFGS in factored form (Brodlie, Gourlay and Greenstadt, 1973).

Each climb keeps a square root of its inverse Hessian, and takes its differences along the columns of that. The density
has about unit curvature along each, so they stay accurate on a thin ridge, where those along the axes lead nowhere.
"""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.differences import slopes_along
from pymc_tpa.support.arguments import Array

_TOLERANCE = 0.003  # Nats that a step must promise.
_IDLE_STEPS = 3  # One small step may be a line search; three are a peak.
_FIRST_STEP = 0.1  # Of each coordinate's scale, so that a climb stays in the basin where it starts.
_ARMIJO = 1e-4  # The share of the promised rise that a step must deliver.
_TOO_SHORT = 0.7  # A step that delivers more than this share is made longer. At the top of a parabola it is a half.
_LENGTHENINGS = 10


@dataclass(eq=False)
class _Climbers:
    """The climbs, one to a row. Each ``slope`` is along the columns of its ``factor``, and so is a Newton step."""

    density: Density
    x: Array
    height: Array
    factor: Array
    slope: Array
    step_length: Array

    def step(self, rows: Array) -> Array:
        """The rise that was promised to each of these ``rows``, by a step that is tried in place."""
        step = self.step_length[rows, None] * self.slope[rows]
        promised = _dot(step, self.slope[rows])
        height = self._height_after(rows, step)
        rise = height - self.height[rows]
        rose = (rise >= _ARMIJO * promised) & (promised > 0)
        # After a fall, the step shrinks to the top of a parabola. After a rise that shows no curvature, it grows.
        self.step_length[rows] *= np.where(rose, 4, np.clip(_top_of_a_parabola(promised, rise), 0.1, 0.5))
        if rose.any():
            self._move(rows[rose], *self._lengthened(rows[rose], step[rose], height[rose]))
        return promised

    def _height_after(self, rows: Array, step: Array) -> Array:
        height = self.density(self.x[rows] + _times(self.factor[rows], step), "value")[0]
        return np.where(np.isfinite(height), height, -np.inf)

    def _lengthened(self, rows: Array, step: Array, height: Array) -> tuple[Array, Array]:
        """Each ``step`` and its ``height``, made longer while that helps. A try takes one call, and a slope many."""
        is_short = np.ones(len(rows), bool)
        for _ in range(_LENGTHENINGS):
            promised = _dot(step, self.slope[rows])
            rise = height - self.height[rows]
            is_short &= rise > _TOO_SHORT * promised
            if not is_short.any():
                break
            longer = step * np.where(rise < promised, np.minimum(_top_of_a_parabola(promised, rise), 4), 4)[:, None]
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
        is_concave = _dot(step, change) > 1e-10 * _dot(step, self.slope[rows])
        self.slope[rows] = slope
        self._learn(rows[is_concave], step[is_concave], change[is_concave])

    def _learn(self, rows: Array, step: Array, change: Array) -> None:
        """Update the factors of these ``rows``, by a ``step`` and the ``change`` of slope that it made."""
        curvature = _dot(step, change)[:, None]
        # BFGS soon mends a factor that is too large, but hardly one that is too small.
        growth = np.sqrt(np.maximum(curvature / _dot(change, change)[:, None], 1))
        step = step / growth
        column = step / np.sqrt(_dot(step, step)[:, None] * curvature) - growth * change / curvature
        factor = growth[..., None] * self.factor[rows]
        slope = growth * self.slope[rows]
        self.factor[rows] = factor + _times(factor, step)[..., None] * column[:, None]
        self.slope[rows] = slope + _dot(step, slope)[:, None] * column
        self.step_length[rows] = 1


def climb_by_differences(density: Density, starts: Array, scale: Array, iterations: int) -> tuple[Array, Array]:
    """Where each climb ends, and the log density there. An integer stays, as does a coordinate whose scale is 0."""
    widths = _FIRST_STEP**2 * scale * np.ones(starts.shape) * ~density.space.mask("discrete")
    factor = widths[..., None] * np.eye(starts.shape[1])[:, widths.any(0)]
    height = density(starts, "value")[0].copy()
    slope = slopes_along(density, starts, height, factor)
    unit = (_FIRST_STEP * np.maximum(np.hypot.reduce(slope, axis=1, initial=0), _FIRST_STEP**2))[:, None] ** -0.5
    climbers = _Climbers(density, starts.copy(), height, unit[..., None] * factor, unit * slope, np.ones(len(starts)))
    idle_steps = np.zeros(len(starts))
    for _ in range(iterations):
        rows = np.flatnonzero((idle_steps < _IDLE_STEPS) & (np.abs(climbers.x).max(1) < 1e100))
        if not len(rows):
            break
        idle_steps[rows] = np.where(climbers.step(rows) > _TOLERANCE, 0, idle_steps[rows] + 1)
    return climbers.x, climbers.height


def _top_of_a_parabola(promised: Array, rise: Array) -> Array:
    """Its place, in units of a step that ``promised`` one rise and made another."""
    return np.nan_to_num(0.5 * promised / (promised - rise))


def _times(factors: Array, steps: Array) -> Array:
    return np.einsum("nij,nj->ni", factors, steps)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->i", a, b)
