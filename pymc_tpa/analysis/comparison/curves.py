"""The table of a series of evidences, or of Bayes factors."""

from collections.abc import Mapping, Sequence
from operator import length_hint
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.results import numbered, options_by_model, require_a_fit, warn_of_pitfalls
from pymc_tpa.analysis.comparison.series import Point
from pymc_tpa.density.model.describe import called
from pymc_tpa.density.model.restricted import Restricted
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, whole
from pymc_tpa.support.errors import warn

MAX_POINTS = 1000


class ExactCurve(NamedTuple):
    """The log evidences of two models with these ``names``, and their errors: a row each, along the ``grid``."""

    grid: pd.Index
    values: Array
    errors: Array
    names: tuple[str, str]

    def table(self, prob: float) -> pd.DataFrame:
        """The table that `curve` would give."""
        score = special.ndtri((1 + prob) / 2)
        columns: dict[str, Any] = {}
        for name, error_name, value, error in (
            ("log_evidence", "se", self.values[0], self.errors[0]),
            ("log_bf", "log_bf_se", self.values[0] - self.values[1], np.hypot(*self.errors)),
        ):
            columns |= {name: value, error_name: error}
            columns |= {f"{name}_low": value - score * error, f"{name}_high": value + score * error}
        table = pd.DataFrame(columns, self.grid).assign(reliable=True)
        table.attrs["models"] = self.names
        return table


@runtime_checkable
class ExactTest(Protocol):
    """A test that can compute its own curves, as those by name can."""

    def _at_scales(self, name: Any, scales: Array) -> ExactCurve: ...

    def _at_rows(self, at: Sequence[int] | None) -> ExactCurve: ...


def checked_counts(at: Any, rows: int) -> list[int]:
    """The numbers of rows in ``at``, in ascending order."""
    if not 0 < length_hint(at) <= MAX_POINTS or np.ndim(at) != 1:
        raise ValueError(f"`at` must be a list of 1 to {MAX_POINTS:,} numbers of rows.")
    return sorted({whole("at", count, 1, rows) for count in at})


def require_no_rival(against: Any) -> None:
    if against is not None:
        raise ValueError("A test has its own null. Leave out `against`.")


def options_at(
    given: Mapping[str, Any], options: dict[str, Any], index: int, seed: int, seeded: bool
) -> dict[str, Any]:
    """The options of each of the ``given`` models, at the point with this ``index``."""
    own = numbered(options, index, seed, seeded)
    return options_by_model(given, own.pop("random_seed"), own)


def curve(
    given: Mapping[str, Any], index: pd.Index, points: Sequence[Sequence[Point]], prob: float, allowed: bool
) -> pd.DataFrame:
    """A row for each of the ``points``, which are those of the ``given`` model and perhaps of its rival."""
    rows = list[dict[str, Any]]()
    heard = set[int]()
    notes: dict[str, list[float]] = {}
    for value, pair in zip(index, points):
        results = {}
        for name, point in zip(given, pair):
            if not isinstance(point.result, Evidence):
                raise ValueError(f"In '{name}', at {index.name} = {value:g}: {point.result}")
            if id(point) not in heard:
                point.repeat_warnings(f"{index.name} = {value:g}")
            heard.add(id(point))
            results[name] = point.result
        if len(results) > 1:
            require_a_fit(results)
        if not rows:
            warn_of_pitfalls(results, {}, allowed)
        for note in (note for result in results.values() for note in result.notes):
            notes.setdefault(note, []).append(value)
        rows.append(_row(results["model"], results.get("against"), prob, allowed))
    for note, values in notes.items():
        where = f"At some {index.name} from {min(values):g} to {max(values):g}: " * (set(values) != set(index))
        warn(where + note, UserWarning)
    table = pd.DataFrame(rows, index)
    table.attrs["models"] = tuple(map(_called, given.values()))
    return table


def _called(model: Any) -> str:
    if isinstance(model, Restricted):
        return called(model.model, model.conditions)
    return called(model, ()) if isinstance(model, pm.Model) else ""


def _row(result: Evidence, rival: Evidence | None, prob: float, allowed: bool) -> dict[str, Any]:
    low, high = result.interval(prob)
    row = {"log_evidence": result.log_evidence, "se": result.se, "log_evidence_low": low, "log_evidence_high": high}
    if rival is None:
        return row | {"reliable": result.reliable}
    factor = BayesFactor(result, rival, ("model", "against"), "", allowed)
    low, high = factor.interval(prob)
    columns = {"log_bf": factor.log_bf, "log_bf_se": factor.se, "log_bf_low": low, "log_bf_high": high}
    return row | columns | {"reliable": factor.reliable}
