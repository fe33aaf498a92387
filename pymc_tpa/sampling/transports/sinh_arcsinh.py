"""Jones and Pewsey's sinh-arcsinh warp, which gives each marginal a skew and heavier or lighter tails.

For a few coordinates it is also fitted to the values of the density at the draws, by least squares. Where a draw lies
tells little, and what the density is there tells much more, so a few hundred draws do what thousands would.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from pymc_tpa.density.interface import Pullback
from pymc_tpa.sampling.transports.affine import Dense
from pymc_tpa.sampling.transports.interface import Composition, Sample, Transport, on_columns
from pymc_tpa.support.arguments import Array

_BEND = 2.5  # Standard deviations. The usual warp bends within one, and posterior marginals more slowly.
_SKEWS = np.linspace(-1, 1, 21)  # Relative to the tail.
_TAILS = np.exp(np.linspace(-1.8, 0.9, 19))
_BEYOND_CHANCE = 15  # Of χ² for two coefficients, from draws that are somewhat correlated.
_COLUMNS_AT_ONCE = 5000  # Each takes several numbers for each of 400 shapes.
_MOST_COORDINATES = 16  # With more, the coefficients outnumber the draws of a window.
_FEWEST_DRAWS = 2  # For each coefficient.
_MOST_DRAWS = 12  # For each coefficient.
_STEPS = 8
_LIKELIHOOD_WEIGHT = 0.1  # Without some likelihood of the places, the map could put mass where no draw is.
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class SinhArcsinh:
    """``shift + BEND·scale·sinh((asinh(inner / BEND) + skew) / tail)``: the identity at (0, 1, 0, 1)."""

    shift: Array
    scale: Array
    skew: Array
    tail: Array

    def forward(self, inner: Array) -> tuple[Array, Any, Pullback]:
        t = inner / _BEND
        # One logarithm and one exponential take a third of the time of NumPy's hyperbolic functions.
        inner_cosh = np.sqrt(1 + t * t)
        arcsinh = np.copysign(np.log(np.abs(t) + inner_cosh), t)
        rising = np.exp((arcsinh + self.skew) / self.tail)
        falling = 1 / rising
        outer_sinh = (rising - falling) / 2
        outer_cosh = (rising + falling) / 2
        derivative = self.scale / self.tail * outer_cosh / inner_cosh

        def pullback(score: Array) -> Array:
            return score * derivative + (outer_sinh / outer_cosh / self.tail - t / inner_cosh) / (_BEND * inner_cosh)

        return self.shift + _BEND * self.scale * outer_sinh, np.log(derivative).sum(1), pullback

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        inner, log_slopes = self._unwarped(outer)
        return inner, -log_slopes.sum(1)

    def _unwarped(self, outer: Array) -> tuple[Array, Array]:
        """The inner points, and the log slope of the inverse in each coordinate."""
        t = (outer - self.shift) / (_BEND * self.scale)
        angle = self.tail * np.arcsinh(t) - self.skew
        return _BEND * np.sinh(angle), np.log(self.tail / self.scale * np.cosh(angle) / np.hypot(1, t))


def fit_to_quantiles(x: Array, is_real: Array) -> Transport | None:
    """Warps that match the quantiles of those real columns which are not normal beyond chance; None if all are."""
    reach = -special.ndtri(min(4 / len(x), 0.05))
    scores = np.linspace(-reach, reach, 13)
    levels = special.ndtr(scores)
    quantiles = np.quantile(x, levels, axis=0)
    # The precision of each quantile's normal score. Neighbours are correlated, so each counts for a third.
    precisions = len(x) * np.exp(-(scores**2)) / (2 * np.pi * levels * (1 - levels)) / 3

    shapes = np.array([(0.0, 1.0), *((skew * tail, tail) for skew, tail in itertools.product(_SKEWS, _TAILS))])
    angles = (np.arcsinh(scores / _BEND) + shapes[:, :1]) / shapes[:, 1:]
    warped = _BEND * np.sinh(angles)
    weights = precisions / (np.cosh(angles) / shapes[:, 1:] / np.hypot(1, scores / _BEND)) ** 2
    parts = np.array_split(quantiles, x.shape[1] // _COLUMNS_AT_ONCE + 1, axis=1)
    best, gain, shift, scale = map(np.concatenate, zip(*(_best_shapes(part, warped, weights) for part in parts)))
    is_warped = is_real & (gain > _BEYOND_CHANCE)
    if not is_warped.any():
        return None
    return on_columns(is_warped, SinhArcsinh(shift[is_warped], scale[is_warped], *shapes[best[is_warped]].T))


def _best_shapes(quantiles: Array, warped: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """For each column of ``quantiles``: the best shape, its gain in χ² over the first, its shift and its scale.

    Each shape has a row of ``warped`` scores, on which the quantiles are regressed with these ``weights``.
    """
    total = weights.sum(1, keepdims=True)
    middles = (weights * warped).sum(1, keepdims=True) / total
    means = weights @ quantiles / total
    spreads = (weights * (warped - middles) ** 2).sum(1, keepdims=True)
    scales = np.maximum((weights * (warped - middles)) @ quantiles / spreads, 1e-150)
    chi_squares = (weights @ quantiles**2 - total * means**2) / scales**2 - spreads

    best = np.argmin(chi_squares, axis=0)
    columns = np.arange(quantiles.shape[1])
    scale = scales[best, columns]
    shift = means[best, columns] - scale * middles[best, 0]
    return best, chi_squares[0] - chi_squares[best, columns], shift, scale


def fit_to_values(sample: Sample) -> Composition | None:
    """Warps with a dense factor behind them, for a standardized ``sample``; None if its draws are too few."""
    training = sample.take(~sample.held_out & np.isfinite(sample.log_f))
    dim = sample.x.shape[1]
    size = dim * (dim + 9) // 2
    distinct = np.sort(np.unique(training.log_f, return_index=True)[1])
    if dim > _MOST_COORDINATES or len(distinct) < _FEWEST_DRAWS * size:
        return None
    training = training.take(distinct[:: len(distinct) // max(_MOST_DRAWS * size, 300) + 1])
    try:
        warp, whitener = _unpacked(_least_squares(training.x, training.log_f), dim)
        _, roots, axes = linalg.svd(whitener)
    except (np.linalg.LinAlgError, ValueError):
        # SciPy raises these for draws that are collinear or not finite.
        return None
    return Composition((warp, Dense.of(-_BEND * np.sinh(warp.skew), 1 / roots, axes.T)))


def _least_squares(x: Array, log_f: Array) -> Array:
    """The coefficients after Levenberg and Marquardt's steps, in which large errors count linearly."""
    dim = x.shape[1]
    whitener = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(x.T))))
    coefficients = np.concatenate([x.mean(0), np.zeros(3 * dim), whitener[np.tril_indices(dim)]])

    def errors_and_loss(coefficients: Array) -> tuple[Array, float]:
        log_w = log_f - _log_density(x, coefficients)
        errors = log_w - np.median(log_w)
        return errors, float(np.mean(np.hypot(1, errors) + _LIKELIHOOD_WEIGHT * log_w))

    errors, loss = errors_and_loss(coefficients)
    damping = 0.01
    for _ in range(_STEPS):
        slopes = _slopes(x, coefficients)
        weights = 1 / np.hypot(1, errors) / len(x)
        centered = slopes - np.average(slopes, 0, weights)
        curvature = (centered.T * weights) @ centered + damping * np.eye(len(coefficients))
        downhill = (weights * errors) @ centered + _LIKELIHOOD_WEIGHT * slopes.mean(0)
        trial = coefficients + np.linalg.solve(curvature, downhill)
        trial_errors, trial_loss = errors_and_loss(trial)
        if trial_loss < loss:
            coefficients = trial
            errors = trial_errors
            loss = trial_loss
            damping /= 3
        else:
            damping *= 10
    return coefficients


