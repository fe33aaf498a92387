"""From a formula and a data frame to the columns of each term."""

import difflib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import optional, quoted
from pymc_tpa.hypotheses.frames import as_frame, cleaned

MAX_COLUMNS = 2000  # Of all fixed terms together.
_FACTOR_CALLS = ("C", "S", "T")


@dataclass(frozen=True, eq=False)
class Term:
    """A fixed term, the product of its ``parts``. For factors alone, ``contrasts`` takes its coefficients to
    ``levels``.
    """

    name: str
    parts: frozenset[str]
    columns: Array
    levels: list[str]
    contrasts: Array | None


@dataclass(frozen=True, eq=False)
class GroupTerm:
    """For each of the ``levels``, one effect for each of the ``columns``."""

    name: str
    codes: Array
    levels: list[str]
    columns: Array


@dataclass(frozen=True, eq=False)
class Design:
    response: str
    y: Array
    offset: Array
    terms: list[Term]
    groups: list[GroupTerm]
    dropped: int


def read_design(formula: Any, data: Any, scope: Mapping[str, Any]) -> Design:
    """``scope`` holds the functions that the formula may call."""
    formulae, data = optional("formulae", "formulas", "`compare_terms`"), as_frame(data)
    try:
        description = formulae.model_description(formula if isinstance(formula, str) and "~" in formula else None)
    except Exception as error:
        raise ValueError(
            f'`formula` must be like "y ~ a * b + (1|id)", and {formula!r:.200} cannot be read.'
        ) from error
    fixed = [term for term in description.common_terms if hasattr(term, "components")]
    if len(fixed) == len(description.common_terms):
        raise ValueError("Every submodel has an intercept. Remove the `0 +` or `- 1` from the formula.")
    groupings = [part for term in description.group_terms for part in term.factor.components]
    slopes = [part for term in description.group_terms for part in getattr(term.expr, "components", ())]
    parts = [
        *description.response.term.components,
        *(part for term in fixed for part in term.components),
        *groupings,
        *slopes,
    ]
    for name in (name for part in parts for name in part.var_names - {""} if name not in data):
        if name in (part.name for part in parts) or name not in scope:
            near = difflib.get_close_matches(name, list(data.columns), 1, 0.0)
            raise ValueError(
                f"The data have no column '{name}'; the nearest is {quoted(near)}. Put backticks around odd names."
            )
    calls = [part for part in parts if getattr(getattr(part, "call", None), "callee", "") in _FACTOR_CALLS]
    factors = {name for part in (*calls, *groupings) for name in part.var_names}
    frame, dropped = cleaned(data, description.var_names & set(data.columns), factors)
    environment = formulae.environment.Environment([scope, {"np": np}])
    values = {part.name: _evaluate(part, frame, environment) for part in parts}
    offsets = [term for term in fixed if getattr(term.components[0], "kind", None) == "offset"]
    terms = [_term([(part.name, values[part.name]) for part in t.components]) for t in fixed if t not in offsets]
    groups = [_group_term(term, values, len(frame)) for term in description.group_terms]
    _check(terms, len(frame))
    response = description.response.term.name
    if values[response].ndim != 1:
        raise ValueError(f"The response '{response}' must be one column.")
    return Design(
        response, values[response], sum((values[t.name] for t in offsets), np.zeros(len(frame))), terms, groups, dropped
    )


def _evaluate(part: Any, frame: pd.DataFrame, environment: Any) -> Array:
    """Numbers, in one column or several, or labels."""
    if not hasattr(part, "call"):
        column = frame[part.name]
        return column.to_numpy(float) if column.dtype.kind == "f" else column.to_numpy(str)
    try:
        with np.errstate(all="ignore"):
            part.set_type(frame, environment)
            part.set_data(True)
    except Exception as error:
        raise ValueError(f"The term '{part.name}' cannot be evaluated: {error!r:.200}") from error
    if part.kind == "categoric":
        return _labels(np.asarray(part.levels))[np.argmax(part.value, axis=1)]
    values = np.asarray(part.value, float)
    if not np.isfinite(values).all():
        raise ValueError(f"The term '{part.name}' is NaN or infinite in some rows. Drop those rows.")
    return values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values


