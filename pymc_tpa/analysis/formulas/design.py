"""From a formula and a data frame to the columns of each term."""

import itertools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from pymc_tpa.analysis.formulas.frames import Rows, as_frame, complete_rows, no_such_column, with_index
from pymc_tpa.analysis.formulas.r_forms import r_form
from pymc_tpa.analysis.formulas.syntax import Entry, Formula, Part, Product, parse
from pymc_tpa.analysis.formulas.values import Evaluator, Factor, Value
from pymc_tpa.support.arguments import Array

MAX_COLUMNS = 2000  # Of all fixed terms together.
_MAX_CELLS = 200_000_000  # Rows times columns, which is 1.6 GB.
_KNOWN_NAMES = {"Sum", "Treatment", "T", "np", "bool", "float", "int", "str"}
_FEW_VALUES = 6  # A covariate with no more may have been meant as a factor.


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
    """The ``response`` has the values ``y``. ``reading`` says in words how each part of the formula was read."""

    response: Part
    y: Value
    offset: Array
    terms: list[Term]
    groups: list[GroupTerm]
    dropped: int
    reading: dict[str, str]
    offsets: list[str]
    notes: tuple[str, ...]

    @property
    def rows_given(self) -> int:
        return len(self.y) + self.dropped

    @property
    def less_offset(self) -> Array:
        """A numeric response, less the offset."""
        return np.asarray(self.y) - self.offset

    @property
    def is_regression(self) -> bool:
        return not self.groups and all(term.contrasts is None for term in self.terms)


def read_design(text: Any, data: Any, scope: Mapping[str, Any]) -> Design:
    """The design of the formula in ``text``. ``scope`` holds the functions and variables that its calls may use."""
    data = as_frame(data)
    formula = parse(text, list(data.columns))
    rows = rows_for(formula, with_index(data, formula.variables), scope)
    values = dict(zip(formula.parts, map(Evaluator(rows, scope), formula.parts)))
    return design_of(formula, rows, values)


def design_of(formula: Formula, rows: Rows, values: Mapping[Part, Value]) -> Design:
    """The design for these ``values`` of the parts. Only the fitted ``rows`` decide how a column is centered."""
    y = values[formula.response]
    fitted = slice(int(rows.complete[: rows.fitted].sum()))
    offsets = [entry for entry in formula.fixed if entry.product[0].callee == "offset"]
    products = [entry.product for entry in formula.fixed if entry not in offsets]
    present = {frozenset(product) for product in products}
    inner = {product: _inner_factor(product, present, values) for product in products}
    _check_size([product for product in products if inner[product] is None], values)
    terms = [_nested(each, part, values) if (part := inner[each]) else _term(each, values, fitted) for each in products]
    notes = [
        f"In '{term.name}', the levels of '{part.name}' are compared within each level of the rest, as nested ones are."
        for term, part in zip(terms, inner.values())
        if part
    ]
    notes += _check_rank(terms, len(y))
    groups = [_group_term(entry, values, fitted) for entry in formula.groups]
    offset = sum((np.asarray(values[entry.product[0]]) for entry in offsets), np.zeros(len(y)))
    reading = {part.name: _in_words(part, formula, values[part]) for part in formula.parts}
    return Design(
        formula.response,
        y,
        offset,
        terms,
        groups,
        int(np.sum(~rows.complete)),
        reading,
        [e.name for e in offsets],
        tuple(notes),
    )


def rows_for(formula: Formula, data: pd.DataFrame, scope: Mapping[str, Any]) -> Rows:
    """The columns of ``data`` that the ``formula`` uses, and their complete rows."""
    for part in formula.parts:
        for name in sorted(part.variables - set(data.columns)):
            if part.call is not None and (name in scope or name in _KNOWN_NAMES):
                continue
            if hint := r_form(part.name):
                raise ValueError(f"The term '{part.name}' cannot be evaluated.{hint}")
            raise no_such_column(name, data)
    used = formula.variables & set(data.columns)
    if not used:
        raise ValueError("The formula names no column of the data.")
    groupings = {part.name for entry in formula.groups for part in entry.group if part.call is None}
    declared = {part.call.first_argument for part in formula.parts if part.call and part.makes_a_factor}
    bare = {part.name for part in formula.parts if part.call is None} - groupings
    return complete_rows(data, used, (groupings | declared) - bare, bare)


