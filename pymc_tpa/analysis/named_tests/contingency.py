"""The test of independence in a contingency table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pymc_tpa.analysis.named_tests.counts import pairs_of_labels, table_of_counts
from pymc_tpa.analysis.named_tests.effects import CHANCE, Effect
from pymc_tpa.analysis.named_tests.gunel_dickey import PLANS, log_evidences
from pymc_tpa.analysis.named_tests.odds_ratio import OddsRatio
from pymc_tpa.analysis.named_tests.one_effect import SIDES, OneEffect
from pymc_tpa.analysis.named_tests.priors import informed
from pymc_tpa.analysis.named_tests.procedure import NULL, Evidences, Procedure
from pymc_tpa.analysis.named_tests.quadrature import TOLERANCE, Distribution
from pymc_tpa.analysis.named_tests.result import NamedTest, tested
from pymc_tpa.support.arguments import Array, choice, number, stream

_CRAMER = Effect("cramers_v", "V", "Cramér's", CHANCE)
_DRAWS = 40_000  # Of Cramér's V, whose median then has an error of under a hundredth of its spread.
_CELLS_DRAWN = 20_000_000
_FEWEST_DRAWS = 100
_QUANTILES = 25
_ROUNDING = 1e-14


def contingency_test(
    counts: ArrayLike,
    y: ArrayLike | None = None,
    *,
    sampling: str | None = None,
    alternative: str = "two-sided",
    null: tuple[float, float] | None = None,
    prior: Any = None,
    concentration: float = 1.0,
    scale: str = "kass-raftery",
) -> NamedTest:
    """The Bayes factor for dependence in a contingency table, with Gunel and Dickey's priors, as in R's BayesFactor.

    The effect of a 2 × 2 table is its log odds ratio ψ, which is positive if the diagonal has the larger counts.
    That of a larger table is Cramér's V.

    Parameters
    ----------
    counts : array_like
        A table of counts, without totals. Or, with ``y``, the label of each observation's row.
    y : array_like, optional
        The label of each observation's column. A pair with a missing value is dropped, and counted.
    sampling : {"rows", "columns", "joint", "poisson"}
        What the design fixed: the totals of the rows, those of the columns, the grand total, or nothing.
    alternative : {"two-sided", "less", "greater"}
        For a 2 × 2 table, the sign of ψ under the alternative.
    null : (float, float), optional
        For a 2 × 2 table, an interval of ψ in place of independence.
    prior : PyMC distribution, optional
        For a 2 × 2 table, an informed prior of ψ. Given ψ, the shares keep their default prior; the null is ψ = 0.
    concentration : float
        That of the Dirichlet prior, from 1 to 1,000. A larger one expects a weaker dependence.
    scale : {"kass-raftery", "jeffreys"}
        The scale of the verbal grade.

    Returns
    -------
    NamedTest
        A :class:`BayesFactor` for the alternative, which :func:`sensitivity`, :func:`sequential`,
        :func:`plot_hypothesis` and :func:`report` take.

    Examples
    --------
    >>> round(contingency_test([[12, 3], [5, 10]], sampling="rows").bf, 1)
    10.6
    """
    if y is None:
        table, sample = table_of_counts(counts)
        labels = [list(map(str, axis)) for axis in getattr(counts, "axes", ()) if axis.dtype.kind not in "iu"]
        test = contingency(table.shape, sampling, alternative, null, prior, concentration)
        statistics = table.ravel()
    else:
        sample, *labels = pairs_of_labels(counts, y)
        test = contingency((len(labels[0]), len(labels[1])), sampling, alternative, null, prior, concentration)
        statistics = test.statistics(*sample.columns)
    if test.shape == (2, 2) and len(labels) == 2:
        rows, columns = labels
        test = replace(test, order=f"; the odds of {columns[0]} to {columns[1]}, in {rows[0]} over {rows[1]}")
    return tested(Procedure(test, test), statistics, sample, scale)


def contingency(
    shape: tuple[int, ...], sampling: Any, alternative: Any, null: Any, prior: Any, concentration: Any
) -> "Contingency":
    if sampling is None:
        plans = "; ".join(f"'{name}' with {words}" for name, words in PLANS.items())
        raise ValueError(f"The Bayes factor depends on how the table was sampled. Give `sampling`: {plans}.")
    plan = choice("sampling", sampling, PLANS)
    concentration = _checked_concentration(concentration)
    if shape != (2, 2):
        if choice("alternative", alternative, SIDES) != "two-sided" or null is not None or prior is not None:
            raise ValueError("A side, a `null` or a `prior` is about one effect, and only a 2 × 2 table has just one.")
        return Contingency(shape, plan, concentration, None)
    likelihood = OddsRatio(plan, concentration)
    chosen = likelihood.default_prior(concentration) if prior is None else informed("prior", prior, likelihood.effect)
    return Contingency(shape, plan, concentration, OneEffect.of(likelihood, chosen, alternative, null))


def _checked_concentration(value: Any) -> float:
    return number("concentration", value, 1, 1000, closed=True)


@dataclass(frozen=True, eq=False)
class Contingency:
    """Both halves of a `Procedure`. The statistics are the cells. A 2 × 2 table has its ``odds_ratio`` tested."""

    shape: tuple[int, ...]
    plan: str
    concentration: float
    odds_ratio: OneEffect | None
    order: str = ""

    scale_name = "concentration"
    title = "test of a contingency table"

    @property
    def has_usual_null(self) -> bool:
        """Whether the null is Gunel and Dickey's independence."""
        return self.odds_ratio is None or (self.odds_ratio.has_point_null and self.odds_ratio.prior.scale is not None)

    @property
    def is_usual(self) -> bool:
        """Whether the alternative is theirs too."""
        return self.has_usual_null and (self.odds_ratio is None or self.odds_ratio.side == "two-sided")

    @property
    def effect(self) -> Effect:
        return _CRAMER if self.odds_ratio is None else self.odds_ratio.effect

    @property
    def names(self) -> tuple[str, str]:
        return ("dependence", "independence") if self.odds_ratio is None or self.is_usual else self.odds_ratio.names

    @property
    def priors(self) -> tuple[str, str]:
        if self.odds_ratio is not None and not self.is_usual:
            return self.odds_ratio.priors
        words = f"Gunel and Dickey's prior of concentration {self.concentration:g}"
        return words, f"{words}, under independence"

    @property
    def regions(self) -> list[list[tuple[float, float]]]:
        return [[(0.0, 1.0)], [(0.0, 0.0)]] if self.odds_ratio is None else self.odds_ratio.regions

    def with_scale(self, scale: float) -> "Contingency":
        concentration = _checked_concentration(scale)
        odds_ratio = self.odds_ratio
        if odds_ratio is not None:
            odds_ratio = replace(odds_ratio, likelihood=OddsRatio(self.plan, concentration)).with_scale(concentration)
        return replace(self, concentration=concentration, odds_ratio=odds_ratio)

    def statistics(self, *columns: Array) -> Array:
        cells = np.ravel_multi_index(columns, self.shape)
        return np.apply_along_axis(np.bincount, -1, cells, minlength=np.prod(self.shape)).astype(float)

    def observed(self, statistics: Array) -> dict[str, Array]:
        return {"counts": statistics.reshape(self.shape)}

    def in_words(self, statistics: Array) -> str:
        return f"{self.shape[0]} × {self.shape[1]}, n = {statistics.sum():,.0f}, with {PLANS[self.plan]}{self.order}"

    def evidences(self, statistics: Array, tolerance: float = TOLERANCE) -> Evidences:
        usual = log_evidences(statistics.reshape(-1, *self.shape), self.plan, self.concentration)
        rounding = np.tile(_ROUNDING * statistics.sum(1), (2, 1))
        if self.odds_ratio is None or self.is_usual:
            return Evidences(usual, rounding)
        values, errors = self.odds_ratio.evidences(statistics, tolerance)
        if self.has_usual_null:
            values[NULL] = usual[NULL]
        return Evidences(values, errors + rounding)

    def distribution(self, statistics: Array, of_the_prior: bool = False) -> Distribution:
        if self.odds_ratio is not None:
            return self.odds_ratio.distribution(statistics, of_the_prior)
        count = int(np.clip(_CELLS_DRAWN // len(statistics), _FEWEST_DRAWS, _DRAWS))
        levels = special.ndtr(np.linspace(-4, 4, _QUANTILES))
        return Distribution(np.quantile(self._cramers_v(statistics, of_the_prior, count, stream(0)), levels), levels)

    def draws(self, statistics: Array, hypothesis: int, count: int, rng: np.random.Generator) -> Array:
        if self.odds_ratio is not None:
            return self.odds_ratio.draws(statistics, hypothesis, count, rng)
        return np.zeros(count) if hypothesis == NULL else self.distribution(statistics).quantile(rng.random(count))

    def _cramers_v(self, statistics: Array, of_the_prior: bool, count: int, rng: np.random.Generator) -> Array:
        """Draws of V, in a population that has the margin which the design fixed."""
        table = statistics.reshape(self.shape)
        shares = rng.gamma(table * (not of_the_prior) + self.concentration, size=(count, *self.shape))
        if self.plan in ("rows", "columns"):
            within = -1 if self.plan == "rows" else -2
            shares *= table.sum(within, keepdims=True) / shares.sum(within, keepdims=True)
        expected = shares.sum(1, keepdims=True) * shares.sum(2, keepdims=True)
        ratios = np.divide(shares**2, expected, out=np.zeros(shares.shape), where=expected > 0)
        return np.sqrt(np.maximum(ratios.sum((1, 2)) - 1, 0) / (min(self.shape) - 1))
