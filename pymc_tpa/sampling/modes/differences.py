"""Slopes and curvatures by finite differences, for the search among densities that have no gradient.

They only lead to peaks. No kernel uses them, as a leapfrog step would then take one call for each coordinate.
"""

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.support.arguments import Array

# In widths of the peak. They are far above rounding, as a solver's tolerance makes a density rough.
FOR_A_SLOPE = 1e-4
_FOR_A_CURVATURE = 0.1
_ROUNDINGS = 1e-12  # Relative; the shortest step.


def slopes_at(density: Density, x: Array, log_f: Array, widths: Array) -> Array:
    """Forward differences at each row of ``x``; 0 for an integer, a coordinate whose width is 0, and at a cliff."""
    steps = np.maximum(FOR_A_SLOPE * widths, _ROUNDINGS * np.abs(x))
    rows, columns = np.nonzero((widths > 0) & ~density.space.mask("discrete") & np.isfinite(log_f)[:, None])
    moved = x[rows]
    moved[np.arange(len(rows)), columns] += steps[rows, columns]
    slopes = np.zeros(x.shape)
    if len(rows):
        slopes[rows, columns] = (density(moved, "value")[0] - log_f[rows]) / steps[rows, columns]
    return np.where(np.isfinite(slopes), slopes, 0)


def curvature_at(density: Density, x: Array, log_f: float, factor: Array) -> tuple[Array, Array]:
    """The slope at ``x`` and minus the Hessian, along the columns of ``factor``, by central differences."""
    dim = len(x)
    first, second = np.triu_indices(dim, 1)
    steps = _FOR_A_CURVATURE * np.concatenate([factor.T, factor.T[first] + factor.T[second]])
    above, below = np.split(density(np.concatenate([x + steps, x - steps]), "value")[0], 2)
    along, across = np.split((2 * log_f - above - below) / _FOR_A_CURVATURE**2, [dim])
    hessian = np.diag(along)
    hessian[first, second] = (across - along[first] - along[second]) / 2
    hessian[second, first] = hessian[first, second]
    return (above - below)[:dim] / (2 * _FOR_A_CURVATURE), hessian
