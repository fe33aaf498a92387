"""Transports that move, scale and rotate.

Their fits use the scores ∇ ln f as control variates, by Stein's identities E[s] = 0 and E[s·x] = -1. That makes the
fit to a normal density exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from pymc_tpa.density.interface import Pullback
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.eigen import eigh

MOST_DENSE = 1500  # Coordinates.


@dataclass(frozen=True, eq=False)
class Diagonal:
    """``shift + scale * inner``."""

    shift: Array
    scale: Array

    @cached_property
    def _log_det(self) -> float:
        return float(np.log(self.scale).sum())

    def forward(self, inner: Array) -> tuple[Array, Any, Pullback]:
        return self.shift + self.scale * inner, self._log_det, lambda score: score * self.scale

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        return (outer - self.shift) / self.scale, self._log_det


@dataclass(frozen=True, eq=False)
class Dense:
    """``shift + inner @ root``. The root is symmetric, which keeps each inner coordinate near one of the model's."""

    shift: Array
    root: Array
    inverse_root: Array
    log_det: float

    @classmethod
    def of(cls, shift: Array, lengths: Array, axes: Array) -> "Dense":
        """The transport that stretches the columns of ``axes`` to these ``lengths``."""
        return cls(shift, (axes * lengths) @ axes.T, (axes / lengths) @ axes.T, float(np.log(lengths).sum()))

    def forward(self, inner: Array) -> tuple[Array, Any, Pullback]:
        return self.shift + inner @ self.root, self.log_det, lambda score: score @ self.root

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        return (outer - self.shift) @ self.inverse_root, self.log_det


def deviations(x: Array) -> Array:
    """The standard deviation of each column, kept above what rounding could explain."""
    return np.maximum(x.std(0), 1e-15 * np.abs(x).max(0) + 1e-150)


def stein_weight(residual: Array, score: Array) -> Array:
    """The best multiple of the score to add to each column; 0 where an edge of the support breaks the identities."""
    product = residual * score
    error = product.std(0) / np.sqrt(len(score))
    identity_holds = (np.abs(product.mean(0) + 1) < 0.25 + 3 * error) & (score.var(0) > 0.25)
    return np.where(identity_holds, 1 / np.maximum(score.var(0), 1), 0)


def fit_diagonal(x: Array, score: Array | None, is_real: Array) -> Diagonal:
    """The means and standard deviations of the real columns of ``x``."""
    shift = x.mean(0)
    scale = deviations(x)
    if score is not None:
        residual = (x - shift) / scale
        scaled_score = (score - score.mean(0)) * scale
        weight = stein_weight(residual, scaled_score)
        # For a normal marginal, this is the sample's variance over the true one.
        ratio = np.clip(-(residual * scaled_score).mean(0), 0.25, 4)
        shift = shift + weight * scale**2 * score.mean(0)
        scale = scale * ratio ** (-weight / 2)
    return Diagonal(np.where(is_real, shift, 0), np.where(is_real, scale, 1))


def fit_dense(x: Array, score: Array | None) -> Dense:
    """The covariance of standardized ``x``; with scores, the geometric mean of that and of theirs, inverted."""
    count, dim = x.shape
    mean = x.mean(0)
    # With fewer draws than coordinates, the directions that no draw explores keep unit scale.
    ridge = (1e-14 if count > 2 * dim else 1e-3) * np.eye(dim)
    factor = linalg.cholesky((x - mean).T @ (x - mean) / count + ridge, lower=True)
    if score is not None:
        slope = score.mean(0)
        whitened = (score - slope) @ factor
        values, vectors = eigh(whitened.T @ whitened / count + factor.T @ ridge @ factor)
        factor = factor @ vectors * np.maximum(values, 1e-12 * max(values[-1], 1)) ** -0.25
        mean = mean + factor @ (factor.T @ slope)
    variances, axes = eigh(factor @ factor.T)
    return Dense.of(mean, np.sqrt(np.maximum(variances, 1e-15 * variances[-1])), axes)
