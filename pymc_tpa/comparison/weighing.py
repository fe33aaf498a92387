"""Posterior probabilities of models, and their uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.comparison.bayes_factor import BayesFactor
from pymc_tpa.comparison.data import Comparability, comparability
from pymc_tpa.comparison.results import check_names, results_of, warn_of_pitfalls
from pymc_tpa.core.arguments import Array, Seed, flag, stream
from pymc_tpa.core.errors import quoted
from pymc_tpa.results.evidence import Evidence

_DRAWS = 20_000


@dataclass(frozen=True, eq=False)
class Weighing:
    """Results, and the log of each model's prior probability.

    For the submodels of a formula, ``terms`` holds each one's terms, and the variables of which each is the product;
    and ``reading`` says how each column was read.
    """

    results: dict[Any, Evidence]
    log_prior: Array
    allow_different_data: bool = False
    terms: dict[Any, dict[str, frozenset[str]]] | None = None
    notes: tuple[str, ...] = ()
    reading: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, models: Any, prior: Any, random_seed: Seed, options: dict[str, Any]) -> "Weighing":
        """``models`` is a dict of models or results, or a table from `compare`, which carries its results."""
        options, terms, notes, reading = dict(options), None, tuple[str, ...](), tuple[tuple[str, str], ...]()
        if isinstance(models, BayesFactor):
            options |= {"allow_different_data": True} if models._allow_different_data else {}
            models = dict(zip(models.names, (models.a, models.b)))
        allowed = flag("allow_different_data", options.pop("allow_different_data", False))
        if isinstance(models, pd.DataFrame) and isinstance(carried := models.attrs.get("pymc_tpa"), Weighing):
            names = [name for name in carried.results if name in models.index]
            allowed, notes, reading = allowed or carried.allow_different_data, carried.notes, carried.reading
            terms = carried.terms and {name: carried.terms[name] for name in names}
            own = dict(zip(carried.results, np.exp(carried.log_prior)))
            models, prior = (
                {n: carried.results[n] for n in names},
                {n: own[n] for n in names} if prior is None else prior,
            )
        check_names(models)
        log_prior = _log_prior(prior, list(models))
        results = results_of(models, random_seed, options)
        warn_of_pitfalls(results, models, allowed)
        return cls(results, log_prior, allowed, terms, notes, reading)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Weighing":
        # pandas copies a table's attrs at every operation.
        return self

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return Weighing, (self.results, self.log_prior, self.allow_different_data, self.terms, self.notes, self.reading)

    @cached_property
    def data(self) -> Comparability:
        return comparability(self.results, self.allow_different_data)

    @property
    def reliable(self) -> bool:
        return all(result.reliable for result in self.results.values()) and not self.data.conflict

    @cached_property
    def log_joint(self) -> Array:
        return self.log_prior + [result.log_evidence for result in self.results.values()]

    @property
    def probabilities(self) -> Array:
        return special.softmax(self.log_joint)

    def ends(self, inside: Array, outside: Array, prob: float) -> Array:
        """An interval for the log odds of the models ``inside`` against those ``outside``; open where one is a
        bound.
        """
        draws = self.log_joint_draws
        odds = special.logsumexp(draws[:, inside], 1) - special.logsumexp(draws[:, outside], 1)
        below, above = np.array([result._open_ends for result in self.results.values()]).T
        unbounded = [below[inside].any() or above[outside].any(), above[inside].any() or below[outside].any()]
        return np.where(
            unbounded, [-np.inf, np.inf], np.quantile(odds, [(1 - prob) / 2, (1 + prob) / 2], method="nearest")
        )

    @cached_property
    def log_joint_draws(self) -> Array:
        """Draws from the Monte Carlo uncertainty, in columns. One result under two names has one error."""
        rng, count = stream(0), max(_DRAWS * 100 // max(len(self.results), 100), 2000)
        draws = {id(result): result._law.draw(count, rng) for result in self.results.values()}
        return self.log_prior + np.column_stack([draws[id(result)] for result in self.results.values()])


def _log_prior(prior: Any, names: list[Any]) -> Array:
    if prior is None:
        return np.full(len(names), -np.log(len(names)))
    if isinstance(prior, Mapping | pd.Series):
        if set(prior.keys()) != set(names):
            raise ValueError(f"`prior` must name exactly the models {quoted(names)}, not {quoted(prior.keys())}.")
        prior = [prior[name] for name in names]
    try:
        weights = np.array(prior, float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (len(names),) or not np.all(np.isfinite(weights) & (weights >= 0)) or not weights.any():
        raise ValueError(f"`prior` must be {len(names)} weights, none negative and not all 0, not {prior!r}.")
    with np.errstate(divide="ignore"):
        return special.log_softmax(np.log(weights))
