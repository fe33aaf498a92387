"""Meta-analysis: fixed and random effects, each with and without an effect."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_tpa.analysis.comparison.tables import ranking
from pymc_tpa.analysis.comparison.weighing import Weighing, log_prior_of
from pymc_tpa.analysis.named_tests import line
from pymc_tpa.analysis.named_tests.effects import POSITIVE, REAL, Effect
from pymc_tpa.analysis.named_tests.one_effect import OneEffect
from pymc_tpa.analysis.named_tests.priors import Prior, cauchy, chosen_prior, informed
from pymc_tpa.analysis.named_tests.procedure import ALTERNATIVE, NULL
from pymc_tpa.analysis.named_tests.quadrature import LogIntegrand, stratified
from pymc_tpa.analysis.named_tests.result import exact_result
from pymc_tpa.analysis.named_tests.samples import in_pairs, numbers_in, require_pairs
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, number
from pymc_tpa.support.errors import warn

MAX_STUDIES = 10_000
SCALE = 0.5**0.5
# The terms of each model.
MODELS = {
    "fixed null": (),
    "fixed effect": ("effect",),
    "random null": ("heterogeneity",),
    "random effect": ("effect", "heterogeneity"),
}
_HETEROGENEITY = Effect("heterogeneity", "τ", "the heterogeneity", POSITIVE)
_HETEROGENEITY_SCALE = 0.15
_WIDEST = 100.0  # Of ln τ, either way.
_STRATA = 100  # Values of τ at which the effect is drawn.


def meta_analysis(
    effects: ArrayLike,
    errors: ArrayLike,
    *,
    labels: ArrayLike | None = None,
    alternative: str = "two-sided",
    prior: Any = None,
    prior_scale: float = SCALE,
    heterogeneity: Any = None,
    weights: Any = None,
    prob: float = 0.95,
) -> pd.DataFrame:
    """The four models of a meta-analysis, ranked: fixed and random effects, each with and without an effect.

    Each study's estimate is normal about its own effect, with its standard error. Those effects are normal about μ,
    with the standard deviation τ. A null has μ = 0, and a fixed model τ = 0. The default priors suit standardized
    mean differences.

    Parameters
    ----------
    effects, errors : array_like
        Each study's estimate and its standard error. A study that lacks either is dropped, and counted.
    labels : array_like, optional
        The studies' names. By default the index of ``effects``, if that is text.
    alternative : {"two-sided", "less", "greater"}
        The sign of μ where there is an effect.
    prior : PyMC distribution, optional
        An informed prior of μ.
    prior_scale : float
        The scale of the default prior of μ, which is Cauchy.
    heterogeneity : PyMC distribution, optional
        The prior of τ; by default inverse gamma, with shape 1 and scale 0.15.
    weights : dict or sequence of float, optional
        The prior weights of "fixed null", "fixed effect", "random null" and "random effect"; by default equal.
    prob : float
        The level of the intervals.

    Returns
    -------
    pandas.DataFrame
        As from :func:`compare`. :func:`inclusion` gives the Bayes factors for "effect" and "heterogeneity",
        :func:`average` their averaged draws, and :func:`plot_forest` the studies beside the estimates.
        ``attrs["dropped_rows"]`` counts the studies dropped.
    """
    prob = number("prob", prob, 0, 1)
    log_prior = log_prior_of(weights, list(MODELS), "weights")
    studies, dropped = _studies(effects, errors, labels)
    likelihood = _Normal()
    of_the_effect = chosen_prior(prior, prior_scale, SCALE, cauchy, likelihood.effect)
    of_tau = _inverse_gamma() if heterogeneity is None else informed("heterogeneity", heterogeneity, _HETEROGENEITY)
    meta = _Meta(studies, OneEffect.of(likelihood, of_the_effect, alternative, None), of_tau)
    notes = (f"Studies with a missing value were dropped: {dropped:,}.",) * bool(dropped)
    for note in notes:
        warn(note, UserWarning)
    weighing = Weighing(
        {name: meta.result(terms) for name, terms in MODELS.items()},
        log_prior,
        terms={name: {term: frozenset([term]) for term in terms} for name, terms in MODELS.items()},
        notes=notes,
    )
    table = ranking(weighing, prob)
    table.attrs["dropped_rows"] = dropped
    return table


def studies_of(weighing: Any) -> xr.Dataset | None:
    """The ``effects`` and ``errors`` of the studies, if this is the weighing of a meta-analysis."""
    if not isinstance(weighing, Weighing) or not weighing.terms or not set(weighing.results) <= set(MODELS):
        return None
    observed = next(iter(weighing.results.values()))._groups["observed_data"]
    return observed if "errors" in observed else None


def pooled_effects(weighing: Weighing) -> dict[str, Array]:
    """The 95% interval of the mean effect about its median: in each model that has one, and averaged over those."""
    names = [name for name in weighing.results if "effect" in MODELS[name]]
    draws = {name: weighing.results[name]._groups["posterior"]["effect"].values.ravel() for name in names}
    levels = [0.025, 0.5, 0.975]
    pooled = {name: np.quantile(own, levels) for name, own in draws.items()}
    log_joint = weighing.log_joint[[name in draws for name in weighing.results]]
    if len(names) > 1 and np.isfinite(log_joint).any():
        weights = np.repeat(np.exp(log_joint - log_joint.max()), len(draws[names[0]]))
        both = np.concatenate(list(draws.values()))
        pooled["averaged, given an effect"] = np.quantile(both, levels, weights=weights, method="inverted_cdf")
    return pooled


def _studies(effects: Any, errors: Any, labels: Any) -> tuple[xr.Dataset, int]:
    estimates = numbers_in("effects", effects)
    spreads = numbers_in("errors", errors)
    require_pairs(effects, errors, (len(estimates), len(spreads)), "`effects` and `errors`")
    if labels is None:
        is_named = isinstance(effects, pd.Series) and effects.index.dtype.kind not in "iuf"
        labels = effects.index if is_named else [f"Study {place + 1}" for place in range(len(estimates))]
    if np.ndim(labels) != 1 or len(labels) != len(estimates):
        raise ValueError(f"`labels` must be a list of {len(estimates):,} names, one for each study.")
    sample = in_pairs(estimates, spreads)
    if not 2 <= len(sample.columns[0]) <= MAX_STUDIES:
        raise ValueError(f"A meta-analysis needs 2 to {MAX_STUDIES:,} studies with both an effect and an error.")
    if (sample.columns[1] <= 0).any():
        raise ValueError("`errors` must be standard errors, all above 0. Are the two arguments swapped?")
    names = np.array([str(label) for label in labels])[~np.isnan(estimates + spreads)]
    columns = {"effects": ("study", sample.columns[0]), "errors": ("study", sample.columns[1])}
    return xr.Dataset(columns, {"study": names}), sample.dropped


def _inverse_gamma() -> Prior:
    """The default prior of τ, as a density of ln τ."""
    center = np.log(_HETEROGENEITY_SCALE)
    words = f"an inverse gamma prior with shape 1 and scale {_HETEROGENEITY_SCALE}"
    return Prior(lambda u: center - u - np.exp(center - u), center + np.array([-4, 0, 4, 20]), words)


class _Normal:
    """The likelihood of μ given τ. The statistics are its peak, its width, and the log of its height."""

    effect = Effect("effect", "μ", "the mean effect", REAL)
    null = 0.0

    def default_prior(self, scale: float) -> Prior:
        return cauchy(scale)

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        return statistics[:, 0], statistics[:, 1]

    def log_density(self, statistics: Array, u: Array) -> Array:
        center, width, height = statistics.T[..., None]
        return height - ((u - center) / width) ** 2 / 2


@dataclass(frozen=True, eq=False)
class _Meta:
    studies: xr.Dataset
    of_the_effect: OneEffect
    of_tau: Prior

    def result(self, terms: tuple[str, ...]) -> Evidence:
        """The evidence of the model that has these ``terms``."""
        hypothesis = ALTERNATIVE if "effect" in terms else NULL
        is_random = "heterogeneity" in terms
        if is_random:
            [value], [error] = line.integrated(*self._over_tau(hypothesis), [(-np.inf, _WIDEST)])
            [mass], _ = line.integrated(lambda _, u: self.of_tau.log_density(u), self.of_tau.cuts[None])
            if mass == -np.inf:
                raise ValueError("`heterogeneity` is the prior of a standard deviation, and has no mass above 0.")
            value -= mass
        else:
            [value], [error] = self.of_the_effect.log_evidence(self._given(np.zeros(1)), hypothesis)
        priors = {
            "effect": self.of_the_effect.priors[hypothesis],
            "heterogeneity": f"{self.of_tau.words} on the studies' standard deviation τ" if is_random else "τ = 0",
        }
        return exact_result(value, error, priors, self.studies, partial(self._draws, hypothesis, is_random))

    def _given(self, tau: Array) -> Array:
        """The statistics of the likelihood of μ, at each ``tau``."""
        effects = self.studies["effects"].values
        weights = 1 / (self.studies["errors"].values ** 2 + tau[:, None] ** 2)
        center = weights @ effects / weights.sum(1)
        heights = np.log(weights / (2 * np.pi)) - weights * (effects - center[:, None]) ** 2
        return np.column_stack([center, weights.sum(1) ** -0.5, heights.sum(1) / 2])

    def _over_tau(self, hypothesis: int) -> tuple[LogIntegrand, Array]:
        """The integrand over ln τ, and its cuts."""

        def log_f(_: Array, u: Array) -> Array:
            given = self._given(np.exp(u.ravel().clip(-_WIDEST, _WIDEST)))
            return self.of_tau.log_density(u) + self.of_the_effect.log_evidence(given, hypothesis)[0].reshape(u.shape)

        # τ explains either the spread of the effects or, under a null or a narrow prior, their size.
        effects = self.studies["effects"].values
        sizes = np.hypot([effects.std(), np.sqrt(np.mean(effects**2))], self.studies["errors"].values.min())
        return log_f, np.append(self.of_tau.cuts, line.around(np.log(sizes), len(effects) ** -0.5))[None]

    def _draws(self, hypothesis: int, is_random: bool, count: int, rng: np.random.Generator) -> dict[str, Array]:
        """Posterior draws. The effect is drawn given the middle τ of the percentile in which its own τ lies."""
        if not is_random:
            effect = self.of_the_effect.draws(self._given(np.zeros(1))[0], hypothesis, count, rng)
            return {"effect": effect, "heterogeneity": np.zeros(count)}
        log_tau = line.distribution(*self._over_tau(hypothesis), [(-np.inf, _WIDEST)])
        levels = stratified(count, rng)
        strata = (levels * _STRATA).astype(int)
        effect = np.empty(count)
        for stratum, size in zip(*np.unique(strata, return_counts=True)):
            [given] = self._given(np.exp(log_tau.quantile(np.array([stratum + 0.5]) / _STRATA)))
            effect[strata == stratum] = self.of_the_effect.draws(given, hypothesis, size, rng)
        return {"effect": effect, "heterogeneity": np.exp(log_tau.quantile(levels))}
