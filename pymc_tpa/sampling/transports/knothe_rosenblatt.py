"""The Knothe–Rosenblatt map of a mixture of normal densities. It can follow a ring or a curved ridge.

Each coordinate goes through its distribution function given those before it, and then to a normal score.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pymc_tpa.density.interface import Pullback
from pymc_tpa.sampling.transports.interface import log_normal
from pymc_tpa.support.arguments import Array

_MOST_STEPS = 80  # Of a search for a quantile. Halving alone would get to the last digit.
_TOLERANCE = 1e-11
_NUDGE = 1e-6  # Of a coordinate's narrowest width.


@dataclass(frozen=True, eq=False)
class KnotheRosenblatt:
    """Under component k, ``whiteners[k] @ x + shifts[k]`` is standard normal. Each whitener is a lower triangle."""

    log_weights: Array
    whiteners: Array
    shifts: Array

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        z = self.whitened(outer)
        steps = self._log_steps(z)
        before = self.log_weights[:, None, None] + np.cumsum(steps, axis=2) - steps
        inner = _normal_scores(special.log_softmax(before, axis=0), z)
        log_q = special.logsumexp(self.log_weights[:, None] + steps.sum(2), axis=0)
        return inner, log_normal(inner) - log_q

    def forward(self, inner: Array) -> tuple[Array, Any, Pullback]:
        outer = np.zeros(inner.shape)
        log_terms = np.tile(self.log_weights[:, None], len(inner))
        for column in range(inner.shape[1]):
            precisions = self.whiteners[:, column, column, None]
            offsets = self.whiteners[:, column] @ outer.T + self.shifts[:, column, None]
            outer[:, column] = _quantiles(special.log_softmax(log_terms, axis=0), precisions, offsets, inner[:, column])
            log_terms += np.log(precisions) + _log_normal(precisions * outer[:, column] + offsets)

        def pullback(score: Array) -> Array:
            # The Jacobian is N(inner) over the mixture's density.
            return self._pulled(outer, score - self._score(outer)) - inner

        return outer, log_normal(inner) - special.logsumexp(log_terms, axis=0), pullback

    def whitened(self, outer: Array) -> Array:
        """The points as each component whitens them: by component, by point and by coordinate."""
        return outer @ self.whiteners.transpose(0, 2, 1) + self.shifts[:, None]

    def _log_steps(self, z: Array) -> Array:
        """The log density of each coordinate given those before it."""
        return _log_normal(z) + np.log(np.diagonal(self.whiteners, axis1=1, axis2=2))[:, None]

    def _score(self, outer: Array) -> Array:
        """The gradient of the mixture's log density."""
        z = self.whitened(outer)
        shares = special.softmax(self.log_weights[:, None] + self._log_steps(z).sum(2), axis=0)
        return -(shares[..., None] * (z @ self.whiteners)).sum(0)

    def _pulled(self, outer: Array, slopes: Array) -> Array:
        """``slopes`` in the inner coordinates, by back substitution in differences of the `inverse`."""
        nudges = _NUDGE / np.abs(self.whiteners).max((0, 1))
        inner = self.inverse(outer)[0]
        pulled = np.zeros(slopes.shape)
        for column, nudge in reversed(list(enumerate(nudges))):
            changes = (self.inverse(outer + nudge * np.eye(len(nudges))[column])[0] - inner) / nudge
            pulled[:, column] = (slopes[:, column] - (changes * pulled).sum(1)) / changes[:, column]
        return pulled


def _log_normal(z: Array) -> Array:
    return -(z * z + np.log(2 * np.pi)) / 2


def _normal_scores(log_shares: Array, z: Array) -> Array:
    """The normal quantile of Σ share·Φ(z), over the first axis. It is taken from the smaller tail, for its digits."""
    sign = np.where((np.exp(log_shares) * special.ndtr(z)).sum(0) < 0.5, 1, -1)
    log_tail = np.logaddexp.reduce(log_shares + special.log_ndtr(sign * z), axis=0)
    return sign * special.ndtri_exp(np.minimum(log_tail, 0))


def _quantiles(log_shares: Array, precisions: Array, offsets: Array, scores: Array) -> Array:
    """The x at which z = precision·x + offset has these normal ``scores``, by Newton's method within a bracket."""
    own = (scores - offsets) / precisions
    low = own.min(0)
    high = own.max(0)
    x = (np.exp(log_shares) * own).sum(0)
    last_step = high - low
    rows = np.arange(len(x))
    for _ in range(_MOST_STEPS):
        z = precisions * x[rows] + offsets[:, rows]
        found = _normal_scores(log_shares[:, rows], z)
        excess = found - scores[rows]
        slope = (precisions * np.exp(log_shares[:, rows] + (found**2 - z**2) / 2)).sum(0)
        low[rows] = np.where(excess < 0, x[rows], low[rows])
        high[rows] = np.where(excess > 0, x[rows], high[rows])
        newton = x[rows] - excess / slope
        is_sound = (low[rows] <= newton) & (newton <= high[rows]) & (np.abs(excess / slope) < last_step[rows] / 2)
        step = np.where(is_sound, newton, (low[rows] + high[rows]) / 2) - x[rows]
        is_open = np.abs(excess) > _TOLERANCE
        rows = rows[is_open]
        if not len(rows):
            break
        x[rows] += step[is_open]
        last_step[rows] = np.where(is_sound, np.abs(step), 4 * np.abs(step))[is_open]
    return x
