"""Fit a small map to the values of the density at the draws, by least squares.

Where a draw lies tells little, and what the density is there tells much more. So a few hundred draws give a better
map in this way than thousands do by their places, above all in the tails.
"""

from itertools import takewhile

import numpy as np
from scipy import linalg

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.affine import Dense
from pymc_tpa.maps.fit.affine import dense_of
from pymc_tpa.maps.fit.selection import Sample
from pymc_tpa.maps.mixture import Map
from pymc_tpa.maps.sinh_arcsinh import BEND, SinhArcsinh
from pymc_tpa.maps.spline import Spline

_MOST_ENTRIES = 16  # With more, the coefficients outnumber the draws of a round.
_DRAWS_FOR_A_COEFFICIENT = (2, 12)
_STEPS = 8
_HEEDED_PLACES = 0.1  # The weight of the likelihood, without which the map could put mass where no draw is.
_NUDGE = 1e-6


def fit_to_values(sample: Sample, fitted: Map) -> Map | None:
    """``fitted``, with new warps and correlations behind its outer layers; None if the draws are too few for that."""
    train, dim = sample.take(~sample.held & np.isfinite(sample.log_f)), sample.x.shape[1]
    fewest, most = np.multiply(_DRAWS_FOR_A_COEFFICIENT, dim * (dim + 9) // 2)
    distinct = np.sort(np.unique(train.log_f, return_index=True)[1])
    if dim > _MOST_ENTRIES or len(distinct) < fewest:
        return None
    train = train.take(distinct[:: len(distinct) // max(most, 300) + 1])
    outer = tuple(takewhile(lambda layer: not isinstance(layer, Dense | SinhArcsinh | Spline), fitted.layers))
    x, log_det = Map(outer).inverse(train.x)
    try:
        return Map((*outer, *_layers(_least_squares(x, train.log_f + log_det), dim)))
    except (np.linalg.LinAlgError, ValueError):
        return None


def _least_squares(x: Array, log_f: Array) -> Array:
    """The coefficients after Levenberg and Marquardt's steps, in which large errors count linearly."""
    dim, damping = x.shape[1], 0.01
    whitener = linalg.inv(linalg.cholesky(np.atleast_2d(np.cov(x.T)), lower=True))
    coefficients = np.concatenate([x.mean(0), np.zeros(3 * dim), whitener[np.tril_indices(dim)]])

    def errors_and_loss(coefficients: Array) -> tuple[Array, float]:
        log_w = log_f - _log_density(x, coefficients)
        errors = log_w - np.median(log_w)
        return errors, float(np.mean(np.hypot(1, errors) + _HEEDED_PLACES * log_w))

    errors, loss = errors_and_loss(coefficients)
    for _ in range(_STEPS):
        slopes, weights = _slopes(x, coefficients), 1 / np.hypot(1, errors) / len(x)
        centered = slopes - np.average(slopes, 0, weights)
        curvature = (centered.T * weights) @ centered + damping * np.eye(len(coefficients))
        downhill = (weights * errors) @ centered + _HEEDED_PLACES * slopes.mean(0)
        trial = coefficients + np.linalg.solve(curvature, downhill)
        if (found := errors_and_loss(trial))[1] < loss:
            coefficients, (errors, loss), damping = trial, found, damping / 3
        else:
            damping *= 10
    return coefficients


def _parts(coefficients: Array, dim: int) -> tuple[Array, Array]:
    """The warps' shifts, log scales, skews and log tails; and the triangle that whitens the warped entries."""
    whitener = np.zeros((dim, dim))
    whitener[np.tril_indices(dim)] = coefficients[4 * dim :]
    return coefficients[: 4 * dim].reshape(4, dim), whitener


def _warped(x: Array, warps: Array) -> tuple[Array, Array]:
    """Each entry behind its warp, which takes its shift to 0, and the log slope there."""
    shift, log_scale, skew, log_tail = warps
    t = (x - shift) / (BEND * np.exp(log_scale))
    angle = np.exp(log_tail) * np.arcsinh(t) - skew
    return BEND * (np.sinh(angle) + np.sinh(skew)), np.log(np.cosh(angle) / np.hypot(1, t)) + log_tail - log_scale


def _log_density(x: Array, coefficients: Array) -> Array:
    warps, whitener = _parts(coefficients, x.shape[1])
    y, log_slopes = _warped(x, warps)
    return (log_slopes - 0.5 * (y @ whitener.T) ** 2).sum(1) + np.log(np.diag(whitener)).sum()


def _slopes(x: Array, coefficients: Array) -> Array:
    """The gradient of each point's log density in the coefficients."""
    (warps, whitener), (rows, columns) = _parts(coefficients, x.shape[1]), np.tril_indices(x.shape[1])
    y, log_slopes = _warped(x, warps)
    g, by_warps = y @ whitener.T, []
    for nudge in _NUDGE * np.eye(4)[..., None]:
        moved, moved_slopes = _warped(x, warps + nudge)
        by_warps.append((moved_slopes - log_slopes - (g @ whitener) * (moved - y)) / _NUDGE)
    return np.hstack([*by_warps, np.diag(1 / np.diag(whitener))[rows, columns] - g[:, rows] * y[:, columns]])


def _layers(coefficients: Array, dim: int) -> tuple[SinhArcsinh, Dense]:
    (shift, log_scale, skew, log_tail), whitener = _parts(coefficients, dim)
    _, roots, axes = linalg.svd(whitener)
    warp = SinhArcsinh(shift, BEND * np.exp(log_scale), skew, np.exp(log_tail))
    return warp, dense_of(-BEND * np.sinh(skew), 1 / roots, axes.T, np.ones(dim, bool))
