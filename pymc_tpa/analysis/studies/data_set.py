"""All the models on one data set, as rows of builtin types."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np

from pymc_tpa.analysis.comparison.results import check_improper, check_units, options_by_model, require_a_fit
from pymc_tpa.analysis.comparison.tables import columns_of
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.studies.spreading import ALONE
from pymc_tpa.density.model.anatomy import kinds_in
from pymc_tpa.density.model.arguments import start_values
from pymc_tpa.density.model.digest import digest
from pymc_tpa.density.model.forms import Form, graphs_of, transformed_values
from pymc_tpa.density.model.interpret import rowwise
from pymc_tpa.density.model.restricted import unwrapped
from pymc_tpa.density.model.terms import log_densities
from pymc_tpa.estimation.estimate.alike import Alike
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, seed_of, stream
from pymc_tpa.support.errors import ReliabilityWarning, recorded


class Outcome(TypedDict):
    """The ``columns`` of the table; each model's ``method`` and ``checks``; and the warnings that were ``said``.

    It is ``whole`` if no model raised an error or ran out of time.
    """

    columns: dict[str, list[Any]]
    methods: list[str]
    checks: list[dict[str, Any]]
    said: list[str]
    whole: bool


class Order(NamedTuple):
    place: int
    data: Any


@dataclass(eq=False)
class Comparer:
    """Compares the models that the ``builders`` make. With a checkpoint, it knows the digests that are ``finished``."""

    builders: Mapping[Any, Callable[[Any], Any]]
    log_prior: Array
    reference: Any
    prob: float
    allow_different_data: bool
    options: dict[str, Any]
    seed: int
    is_seeded: bool
    finished: frozenset[str] | None
    _alike: Alike = field(default_factory=Alike)

    def __call__(self, order: Order) -> tuple[str, Outcome | None]:
        """The digest of the work, and its outcome unless that is finished already."""
        with recorded() as said:
            models = {name: _caught(_built, build, order.data) for name, build in self.builders.items()}
            key = "" if self.finished is None else _caught(self._digest, models, order.place)
            key = key if isinstance(key, str) else ""
            if key and key in (self.finished or ()):
                return key, None
            built = {name: None if isinstance(model, Exception) else model for name, model in models.items()}
            calls = options_by_model(built, seed_of(stream(self.seed, order.place)), self.options | ALONE)
            results = {
                name: model if isinstance(model, Exception) else _caught(self._alike.evidence, model, calls[name])
                for name, model in models.items()
            }
        notes = [
            message for message, category in said if not issubclass(category, ReliabilityWarning | DeprecationWarning)
        ]
        return key, self._outcome(results, list(dict.fromkeys(notes)))

    def _digest(self, models: Mapping[Any, Any], place: int) -> str:
        asked = [list(map(str, models)), self.log_prior, str(self.reference), self.prob, self.allow_different_data]
        shaping = {name: value for name, value in self.options.items() if name not in (*ALONE, "max_time")}
        return digest(asked, shaping, place, self.is_seeded and self.seed, *map(_identity, models.values()))

    def _outcome(self, results: Mapping[Any, Any], said: list[str]) -> Outcome:
        found = {name: result for name, result in results.items() if isinstance(result, Evidence)}
        columns = self._columns(found) if len(found) == len(results) else None
        if columns is None or isinstance(columns, Exception):
            shared = _in_words(columns) if columns else "Another model failed on this data set."
            columns = _alone(results, self.log_prior, self.prob, shared)
        return Outcome(
            columns={name: np.asarray(column).tolist() for name, column in columns.items()},
            methods=[found[name].settings["backend"] if name in found else "" for name in results],
            checks=[
                {key: astuple(check) for key, check in getattr(each, "diagnostics", {}).items()}
                for each in results.values()
            ],
            said=said,
            whole=len(found) == len(results) and all(result.complete for result in found.values()),
        )

    def _columns(self, results: dict[Any, Evidence]) -> dict[str, Any] | Exception:
        """Those of `compare`, and the cause of any doubt; or the reason why these results cannot be compared."""
        try:
            require_a_fit(results)
            check_improper({name: result.improper for name, result in results.items()})
            kinds = {name: result.settings.get("observations") for name, result in results.items()}
            check_units({name: own for name, own in kinds.items() if own and not self.allow_different_data})
            weighing = Weighing(results, self.log_prior, self.allow_different_data, reference=self.reference)
            columns = columns_of(weighing, self.prob)
        except ValueError as error:
            return error
        return columns | {"cause": [" ".join(own._causes) or weighing.data.conflict for own in results.values()]}


def _caught(function: Callable[..., Any], *arguments: Any) -> Any:
    """The value of the call, or its exception: the user's code may raise any, and other data sets must go on."""
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _built(build: Callable[[Any], Any], data: Any) -> Any:
    if (model := build(data)) is None:
        raise ValueError("The builder returned None. It must return its model.")
    return model


def _in_words(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"[:1000]


def _alone(results: Mapping[Any, Any], log_prior: Array, prob: float, shared_cause: str) -> dict[str, Any]:
    """The columns where the models cannot be compared. Each that has an evidence keeps it."""
    rows = [
        (own.log_evidence, own.se, *own.interval(prob)) if isinstance(own, Evidence) else (np.nan,) * 4
        for own in results.values()
    ]
    causes = [_in_words(own) if isinstance(own, Exception) else shared_cause for own in results.values()]
    columns = dict(zip(("log_evidence", "se", "log_evidence_low", "log_evidence_high"), np.transpose(rows)))
    return columns | {"prior": np.exp(log_prior), "reliable": [False] * len(results), "cause": causes}


def _identity(given: Any) -> list[Any]:
    """What tells a model from others: its graph with its data, and the density of any code that the graph hides."""
    restricted = unwrapped(given)
    model = restricted.model
    parts = [*graphs_of(model), *transformed_values(model), restricted.conditions]
    if Form.of(model) is None or any("Custom" in kind for rv in model.basic_RVs for kind in kinds_in(model, rv)):
        [point] = start_values(model, None, 0)
        terms = rowwise(model.value_vars, log_densities(model, [*model.basic_RVs, *model.potentials]))
        parts += terms(*(np.stack([point[each.name], point[each.name] + 0.37]) for each in model.value_vars))
    return parts
