"""Read the observations of a test, drop the missing ones, and say what was done."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.columns import missing_code, read_column
from pymc_tpa.analysis.formulas.values import Factor
from pymc_tpa.support.arguments import Array

MAX_SIZE = 10**10  # A log likelihood then keeps five decimals.
_FEW = 4  # Observations, of which one may well be the sum of the others.
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True, eq=False)
class Sample:
    """The ``columns`` of observations that are used, how many were ``dropped``, and ``notes`` for the user."""

    columns: tuple[Array, ...] = ()
    dropped: int = 0
    notes: tuple[str, ...] = ()


def is_number(value: Any) -> bool:
    return isinstance(value, Real) or getattr(value, "ndim", None) == 0


def count_of(name: str, value: Any, low: int, high: int = MAX_SIZE) -> int:
    """``value`` as an integer. A count that has been through a table is often a float."""
    if is_number(value) and not isinstance(value, bool) and low <= value <= high and value == int(value):
        return int(value)
    is_share = is_number(value) and 0 < value < 1
    raise ValueError(
        f"`{name}` must be a count, a whole number from {low:,} to {high:,}, not {value!r:.100}."
        + " A share does not say how many there were." * bool(is_share)
    )


def as_series(name: str, values: Any) -> pd.Series:
    """One column, however it is held."""
    if isinstance(values, pd.Series):
        return values
    values = list(values) if isinstance(values, range | pd.Index) else values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    shape = np.asarray(values, object).shape if isinstance(values, list | tuple) else np.shape(values)
    if not shape or shape[1:] not in ((), (1,)):
        what = f"an array of shape {shape}" if shape else f"{values!r:.60}"
        raise ValueError(f"`{name}` must be one column of observations, such as `data['score']`, not {what}.")
    if len(shape) == 2:
        values = np.ravel(values if isinstance(values, np.ndarray) else np.array(values, object))
    return pd.Series(values, dtype=object if isinstance(values, list | tuple) else None)


def numbers_in(name: str, values: Any) -> Array:
    """Floats, with NaN for a missing value."""
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype.kind in "biuf":
        numbers = values.astype(float)
    else:
        numbers = _converted(name, as_series(name, values))
    if np.isinf(numbers).any():
        raise ValueError(f"`{name}` holds an infinite value. Drop it, or make it NaN.")
    return numbers


def _converted(name: str, column: pd.Series) -> Array:
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    is_present = column.notna().to_numpy()
    present = column.to_numpy(object)[is_present]
    if pd.api.types.infer_dtype(present) not in _NUMERIC:
        is_odd = pd.isna(pd.to_numeric(present.astype(str), errors="coerce"))
        raise ValueError(
            f"`{name}` must hold numbers, and holds {present[np.argmax(is_odd)]!r:.60}. Convert it with "
            "`pd.to_numeric`, or read the file with the `decimal`, `thousands` or `na_values` that it needs. If these "
            "are the labels of groups, pass the values of each group."
        )
    numbers = np.full(len(column), np.nan)
    numbers[is_present] = present.astype(float)
    return numbers


def labels_in(name: str, values: Any) -> tuple[Array, list[str]]:
    """The place of each observation among the levels, with NaN for a missing one; and the levels in their order."""
    column = read_column(name, as_series(name, values), is_factor=False, is_bare=False)
    is_present = pd.notna(column.values)
    present = column.values[is_present]
    factor = Factor.of(present, column.order if present.dtype == object else np.unique(present))
    codes = np.full(len(is_present), np.nan)
    codes[is_present] = np.argsort(factor.order)[factor.codes]
    return codes, [factor.levels[place] for place in factor.order]


def require_pairs(x: Any, y: Any, lengths: tuple[int, int], names: str = "`x` and `y`") -> None:
    """Raise unless the observations can be paired by their position."""
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"{names} must have the same length, to be paired, and have {lengths[0]:,} and {lengths[1]:,} values. "
            "Keep a missing value in its place, as NaN: its pair is then dropped."
        )
    if not (isinstance(x, pd.Series | pd.DataFrame) and isinstance(y, pd.Series | pd.DataFrame)):
        return
    if not x.index.equals(y.index) and x.index.isin(y.index).any():
        raise ValueError(
            f"The indexes of {names} share labels at different positions, so the pairs are in doubt. Pair them by "
            "label with `x.align(y)`, or by position with `.to_numpy()`."
        )


def in_pairs(first: Array, second: Array) -> Sample:
    """The pairs that have both their values."""
    is_whole = ~(np.isnan(first) | np.isnan(second))
    dropped = int(np.sum(~is_whole))
    notes = (f"Pairs with a missing value were dropped: {dropped:,} of {len(first):,}.",) * bool(dropped)
    return Sample((first[is_whole], second[is_whole]), dropped, notes)


def apart(*columns: Array) -> Sample:
    """Each column without its own missing values."""
    kept = tuple(column[~np.isnan(column)] for column in columns)
    given = sum(map(len, columns))
    dropped = given - sum(map(len, kept))
    return Sample(kept, dropped, (f"Missing values were dropped: {dropped:,} of {given:,}.",) * bool(dropped))


def measurements(x: Any, y: Any, paired: bool) -> Sample:
    """The numbers in ``x``, and in ``y`` if there is one."""
    given = {"x": x} if y is None else {"x": x, "y": y}
    columns = {name: numbers_in(name, values) for name, values in given.items()}
    if paired:
        require_pairs(x, y, (len(columns["x"]), len(columns["y"])))
    sample = in_pairs(*columns.values()) if paired else apart(*columns.values())
    doubts = [doubt for name, column in columns.items() for doubt in _doubts(name, column[~np.isnan(column)])]
    return Sample(sample.columns, sample.dropped, (*sample.notes, *doubts))


def _doubts(name: str, numbers: Array) -> Iterator[str]:
    """Words on each value that may be no observation."""
    if (code := missing_code(numbers)) is not None:
        yield f"`{name}` holds {code:.0f}, far from its other values. If that stands for a missing one, make it NaN."
    is_largest = len(numbers) > _FEW and abs(numbers[-1]) > np.abs(numbers[:-1]).max()
    if is_largest and abs(numbers[:-1].sum() / numbers[-1] - 1) < 1e-6:
        yield f"The last value of `{name}` is the sum of the others. If it is from a row of totals, drop it."
