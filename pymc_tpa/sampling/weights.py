"""Importance weights: how far they can be tempered, and resampling by them."""

import numpy as np
from scipy import special

from pymc_tpa.support.arguments import Array

LUCKY = 2  # By Markov's inequality a point or two may weigh far too much.


def next_rise(log_w: Array, most: float, share: float) -> float:
    """About the largest power of the weights, up to ``most``, that leaves this ``share`` of them in effect."""
    finite = log_w[np.isfinite(log_w)]
    rise = min(most, 30 / max(float(finite.max() - np.median(finite)), 1e-300))
    finite = finite - finite.max()
    for _ in range(200):
        weights = np.exp(rise * finite)
        if weights.sum() ** 2 >= share * len(finite) * (weights @ weights):
            break
        rise *= 0.8
    return rise


def tempered(log_w: Array, share: float) -> Array:
    """Normalized weights, raised to a power that leaves this ``share`` of the draws in effect."""
    return special.softmax(np.where(np.isfinite(log_w), next_rise(log_w, 1.0, share) * log_w, -np.inf))


def resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Rows drawn systematically by their ``weights``, in random order."""
    edges = np.cumsum(weights)
    return rng.permutation(np.searchsorted(edges, (np.arange(count) + rng.uniform(0.01, 0.99)) / count * edges[-1]))


def sum_without_luck(shares: Array) -> float:
    """The sum of the ``shares``, of which none counts for more than the third largest."""
    if len(shares) <= LUCKY:
        return 0.0
    return float(np.minimum(shares, np.sort(shares)[-LUCKY - 1]).sum())
