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
_FARTHEST_WALL = 8.0
_BISECTIONS = 4**0.5 ** np.arange(4)  # Ratios, which find a distance between 1/32 and 8 to within a fifth.


def slopes_along(density: Density, x: Array, log_f: Array, factors: Array) -> Array:
    """Forward differences at each row of ``x``, along the columns of its factor; 0 along none, and at a cliff."""
    rows, columns = np.nonzero(factors.any(1) & np.isfinite(log_f)[:, None])
    directions = factors[rows, :, columns]
    resolved = np.max(np.abs(directions) / (np.abs(x[rows]) + 1e-300), axis=1, initial=0)
    steps = np.maximum(FOR_A_SLOPE, _ROUNDINGS / resolved)
    slopes = np.zeros((len(x), factors.shape[2]))
    if len(rows):
        moved = x[rows] + steps[:, None] * directions
        slopes[rows, columns] = (density(moved, "value")[0] - log_f[rows]) / steps
    return np.where(np.isfinite(slopes), slopes, 0)


def normals_of_walls(density: Density, x: Array, factors: Array) -> Array:
    """For each row of ``x``, the signed reciprocals of its distances to a wall, along the columns of its factor.

    Beyond a wall the density is 0. A flat one is crossed by any step whose inner product with this normal exceeds 1.
    """
    rows, columns = np.nonzero(factors.any(1))

    def is_blocked(which: Array, lengths: Array) -> Array:
        moved = x[rows[which]] + lengths[:, None] * factors[rows[which], :, columns[which]]
        return ~np.isfinite(density(moved, "value")[0])

    signs = np.zeros(len(rows))
    for sign in (1, -1):
        if len(unknown := np.flatnonzero(signs == 0)):
            signs[unknown] = sign * is_blocked(unknown, np.full(len(unknown), sign * _FARTHEST_WALL))
    blocked = np.flatnonzero(signs)
    distances = np.full(len(blocked), 0.5)
    for ratio in _BISECTIONS if len(blocked) else ():
        distances *= np.where(is_blocked(blocked, signs[blocked] * distances), 1 / ratio, ratio)
    normals = np.zeros((len(x), factors.shape[2]))
    normals[rows[blocked], columns[blocked]] = signs[blocked] / distances
    return normals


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
