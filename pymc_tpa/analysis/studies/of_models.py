"""Simulated studies of two models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.analysis.comparison.curves import checked_counts
from pymc_tpa.analysis.comparison.results import options_by_model, refuse_early
from pymc_tpa.analysis.studies.simulation import (
    checked_truth,
    has_own_prior,
    require_simulable,
    simulated,
    with_settable_data,
)
from pymc_tpa.analysis.studies.spreading import ALONE, outcomes_of
from pymc_tpa.analysis.studies.studies import Studies
from pymc_tpa.density.model.anatomy import is_improper
from pymc_tpa.density.model.arguments import start_values
from pymc_tpa.density.model.describe import called
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.restricted import Restricted, unwrapped
from pymc_tpa.estimation.estimate.alike import has_template, result_of, variance_asked
from pymc_tpa.estimation.estimate.evidence import evidence_in_series
from pymc_tpa.estimation.estimate.first_rows import FirstRows, Rows
from pymc_tpa.estimation.estimate.options import DEFAULT_PRECISION, Resources
from pymc_tpa.estimation.estimate.problem import Problem, judged
from pymc_tpa.estimation.estimate.template import Template
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, seed_of, stream
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import recorded
from pymc_tpa.support.execution.blas import one_blas_thread

MAX_NUMBERS = 200_000_000  # In the data of all the studies.
_ROUGH = 0.2  # A precision that is enough, but for studies that end near the threshold.
_NEAR = 3.0  # Standard errors.


def studies_of_models(
    model: Any,
    against: Any,
    at: Any,
    truth: Any,
    count: int,
    threshold: float,
    stop: bool,
    seed: int,
    options: dict[str, Any],
) -> Studies:
    if against is None or any(isinstance(each, Evidence) for each in (model, against)):
        raise ValueError("`design` needs two models, the second as `against`; or a test by name, such as `t_test`.")
    if options.get("checkpoint") is not None:
        raise ValueError("`design` takes no `checkpoint`. For a long one, run several seeds with fewer `simulations`.")
    given = {"model": unwrapped(model), "against": unwrapped(against)}
    calls = options_by_model(given, seed, options | ALONE)
    refuse_early(given, calls, False)
    for own in given.values():
        require_simulable(own.model)
    rows = [_rows_of(own.model) for own in given.values()]
    order = _matched(*rows)
    sizes = _sizes(at, rows)
    if 2 * count * sum(values.size for values in rows[0].values.values()) > MAX_NUMBERS:
        raise ValueError(
            f"The studies may have {MAX_NUMBERS:,} numbers in all. Use fewer rows, or fewer `simulations`."
        )
    job = _Job(list(given.values()), list(calls.values()), order, sizes, threshold, stop, seed)
    job.require_independent_rows()

    fixed = checked_truth(truth, given["model"].model)
    shared = {rv.name for rv in given["against"].model.free_RVs if is_improper(given["against"].model, rv)}
    of_the_null = {name: value for name, value in fixed.items() if name in shared}
    first = simulated(given["model"], fixed, count, calls["model"], stream(seed, 2, 0))
    second = simulated(given["against"], of_the_null, count, calls["against"], stream(seed, 2, 1))
    data = [*zip(*first), *zip(*(second[place] for place in np.argsort(order)))]
    found = list(outcomes_of(job, list(enumerate(data)), "studies", Resources.shared(options)))
    log_bf = np.reshape([values for values, _ in found], (2, count, len(sizes)))
    causes = [cause for _, cause in found if cause]
    if np.isnan(log_bf).all():
        raise ValueError(f"No simulated study has a Bayes factor. In the first: {causes[0]}")
    names = [called(own.model, own.conditions) or name for own, name in zip(given.values(), ("the model", "its rival"))]
    from_the_priors = not fixed and all(has_own_prior(own.model) for own in given.values())
    words = "Each study has the first n rows of the models, with its response drawn anew."
    return Studies(log_bf, sizes, (names[0], names[1]), from_the_priors, words, causes)


def _rows_of(model: Any) -> Rows:
    return Rows(model, Layout.of(model, model.free_RVs, start_values(model, None, 0)[0]))


def _matched(first: Rows, second: Rows) -> list[int]:
    """For each observed variable of the second model, its place in the first: by name if they share all names."""
    names = [rv.name for rv in first.values]
    others = [rv.name for rv in second.values]
    order = [names.index(name) for name in others] if set(names) == set(others) else list(range(len(others)))
    shapes = [values.shape for values in first.values.values()]
    if len(names) != len(others) or [shapes[place] for place in order] != [own.shape for own in second.values.values()]:
        raise ValueError(
            "The two models must have observed variables of the same shapes. Give both the same stand-ins."
        )
    return order


def _sizes(at: Any, rows: list[Rows]) -> list[int]:
    try:
        sizes = checked_counts([rows[0].count] if at is None else at, rows[0].count)
    except ValueError as error:
        raise ValueError(f"{error} A study has the first rows of the models, so build those with enough.") from None
    return sizes


class _Fitter:
    """The evidence of one model for the first rows of any data."""

    def __init__(self, given: Restricted, sizes: list[int], options: dict[str, Any]) -> None:
        self._given, self._data = with_settable_data(given)
        self._options = options
        self._rows = FirstRows(sizes)
        self._problem: Problem | None = None
        self._template = None
        model = self._given.model
        if variance_asked(options) and not given.conditions and has_template(model, options, judged(model)[1]):
            self._template = Template(model, self._rows)
        else:
            Problem.of(self._given, options, rows=self._rows)

    def set_data(self, data: list[Array]) -> None:
        for variable, values in zip(self._data, data):
            if variable.dtype.startswith(("int", "bool")) and not np.array_equal(values, values.astype(variable.dtype)):
                raise ValueError("The data of one model are not of the type that the other observes.")
            variable.set_value(values.astype(variable.dtype))
        self._problem = None

    def evidence(self, size: int, precision: dict[str, float], rng: np.random.Generator) -> Evidence:
        options = self._options | precision | {"random_seed": seed_of(rng)}
        self._rows.n.set_value(float(size))
        if self._template is not None and (variance := variance_asked(options)):
            with one_blas_thread():
                found = self._template.estimate(variance, rng)
            if found is not None:
                return result_of(found, _groups={})
        if self._problem is None:
            self._problem = Problem.of(self._given, options, rows=self._rows)
        self._problem.joint.density.graph.refresh()
        return evidence_in_series(self._problem, options, None)


@dataclass(eq=False)
class _Job:
    """From a study's place and data, to its log Bayes factor at each size, and the cause if one is not known."""

    models: list[Restricted]
    options: list[dict[str, Any]]
    order: list[int]
    sizes: list[int]
    threshold: float
    stop: bool
    seed: int

    @cached_property
    def _fitters(self) -> list[_Fitter]:
        return [_Fitter(model, self.sizes, options) for model, options in zip(self.models, self.options)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}

    def require_independent_rows(self) -> None:
        """Raise what `sequential` would of these models, before any study is simulated."""
        assert self._fitters

    def __call__(self, study: tuple[int, tuple[Array, ...]]) -> tuple[Array, str]:
        place, data = study
        log_bf = np.full(len(self.sizes), np.nan)
        cause = ""
        self._fitters[0].set_data(list(data))
        self._fitters[1].set_data([data[each] for each in self.order])
        for look, size in enumerate(self.sizes):
            try:
                with recorded():
                    log_bf[look] = self._log_bf(size, stream(self.seed, 3, place, look))
            except (ValueError, RuntimeError, TimeoutError) as error:
                cause = str(error)
            if self.stop and not abs(log_bf[look]) < np.log(self.threshold):
                break
        return log_bf, cause

    def _log_bf(self, size: int, rng: np.random.Generator) -> float:
        asked = self.options[0]
        has_own_goal = any(asked.get(name) is not None for name in ("runs", "epsilon"))
        precision = asked.get("precision", DEFAULT_PRECISION)
        results = [
            each.evidence(size, {} if has_own_goal else {"precision": max(precision, _ROUGH)}, rng)
            for each in self._fitters
        ]
        law = results[0]._law - results[1]._law
        if not has_own_goal and abs(abs(law.estimate) - np.log(self.threshold)) < _NEAR * law.se:
            results = [
                fitter.evidence(size, {}, rng) if 2 * result.se > precision else result
                for fitter, result in zip(self._fitters, results)
            ]
        if causes := [cause for result in results for cause in result._causes]:
            raise ValueError(causes[0])
        return results[0].log_evidence - results[1].log_evidence
