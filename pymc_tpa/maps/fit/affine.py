"""Fit affine layers to draws and, where they are to be had, to the scores ∇ ln f at the draws.

Scores serve as control variates, by Stein's identities E[s] = 0 and E[s·x] = -1. They make the fit to a
Gaussian exact. Every function leaves the entries outside ``free`` as they are.
"""

import numpy as np
from scipy import linalg

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.affine import Dense, Diagonal


def spread(x: Array) -> Array:
    """Standard deviations, kept above what rounding could explain."""
    return np.maximum(x.std(0), 1e-15 * np.abs(x).max(0) + 1e-150)


def stein_weight(residual: Array, score: Array) -> Array:
    """The best multiple of the score to add to each entry; 0 where an edge of the support breaks the identities."""
    product = residual * score
    error = product.std(0) / np.sqrt(len(score))
    holds = (np.abs(product.mean(0) + 1) < 0.25 + 3 * error) & (score.var(0) > 0.25)
    return np.where(holds, 1 / np.maximum(score.var(0), 1), 0)


def fit_diagonal(x: Array, score: Array | None, free: Array) -> Diagonal:
    shift, scale = x.mean(0), spread(x)
    if score is not None:
        residual, scaled = (x - shift) / scale, (score - score.mean(0)) * scale
        weight = stein_weight(residual, scaled)
        # For a Gaussian margin -mean(residual·scaled) is the sample variance over the true one.
        ratio = np.clip(-(residual * scaled).mean(0), 0.25, 4)
        shift, scale = shift + weight * scale**2 * score.mean(0), scale * ratio ** (-weight / 2)
    return Diagonal(np.where(free, shift, 0), np.where(free, scale, 1))


def fit_dense(x: Array, score: Array | None, free: Array) -> Dense:
    """For standardized ``x``: its covariance or, with scores, the geometric mean of that and Cov(score)⁻¹."""
    count, part = len(x), x[:, free] - x[:, free].mean(0)
    # With fewer draws than entries, the directions that no draw explores keep unit scale.
    ridge = (1e-14 if count > 2 * part.shape[1] else 1e-3) * np.eye(part.shape[1])
    factor, mean = linalg.cholesky(part.T @ part / count + ridge, lower=True), x[:, free].mean(0)
    if score is not None:
        slope = score[:, free].mean(0)
        whitened = (score[:, free] - slope) @ factor
        values, vectors = linalg.eigh(whitened.T @ whitened / count + factor.T @ ridge @ factor, driver="evd")
        factor = factor @ vectors * np.maximum(values, 1e-12 * max(values[-1], 1)) ** -0.25
        mean = mean + factor @ (factor.T @ slope)
    values, vectors = linalg.eigh(factor @ factor.T, driver="evd")
    return dense_of(mean, np.sqrt(np.maximum(values, 1e-15 * values[-1])), vectors, free)


def dense_of(mean: Array, scales: Array, axes: Array, free: Array) -> Dense:
    """The symmetric root, which keeps each inner coordinate as close as can be to one of the model's."""
    shift, root, whitener = np.zeros(len(free)), np.eye(len(free)), np.eye(len(free))
    shift[free] = mean
    root[np.ix_(free, free)], whitener[np.ix_(free, free)] = (axes * scales) @ axes.T, (axes / scales) @ axes.T
    return Dense(shift, root, whitener, np.log(scales).sum())
