"""The t test, with Jeffreys' priors for the mean and the variance that both hypotheses share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pymc_tpa.analysis.named_tests.effects import REAL, Effect
from pymc_tpa.analysis.named_tests.one_effect import OneEffect
from pymc_tpa.analysis.named_tests.priors import Prior, cauchy, chosen_prior
from pymc_tpa.analysis.named_tests.procedure import Procedure
from pymc_tpa.analysis.named_tests.result import NamedTest, tested
from pymc_tpa.analysis.named_tests.samples import Sample, count_of, is_number, measurements
from pymc_tpa.support.arguments import Array, flag, number

SCALE = 2**0.5 / 2
_LARGEST_T = 1e15
_ROUNDING = 1e-14  # Of the size of the observations. Below it, a spread is none.
_SCORES = np.linspace(-8.2, 7.0, 26)
_POWER = 4  # Of the substitution that makes the integrand over the scale nearly normal.


def t_test(
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    paired: bool = False,
    mu: float = 0.0,
    t: float | None = None,
    n: int | tuple[int, int] | None = None,
    alternative: str = "two-sided",
    null: tuple[float, float] | None = None,
    prior: Any = None,
    prior_scale: float = SCALE,
    scale: str = "kass-raftery",
) -> NamedTest:
    """The Bayes factor of a t test, as in R's BayesFactor and in JASP.

    The effect is δ = (mean of x − mean of y − ``mu``) / σ. Two samples share one σ; for pairs, it is that of the
    differences.

    Parameters
    ----------
    x, y : array_like, optional
        One sample, or two. Missing values are dropped, with their pairs, and counted.
    paired : bool
        Whether the samples are paired by position.
    mu : float
        The mean, or the difference of means, under the null.
    t : float, optional
        In place of the data: Student's t statistic.
    n : int or (int, int), optional
        With ``t``: the number of observations or of pairs, or the sizes of two samples.
    alternative : {"two-sided", "less", "greater"}
        The side of the null on which the alternative lies.
    null : (float, float), optional
        An interval of δ, in place of δ = 0.
    prior : PyMC distribution, optional
        An informed prior of δ, such as ``pm.StudentT.dist(nu=3, mu=0.35, sigma=0.1)``.
    prior_scale : float
        The scale of the default prior, which is Cauchy.
    scale : {"kass-raftery", "jeffreys"}
        The scale of the verbal grade.

    Returns
    -------
    NamedTest
        A :class:`BayesFactor` for the alternative, which :func:`sensitivity`, :func:`sequential`,
        :func:`plot_hypothesis` and :func:`report` take.

    Examples
    --------
    >>> round(t_test(t=2.3, n=(20, 25)).bf, 2)
    2.35
    """
    paired = flag("paired", paired)
    mu = number("mu", mu, -np.inf, np.inf)
    is_summary = x is None and y is None
    if is_summary != (t is not None) or is_summary != (n is not None) or (is_summary and mu):
        raise ValueError("Give either the observations `x`, and perhaps `y` and `mu`; or else both `t` and `n`.")
    if is_summary:
        sample = Sample()
        statistics = _summary(t, n, paired)
        likelihood = Student(paired, bool(statistics[2]), mu)
    else:
        if is_number(y) or (paired and y is None):
            raise ValueError("`y` must be a second sample. To test one sample against a value, pass that as `mu`.")
        sample = measurements(x, y, paired)
        likelihood = Student(paired, y is not None and not paired, mu)
        statistics = _of_the_sample(likelihood, sample)
    return tested(procedure(likelihood, alternative, null, prior, prior_scale), statistics, sample, scale)


def procedure(likelihood: "Student", alternative: Any, null: Any, prior: Any, prior_scale: Any) -> Procedure:
    chosen = chosen_prior(prior, prior_scale, SCALE, likelihood.default_prior, likelihood.effect)
    return Procedure(likelihood, OneEffect.of(likelihood, chosen, alternative, null))


def checked_sizes(name: str, n: Any, paired: bool) -> tuple[int, ...]:
    """The size of one sample or the sizes of two, which leave a degree of freedom."""
    if np.ndim(n) == 0:
        return (count_of(name, n, 2),)
    if np.shape(n) != (2,) or paired:
        raise ValueError(f"`{name}` must be the number of observations or pairs, or two unpaired sizes, not {n!r}.")
    first, second = (count_of(name, size, 1) for size in n)
    if first + second < 3:
        raise ValueError(f"The two sizes in `{name}` must add up to at least 3.")
    return first, second


def _summary(t: Any, n: Any, paired: bool) -> Array:
    sizes = checked_sizes("n", n, paired)
    return np.array([number("t", t, -_LARGEST_T, _LARGEST_T), *sizes, 0][:3])


def _of_the_sample(likelihood: "Student", sample: Sample) -> Array:
    sizes = [len(column) for column in sample.columns]
    if min(sizes) < 1 or (sum(sizes) < 3 if likelihood.has_two_samples else sizes[0] < 2):
        raise ValueError(f"There are too few observations for a t test: {' and '.join(map(str, sizes))} with a value.")
    statistics = likelihood.statistics(*sample.columns)
    if np.isnan(statistics[0]):
        what = "The differences x − y are" if likelihood.paired else "Each sample is" if len(sizes) > 1 else "`x` is"
        raise ValueError(f"{what} constant. With no spread there is no t statistic, and no finite Bayes factor.")
    return statistics


@dataclass(frozen=True)
class Student:
    """The noncentral t density. The statistics are t and the sizes of two samples, of which the second may be 0."""

    paired: bool
    has_two_samples: bool
    mu: float

    effect = Effect("delta", "δ", "the standardized effect", REAL)
    null = 0.0

    @property
    def title(self) -> str:
        kind = "paired" if self.paired else "two-sample" if self.has_two_samples else "one-sample"
        return f"{kind} t test" + f" against {self.mu:g}" * bool(self.mu)

    def default_prior(self, scale: float) -> Prior:
        return cauchy(scale)

    def statistics(self, *columns: Array) -> Array:
        unit = np.max([np.abs(column).max(-1, keepdims=True) for column in columns], axis=0)
        with np.errstate(all="ignore"):
            samples = [column / unit for column in columns]
            samples = [samples[0] - samples[1]] if len(samples) == 2 and self.paired else samples
            sizes = [sample.shape[-1] for sample in samples]
            means = [sample.mean(-1) for sample in samples]
            squares = sum(sample.var(-1) * size for sample, size in zip(samples, sizes))
            spread = np.sqrt(squares / (sum(sizes) - len(sizes)))
            difference = means[0] - sum(means[1:]) - self.mu / unit[..., 0]
            t = difference / spread / np.sqrt(sum(1 / size for size in sizes))
        t = np.where(spread > _ROUNDING, t, np.nan)
        return np.stack(np.broadcast_arrays(t, *[*sizes, 0][:2]), axis=-1)

    def observed(self, statistics: Array) -> dict[str, Array]:
        return {"t": statistics[:1], "n": statistics[1 : 2 + self.has_two_samples]}

    def in_words(self, statistics: Array) -> str:
        t, first, second = statistics
        sizes = f"{first:,.0f} and {second:,.0f}" if second else f"{first:,.0f}" + " pairs" * self.paired
        return f"n = {sizes}, t({first + second - 1 - bool(second):.0f}) = {t:.2f}"

    def _parts(self, statistics: Array) -> tuple[Array, Array, Array]:
        """t, the degrees of freedom, and the effective size, each as a column."""
        t, first, second = statistics.T[..., None]
        if self.has_two_samples:
            return t, first + second - 2, first * second / (first + second)
        return t, first - 1, first

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        t, freedom, size = (part[:, 0] for part in self._parts(statistics))
        return t / np.sqrt(size), np.sqrt((1 + t**2 / (2 * freedom)) / size)

    def log_density(self, statistics: Array, u: Array) -> Array:
        """Over the central density, it is exp(−μ²/2) H(a) / H(0), with H(a) = ∫ xᵏ⁻¹ exp(ax − x²/2) dx for x > 0."""
        t, freedom, size = self._parts(statistics)
        k = freedom + 1
        shift = u * np.sqrt(size)
        a = shift * t / np.sqrt(freedom + t**2)
        log_growth = np.arcsinh(a / (2 * np.sqrt(k)))
        mode = np.sqrt(k) * np.exp(log_growth)
        # Two forms of a · mode − shift², in neither of which large terms cancel.
        exponent = np.where(a > 0, a * k / mode - shift**2 * freedom / (freedom + t**2), a * mode - shift**2)
        log_ratio = k * log_growth + exponent / 2 + _log_width(mode, k) - _log_width(np.sqrt(k), k)
        central = -special.betaln(0.5, freedom / 2) - np.log(freedom) / 2 - k / 2 * np.log1p(t**2 / freedom)
        return central + log_ratio


def _log_width(mode: Array, k: Array) -> Array:
    """The log of H over the top of its integrand in ln x, by the trapezoid rule in the fourth root of x."""
    spread = 1 / np.sqrt(mode**2 + k)
    steps = np.maximum(spread[..., None] * (_SCORES / _POWER), -1 + 1e-9)
    log_root = np.log1p(steps)
    change = np.expm1(_POWER * log_root)
    k = k[..., None]
    exponents = (_POWER * k - 1) * log_root - k * change - (mode[..., None] * change) ** 2 / 2
    return np.log(spread * np.exp(exponents).sum(-1))
