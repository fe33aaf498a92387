"""Fit the warps of single margins."""

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.affine import spread
from pymc_tpa.maps.sinh_arcsinh import BEND, SinhArcsinh
from pymc_tpa.maps.spline import Spline

_BEYOND_CHANCE = 15  # Of χ² for four coefficients, from draws that are somewhat correlated.


def fit_sinh_arcsinh(x: Array, free: Array) -> SinhArcsinh:
    """Maximum likelihood from binned, standardized ``x``, for the entries that are not normal beyond chance."""
    count, reach = len(x), -special.ndtri(min(2 / len(x), 0.05))
    ranks = np.unique(np.clip(np.round(count * special.ndtr(np.linspace(-reach, reach, 17))).astype(int), 1, count - 1))
    ordered, shares = np.sort(x[:, free].T), np.diff([0, *ranks, count]) / count
    edges = (ordered[:, ranks - 1] + ordered[:, ranks]) / 2
    current, damping = np.zeros((len(edges), 4)), np.ones((len(edges), 1))
    fit, slope, information = _binned_fit(edges, shares, current)
    normal = fit.copy()
    for _ in range(12):
        step = np.linalg.solve(information, slope[..., None])[..., 0]
        trial = np.clip(current + damping * step / np.maximum(2 * np.abs(step).max(1, keepdims=True), 1), -4, 4)
        outcome = _binned_fit(edges, shares, trial)
        better = outcome[0] > fit
        for kept, new in zip((current, fit, slope, information), (trial, *outcome)):
            kept[better] = new[better]
        damping = np.where(better[:, None], np.minimum(2 * damping, 1), damping / 3)
    bent = 2 * count * (fit - normal) > _BEYOND_CHANCE
    shift, log_slope, skew, log_tail = fitted = np.zeros((4, len(free)))
    fitted[:, free] = (current * bent[:, None]).T
    scale, tail = BEND * np.exp(log_slope + log_tail), np.exp(log_tail)
    return SinhArcsinh(shift - scale * np.sinh(skew / tail), scale, skew, tail)


def _binned_fit(edges: Array, shares: Array, parameters: Array) -> tuple[Array, Array, Array]:
    """Log likelihood, its gradient, and Fisher's information, in (median, ln slope, skew, ln tail)."""
    nudged = parameters[:, None] + 1e-6 * np.eye(5, 4, -1)
    median, log_slope, skew, log_tail = np.moveaxis(nudged, 2, 0)[..., None]
    tail = np.exp(log_tail)
    t = (edges[:, None] - median) / (BEND * np.exp(log_slope + log_tail)) + np.sinh(skew / tail)
    chances = np.diff(special.ndtr(BEND * np.sinh(tail * np.arcsinh(t) - skew)), prepend=0, append=1)
    chance, slopes = np.maximum(chances[:, :1], 1e-14), (chances[:, 1:] - chances[:, :1]) / 1e-6
    information = (slopes / np.maximum(chance, 0.2 * shares)) @ slopes.transpose(0, 2, 1) + 1e-4 * np.eye(4)
    return np.log(chance[:, 0]) @ shares, (slopes / chance) @ shares, information


def fit_spline(x: Array, columns: Array) -> Spline:
    """Match quantiles, out to the third most extreme draw."""
    reach = -special.ndtri(min(3 / len(x), 0.1))
    grid = np.linspace(-reach, reach, 11 if len(x) > 600 else 7)
    quantiles = np.quantile(x[:, columns], special.ndtr(grid), axis=0).T
    return spline_through(columns, grid, quantiles, 1e-6 * spread(x[:, columns]))


def spline_through(columns: Array, grid: Array, quantiles: Array, least_scale: Array) -> Spline:
    """The spline that takes the normal scores of the ``grid`` to each column's row of ``quantiles``."""
    middle = len(grid) // 2
    shift = quantiles[:, middle]
    scale = np.maximum(2 * (quantiles[:, middle + 1] - quantiles[:, middle - 1]), least_scale)
    knots = np.arcsinh((quantiles - shift[:, None]) / scale[:, None]) + 1e-5 * grid
    chords = np.diff(knots, axis=1) / (grid[1] - grid[0])
    slopes = np.hstack([chords[:, :1], np.sqrt(chords[:, 1:] * chords[:, :-1]), chords[:, -1:]])
    return Spline(columns, shift, scale, grid, np.ascontiguousarray(knots), np.ascontiguousarray(slopes))
