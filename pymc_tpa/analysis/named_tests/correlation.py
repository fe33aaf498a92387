"""The test of a Pearson correlation, with Jeffreys' priors for the means and variances of a bivariate normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pymc_tpa.analysis.named_tests.effects import CORRELATION, Effect
from pymc_tpa.analysis.named_tests.one_effect import OneEffect
from pymc_tpa.analysis.named_tests.priors import Prior, chosen_prior
from pymc_tpa.analysis.named_tests.procedure import Procedure
from pymc_tpa.analysis.named_tests.result import NamedTest, tested
from pymc_tpa.analysis.named_tests.samples import Sample, count_of, measurements
from pymc_tpa.support.arguments import Array, number

SCALE = 1 / 3
FEWEST = 3
_ROUNDING = 1e-14
_SERIES_FROM = 30  # Pairs. From there on, the hypergeometric series is exact to rounding after so many terms.


def correlation_test(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    r: float | None = None,
    n: int | None = None,
    alternative: str = "two-sided",
    null: tuple[float, float] | None = None,
    prior: Any = None,
    prior_scale: float = SCALE,
    scale: str = "kass-raftery",
) -> NamedTest:
    """The Bayes factor for a Pearson correlation ρ, as in R's BayesFactor.

    Parameters
    ----------
    x, y : array_like, optional
        Paired by position. A pair with a missing value is dropped, and counted.
    r, n : float and int, optional
        In place of the data: the sample's correlation, and the number of pairs.
    alternative : {"two-sided", "less", "greater"}
        The side of the null on which the alternative lies.
    null : (float, float), optional
        An interval of ρ, in place of ρ = 0.
    prior : PyMC distribution, optional
        An informed prior of ρ. It is cut to (−1, 1).
    prior_scale : float
        The s of the default prior, a beta(1/s, 1/s) stretched over (−1, 1). JASP's default is 1, which is uniform.
    scale : {"kass-raftery", "jeffreys"}
        The scale of the verbal grade.

    Returns
    -------
    NamedTest
        A :class:`BayesFactor` for the alternative, which :func:`sensitivity`, :func:`sequential`,
        :func:`plot_hypothesis` and :func:`report` take.

    Examples
    --------
    >>> round(correlation_test(r=0.3, n=50).bf, 1)
    2.4
    """
    test = procedure(alternative, null, prior, prior_scale)
    if x is None and y is None and r is not None and n is not None:
        return tested(test, np.array([number("r", r, -1, 1), count_of("n", n, FEWEST)]), Sample(), scale)
    if x is None or y is None or r is not None or n is not None:
        raise ValueError("Give either the observations `x` and `y`, or else both `r` and `n`.")
    sample = measurements(x, y, paired=True)
    if (pairs := len(sample.columns[0])) < FEWEST:
        raise ValueError(f"A correlation needs at least {FEWEST} pairs with both their values, and there are {pairs}.")
    for name, column in zip("xy", sample.columns):
        if np.isnan(_standardized(column)).any():
            raise ValueError(f"`{name}` is constant, so it has no correlation with anything.")
    statistics = test.summary.statistics(*sample.columns)
    if np.isnan(statistics[0]):
        raise ValueError("The points lie on one line, so the Bayes factor is infinite. Was one made from the other?")
    return tested(test, statistics, sample, scale)


def procedure(alternative: Any, null: Any, prior: Any, prior_scale: Any) -> Procedure:
    likelihood = Pearson()
    chosen = chosen_prior(prior, prior_scale, SCALE, likelihood.default_prior, likelihood.effect)
    return Procedure(likelihood, OneEffect.of(likelihood, chosen, alternative, null))


def _standardized(column: Array) -> Array:
    """Scores along the last axis; NaN if they are constant."""
    with np.errstate(all="ignore"):
        column = column / np.abs(column).max(-1, keepdims=True)
        spread = column.std(-1, keepdims=True)
        return (column - column.mean(-1, keepdims=True)) / np.where(spread > _ROUNDING, spread, np.nan)


def _log_cosh(z: Array) -> Array:
    near = np.log1p(2 * np.sinh(np.clip(z, -1, 1) / 2) ** 2)
    return np.where(np.abs(z) < 1, near, np.logaddexp(z, -z) - np.log(2))


@dataclass(frozen=True)
class Pearson:
    """Fisher's exact density of r, as a function of z = atanh ρ. The statistics are r and n."""

    title = "test of a Pearson correlation"
    effect = Effect("rho", "ρ", "the correlation", CORRELATION)
    null = 0.0

    def default_prior(self, scale: float) -> Prior:
        shape = 1 / scale
        constant = special.betaln(0.5, shape)
        cuts = (scale / 2 + (scale / 2) ** 0.5) * np.array([-12, -3, 0, 3, 12])
        words = f"a stretched beta prior of scale {scale:.3g}"
        return Prior(lambda z: -2 * shape * _log_cosh(z) - constant, cuts, words, scale)

    def statistics(self, *columns: Array) -> Array:
        x, y = map(_standardized, columns)
        r = np.mean(x * y, axis=-1)
        is_usable = (np.abs(r) < 1 - _ROUNDING) & (x.shape[-1] >= FEWEST)
        return np.stack(np.broadcast_arrays(np.where(is_usable, r, np.nan), x.shape[-1]), axis=-1)

    def observed(self, statistics: Array) -> dict[str, Array]:
        return {"r": statistics[:1], "n": statistics[1:]}

    def in_words(self, statistics: Array) -> str:
        return f"n = {statistics[1]:,.0f}, r = {statistics[0]:.3f}"

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        r, n = statistics.T
        return np.arctanh(r), 1 / np.sqrt(n - 2)

    def log_density(self, statistics: Array, u: Array) -> Array:
        r, n = statistics.T[..., None]
        seen = np.arctanh(r)
        constant = np.log(n - 2) + special.betaln(n - 1, 0.5) - np.log(np.pi * 2**0.5)
        shape = 2.5 * _log_cosh(seen) - 0.5 * _log_cosh(u) - (n - 1.5) * _log_cosh(u - seen)
        return constant + shape + np.log(_hypergeometric(n, (1 + r * np.tanh(u)) / 2))


def _hypergeometric(n: Array, x: Array) -> Array:
    """₂F₁(½, ½; n − ½; x). Near x = 1, SciPy's overflows for a large n."""
    total = np.ones(x.shape)
    for term in range(_SERIES_FROM - 1, -1, -1):
        total = 1 + total * x * ((term + 0.5) ** 2 / (term + 1) / (n - 0.5 + term))
    few = n[:, 0] < _SERIES_FROM
    total[few] = special.hyp2f1(0.5, 0.5, n[few] - 0.5, x[few])
    return total
