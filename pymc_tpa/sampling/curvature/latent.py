"""The map of the latent coordinates given θ: u = û(θ) + R(θ)⁻¹·warp(z), where RᵀR is the Hessian at the mode û.

Any û, R and warp that are functions of θ alone give an exact bijection, so their errors cost time and never bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from pymc_tpa.density.interface import Pullback
from pymc_tpa.sampling.curvature.leaves import Leaves
from pymc_tpa.sampling.curvature.polynomials import Polynomials
from pymc_tpa.sampling.curvature.sparse.hessian import Hessian
from pymc_tpa.sampling.curvature.warp import Warp
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property

_NUMBERS_AT_ONCE = 1_600_000  # They bound the memory of one slice of a population.
_NUMBERS_KEPT = 24_000_000  # Beyond these, a factor is made again and not stored.
_MOST_LOG_PRECISION = 600.0
_NONE = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class _Given:
    """The map at some values of θ: u = ``mean`` + ``outer``·L⁻ᵀ(``inner``·(``shift`` + warp(z))).

    ``lower`` is L, whose ``rows`` have these factors. ``to_theta`` is the chain rule from the polynomials to θ.
    """

    mean: Array
    lower: Array
    rows: Array | float
    inner: Array | float
    outer: Array | float
    log_det: Array
    shift: Array | float
    to_theta: Pullback


_Part = tuple[slice, Callable[[], _Given]]


@dataclass(frozen=True, eq=False)
class Latent:
    """A transport of the latent coordinates, which leaves the ``parents`` θ as they are.

    Attributes
    ----------
    counted : Counted, optional
        The density, where the map has to read it, and the count of the work.
    hessian : Hessian
        It has the latent coordinates, and the pattern of their Hessian's factor LDLᵀ.
    quadratic : bool
        Whether u is normal given θ.
    mean, lower, log_precision, log_rows, shift : array
        Coefficients of the first ``polynomials`` of θ. L is that of the coordinates divided by their spreads, and each
        of its rows has a factor of its own. What is left varies with θ by sums and not by products, so that few
        polynomials can follow it. With no ``log_precision``, the map is `fresh`.
    skew, leaves
        The coefficients of each coordinate's `Warp`, and a correction for those on which no other depends.
    """

    counted: Counted | None
    parents: Array
    hessian: Hessian
    quadratic: bool
    polynomials: Polynomials
    mean: Array
    lower: Array = field(default_factory=lambda: _NONE)
    log_precision: Array = field(default_factory=lambda: _NONE)
    log_rows: Array = field(default_factory=lambda: _NONE)
    shift: Array = field(default_factory=lambda: _NONE)
    skew: Array = field(default_factory=lambda: _NONE)
    leaves: Leaves | None = None

    @property
    def fresh(self) -> bool:
        """Whether each θ gets a new Hessian and a Newton step. A force on θ would then need third derivatives."""
        return not len(self.log_precision)

    @property
    def density(self) -> Any:
        assert self.counted is not None
        return self.counted

    def with_fresh_hessians(self, hessian: Hessian) -> "Latent":
        """The `fresh` map that reads this ``hessian``. For a quadratic, it is exact."""
        mean = self.mean[:1] if self.quadratic else self.mean
        return Latent(self.counted, self.parents, hessian, self.quadratic, self.polynomials, mean)

    def bound(self, counted: Counted | None) -> "Latent":
        """This map, with another object for the same density."""
        return replace(self, counted=counted)

    def cost(self, gradient: float) -> float:
        """Rough microseconds to apply the map and its chain rule once, if a gradient takes so many."""
        tables = self.mean, self.lower, self.log_precision, self.shift, self.log_rows
        cost = 1.5e-4 * sum(table.size for table in tables if len(table) > 1)
        cost += (8e-3 if len(self.parents) else 1e-4) * len(self.hessian.triangle.rows)
        cost += (0.06 if len(self.skew) else 0.03) * len(self.hessian.latent)
        return cost + (gradient + self.hessian.cost(gradient) if self.fresh else 0)

    def forward(self, inner: Array) -> tuple[Array, Any, Pullback]:
        latent = self.hessian.latent
        parts = self._parts(inner)
        outer = inner.copy()
        log_det = np.empty(len(inner))
        pullbacks = {}

        def push(rows: slice, given: _Given) -> None:
            outer[rows, latent], log_det[rows], pullbacks[rows.start] = self._pushed(inner[rows].take(latent, 1), given)

        def pullback(score: Array) -> Array:
            pulled = score.copy()

            def pull(rows: slice, given: _Given) -> None:
                pulled[rows, latent], by_theta = pullbacks[rows.start](score[rows].take(latent, 1), given)
                pulled[rows, self.parents] += by_theta

            self._for_each(parts, pull)
            return pulled

        self._for_each(parts, push)
        return outer, log_det, pullback

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        inner = outer.copy()
        log_det = np.empty(len(outer))

        def invert(rows: slice, given: _Given) -> None:
            solved, y = self._unsolved(outer[rows], given)
            log_det[rows] = given.log_det
            if self.leaves is not None:
                y, of_leaves = self.leaves.inverse(y, solved)
                log_det[rows] += of_leaves
            y -= given.shift
            if self._warp is not None:
                y, slope = self._warp.inverse(y)
                log_det[rows] += np.log(slope).sum(1)
            inner[rows, self.hessian.latent] = y

        self._for_each(self._parts(outer), invert)
        return inner, log_det

    def taken_from_others(self, x: Array) -> Array:
        """What each standardized latent coordinate takes from the others."""
        taken = self._for_each(self._parts(x), lambda rows, given: np.subtract(*self._unsolved(x[rows], given)))
        return np.concatenate(taken)

    @cached_property
    def _warp(self) -> Warp | None:
        return Warp(self.skew) if len(self.skew) else None

    def _parts(self, points: Array) -> list[_Part]:
        """Some rows at a time, each with its map. The maps are kept for the chain rule if they fit in memory."""
        self.density.charge(len(points) * self.cost(self.density.space.gradient_cost))
        theta = points[:, self.parents]
        has_one_factor = not self.fresh and len(self.lower) == 1 and len(self.log_rows) <= 1
        size = 6 * len(self.hessian.latent) + (0 if has_one_factor else len(self.hessian.triangle.rows))
        step = max(_NUMBERS_AT_ONCE // size, 4)
        slices = [slice(first, first + step) for first in range(0, len(theta), step)]
        makers = [partial(self._fresh if self.fresh else self._interpolated, theta[rows]) for rows in slices]
        return list(zip(slices, map(cache, makers) if len(theta) * size < _NUMBERS_KEPT else makers))

    def _for_each(self, parts: list[_Part], work: Callable[[slice, _Given], Any]) -> list[Any]:
        return list(self.density.map(lambda part: work(part[0], part[1]()), parts))

    def _interpolated(self, theta: Array) -> _Given:
        features, to_theta = self.polynomials(theta)
        lower = _evaluated(self.lower, features)
        rows: Array | float = 1.0
        if len(self.log_rows) > 1:
            rows = np.exp(np.minimum(_evaluated(self.log_rows, features), _MOST_LOG_PRECISION / 2))
            lower = self.hessian.triangle.scale_rows(lower if len(self.lower) > 1 else lower.repeat(len(rows), 0), rows)
        log_scale = -0.5 * np.clip(_evaluated(self.log_precision, features), -_MOST_LOG_PRECISION, _MOST_LOG_PRECISION)
        return _Given(
            mean=_evaluated(self.mean, features),
            lower=lower,
            rows=rows,
            inner=1.0,
            outer=np.exp(log_scale),
            log_det=log_scale.sum(1),
            shift=_evaluated(self.shift, features) if len(self.shift) else 0.0,
            to_theta=to_theta,
        )

    def _fresh(self, theta: Array) -> _Given:
        hessian = self.hessian
        density = self.density.density  # This runs on the threads, and is charged as a whole.
        features, to_theta = self.polynomials(theta)
        mean = _evaluated(self.mean, features)
        x = np.empty((len(theta), len(self.parents) + len(hessian.latent)))
        x[:, self.parents] = theta
        x[:, hessian.latent] = mean
        score = density(x, "gradient")[1]
        lower, precision, _ = hessian.factored(hessian.nonzeros(density, x, score))
        scale = precision**-0.5
        newton_step = scale * hessian.triangle.solve(lower, hessian.sums.pullback(score.take(hessian.latent, 1)))
        return _Given(
            mean=mean,
            lower=lower,
            rows=1.0,
            inner=scale,
            outer=1.0,
            log_det=np.log(scale).sum(1),
            shift=newton_step + (_evaluated(self.shift, features) if len(self.shift) else 0.0),
            to_theta=to_theta,
        )

    def _pushed(self, z: Array, given: _Given) -> tuple[Array, Array, Callable[[Array, _Given], tuple[Array, Any]]]:
        """u, ln|Jacobian|, and the chain rule back to z and to θ. That is handed the map again, to spare memory."""
        triangle = self.hessian.triangle
        sums = self.hessian.sums
        y, slope, bend = (z, np.ones(1), np.zeros(1)) if self._warp is None else self._warp(z)
        y = y + given.shift
        solved = triangle.solve_transposed(given.lower, y * given.inner)
        log_det = given.log_det + np.log(slope).sum(-1)
        corrected = solved
        through_leaves = None
        if self.leaves is not None:
            corrected, of_leaves, through_leaves = self.leaves.forward(y, solved)
            log_det += of_leaves

        def pullback(by_u: Array, given: _Given) -> tuple[Array, Any]:
            by_corrected = sums.pullback(by_u) * given.outer
            by_solved, by_y = (by_corrected, 0.0) if through_leaves is None else through_leaves(by_corrected)
            by_scaled = triangle.solve(given.lower, by_solved.copy())
            by_y += by_scaled * given.inner
            by_z = by_y * slope + bend / slope
            if self.fresh or not len(self.parents):
                return by_z, 0.0
            by_table = (
                (self.mean, by_u),
                (self.lower, triangle.outer(-solved * given.rows, by_scaled)),
                (self.log_precision, -0.5 - 0.5 * by_corrected * corrected),
                (self.shift, by_y),
                (self.log_rows, solved * (by_scaled - by_solved)),
            )
            by_polynomial = np.zeros((len(by_u), len(self.polynomials.factors)))
            for coefficients, slopes in by_table:
                if len(coefficients) > 1:
                    by_polynomial[:, : len(coefficients)] += slopes @ coefficients.T
            return by_z, given.to_theta(by_polynomial)

        return given.mean + sums.differences(given.outer * corrected), log_det, pullback

    def _unsolved(self, x: Array, given: _Given) -> tuple[Array, Array]:
        """The standardized u of each point, and the linear part of it that is each coordinate's own."""
        solved = self.hessian.sums.running(x.take(self.hessian.latent, 1) - given.mean) / given.outer
        return solved, self.hessian.triangle.times_transposed(given.lower, solved.copy()) / given.inner


def _evaluated(coefficients: Array, features: Array) -> Array:
    """The polynomials with these ``coefficients`` of the first ``features``. A constant gets one row for all points."""
    return coefficients if len(coefficients) == 1 else features[:, : len(coefficients)] @ coefficients