def _labels(values: Array) -> Array:
    return np.array([f"{value:.15g}" for value in values]) if values.dtype.kind == "f" else values.astype(str)


def _term(parts: list[tuple[str, Array]]) -> Term:
    name, columns, contrasts = ":".join(name for name, _ in parts), np.ones((len(parts[0][1]), 1)), np.ones((1, 1))
    cells, numeric = list[Array](), False
    for own, values in parts:
        if values.dtype.kind == "f":
            numeric, factor = True, (values - values.mean(0)).reshape(len(values), -1)
        else:
            levels, codes = np.unique(values, return_inverse=True)
            if not 2 <= len(levels) <= MAX_COLUMNS:
                raise ValueError(
                    f"The factor '{own}' has {len(levels):,} level(s) in the complete rows, and needs 2 to "
                    f"{MAX_COLUMNS:,}."
                )
            orthonormal = linalg.helmert(len(levels)).T
            factor, cells = orthonormal[codes], [*cells, levels]
        if columns.shape[1] * factor.shape[1] > MAX_COLUMNS:
            raise ValueError(f"The term '{name}' has more than {MAX_COLUMNS:,} columns. Make a factor a group term.")
        contrasts = contrasts if numeric else np.kron(contrasts, orthonormal)
        columns = (columns[:, :, None] * factor[:, None]).reshape(len(columns), -1)
    names = [":".join(cell) for cell in itertools.product(*cells)]
    return Term(name, frozenset(own for own, _ in parts), columns, names, None if numeric else contrasts)


def _group_term(term: Any, values: dict[str, Array], rows: int) -> GroupTerm:
    keys = [":".join(cell) for cell in zip(*(_labels(values[part.name]) for part in term.factor.components))]
    (levels, codes), columns = np.unique(keys, return_inverse=True), np.ones((rows, 1))
    if parts := [(part.name, values[part.name]) for part in getattr(term.expr, "components", ())]:
        slope = _term(parts)
        columns = (
            slope.columns if slope.contrasts is not None else slope.columns / np.maximum(slope.columns.std(0), 1e-300)
        )
    if len(levels) < 2:
        raise ValueError(f"The group term '{term.name}' has one level in the complete rows. Remove it.")
    return GroupTerm(term.name, codes, list(levels), columns)


def _check(terms: list[Term], rows: int) -> None:
    if not terms:
        raise ValueError("The formula has no fixed term to test.")
    present = {term.parts for term in terms}
    for term in terms:
        if lacking := [rest for part in term.parts if (rest := term.parts - {part}) and rest not in present]:
            raise ValueError(
                f"The interaction '{term.name}' comes without '{':'.join(sorted(lacking[0]))}'. "
                f"Add that, or write it with *."
            )
    columns = np.hstack([np.ones((rows, 1)), *(term.columns for term in terms)])
    if columns.shape[1] > MAX_COLUMNS:
        raise ValueError(f"The fixed terms have {columns.shape[1]:,} columns, and the limit is {MAX_COLUMNS:,}.")
    owners = [term.name for term in terms for _ in term.columns.T]
    # Each diagonal entry is what is new in a column, beside those before it.
    new = np.abs(np.diag(np.linalg.qr(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), "r")))
    if len(redundant := np.flatnonzero(np.append(new[1:], np.zeros(len(owners) + 1 - len(new))) < 1e-8)):
        raise ValueError(
            f"The design is rank deficient: '{owners[redundant[0]]}' is constant, or a combination of the terms before "
            "it, as with an empty cell or too few rows. Remove it, or merge levels."
        )
