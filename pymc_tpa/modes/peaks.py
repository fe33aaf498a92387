"""Group high points into peaks, and fit a Gaussian to a peak where one fits."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.curvature.hessian import Evaluate
from pymc_tpa.maps.fit.affine import dense_of
from pymc_tpa.maps.fit.selection import MAX_DENSE
from pymc_tpa.maps.layers import log_normal
from pymc_tpa.maps.mixture import Map
from pymc_tpa.modes.settings import SETTINGS

# Uneven, so that a path across evenly spaced peaks does not step from one to the next.
_ALONG = (0.47, 0.21, 0.77, 0.07, 0.91)
_ONE_BY_ONE_UP_TO = 150  # Entries.


def no_valley(density: Evaluate, top: Array, others: Array, floors: Array) -> Array:
    """Whether the straight path to each of ``others`` stays above its floor; ``top`` is one start, or one each."""
    clear, tops = np.ones(len(others), bool), np.broadcast_to(top, others.shape)
    for share in _ALONG:
        if clear.any():
            clear[clear] = density(tops[clear] + share * (others - tops)[clear], "value")[0] > floors[clear]
    return clear


def group(density: Evaluate, ends: Array, heights: Array, most: int) -> list[Array]:
    """The rows of each peak, highest first. Rows that are left after ``most`` peaks belong to none."""
    left, peaks = np.argsort(-heights, kind="stable"), list[Array]()
    while len(left) and len(peaks) < most:
        same = no_valley(
            density, ends[left[0]], ends[left], heights[left] - SETTINGS.valley - 1e-6 * np.abs(heights[left])
        )
        same[0] = True
        peaks.append(left[same])
        left = left[~same]
    return peaks


def highest_by_hill(density: Density, points: Array, count: int) -> Array:
    """Up to ``count`` high ``points``, from each hill in turn: the tallest hills would otherwise supply them all."""
    heights = density(points, "value")[0]
    finite = np.flatnonzero(np.isfinite(heights))
    best = finite[np.argsort(-heights[finite])[: max(len(points) // SETTINGS.screened_share, count)]]
    turn = np.full(len(best), len(best))
    for rows in group(density, points[best], heights[best], count):
        turn[rows] = np.arange(len(rows))
    return points[best[np.argsort(turn, kind="stable")[:count]]]


def axis_scales(density: Density, x: Array, guess: Array) -> Array:
    """For each entry, about the distance along its axis over which the log density changes by a half."""
    height, scales = density(x[None])[0], guess.copy()
    if len(x) > _ONE_BY_ONE_UP_TO and density.space.has_gradient:
        return _scales_from_slopes(density, x, scales)
    for entries in np.array_split(np.flatnonzero(~density.space.mask("discrete")), len(x) // 256 + 1):
        for _ in range(12):
            if not len(entries):
                break
            offsets = np.zeros((len(entries), len(x)))
            offsets[np.arange(len(entries)), entries] = scales[entries]
            # The gentler side, so that a cliff on the other does not shrink the scale to nothing.
            drop = np.fmin(*(np.abs(height - density(x + sign * offsets, "value")[0]) for sign in (1, -1)))
            factor = np.clip(np.nan_to_num(np.sqrt(0.5 / drop), nan=0), 0.03, 4)
            scales[entries] *= factor
            entries = entries[np.abs(np.log(factor)) > 0.7]
    return scales


def _scales_from_slopes(density: Density, x: Array, scales: Array) -> Array:
    """The same for all entries at once: near a normal peak, the slope one scale away is the inverse of the scale."""
    signs = stream(0).choice([-1, 1], (6, len(x)))
    for _ in range(12):
        slopes = np.abs(density(x + scales * signs)[1] - density(x[None])[1]).mean(0)
        scales = scales * np.clip(np.nan_to_num((slopes * scales) ** -0.4), 0.1, 3)
    return scales


@dataclass(frozen=True, eq=False)
class Laplace:
    """A Gaussian at a peak; ``misfit`` is the standard deviation of ln w under it."""

    map: Map
    mode: Array
    log_mass: float
    misfit: float


def laplace(density: Density, x: Array, scales: Array, rng: np.random.Generator) -> Laplace | None:
    """Polish ``x`` by Newton's method. None if it is no smooth peak."""
    dim = len(x)
    if dim > MAX_DENSE or not density.space.has_gradient:
        return None
    factor, (height, slope) = np.diag(scales), density(x[None])
    for _ in range(8):
        # Differences along the axes of the last fit stay accurate however ill-conditioned the peak is.
        rise, fall = (density(x + sign * SETTINGS.hessian_step * factor.T)[1] @ factor for sign in (1, -1))
        values, vectors = linalg.eigh(
            np.nan_to_num((fall - rise) + (fall - rise).T) / (4 * SETTINGS.hessian_step), driver="evd"
        )
        factor = factor @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))
        whitened = slope[0] @ factor
        trials = x + np.outer([1, 0.5, 0.1, 0.01], factor @ whitened)
        heights, slopes = density(trials)
        best = int(np.argmax(np.where(np.isfinite(heights), heights, -np.inf)))
        if heights[best] > height[0]:
            x, height, slope = trials[best], heights[[best]], slopes[[best]]
        if whitened @ whitened < 0.1 and abs(values).min() > 1e-5:
            break
        if not heights[best] >= height[0] or not np.isfinite(factor).all():
            return None
    if values[0] <= 0 or whitened @ whitened > 1:
        return None
    margins = np.linalg.norm(factor, axis=1)
    axes, lengths, _ = linalg.svd(factor / margins[:, None])
    if not lengths[-1] > 1e-12:
        return None
    dense = (dense_of(np.zeros(dim), lengths, axes, np.ones(dim, bool)),) if dim > 1 else ()
    gaussian, g = Map((Diagonal(x, margins), *dense)), rng.standard_normal((SETTINGS.misfit_draws, dim))
    draws, log_det, _ = gaussian.forward(g)
    log_w = density(draws, "value")[0] + log_det - log_normal(g)
    low, high = np.quantile(np.nan_to_num(log_w, nan=-1e100, neginf=-1e100), [0.16, 0.84])
    return Laplace(gaussian, x, float(height[0] + log_det[0] - log_normal(np.zeros((1, dim)))[0]), (high - low) / 2)
