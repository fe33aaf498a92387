"""Fit one layer to draws and, where they are to be had, to the scores ∇ ln f at the draws.

Scores serve as control variates, by Stein's identities E[s] = 0 and E[s·x] = -1. They make the fit to a
Gaussian exact. Every function leaves the entries outside ``free`` as they are.
"""

import numpy as np
from scipy import linalg, special

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.layers import Conditional, Dense, Diagonal, Features
from pymc_tpa.maps.warps import BEND, SinhArcsinh, Spline

_ENOUGH_TO_POOL = 20
_CORRELATED = 1.5  # How much the variance of an estimate from chains exceeds that from independent draws.
_NUMBERS_IN_CACHE = 40_000


def spread(x: Array) -> Array:
    """Standard deviations, kept above what rounding could explain."""
    return np.maximum(x.std(0), 1e-15 * np.abs(x).max(0) + 1e-150)


def _stein_weight(residual: Array, score: Array) -> Array:
    """The best multiple of the score to add to each entry; 0 where an edge of the support breaks the identities."""
    product = residual * score
    error = product.std(0) / np.sqrt(len(score))
    holds = (np.abs(product.mean(0) + 1) < 0.25 + 3 * error) & (score.var(0) > 0.25)
    return np.where(holds, 1 / np.maximum(score.var(0), 1), 0)


def fit_diagonal(x: Array, score: Array | None, free: Array) -> Diagonal:
    shift, scale = x.mean(0), spread(x)
    if score is not None:
        residual, scaled = (x - shift) / scale, (score - score.mean(0)) * scale
        weight = _stein_weight(residual, scaled)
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


def fit_conditional(x: Array, score: Array | None, free: Array, parents: Array) -> Conditional:
    """Heteroscedastic regressions on ``parents``, by Fisher scoring, for standardized ``x``."""
    discrete = ~free[parents]
    values = np.where(discrete, np.floor(x[:, parents]), x[:, parents])
    features = Features(parents, discrete, values.mean(0), np.maximum(values.std(0), 1e-3))
    design, children = features(x)[0], np.setdiff1d(np.flatnonzero(free), parents)
    count, size = design.shape
    ridge = 1e-6 * np.eye(size)
    project = np.linalg.solve(design.T @ design + count * ridge, design.T)
    squares = (design[:, :, None] * design[:, None, :]).reshape(count, -1)
    location, log_scale, location_noise, scale_noise = np.zeros((4, size, x.shape[1]))
    leverage = (project**2).sum(1, keepdims=True)
    for columns in _chunks(children, count):
        y = x[:, columns]
        mean = project @ y
        log_sd = project @ np.log(np.abs(y - design @ mean) + 1e-12)
        log_sd[0] -= (special.digamma(0.5) + np.log(2)) / 2
        for _ in range(4):
            precision = np.exp(-np.clip(design @ log_sd, -40, 40))
            residual = (y - design @ mean) * precision
            mean_signal, scale_signal = residual, residual**2 - 1
            if score is not None:
                scaled = score[:, columns] / precision
                weight = _stein_weight(residual, scaled)
                mean_signal, scale_signal = residual + weight * scaled, scale_signal + weight * (residual * scaled + 1)
            normal = ((precision**2).T @ squares).reshape(-1, size, size)
            normal += normal[:, :1, :1] * ridge
            mean += np.linalg.solve(normal, ((mean_signal * precision).T @ design)[..., None])[..., 0].T
            step = project @ np.minimum(scale_signal, 50) / 2
            log_sd += step / np.maximum(np.sqrt(np.mean((design @ step) ** 2, 0)), 1)
        location[:, columns], log_scale[:, columns] = mean, log_sd
        location_noise[:, columns] = np.einsum("ijj->ji", np.linalg.inv(normal)) * mean_signal.var(0)
        scale_noise[:, columns] = leverage * scale_signal.var(0) / 4
    if len(children) >= _ENOUGH_TO_POOL:
        for estimates, noise in ((location, location_noise), (log_scale, scale_noise)):
            rest = np.ix_(np.arange(1, size), children)
            pooled = _pooled(estimates[rest], noise[rest])
            estimates[0, children] += design[:, 1:].mean(0) @ (estimates[rest] - pooled)
            estimates[rest] = pooled
    return Conditional(features, location, log_scale)


def _pooled(estimates: Array, noise: Array) -> Array:
    """Shrink each row towards its mean, by empirical Bayes. Noise in thousands of coefficients would add up."""
    middle = estimates.mean(1, keepdims=True)
    signal = np.maximum(estimates.var(1, keepdims=True) - _CORRELATED * noise.mean(1, keepdims=True), 0)
    kept = signal / (signal + _CORRELATED * noise + 1e-300)
    # An estimate far beyond its noise is no mere deviation from the rest.
    return np.where((estimates - middle) ** 2 > 25 * noise, estimates, middle + kept * (estimates - middle))


def _chunks(columns: Array, rows: int) -> list[Array]:
    return np.array_split(columns, min(max(len(columns) * rows // _NUMBERS_IN_CACHE, 1), max(len(columns), 1)))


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
    bent = 2 * count * (fit - normal) > 10 * _CORRELATED
    if bent.sum() >= _ENOUGH_TO_POOL:
        current[bent] = _pooled_jointly(current[bent], _CORRELATED * np.linalg.inv(information[bent]) / count)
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


def _pooled_jointly(estimates: Array, noise: Array) -> Array:
    """As `_pooled`, for rows of parameters whose errors have the covariance matrices ``noise``."""
    middle, typical = estimates.mean(0), np.linalg.cholesky(noise.mean(0))
    values, vectors = np.linalg.eigh(np.cov(np.linalg.solve(typical, estimates.T)))
    signal = (typical @ vectors * np.maximum(values - 1, 0.02)) @ (typical @ vectors).T
    return middle + (signal @ np.linalg.solve(signal + noise, (estimates - middle)[..., None]))[..., 0]


def fit_spline(x: Array, columns: Array) -> Spline:
    """Match quantiles, out to the third most extreme draw."""
    reach = -special.ndtri(min(3 / len(x), 0.1))
    grid = np.linspace(-reach, reach, 11 if len(x) > 600 else 7)
    quantiles = np.quantile(x[:, columns], special.ndtr(grid), axis=0).T
    middle = len(grid) // 2
    shift = quantiles[:, middle]
    scale = np.maximum(2 * (quantiles[:, middle + 1] - quantiles[:, middle - 1]), 1e-6 * spread(x[:, columns]))
    knots = np.arcsinh((quantiles - shift[:, None]) / scale[:, None]) + 1e-5 * grid
    chords = np.diff(knots, axis=1) / (grid[1] - grid[0])
    slopes = np.hstack([chords[:, :1], np.sqrt(chords[:, 1:] * chords[:, :-1]), chords[:, -1:]])
    return Spline(columns, shift, scale, grid, np.ascontiguousarray(knots), np.ascontiguousarray(slopes))
