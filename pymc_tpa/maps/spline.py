"""A layer that reshapes margins by splines, for heavy tails and edges."""

from dataclasses import dataclass
from typing import Any

import numba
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
        image, slope, bend = np.empty((3, *part.shape))
        _rational_quadratic(part, self.grid, self.knots, self.slopes, inverse, image, slope, bend)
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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _rational_quadratic(
    points: Array, grid: Array, knots: Array, slopes: Array, inverse: bool, image: Array, slope: Array, bend: Array
) -> None:
    """Fill in the spline or its inverse, the spline's slope, and the derivative of the slope's logarithm."""
    last, width = len(grid) - 1, grid[1] - grid[0]
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            value = points[i, j]
            edges = knots[j] if inverse else grid
            if not edges[0] < value < edges[last]:
                end = 0 if value <= edges[0] else last
                slope[i, j], bend[i, j] = slopes[j, end], 0.0
                if inverse:
                    image[i, j] = grid[end] + (value - knots[j, end]) / slopes[j, end]
                else:
                    image[i, j] = knots[j, end] + (value - grid[end]) * slopes[j, end]
                continue
            k = 0
            while value > edges[k + 1]:
                k += 1
            rise, left, right = knots[j, k + 1] - knots[j, k], slopes[j, k], slopes[j, k + 1]
            chord = rise / width
            excess = left + right - 2 * chord
            if inverse:
                above = value - knots[j, k]
                a, b = rise * (chord - left) + above * excess, rise * left - above * excess
                t = 2 * chord * above / (b + np.sqrt(max(b * b + 4 * a * chord * above, 0.0)))
            else:
                t = (value - grid[k]) / width
            both = t * (1 - t)
            below, top = chord + excess * both, right * t * t + 2 * chord * both + left * (1 - t) * (1 - t)
            image[i, j] = grid[k] + t * width if inverse else knots[j, k] + rise * (chord * t * t + left * both) / below
            slope[i, j] = chord * chord * top / (below * below)
            bend[i, j] = 2 * ((chord - left + excess * t) / top - excess * (1 - 2 * t) / below) / width
