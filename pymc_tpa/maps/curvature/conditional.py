"""The map of the latent entries given θ: u = û(θ) + R(θ)⁻¹·warp(z), where RᵀR is the Hessian at û.

Any û, R and warp that are functions of θ alone give an exact bijection, so their errors cost time and never bias.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.curvature.hessian import Hessian
from pymc_tpa.maps.curvature.skew import COEFFICIENTS, knot_slopes, warp
from pymc_tpa.maps.layers import Pull

# Standard deviations of θ, beyond which the polynomials stay as they are. Those of the warps are fitted to noise.
_CLIP, WARP_CLIP = 6.0, 2.5
_NUMBERS_AT_ONCE, _NUMBERS_KEPT = 1_500_000, 24_000_000
_MAX_LOG_PRECISION = 600.0


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Products of the standardized entries of θ. A row of ``factors`` names those of one, counting from 1."""

    middle: Array
    width: Array
    factors: Array

    SCHEMA = Schema("polynomials", "middle width factors")

    def __call__(self, theta: Array, clip: float = _CLIP) -> Array:
        standard = np.nan_to_num(np.clip((theta - self.middle) / self.width, -clip, clip))
        return np.column_stack([np.ones(len(theta)), standard])[:, self.factors].prod(2)


@dataclass(frozen=True, eq=False)
class _Given:
    """The map at some values of θ. ``newton`` is a Newton step from ``mean``, behind R."""

    mean: Array
    lower: Array
    scale: Array
    log_det: Array
    newton: Array
    warp: tuple[Array, Array] | None


@dataclass(frozen=True, eq=False)
class Latent:
    """Each of ``mean``, ``lower``, ``log_precision`` and ``skew`` holds coefficients of the first few ``polynomials``.

    Without coefficients for ``log_precision``, the Hessian is taken afresh for each θ. If ``newton``, one Newton
    step from the polynomial mean follows. Both need the ``density``, which is not stored.
    """

    parents: Array
    hessian: Hessian
    polynomials: Polynomials
    mean: Array
    lower: Array
    log_precision: Array
    skew: Array
    newton: bool
    density: Any = None

    SCHEMA = Schema("latent", "parents hessian polynomials mean lower log_precision skew newton")

    @property
    def fresh(self) -> bool:
        return not len(self.log_precision)

    def costs(self, gradient: float) -> tuple[float, float]:
        """Rough microseconds to set the map up for one θ, and then to apply it, if a gradient takes so many."""
        hessian, size, below = self.hessian, len(self.hessian.entries), len(self.hessian.triangle.rows)
        setup = 1e-4 * (
            self.mean.size
            + self.lower.size
            + self.log_precision.size
            + self.skew.size
            + hessian.basis.size * self.fresh
        )
        setup += (
            self.newton * (gradient + 1e-3 * below)
            + 1e-3 * below * (len(self.lower) > 1)
            + 0.04 * size * bool(len(self.skew))
        )
        if self.fresh:
            setup += hessian.triangle.cost + (1 if len(hessian.basis) else hessian.colours) * gradient
        return setup, 1e-3 * below + size * (0.05 if len(self.skew) else 0.02)

    def _given(self, theta: Array) -> _Given:
        features, hessian, triangle = self.polynomials(theta), self.hessian, self.hessian.triangle

        def fitted(coefficients: Array, features: Array = features) -> Array:
            return coefficients if len(coefficients) == 1 else features[:, : len(coefficients)] @ coefficients

        mean, newton, warp = fitted(self.mean), np.zeros(1), None
        if self.newton:
            x = np.empty((len(theta), len(self.parents) + len(hessian.entries)))
            x[:, self.parents], x[:, hessian.entries] = theta, mean
            score = self.density(x)[1]
        if self.fresh:
            lower, precision, _ = hessian.factored(hessian.nonzeros(self.density, x, score))
            log_scale = -0.5 * np.log(precision)
        else:
            lower = fitted(self.lower)
            log_scale = -0.5 * np.clip(fitted(self.log_precision), -_MAX_LOG_PRECISION, _MAX_LOG_PRECISION)
        scale = np.exp(log_scale)
        if self.newton:
            newton = scale * triangle.solve(lower, score.take(hessian.entries, 1))
        if len(self.skew):
            coefficients = fitted(self.skew, self.polynomials(theta, WARP_CLIP)).reshape(
                -1, COEFFICIENTS, len(hessian.entries)
            )
            warp = coefficients[:, 0].copy(), knot_slopes(coefficients)
        return _Given(mean, lower, scale, log_scale.sum(1), newton, warp)

    @cached_property
    def _last(self) -> threading.local:
        return threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last"}

    def _in_parts(self, theta: Array) -> list[tuple[slice, Callable[[], _Given]]]:
        """Some rows at a time, for memory's sake. Moves that hold θ still ask again, so the last answer is kept."""
        size = len(self.hessian.entries) * (4 + 10 * bool(len(self.skew)))
        size += len(self.hessian.triangle.rows) * (len(self.lower) != 1)
        step, last = max(_NUMBERS_AT_ONCE // size, 8), self._last
        parts = [slice(first, first + step) for first in range(0, len(theta), step)]
        if len(theta) * size > _NUMBERS_KEPT or not len(self.skew):
            return [(part, partial(self._given, theta[part])) for part in parts]
        if not np.array_equal(getattr(last, "theta", None), theta):  # type: ignore[arg-type]
            last.theta, last.parts = theta, [(part, cache(partial(self._given, theta[part]))) for part in parts]
        return last.parts

    def _each(self, theta: Array, work: Callable[[slice, Callable[[], _Given]], Any]) -> list[Any]:
        spread = getattr(self.density, "map", map)
        return list(spread(lambda pair: work(*pair), self._in_parts(theta)))

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        """The gradient that is pulled back leaves θ out: its entries are 0."""
        outer, log_det, entries, triangle = (
            inner.copy(),
            np.empty(len(inner)),
            self.hessian.entries,
            self.hessian.triangle,
        )
        theta, warped = inner[:, self.parents], {}

        def push(part: slice, find: Callable[[], _Given]) -> None:
            given, y = find(), inner[part].take(entries, 1)
            log_det[part] = given.log_det
            if given.warp is not None:
                y, *warped[part.start] = warp(y, *given.warp, False)
                log_det[part] += np.log(warped[part.start][0]).sum(1)
            outer[part, entries] = given.mean + triangle.solve_transposed(given.lower, (y + given.newton) * given.scale)

        def pull(score: Array) -> Array:
            pulled = np.zeros(score.shape)

            def pull_part(part: slice, find: Callable[[], _Given]) -> None:
                given, (slope, bend) = find(), warped.get(part.start, (1.0, 0.0))
                by_y = given.scale * triangle.solve(given.lower, score[part].take(entries, 1))
                pulled[part, entries] = by_y * slope + bend / slope

            self._each(theta, pull_part)
            return pulled

        self._each(theta, push)
        return outer, log_det, pull

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        inner, log_det, entries = outer.copy(), np.empty(len(outer)), self.hessian.entries

        def invert(part: slice, find: Callable[[], _Given]) -> None:
            given = find()
            y = self.hessian.triangle.times_transposed(given.lower, outer[part].take(entries, 1) - given.mean)
            y, log_det[part] = y / given.scale - given.newton, given.log_det
            if given.warp is not None:
                y, slope, _ = warp(y, *given.warp, True)
                log_det[part] += np.log(slope).sum(1)
            inner[part, entries] = y

        self._each(outer[:, self.parents], invert)
        return inner, log_det
