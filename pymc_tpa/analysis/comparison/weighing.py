"""Posterior probabilities of models, and their uncertainty."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.data import Comparability, comparability
from pymc_tpa.analysis.comparison.display import carried_by
from pymc_tpa.analysis.comparison.results import check_names, check_options, results_of, warn_of_pitfalls
from pymc_tpa.analysis.comparison.search import SEARCH_FORMAT, Search, causes_of
from pymc_tpa.analysis.comparison.study import SOURCE_FORMAT, Source, Study
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, Seed, flag, stream
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import ReliabilityWarning, quoted, require_readable, warn

_DRAWS = 20_000
_NEGLIGIBLE = 1e-4  # A standard error that is not simulated. Intervals are widened by all that it could do.


@dataclass(frozen=True, eq=False)
class Weighing:
    """Results, and the log of each model's prior probability. Bayes factors are against the ``reference``, or the best.

    For the submodels of a formula, ``terms`` holds each one's terms, and the variables of which each is the product;
    ``reading`` says how each column was read, and ``source`` holds what predictions need. After a ``search``, the
    results are only some of the submodels. Pickles hold the fields in this order.
    """

    results: dict[Any, Evidence]
    log_prior: Array
    allow_different_data: bool = False
    terms: dict[Any, dict[str, frozenset[str]]] | None = None
    notes: tuple[str, ...] = ()
    reading: tuple[tuple[str, str], ...] = ()
    reference: Any = None
    study: Study | None = None
    search: Search | None = None
    source: Source | None = None

    def __post_init__(self) -> None:
        if self.search:
            require_readable("This table", self.search["format_version"], SEARCH_FORMAT)
        if self.source:
            require_readable("This table", self.source["format_version"], SOURCE_FORMAT)

    @classmethod
    def of(cls, models: Any, prior: Any, random_seed: Seed, options: dict[str, Any]) -> "Weighing":
        """``models`` is a dict of models or results, or a table from `compare`, which carries its results."""
        options = dict(options)
        if isinstance(models, BayesFactor):
            options |= {"allow_different_data": True} if models._allow_different_data else {}
            models = dict(zip(models.names, (models.a, models.b)))
        allowed = flag("allow_different_data", options.pop("allow_different_data", False))
        if isinstance(models, pd.DataFrame):
            check_options(options)
            weighing = _carried(models, prior, allowed)
            models = weighing.results
        else:
            check_names(models)
            log_prior = log_prior_of(prior, list(models))
            weighing = cls(results_of(models, random_seed, options, allowed), log_prior, allowed)
        if not weighing.reliable:
            warn_of_pitfalls(weighing.results, models, weighing.allow_different_data)
            weighing.warn_of_the_search()
        return weighing

    def warn_of_the_search(self) -> None:
        if causes := causes_of(self.search):
            warn(f"The probabilities of this table are not reliable. {' '.join(causes)}", ReliabilityWarning)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Weighing":
        # pandas copies a table's attrs at every operation.
        return self

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        results, *rest = (getattr(self, field.name) for field in fields(self))
        # The submodels of a regression can be too many to store draws of each, and know a shorter way.
        sampler = getattr(next(iter(results.values()))._groups, "sample", None)
        return Weighing, (getattr(sampler, "packed", dict)(results), *rest)

    @cached_property
    def data(self) -> Comparability:
        return comparability(self.results, self.allow_different_data)

    @cached_property
    def _facts(self) -> Array:
        """The columns of each result: its estimate, its error, its runs, whether it is reliable, and its open ends."""
        rows = []
        for result in self.results.values():
            law = result._law
            rows.append((law.estimate, law.se, law.plus.runs, result.reliable, *law.open_ends))
        return np.array(rows, float).T

    @property
    def log_evidences(self) -> Array:
        return self._facts[0]

    @property
    def errors(self) -> Array:
        return self._facts[1]

    @property
    def counted(self) -> Array:
        """Which results have runs. The error of the others is normal."""
        return self._facts[2] > 0

    @property
    def sound(self) -> Array:
        """Which results are reliable, and comparable."""
        return (self._facts[3] > 0) & (not self.data.conflict and not causes_of(self.search))

    @property
    def reliable(self) -> bool:
        return bool(self.sound.all())

    @property
    def log_joint(self) -> Array:
        return self.log_prior + self.log_evidences

    @property
    def count(self) -> float:
        """The number of models, listed or not."""
        return self.search["submodels"] if self.search else len(self.results)

    @property
    def probabilities(self) -> Array:
        """Those of the listed models, among all."""
        return special.softmax(np.append(self.log_joint, self.search["log_rest"] if self.search else -np.inf))[:-1]

    def odds_ends(self, inside: Array, outside: Array, prob: float) -> Array:
        """An interval for the log odds of the models ``inside`` against those ``outside``, open at a bound."""
        below, above = self._facts[4:] > 0
        unbounded = [below[inside].any() or above[outside].any(), above[inside].any() or below[outside].any()]
        ends = self._ends(self._log_total(inside) - self._log_total(outside), prob)
        return np.where(unbounded, [-np.inf, np.inf], ends)

    def probability_ends(self, prob: float) -> Array:
        """The lower and the upper end of each model's probability, in two rows."""
        total = self._log_total(np.ones(len(self.results), bool))
        if self.search:
            rest = stream(0, 1).normal(self.search["log_rest"], self.search["rest_error"], len(total))
            total = np.logaddexp(total, rest)
        below, above = self._facts[4:] > 0
        ends = self._ends(-total, prob)[:, None] + self.log_joint
        ends[:, self._noisy] = self._ends(self._draws - total[:, None], prob)
        ends = np.exp(np.minimum(ends, 0))
        ends[0, below | (above.sum() > above)] = 0
        ends[1, above | (below.sum() > below)] = 1
        return ends

    def _ends(self, draws: Array, prob: float) -> Array:
        low, high = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="nearest")
        margin = 2 * special.ndtri((1 + prob) / 2) * self.errors[~self._noisy].max(initial=0)
        return np.array([low - margin, high + margin])

    def _log_total(self, chosen: Array) -> Array:
        """Draws of the log of the ``chosen`` models' total weight."""
        fixed = np.full((len(self._draws), 1), _log_sum(self.log_joint[chosen & ~self._noisy]))
        return special.logsumexp(np.hstack([fixed, self._draws[:, chosen[self._noisy]]]), 1)

    @property
    def _noisy(self) -> Array:
        return self.errors > _NEGLIGIBLE

    @cached_property
    def _draws(self) -> Array:
        """Draws of each noisy model's log weight, in columns. One result under two names has one error."""
        noisy = [result for result, is_noisy in zip(self.results.values(), self._noisy) if is_noisy]
        rng = stream(0)
        count = max(_DRAWS * 100 // max(len(noisy), 100), 2000)
        draws = {id(result): result._law.draw(count, rng) for result in noisy}
        return self.log_prior[self._noisy] + np.reshape([draws[id(result)] for result in noisy], (-1, count)).T


def _log_sum(values: Array) -> float:
    return float(special.logsumexp(values)) if len(values) else -np.inf


def _carried(table: pd.DataFrame, prior: Any, allowed: bool) -> Weighing:
    """The weighing of the rows that ``table`` still has."""
    whole = carried_by(table)
    if not isinstance(whole, Weighing):
        raise ValueError(
            "`models` must be a dict of models or results, or a table from `compare` or `compare_terms`. This table "
            "holds no results: CSV and Parquet files keep only its numbers. A pickle keeps all."
        )
    present = set(table.index.tolist())
    rows = {name: row for row, name in enumerate(whole.results) if name in present}
    if not (names := list(rows)):
        raise ValueError("`models` is a table with none of its models left.")
    if len(names) == len(whole.results) and prior is None and allowed <= whole.allow_different_data:
        return whole
    if whole.search and len(names) == len(whole.results):
        if prior is None:
            return whole
        raise ValueError(
            "This table is from a search, which was made under its prior. Give `prior` to `compare_terms`."
        )
    among = (f"Probabilities are among these {len(names):,} submodels alone.",) * bool(whole.search)
    return replace(
        whole,
        search=None,
        notes=whole.notes + among,
        results={name: whole.results[name] for name in names},
        log_prior=log_prior_of(np.exp(whole.log_prior[list(rows.values())]) if prior is None else prior, names),
        allow_different_data=allowed or whole.allow_different_data,
        terms=whole.terms and {name: whole.terms[name] for name in names},
        reference=whole.reference if whole.reference in present else None,
    )


def log_prior_of(prior: Any, names: list[Any], argument: str = "prior") -> Array:
    """The log of each model's prior probability, from the weights that the user gave as this ``argument``."""
    if prior is None:
        return np.full(len(names), -np.log(len(names)))
    if isinstance(prior, Mapping | pd.Series):
        if set(prior.keys()) != set(names):
            raise ValueError(
                f"`{argument}` must name exactly the models {quoted(names[:50])}, "
                f"not {quoted(list(prior.keys())[:50])}."
            )
        prior = [prior[name] for name in names]
    try:
        weights = np.array(prior if length_hint(prior) == len(names) else (), float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != (len(names),) or not np.all(np.isfinite(weights) & (weights >= 0)) or not weights.any():
        raise ValueError(f"`{argument}` must be {len(names)} weights, none negative and not all 0, not {prior!r:.200}.")
    with np.errstate(divide="ignore"):
        return special.log_softmax(np.log(weights))
