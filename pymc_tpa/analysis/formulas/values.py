"""The value of each part of a formula in each row: numbers, or the levels of a factor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.columns import Column
from pymc_tpa.analysis.formulas.frames import Rows
from pymc_tpa.analysis.formulas.r_forms import r_form
from pymc_tpa.analysis.formulas.syntax import Part
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import optional

_OF_ONE_ARGUMENT = ("log2", "log10", "log1p", "exp", "sqrt", "abs")
_LEVELS_SHOWN = 8
_STATEFUL = "__stateful_transform__"


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's ``codes`` among the sorted ``levels``. ``order`` lists the levels, by rank if it ``is_ranked``."""

    codes: Array
    levels: list[str]
    order: Array
    is_ranked: bool

    @classmethod
    def of(cls, values: Any, ranking: Any = ()) -> "Factor":
        codes, distinct = pd.factorize(np.asarray(values, object))
        levels, places = np.unique([_label(each) for each in distinct], return_inverse=True)
        ranks = {_label(each): rank for rank, each in enumerate(ranking)}
        order = np.argsort([ranks.get(level, 0) for level in levels], kind="stable")
        return cls(places[codes], levels.tolist(), order, bool(ranks))

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def words(self) -> str:
        shown = [self.levels[place] for place in self.order[:_LEVELS_SHOWN]] + ["..."] * (
            len(self.levels) > _LEVELS_SHOWN
        )
        fewest = int(np.bincount(self.codes).min())
        return f"{len(self.levels):,} levels ({', '.join(shown)}); the smallest has {fewest:,} row{'s' * (fewest != 1)}"


Value = Array | Factor


def _label(value: Any) -> str:
    if not isinstance(value, float | np.floating):
        return str(value)
    # Fifteen digits hide the rounding of a fraction, but would merge long ids.
    return f"{value:.0f}" if value == round(value) and abs(float(value)) >= 1e15 else f"{value + 0:.15g}"


def _log(x: Any, base: Any = np.e) -> Any:
    return np.log(1.0 * x) / np.log(base)


def _of_one_argument(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would write its result into a second argument, and take booleans in half precision."""
    return lambda x: function(1.0 * x)


class Evaluator:
    """Gives the parts their values in the complete ``rows``. A call may use the caller's ``scope``."""

    def __init__(self, rows: Rows, scope: Mapping[str, Any]) -> None:
        self._rows = rows
        self._formulae = optional("formulae", "formulas", "A formula")
        # Other packages register their own there, as Bambi does hsgp.
        built_in = self._formulae.transforms.TRANSFORMS | self._formulae.categorical.ENCODINGS
        built_in = {name: each for name, each in built_in.items() if each.__module__.startswith("formulae.")}
        self._stateful = {name: each for name, each in built_in.items() if getattr(each, _STATEFUL, False)}
        ours = {name: _of_one_argument(getattr(np, name)) for name in _OF_ONE_ARGUMENT}
        ours |= {"log": _log, "factor": built_in["C"]}
        # The caller's `log` may be a logger, or the one from `math`, which takes no column.
        theirs = {name: each for name, each in scope.items() if name not in ours or _is_own_function(each)}
        self._scope = ours | theirs | built_in | {"np": np}

    def __call__(self, part: Part) -> Value:
        if part.call is None:
            column = self._rows.columns[part.name]
            values = column.values[self._rows.complete]
            return values if values.dtype != object else Factor.of(values, column.order)
        # As in R, a call sees every row that its own columns have, whatever is missing in the others.
        columns = {name: self._rows.columns[name] for name in sorted(part.variables & self._rows.columns.keys())}
        seen = np.ones_like(self._rows.complete)
        for column in columns.values():
            seen &= pd.notna(column.values)
        doubt = next(filter(None, (column.doubt for column in columns.values())), "")
        values, ranking = self._unboxed(self._called(part, columns, seen, doubt), int(seen.sum()))
        if values.ndim not in (1, 2) or len(values) != seen.sum():
            raise ValueError(f"The term '{part.name}' must give one value for each of its {seen.sum():,} rows.")
        values = values[self._rows.complete[seen]]
        if pd.isna(values).any() or (ranking is None and np.isinf(values).any()):
            raise ValueError(f"The term '{part.name}' is NaN or infinite in some rows. Drop those rows.")
        if ranking is None:
            return (values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values).astype(float)
        if doubt and not part.makes_a_factor:
            raise ValueError(doubt)
        return Factor.of(values, ranking)

    def _called(self, part: Part, columns: Mapping[str, Column], seen: Array, doubt: str) -> Any:
        assert part.call is not None
        given = {name: _in_rows(column.for_calls, seen) for name, column in columns.items()}
        fitted = int(seen[: self._rows.fitted].sum())
        scope = self._scope | {name: _fitted_to(fitted, each) for name, each in self._stateful.items()}
        try:
            with np.errstate(all="ignore"):
                found = part.call.evaluate(given, scope)
        except Exception as error:
            cause = f"{error!s:.200}".rstrip(".")
            raise ValueError(
                doubt or f"The term '{part.name}' cannot be evaluated: {cause}.{r_form(part.name)}"
            ) from error
        is_moved = isinstance(found, pd.Series) and not all(found.index.equals(own.index) for own in given.values())
        if is_moved:
            raise ValueError(
                f"The term '{part.name}' gives other rows than it got, or reorders them. Make it a column."
            )
        return found

    def _unboxed(self, found: Any, rows: int) -> tuple[Array, Any]:
        """The values; and for a factor, its levels in order if they have one. For numbers that is None."""
        if isinstance(found, self._formulae.categorical.CategoricalBox):
            return np.asarray(found.data), found.levels or ()
        if isinstance(found, self._formulae.transforms.Offset):
            found.set_size(rows)
        is_boxed = isinstance(found, self._formulae.transforms.Offset | self._formulae.transforms.Proportion)
        values = np.asarray(found.eval() if is_boxed else found)
        kind = getattr(found, "dtype", None)
        if isinstance(kind, pd.CategoricalDtype):
            return values, kind.categories if kind.ordered else ()
        return values, None if values.dtype.kind in "biuf" else ()


def _fitted_to(rows: int, transform: Any) -> Callable[..., Any]:
    """A transform that remembers its first data, as a function that is fitted anew to the first ``rows`` of each."""

    def transformed(x: Any, *arguments: Any, **options: Any) -> Any:
        fitted = transform()
        if np.ndim(x) and rows < len(x):
            fitted(x[:rows], *arguments, **options)
        return fitted(x, *arguments, **options)

    return transformed


def _in_rows(column: pd.Series, rows: Array) -> pd.Series:
    column = column[rows]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    return column if isinstance(column.iloc[0], str) else column.infer_objects()


def _is_own_function(thing: Any) -> bool:
    return callable(thing) and getattr(thing, "__module__", "") not in ("math", "cmath")
