"""The value of each part of a formula in each row: numbers, or the levels of a factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import optional
from pymc_tpa.formulas.columns import Column
from pymc_tpa.formulas.syntax import Part, r_form

_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_LEVELS_SHOWN = 8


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


class _Text(str):
    """A label that is neither true nor false. To Python, "no" is true."""

    def __bool__(self) -> bool:
        raise TypeError(f"the label '{self}' is used as a condition; compare it, as in x == '{self}'")


def _for_calls(column: Column) -> pd.Series:
    values = column.values
    if values.dtype != object or not isinstance(values[0], str):
        return pd.Series(values).infer_objects()
    if column.order:
        return pd.Series(pd.Categorical(values, [each for each in column.order if each in set(values)], ordered=True))
    return pd.Series([_Text(each) for each in values], dtype=object)


class Evaluator:
    """Gives the parts their values from the ``columns``, and from the caller's ``scope``."""

    def __init__(self, columns: Mapping[str, Column], scope: Mapping[str, Any]) -> None:
        self._columns, self._formulae = columns, optional("formulae", "formulas", "A formula")
        built_in = self._formulae.transforms.TRANSFORMS | self._formulae.categorical.ENCODINGS
        ours = _FUNCTIONS | {"np": np, "factor": built_in["C"], "as": SimpleNamespace(factor=built_in["C"])}
        # The caller's `log` may be a logger, or the one from `math`, which takes no column.
        theirs = {name: each for name, each in scope.items() if name not in ours or _is_own_function(each)}
        self._environment = self._formulae.environment.Environment([built_in, theirs, ours])
        self._rows = len(next(iter(columns.values())).values)

    def __call__(self, part: Part) -> Value:
        if part.call is None:
            column = self._columns[part.name]
            return column.values if column.values.dtype != object else Factor.of(column.values, column.order)
        found = self._called(part)
        if isinstance(found, self._formulae.categorical.CategoricalBox):
            values, ranking = found.data, found.levels or ()
        elif isinstance(found, self._formulae.transforms.Offset):
            found.set_size(self._rows)
            values, ranking = np.asarray(found.eval()), None
        else:
            values = np.asarray(found.eval() if isinstance(found, self._formulae.transforms.Proportion) else found)
            categories = getattr(found, "cat", found)
            is_factor = values.dtype.kind not in "biuf" or hasattr(categories, "ordered")
            ranking = (categories.categories if getattr(categories, "ordered", False) else ()) if is_factor else None
        if values.ndim not in (1, 2) or len(values) != self._rows:
            raise ValueError(
                f"The term '{part.name}' must give one value for each of the {self._rows:,} complete rows."
            )
        if pd.isna(values).any() or (ranking is None and np.isinf(values).any()):
            raise ValueError(f"The term '{part.name}' is NaN or infinite in some rows. Drop those rows.")
        if ranking is not None:
            return Factor.of(values, ranking)
        return (values[:, 0] if values.ndim == 2 and values.shape[1] == 1 else values).astype(float)

    def _called(self, part: Part) -> Any:
        frame = {name: _for_calls(self._columns[name]) for name in part.variables if name in self._columns}
        try:
            with np.errstate(all="ignore"):
                return part.call.eval(frame, self._environment)
        except Exception as error:
            cause = f"there is no function {error}" if isinstance(error, KeyError) else f"{error!s:.200}"
            raise ValueError(f"The term '{part.name}' cannot be evaluated: {cause}.{r_form(part.name)}") from error


def _is_own_function(thing: Any) -> bool:
    return callable(thing) and getattr(thing, "__module__", "") not in ("math", "cmath")
