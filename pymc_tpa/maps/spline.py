"""A layer that reshapes margins by splines, for heavy tails and edges."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.layers import Pull


@dataclass(frozen=True, eq=False)
class Spline:
    """``shift + scale·sinh(s(inner))`` in some ``columns``; s is a rational quadratic through ``knots``.

    The knots stand over an even ``grid`` of normal scores, and s goes on straight beyond them.
    """

    columns: Array
    shift: Array
    scale: Array
    grid: Array
    knots: Array
    slopes: Array

    SCHEMA = Schema("spline", "columns shift scale grid knots slopes")

    def _apply(self, points: Array, inverse: bool) -> tuple[Array, Array, Array, Array]:
        part = np.ascontiguousarray(points[:, self.columns])
        if inverse:
            part = np.arcsinh((part - self.shift) / self.scale)
        image, slope, bend = _rational_quadratic(part, self.grid, self.knots, self.slopes, inverse)
        angle, result = part if inverse else image, points.copy()
        result[:, self.columns] = image if inverse else self.shift + self.scale * np.sinh(angle)
        return result, self.scale * np.cosh(angle) * slope, np.tanh(angle) * slope, bend

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        outer, derivative, outer_bend, bend = self._apply(inner, False)

        def pull(score: Array) -> Array:
            pulled = score.copy()
            pulled[:, self.columns] = score[:, self.columns] * derivative + outer_bend + bend
            return pulled

        return outer, np.log(derivative).sum(1), pull

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        inner, derivative, _, _ = self._apply(outer, True)
        return inner, np.log(derivative).sum(1)


def _rational_quadratic(
    points: Array, grid: Array, knots: Array, slopes: Array, inverse: bool
) -> tuple[Array, Array, Array]:
    """The spline or its inverse, the spline's slope, and the derivative of the slope's logarithm."""
    width, edges = grid[1] - grid[0], knots if inverse else grid[None]
    inside = np.clip(np.nan_to_num(points), edges[:, 0], edges[:, -1])
    k = (inside[..., None] > edges[:, 1:-1]).sum(-1) if inverse else np.searchsorted(grid[1:-1], inside)
    at = k + len(grid) * np.arange(len(knots))
    start, left, right = knots.take(at), slopes.take(at), slopes.take(at + 1)
    rise = knots.take(at + 1) - start
    chord = rise / width
    excess = left + right - 2 * chord
    if inverse:
        above = inside - start
        a, b = rise * (chord - left) + above * excess, rise * left - above * excess
        t = 2 * chord * above / (b + np.sqrt(np.maximum(b * b + 4 * a * chord * above, 0)))
    else:
        t = (inside - grid[k]) / width
    both, beyond = t * (1 - t), points - inside
    below, top = chord + excess * both, right * t * t + 2 * chord * both + left * (1 - t) ** 2
    slope = (chord / below) ** 2 * top
    bend = 2 * ((chord - left + excess * t) / top - excess * (1 - 2 * t) / below) / width * (beyond == 0)
    if inverse:
        return grid[k] + t * width + beyond / slope, slope, bend
    return start + rise * (chord * t * t + left * both) / below + beyond * slope, slope, bend