def _unpacked(coefficients: Array, dim: int) -> tuple[SinhArcsinh, Array]:
    """The warp, and the lower triangle that whitens the warped coordinates."""
    shift, log_scale, skew, log_tail = coefficients[: 4 * dim].reshape(4, dim)
    whitener = np.zeros((dim, dim))
    whitener[np.tril_indices(dim)] = coefficients[4 * dim :]
    return SinhArcsinh(shift, np.exp(log_scale), skew, np.exp(log_tail)), whitener


def _centered(x: Array, warp: SinhArcsinh) -> tuple[Array, Array]:
    """Each coordinate behind its ``warp``, moved so that the shift goes to 0; and the log slope there."""
    inner, log_slopes = warp._unwarped(x)
    return inner + _BEND * np.sinh(warp.skew), log_slopes


def _log_density(x: Array, coefficients: Array) -> Array:
    warp, whitener = _unpacked(coefficients, x.shape[1])
    y, log_slopes = _centered(x, warp)
    return (log_slopes - 0.5 * (y @ whitener.T) ** 2).sum(1) + np.log(np.diag(whitener)).sum()


def _slopes(x: Array, coefficients: Array) -> Array:
    """The gradient of each point's log density in the coefficients."""
    dim = x.shape[1]
    warp, whitener = _unpacked(coefficients, dim)
    y, log_slopes = _centered(x, warp)
    g = y @ whitener.T
    by_warp = []
    for kind in range(4):
        # Each coordinate has a warp of its own, so one difference serves them all.
        nudged = coefficients + _NUDGE * (np.arange(len(coefficients)) // dim == kind)
        moved, moved_log_slopes = _centered(x, _unpacked(nudged, dim)[0])
        by_warp.append((moved_log_slopes - log_slopes - (g @ whitener) * (moved - y)) / _NUDGE)
    rows, columns = np.tril_indices(dim)
    by_whitener = np.diag(1 / np.diag(whitener))[rows, columns] - g[:, rows] * y[:, columns]
    return np.hstack([*by_warp, by_whitener])
