"""A test of one effect: a likelihood, a prior, and a range of the effect under each hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from pymc_tpa.analysis.named_tests import line
from pymc_tpa.analysis.named_tests.effects import Effect
from pymc_tpa.analysis.named_tests.line import Range
from pymc_tpa.analysis.named_tests.priors import Prior, checked_scale
from pymc_tpa.analysis.named_tests.procedure import ALTERNATIVE, NULL, Evidences
from pymc_tpa.analysis.named_tests.quadrature import TOLERANCE, Distribution, LogIntegrand, stratified
from pymc_tpa.support.arguments import Array, choice

SIDES = ("two-sided", "less", "greater")
_DATA_SETS_AT_ONCE = 500
_LARGEST_ERROR = 1000  # Tolerances. Beyond it, the quadrature has not converged.


class Likelihood(Protocol):
    """The density of some statistics, given the point u on the real line that stands for the effect."""

    @property
    def effect(self) -> Effect: ...

    @property
    def null(self) -> float:
        """The effect under the point null."""

    def default_prior(self, scale: float) -> Prior: ...

    def log_density(self, statistics: Array, u: Array) -> Array:
        """Its values, for a row of ``statistics`` and a row of ``u`` at a time."""

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        """Roughly the u at which it is highest, and its width there, for each row of ``statistics``."""


@dataclass(frozen=True, eq=False)
class OneEffect:
    """`Hypotheses`. The ``null`` is an interval, which may be a point. The alternative lies on one ``side`` of it."""

    likelihood: Likelihood
    prior: Prior
    side: str
    null: Range

    scale_name = "prior_scale"

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, alternative: Any, null: Any) -> "OneEffect":
        """The test for these arguments."""
        side = choice("alternative", alternative, SIDES)
        point = (likelihood.null, likelihood.null)
        test = cls(likelihood, prior, side, point if null is None else _interval(null, likelihood.effect))
        if not test.regions[ALTERNATIVE]:
            raise ValueError(f"No effect is {side} than all of `null`. Change `alternative`, or `null`.")
        return test

    @property
    def effect(self) -> Effect:
        return self.likelihood.effect

    @property
    def has_point_null(self) -> bool:
        return self.null[0] == self.null[1]

    @property
    def regions(self) -> list[list[Range]]:
        support = self.effect.support
        below = [(support.low, self.null[0])] * (self.side != "greater")
        above = [(self.null[1], support.high)] * (self.side != "less")
        return [[(low, high) for low, high in below + above if low < high], [self.null]]

    @property
    def names(self) -> tuple[str, str]:
        symbol = self.effect.symbol
        low, high = self.null
        sides = [f"{symbol} < {low:g}" if end <= low else f"{symbol} > {high:g}" for _, end in self.regions[0]]
        if not self.has_point_null:
            return " or ".join(sides), f"{low:g} ≤ {symbol} ≤ {high:g}"
        return f"{symbol} ≠ {low:g}" if len(sides) == 2 else sides[0], f"{symbol} = {low:g}"

    @property
    def priors(self) -> tuple[str, str]:
        whole = f"{self.prior.words} on {self.effect.words} {self.effect.symbol}"
        if not self.has_point_null:
            return (f"{whole}, restricted to each hypothesis",) * 2
        return whole + f", restricted to {self.names[ALTERNATIVE]}" * (self.side != "two-sided"), self.names[NULL]

    def with_scale(self, scale: float) -> "OneEffect":
        if self.prior.scale is None:
            raise ValueError("This test has a `prior` of its own, and so no scale to vary. Call it for each prior.")
        return replace(self, prior=self.likelihood.default_prior(checked_scale(self.scale_name, scale)))

    def evidences(self, statistics: Array, tolerance: float = TOLERANCE) -> Evidences:
        found = np.array([self.log_evidence(statistics, hypothesis, tolerance) for hypothesis in (ALTERNATIVE, NULL)])
        return Evidences(found[:, 0], found[:, 1])

    def log_evidence(self, statistics: Array, hypothesis: int, tolerance: float = TOLERANCE) -> Array:
        """The log evidence of each row of ``statistics`` under one hypothesis, and its error, in two rows."""
        parts = np.array_split(statistics, max(len(statistics) // _DATA_SETS_AT_ONCE, 1))
        values, errors = found = np.hstack([self._mean(part, hypothesis, tolerance) for part in parts])
        if not np.all(np.isfinite(values) & (errors < _LARGEST_ERROR * (tolerance + 1e-14 * np.abs(values)))):
            raise ValueError("The integral over the effect did not converge. Give a smoother `prior`.")
        return found

    def _mean(self, statistics: Array, hypothesis: int, tolerance: float) -> tuple[Array, Array]:
        """The log of the mean likelihood under one hypothesis, and its error."""
        ranges = self._on_the_line(hypothesis)
        if hypothesis == NULL and self.has_point_null:
            at_the_null = self.likelihood.log_density(statistics, np.full((len(statistics), 1), ranges[0][0]))
            return at_the_null[:, 0], np.zeros(len(statistics))
        [mass], [mass_error] = line.integrated(*self._prior_integrand(), ranges)
        if mass == -np.inf:
            raise ValueError(f"The prior has no mass where {self.names[hypothesis]}. Change it, or the hypothesis.")
        values, errors = line.integrated(*self._integrand(statistics), ranges, tolerance)
        return values - mass, errors + mass_error

    def _on_the_line(self, hypothesis: int) -> list[Range]:
        with np.errstate(divide="ignore"):
            ends = self.effect.support.to_line(np.array(self.regions[hypothesis])).tolist()
        is_whole = len(ends) == 2 and self.has_point_null
        return [line.WHOLE_LINE] if is_whole else [(low, high) for low, high in ends]

    def _prior_integrand(self) -> tuple[LogIntegrand, Array]:
        return lambda _, u: self.prior.log_density(u), self.prior.cuts[None]

    def _integrand(self, statistics: Array) -> tuple[LogIntegrand, Array]:
        """Prior × likelihood, and its cuts, for each row of ``statistics``."""

        def log_f(rows: Array, u: Array) -> Array:
            return self.prior.log_density(u) + self.likelihood.log_density(statistics[rows], u)

        of_the_prior = np.broadcast_to(self.prior.cuts, (len(statistics), len(self.prior.cuts)))
        return log_f, np.hstack([of_the_prior, line.around(*self.likelihood.peak(statistics))])

    def distribution(self, statistics: Array, of_the_prior: bool = False) -> Distribution:
        integrand = self._prior_integrand() if of_the_prior else self._integrand(statistics[None])
        return self._of_the_effect(*integrand, [line.WHOLE_LINE])

    def draws(self, statistics: Array | None, hypothesis: int, count: int, rng: np.random.Generator) -> Array:
        """Draws of the effect under one hypothesis: of its prior, if there are no ``statistics``."""
        if hypothesis == NULL and self.has_point_null:
            return np.full(count, self.null[0])
        integrand = self._prior_integrand() if statistics is None else self._integrand(statistics[None])
        return self._of_the_effect(*integrand, self._on_the_line(hypothesis)).quantile(stratified(count, rng))

    def _of_the_effect(self, log_f: LogIntegrand, cuts: Array, ranges: Sequence[Range]) -> Distribution:
        found = line.distribution(log_f, cuts, ranges)
        return Distribution(self.effect.support.from_line(found.points), found.levels)


def _interval(null: Any, effect: Effect) -> Range:
    support = effect.support
    try:
        low, high = np.array(null, float).reshape(2).tolist()
    except (TypeError, ValueError):
        low = high = np.nan
    if not support.low <= low < high <= support.high or (low, high) == (support.low, support.high):
        raise ValueError(
            f"`null` must be an interval (low, high) of {effect.words}, which is a part of the range from "
            f"{support.low:g} to {support.high:g}, not {null!r}."
        )
    return low, high