def _in_words(part: Part, formula: Formula, value: Value) -> str:
    is_fixed = any(part in entry.product for entry in (*formula.fixed, *formula.groups))
    role = "the response" if part == formula.response else "an offset" if part.callee == "offset" else ""
    if isinstance(value, Factor) or not (role or is_fixed):
        factor = value if isinstance(value, Factor) else Factor.of(value)
        words = f"{role or ('a factor' if is_fixed else 'a grouping factor')} with {factor.words}"
    elif value.ndim > 1:
        words = f"{role or 'a covariate'} in {value.shape[1]} columns"
    else:
        words = f"{role or 'a covariate'}, from {value.min():.6g} to {value.max():.6g}"
        distinct = len(np.unique(value))
        if not role and part.call is None and distinct <= _FEW_VALUES:
            words += f", with {distinct} distinct values; C({part.name}) would be a factor"
    return words


def _check_size(products: list[Product], values: Mapping[Part, Value]) -> None:
    """Raise if the columns of the ``products`` are too many, before any is made."""
    widths: dict[Part, int] = {}
    for part in dict.fromkeys(part for product in products for part in product):
        if isinstance(value := values[part], Factor):
            _check_levels(part, value)
        widths[part] = len(value.levels) - 1 if isinstance(value, Factor) else value[0].size
    width = 1 + sum(math.prod(widths[part] for part in product) for product in products)
    rows = len(next(iter(values.values())))
    if width > MAX_COLUMNS:
        raise ValueError(
            f"The fixed terms have {width:,} columns, and the limit is {MAX_COLUMNS:,}. Remove terms, or make a factor "
            "with many levels a group term."
        )
    if width * rows > _MAX_CELLS:
        raise ValueError(f"The design has {rows:,} rows and {width:,} columns, and the limit is {_MAX_CELLS:,} cells.")


def _term(parts: Product, values: Mapping[Part, Value], fitted: slice) -> Term:
    name = _name(parts, values)
    columns = np.ones((len(values[parts[0]]), 1))
    contrasts = np.ones((1, 1))
    factors = list[Factor]()
    for part in parts:
        if isinstance(value := values[part], Factor):
            _check_levels(part, value)
            own = linalg.helmert(len(value.levels)).T
            factors = [*factors, value]
            width = own.shape[1]
        else:
            width = value[0].size
        if columns.shape[1] * width > MAX_COLUMNS:
            raise ValueError(f"The term '{name}' has more than {MAX_COLUMNS:,} columns. Make a factor a group term.")
        if isinstance(value, Factor):
            added = own[value.codes]
            contrasts = np.kron(contrasts, own[value.order])
        else:
            added = (value - value[fitted].mean(0)).reshape(len(value), -1)
        columns = (columns[:, :, None] * added[:, None]).reshape(len(columns), -1)
    cells = itertools.product(*([factor.levels[place] for place in factor.order] for factor in factors))
    keys = frozenset(part.name for part in parts)
    is_factorial = len(factors) == len(parts)
    return Term(name, keys, columns, [":".join(cell) for cell in cells], contrasts if is_factorial else None)


def _name(parts: Product, values: Mapping[Part, Value]) -> str:
    # An odd name would pass for the model with no terms, or for a sum of them.
    return ":".join(f"`{part.name}`" if _is_odd(part, values) else part.name for part in parts)


def _inner_factor(product: Product, present: set[frozenset[Part]], values: Mapping[Part, Value]) -> Part | None:
    """The factor that is nested in the rest of an interaction, as b is in a/b; None if it has all its margins."""
    lacking = [rest for part in product if (rest := frozenset(product) - {part}) and rest not in present]
    inner = [part for part in product if frozenset(product) - {part} in present]
    if lacking and not (len(inner) == 1 and all(isinstance(values[part], Factor) for part in product)):
        raise ValueError(
            f"The interaction '{_name(product, values)}' comes without "
            f"'{':'.join(sorted(part.name for part in lacking[0]))}'. Add that, or write it with *."
        )
    return inner[0] if lacking else None


