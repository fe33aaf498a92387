"""Shrink many noisy estimates towards their mean, by empirical Bayes."""

import numpy as np

from pymc_tpa.core.arguments import Array

ENOUGH_TO_POOL = 20


CORRELATED = 1.5  # How much the variance of an estimate from chains exceeds that from independent draws.


def pooled_rows(estimates: Array, noise: Array) -> Array:
    """Shrink each row towards its mean, by empirical Bayes. Noise in thousands of coefficients would add up."""
    middle = estimates.mean(1, keepdims=True)
    signal = np.maximum(estimates.var(1, keepdims=True) - CORRELATED * noise.mean(1, keepdims=True), 0)
    kept = signal / (signal + CORRELATED * noise + 1e-300)
    # An estimate far beyond its noise is no mere deviation from the rest.
    return np.where((estimates - middle) ** 2 > 25 * noise, estimates, middle + kept * (estimates - middle))


def pooled_jointly(estimates: Array, noise: Array) -> Array:
    """As `pooled_rows`, for rows of parameters whose errors have the covariance matrices ``noise``."""
    middle, typical = estimates.mean(0), np.linalg.cholesky(noise.mean(0))
    values, vectors = np.linalg.eigh(np.cov(np.linalg.solve(typical, estimates.T)))
    signal = (typical @ vectors * np.maximum(values - 1, 0.02)) @ (typical @ vectors).T
    return middle + (signal @ np.linalg.solve(signal + noise, (estimates - middle)[..., None]))[..., 0]
