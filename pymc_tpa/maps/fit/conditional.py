"""Regress locations and log scales on a few parents."""

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.conditional import Conditional, Features
from pymc_tpa.maps.fit.affine import stein_weight

_NUMBERS_IN_CACHE = 40_000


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
    location, log_scale = np.zeros((2, size, x.shape[1]))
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
                weight = stein_weight(residual, scaled)
                mean_signal, scale_signal = residual + weight * scaled, scale_signal + weight * (residual * scaled + 1)
            normal = ((precision**2).T @ squares).reshape(-1, size, size)
            normal += normal[:, :1, :1] * ridge
            mean += np.linalg.solve(normal, ((mean_signal * precision).T @ design)[..., None])[..., 0].T
            step = project @ np.minimum(scale_signal, 50) / 2
            log_sd += step / np.maximum(np.sqrt(np.mean((design @ step) ** 2, 0)), 1)
        location[:, columns], log_scale[:, columns] = mean, log_sd
    return Conditional(features, location, log_scale)


def _chunks(columns: Array, rows: int) -> list[Array]:
    return np.array_split(columns, min(max(len(columns) * rows // _NUMBERS_IN_CACHE, 1), max(len(columns), 1)))