def _nested(parts: Product, inner: Part, values: Mapping[Part, Value]) -> Term:
    """The term with contrasts among the cells that occur in each level of the factors around ``inner``."""
    name = _name(parts, values)
    factors = [value for part in parts if isinstance(value := values[part], Factor)]
    cells, codes = np.unique(np.column_stack([factor.codes for factor in factors]), axis=0, return_inverse=True)
    nests = np.unique(np.delete(cells, parts.index(inner), 1), axis=0, return_inverse=True)[1].ravel()
    if not 0 < len(cells) - nests.max() - 1 <= MAX_COLUMNS:
        raise ValueError(
            f"The term '{name}' needs 1 to {MAX_COLUMNS:,} contrasts of '{inner.name}' within the rest. Remove it, or "
            f"make it the group term (1|{name})."
        )
    within = linalg.block_diag(*(linalg.helmert(count).T for count in np.bincount(nests)))
    contrasts = within[np.argsort(np.argsort(nests, kind="stable"))]
    levels = [":".join(factor.levels[code] for factor, code in zip(factors, cell)) for cell in cells]
    return Term(name, frozenset(part.name for part in parts), contrasts[codes.ravel()], levels, contrasts)


def _is_odd(part: Part, parts: Collection[Part]) -> bool:
    names = {each.name for each in parts}
    pieces = re.split(r" \+ |:", part.name)
    return part.name == "1" or (len(pieces) > 1 and set(pieces) <= names)


def _check_levels(part: Part, factor: Factor) -> None:
    count = len(factor.levels)
    if part.call is None and count > _FEW_VALUES and np.mean(np.bincount(factor.codes) == 1) > 0.5:
        raise ValueError(
            f"The column '{part.name}' is text, such as '{factor.levels[0]}', and most of its {count:,} labels occur "
            f"once, as dates or ids do. Convert it to numbers, or write C({part.name}) if it is a factor."
        )
    if not 2 <= count <= MAX_COLUMNS:
        raise ValueError(
            f"The factor '{part.name}' has {count:,} level(s) in the complete rows, and needs 2 to {MAX_COLUMNS:,}."
        )


def _group_term(entry: Entry, values: Mapping[Part, Value], fitted: slice) -> GroupTerm:
    factors = [value if isinstance(value, Factor) else Factor.of(value) for value in map(values.get, entry.group)]
    cells, codes = np.unique(np.column_stack([factor.codes for factor in factors]), axis=0, return_inverse=True)
    names = np.array([":".join(factor.levels[code] for factor, code in zip(factors, cell)) for cell in cells])
    order = np.argsort(names, kind="stable")
    columns = np.ones((len(codes), 1))
    if entry.product:
        slope = _term(entry.product, values, fitted)
        spread = np.maximum(slope.columns[fitted].std(0), 1e-300)
        columns = slope.columns / (spread if slope.contrasts is None else 1)
    if len(names) < 2:
        raise ValueError(f"The group term '{entry.name}' has one level in the complete rows. Remove it.")
    return GroupTerm(entry.name, np.argsort(order)[codes.ravel()], names[order].tolist(), columns)


def _check_rank(terms: list[Term], rows: int) -> list[str]:
    """A note if the data cannot tell some effects apart. Among covariates, whose prior needs that, an error."""
    if (width := 1 + sum(term.columns.shape[1] for term in terms)) > MAX_COLUMNS:
        raise ValueError(f"The fixed terms have {width:,} columns, and the limit is {MAX_COLUMNS:,}.")
    if name := _first_redundant([term for term in terms if term.contrasts is None], rows):
        raise ValueError(
            f"The design is rank deficient: '{name}' is constant, or a combination of the covariates before it, as "
            "with too few rows. Remove it."
        )
    if name := _first_redundant(terms, rows):
        return [
            f"The data cannot tell part of '{name}' from the terms before it, as with an empty cell or a nested "
            "factor. The priors are proper, so the Bayes factors exist; the priors share that part out."
        ]
    return []


def _first_redundant(terms: list[Term], rows: int) -> str:
    columns = np.hstack([np.ones((rows, 1)), *(term.columns for term in terms)])
    owners = [term.name for term in terms for _ in term.columns.T]
    # Each diagonal entry is what is new in a column, beside those before it.
    new = np.abs(np.diag(np.linalg.qr(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), "r")))
    redundant = np.flatnonzero(np.append(new[1:], np.zeros(len(owners) + 1 - len(new))) < 1e-8)
    return owners[redundant[0]] if len(redundant) else ""
