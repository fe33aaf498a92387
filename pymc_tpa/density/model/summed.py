"""The density of the other variables, with integers that are independent given those summed out.

A range with no upper end is cut where the rest is proved to be negligible. The prior is then a Poisson, a negative
binomial or a geometric one. If r is the ratio of its chances of k + 1 and of k, no later ratio exceeds r(k + 1)/k, so a
geometric series bounds the rest of the prior. All other factors are probabilities, and so are at most 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.density.interface import Space, Wanted
from pymc_tpa.density.model.separable import Separable
from pymc_tpa.support.arguments import Array

FIRST_VALUES = 16  # Of an endless range. Each further block adds half as many as there are.
MOST_VALUES = 4096  # Where more are needed, the density is undefined, and the usual checks see that.
_LEFT_OUT = 1e-8  # The share of the density that the cuts of all the ranges may lose.
_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class Summed:
    """The coordinates of a ``separable`` density that ``is_summed`` marks run from ``low`` to ``high``."""

    separable: Separable
    space: Space
    is_summed: Array
    low: Array
    high: Array

    @np.errstate(all="ignore")
    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        log_f = np.full(len(x), -np.inf)
        gradient = np.zeros(x.shape)
        for rows, parts, rest in self._tables(x):
            log_f[rows] = special.logsumexp(parts, axis=1).sum(1) + rest
            is_finite = np.isfinite(log_f[rows])
            if wanted != "value" and is_finite.any():
                gradient[rows[is_finite]] = self._gradient(
                    x[rows[is_finite]], special.softmax(parts[is_finite], axis=1)
                )
        return log_f, np.where(np.isfinite(gradient), gradient, 0)

    @np.errstate(all="ignore")
    def completed(self, x: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The points with a draw of the integers, given each; and the log chance of that draw."""
        steps = np.zeros((len(x), len(self.low)), int)
        log_chances = np.full(len(x), np.nan)
        for rows, parts, _ in self._tables(x):
            steps[rows] = np.argmax(parts + rng.gumbel(size=parts.shape), axis=1)
            chosen = np.take_along_axis(special.log_softmax(parts, axis=1), steps[rows, None], axis=1)
            log_chances[rows] = chosen.sum((1, 2))
        return self.whole(x, steps), log_chances

    def whole(self, x: Array, steps: Array | int = 0) -> Array:
        """The points with each integer so many ``steps`` above its lowest value, or at its highest."""
        whole = np.empty((len(x), len(self.is_summed)))
        whole[:, ~self.is_summed] = x
        whole[:, self.is_summed] = np.minimum(self.low + steps, self.high) + 0.5
        return whole

    def values_needed(self, x: Array) -> Array:
        """How many values of each integer the sum takes, at each point."""
        needed = np.zeros(len(x), int)
        for rows, parts, _ in self._tables(x):
            needed[rows] = parts.shape[1]
        return needed

    def _tables(self, x: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Some rows of ``x``, their parts by point, by value and by integer, and their part that has no integer."""
        spans = self.high - self.low + 1
        count = int(max(spans[np.isfinite(spans)].max(initial=1), FIRST_VALUES * np.isinf(spans).any()))
        yield from self._extended(x, np.flatnonzero(np.isfinite(x).all(1)), np.empty((len(x), 0, len(spans))), count)

    def _extended(self, x: Array, rows: Array, known: Array, count: int) -> Iterator[tuple[Array, Array, Array]]:
        """The same for these ``rows``, whose first parts are ``known``. They get ``count``, or more if need be."""
        size = count * self.separable.priors.shape[1]
        for chunk in np.array_split(
            np.arange(len(rows)), max(min(len(rows) * size // _NUMBERS_AT_ONCE + 1, len(rows)), 1)
        ):
            if not len(chunk):
                return
            own = rows[chunk]
            steps = np.arange(known.shape[1], count)
            whole = self.whole(np.repeat(x[own], len(steps), axis=0), np.tile(steps, len(own))[:, None])
            priors, new = (each.reshape(len(own), len(steps), -1) for each in self.separable.parts(whole))
            rest = new[:, 0, -1]
            new = np.where(self.low + steps[:, None] <= self.high, new[..., :-1], -np.inf)
            parts = np.concatenate([known[chunk], new], axis=1)

            is_open = np.isfinite(rest) & self._may_lose_mass(priors[..., :-1], parts)
            yield own[~is_open], parts[~is_open], rest[~is_open]
            if count < MOST_VALUES:
                yield from self._extended(x, own[is_open], parts[is_open], min(count + count // 2, MOST_VALUES))
            else:
                yield own[is_open], parts[is_open], np.full(is_open.sum(), np.nan)

    def _may_lose_mass(self, priors: Array, parts: Array) -> Array:
        """Whether, at each point, the values beyond these ``parts`` may matter. ``priors`` ends where they do."""
        is_endless = np.isinf(self.high)
        if not is_endless.any():
            return np.zeros(len(parts), bool)
        before, last = np.moveaxis(priors[:, -2:, is_endless], 1, 0)
        value = self.low[is_endless] + parts.shape[1] - 2
        log_ratio = last - before + np.log1p(1 / value)
        log_beyond = np.where(log_ratio < 0, last + log_ratio - np.log(-np.expm1(log_ratio)), 0)
        log_beyond[last == -np.inf] = -np.inf
        log_sums = special.logsumexp(parts[..., is_endless], axis=1)
        return np.any(log_beyond > log_sums + np.log(_LEFT_OUT / is_endless.sum()), axis=1)

    def _gradient(self, x: Array, chances: Array) -> Array:
        """The mean gradient of the whole density under these ``chances`` of the integers (Fisher's identity)."""
        points, steps = np.nonzero(chances.max(2) > _LEFT_OUT)
        weights = chances[points, steps]
        # An impossible value has no gradient, so the likeliest stands in for it, with no weight.
        values = np.where(weights > 0, steps[:, None], chances.argmax(1)[points])
        is_first = np.diff(points, prepend=-1) > 0
        found = self.separable.gradient(self.whole(x[points], values), np.column_stack([weights, is_first]))
        return np.add.reduceat(found[:, ~self.is_summed], np.flatnonzero(is_first))
