"""Code new rows as the rows of a fit were coded: with the same levels, centers and knots.

The new rows are read below the old ones. If that changes a term in the old rows, the term is refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.study import SOURCE_FORMAT, Source
from pymc_tpa.analysis.formulas.design import Design, design_of, rows_for
from pymc_tpa.analysis.formulas.families import PROPORTIONS
from pymc_tpa.analysis.formulas.frames import as_frame, no_such_column, with_index
from pymc_tpa.analysis.formulas.syntax import Formula, Part, parse
from pymc_tpa.analysis.formulas.values import Evaluator, Factor, Value
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import quoted


class _Live(dict[str, Any]):
    """The caller's own functions and values, which a pickle leaves out."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, ()


def source_of(text: str, data: Any, scope: Mapping[str, Any], family: str, design: Design) -> Source:
    frame = as_frame(data)
    formula = parse(text, list(frame.columns))
    whole = with_index(frame, formula.variables)
    calls = [part.call for part in formula.parts if part.call]
    return Source(
        format_version=SOURCE_FORMAT,
        formula=text,
        family=family,
        header=list(frame.columns),
        columns={name: _plain(whole[name]) for name in sorted(formula.variables & set(whole.columns))},
        scope=_Live({name: scope[name] for call in calls for name in call.all_names if name in scope}),
        sums=_sums(design, len(design.y)),
    )


def _plain(column: pd.Series) -> tuple[Array, Array | None, bool]:
    is_native = isinstance(column.dtype, np.dtype) and column.dtype != object
    values = column.to_numpy(copy=True) if is_native else column.astype(object).where(column.notna(), None).to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return values, column.cat.categories.to_numpy(object), bool(column.cat.ordered)
    return values, None, False


def _sums(design: Design, rows: int) -> dict[str, Array]:
    """For each term, a weighted sum of its columns in the first ``rows``, and the sum of their sizes."""
    weights = np.sin(np.arange(1, rows + 1))
    columns = {term.name: term.columns for term in design.terms} | {
        group.name: group.columns for group in design.groups
    }
    columns[" + ".join(design.offsets)] = design.offset[:, None]
    return {name: np.array([weights @ own[:rows], np.abs(own[:rows]).sum(0)]) for name, own in columns.items()}


@dataclass(frozen=True, eq=False)
class NewRows:
    """A ``design`` whose rows after the ``fitted`` are the ``complete`` ones of a frame with this ``index``."""

    design: Design
    fitted: int
    complete: Array
    index: pd.Index


def read_new_rows(source: Source, data: Any, scope: Mapping[str, Any]) -> NewRows:
    formula = parse(source["formula"], source["header"])
    new = with_index(as_frame(data), formula.variables)
    scope = {**scope, **source["scope"]}
    rows = rows_for(formula, _stacked(source, formula, new), scope)
    rows = replace(rows, fitted=len(rows.complete) - len(new))
    fitted = int(rows.complete[: rows.fitted].sum())
    evaluate = Evaluator(rows, scope)
    values = {part: evaluate(part) for part in formula.parts[1:]}
    has_trials = formula.response.callee in PROPORTIONS
    values[formula.response] = evaluate(formula.response) if has_trials else np.zeros(rows.complete.sum())
    _require_known_levels(formula, values, fitted)
    design = design_of(formula, rows, values)
    for name, (total, size) in _sums(design, fitted).items():
        before = source["sums"][name][0]
        if before.shape != total.shape or not np.all(np.abs(total - before) <= 1e-9 * size):
            raise ValueError(
                f"The term '{name}' cannot be computed for new rows: it depends on the other rows, its function has "
                "changed, or a nested cell is new. Make it a column of both frames, or use center(x) or scale(x)."
            )
    return NewRows(design, fitted, rows.complete[rows.fitted :], new.index)


def _stacked(source: Source, formula: Formula, new: pd.DataFrame) -> pd.DataFrame:
    """The old rows, and then the ``new``. Those get a stand-in for their response."""
    needed = {name for part in formula.parts[1:] for name in part.variables}
    successes = ""
    if formula.response.call and formula.response.callee in PROPORTIONS:
        successes = formula.response.call.first_argument
        needed |= formula.response.variables - {successes}
    if not len(new):
        raise ValueError("`data` has no rows.")
    if twice := sorted(set(new.columns[new.columns.duplicated()]) & needed):
        raise ValueError(f"The new rows have more than one column named {quoted(twice)}. Rename them.")
    columns = {}
    for name, (old, categories, is_ordered) in source["columns"].items():
        if name not in needed:
            added = np.full(len(new), 0 if name == successes else old[np.argmax(pd.notna(old))], old.dtype)
        elif name in new.columns:
            added = _plain(new[name])[0]
        else:
            raise no_such_column(name, new)
        kind = None if added.dtype.kind == old.dtype.kind else object
        values = np.concatenate([old, added], dtype=kind)
        if categories is not None:
            # A value that is no category must not pass for a missing one.
            known = pd.unique(np.append(categories, values[pd.notna(values)]))
            values = pd.Categorical(values, known, is_ordered)
        columns[name] = values
    return as_frame(columns)


def _require_known_levels(formula: Formula, values: Mapping[Part, Value], fitted: int) -> None:
    groupings = [entry.group for entry in formula.groups]
    for parts in (*((part,) for part, value in values.items() if isinstance(value, Factor)), *groupings):
        factors = [value if isinstance(value, Factor) else Factor.of(value) for value in map(values.get, parts)]
        cells = [":".join(cell) for cell in zip(*(np.array(factor.levels)[factor.codes] for factor in factors))]
        if unseen := sorted(set(cells[fitted:]) - set(cells[:fitted])):
            raise ValueError(
                f"In the new rows, '{':'.join(part.name for part in parts)}' has the level {quoted(unseen[:5])}, which "
                f"was never seen in the fit. It had {quoted(sorted(set(cells[:fitted]))[:10])}. Drop those rows, "
                "or recode them."
            )
