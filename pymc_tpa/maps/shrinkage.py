"""Straighten the funnel of a hierarchy, with the location and scale of its own prior.

In a funnel's neck the data have no say, and an effect follows its prior. A regression on draws cannot know that
before the draws get there; this layer does, so they get there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.layers import Pull

_MAX_JACOBIAN = 8_000_000
_VARIES = 0.12


@dataclass(frozen=True, eq=False)
class Level:
    """``prior(x)`` gives the location and log scale of the entries ``children``, which depend on ``parents``.

    For random walks, ``walk`` turns the entries into steps, and the children are those. If the entries are
    ``unscaled``, as in a non-centered hierarchy, the prior is that of each entry times its scale.
    """

    children: Array
    parents: Array
    prior: Callable[[Array], tuple[Array, Array]]
    walk: "Walk | None" = None
    unscaled: bool = False


@dataclass(frozen=True, eq=False)
class Walk:
    """Cumulative sums along each row of ``entries``."""

    entries: Array

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        outer = inner.copy()
        outer[:, self.entries] = np.cumsum(inner[:, self.entries], axis=2)

        def pull(score: Array) -> Array:
            pulled, backwards = score.copy(), self.entries[:, ::-1]
            pulled[:, backwards] = np.cumsum(score[:, backwards], axis=2)
            return pulled

        return outer, 0.0, pull

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        inner = outer.copy()
        inner[:, self.entries] = np.diff(outer[:, self.entries], axis=2, prepend=0)
        return inner, 0.0


@dataclass(frozen=True, eq=False)
class Linear:
    """``offset + parents @ matrix``, where the matrix has the ``values`` at (``rows``, ``columns``)."""

    offset: Array
    rows: Array
    columns: Array
    values: Array

    @cached_property
    def _matrix(self) -> Any:
        matrix = sparse.csr_array((self.values, (self.rows, self.columns)), (self.rows.max() + 1, len(self.offset)))
        return matrix.toarray() if matrix.shape[0] <= 64 else matrix

    def __call__(self, parents: Array) -> Array:
        return self.offset + parents @ self._matrix

    def pull(self, slopes: Array) -> Array:
        return slopes @ self._matrix.T


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """Each child is standardized as the product of its prior and a fixed Normal(``site``, 1/√``precision``).

    If ``unscaled``, the prior's location is 0, and the model's entry is the child divided by its scale.
    """

    children: Array
    parents: Array
    location: Linear
    log_scale: Linear
    precision: Array
    site: Array
    unscaled: bool

    def _at(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The mean and log scale, the prior's share of the precision, and its location."""
        parents = points[:, self.parents]
        location, log_scale = self.location(parents), np.clip(self.log_scale(parents), -300, 300)
        share = 1 / (1 + self.precision * np.exp(2 * log_scale))
        if self.unscaled:
            return share * self.site * self.precision * np.exp(log_scale), 0.5 * np.log(share), share, location
        return self.site + share * (location - self.site), log_scale + 0.5 * np.log(share), share, location

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        mean, log_scale, share, location = self._at(inner)
        scale, outer = np.exp(log_scale), inner.copy()
        offset = scale * inner[:, self.children]
        outer[:, self.children] = mean + offset

        def pull(score: Array) -> Array:
            own, pulled = score[:, self.children], score.copy()
            if self.unscaled:
                by_log_scale = (share - 1) * (1 + own * offset) + own * mean * (2 * share - 1)
            else:
                by_log_scale = share * (1 + own * (offset - 2 * (1 - share) * (location - self.site)))
            pulled[:, self.children] = own * scale
            pulled[:, self.parents] += self.location.pull(own * share) + self.log_scale.pull(by_log_scale)
            return pulled

        return outer, log_scale.sum(1), pull

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        mean, log_scale, *_ = self._at(outer)
        inner = outer.copy()
        inner[:, self.children] = (outer[:, self.children] - mean) * np.exp(-log_scale)
        return inner, log_scale.sum(1)


def fit_shrinkage(x: Array, level: Level) -> Shrinkage | None:
    """None if the prior's scale hardly varies, or has too many parents to differentiate."""
    some = x[:: max(len(x) // 200, 1)]
    log_scales = level.prior(some)[1]
    if len(level.parents) * x.shape[1] > _MAX_JACOBIAN or not np.max(log_scales.std(0)) > _VARIES:
        return None
    # The prior is made linear where it is narrowest, since that is where it must be right.
    anchor = some[np.argmin(log_scales.mean(1))]
    nudged = np.tile(anchor, (len(level.parents) + 1, 1))
    steps = 0.01 * x[:, level.parents].std(0)
    nudged[np.arange(1, len(nudged)), level.parents] += steps
    location, log_scale = (_linear(values, steps, anchor[level.parents]) for values in level.prior(nudged))
    y = (x if level.walk is None else level.walk.inverse(x)[0])[:, level.children]
    mean, variance = location(x[:, level.parents]), np.exp(2 * log_scale(x[:, level.parents]))
    y = y * variance**0.5 if level.unscaled else y
    best = np.full(len(level.children), -np.inf), np.zeros(len(level.children)), np.zeros(len(level.children))
    unit = 1 / np.median(variance, axis=0)
    for width in (np.arange(-4, 13, 2.0), (-1, -0.5, 0.5, 1), (-0.25, -0.12, 0.12, 0.25)):
        for precision in unit * np.exp(width)[:, None]:
            fit, site = _site(y, mean, variance, precision)
            best = tuple(np.where(fit > best[0], new, old) for new, old in zip((fit, precision, site), best))  # type: ignore[assignment]
        unit = best[1]
    return Shrinkage(level.children, level.parents, location, log_scale, best[1], best[2], level.unscaled)


def _linear(values: Array, steps: Array, anchor: Array) -> Linear:
    jacobian = (values[1:] - values[0]) / steps[:, None]
    stored = jacobian != 0
    stored[-1, 0] = True  # The last row fixes the matrix's shape.
    rows, columns = np.nonzero(stored)
    return Linear(values[0] - anchor @ jacobian, rows, columns, jacobian[rows, columns])


def _site(y: Array, mean: Array, variance: Array, precision: Array) -> tuple[Array, Array]:
    """For a given precision, the best site, and the log likelihood up to a common factor on the scale."""
    share = 1 / (1 + precision * variance)
    weight, rest, pulled = 1 / (share * variance), y - share * mean, 1 - share
    site = (weight * pulled * rest).sum(0) / (weight * pulled**2).sum(0)
    return np.log(weight).mean(0) - np.log((weight * (rest - pulled * site) ** 2).mean(0)), site
