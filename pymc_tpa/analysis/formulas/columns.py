"""Read one column as numbers or as labels, as it was meant; or say why that cannot be done, and what to do."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.text_numbers import advice_on_numbers
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import quoted

_MISSING = re.compile(
    r"\.[a-z]?|\.\.+|[-–—?*]+|n/?a|n\.a\.?|nan|nat|<na>|null|nil|missing|#[a-z/0]+[!?]?", re.IGNORECASE
)
_MISSING_NUMBER = re.compile(rf"{_MISSING.pattern}|none|n\.?d\.?|unknown", re.IGNORECASE)
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|^\*\*(?=.+\*\*$)|(?<=\w)\*\*$|(?<=\w)[.,;]$")
_MAY_BE_A_LEVEL = re.compile(r"[-–—*]+|na|nil|null|missing|nat", re.IGNORECASE)
TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}
_FAR = 3.0  # Times the range of the other values; a row of nines so far from them is a code.
_EXACT = 2**53


@dataclass(frozen=True, eq=False)
class Column:
    """The ``values``, as floats or as objects with None for a missing one; and the column as calls see it.

    Objects are labels, booleans, or integers too long for a float. ``order`` is that of an ordered categorical.
    If the labels look like numbers, ``doubt`` says what to do.
    """

    values: Array
    for_calls: pd.Series
    order: tuple[str, ...] = ()
    doubt: str = ""


class _Text(str):
    """A label that is neither true nor false. To Python, "no" is true."""

    def __bool__(self) -> bool:
        raise TypeError(f"the label '{self}' is used as a condition; compare it, as in x == '{self}'")


def tidy(text: Any) -> str:
    """Text in one Unicode form, with single plain spaces inside and none around it."""
    return " ".join(re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", str(text))).split())


def read_column(name: str, column: pd.Series, is_factor: bool, is_bare: bool) -> Column:
    """The column. It ``is_factor`` if the formula says so, and ``is_bare`` if it stands outside any call."""
    missing = column.isna().to_numpy()
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    values = column.to_numpy(object)
    if is_categorical:
        # With a missing value, pandas would turn integer categories into floats.
        values = np.append(column.cat.categories.to_numpy(object), np.array([None]))[column.cat.codes]
    kind = pd.api.types.infer_dtype(values[~missing])
    if kind == "boolean":
        return Column(_without(missing, values), pd.Series(values, column.index))
    if not is_categorical and kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = _numbers(name, _without(missing, values), kind, is_factor, is_bare)
        return Column(numbers, pd.Series(numbers, column.index))
    is_text = kind in ("string", "bytes", "mixed", "mixed-integer")
    if is_bare and not (is_categorical or is_text):
        raise ValueError(
            f"The column '{name}' holds {kind} values. Convert it to numbers, or write C({name}) for a factor."
        )
    codes, raw = pd.factorize(
        np.array([None if gone else _spelled(each) for each, gone in zip(values, missing)], object)
    )
    distinct = [_label(each) or None for each in raw]
    labels = np.array([*distinct, None], object)[codes]
    _refuse_stray_rows(name, labels)
    doubt = ""
    if is_text and not (is_categorical or is_factor):
        absent = [each for each, label in zip(raw, distinct) if label and _MISSING_NUMBER.fullmatch(label)]
        present = [label for label in distinct if label and not _MISSING_NUMBER.fullmatch(label)]
        doubt = advice_on_numbers(name, list(dict.fromkeys(present)), absent)
        if doubt and (is_bare or absent):
            raise ValueError(doubt)
    _refuse_codes(name, list(raw), is_categorical)
    if not is_factor:
        _refuse_twins(name, labels)
    ranked = column.cat.categories.to_numpy(object) if is_categorical and column.cat.ordered else ()
    order = tuple(dict.fromkeys(_label(_spelled(each)) for each in ranked))
    return Column(labels, _as_labels(labels, order, column.index) if is_text else column, order, doubt)


def _label(text: str) -> str:
    return _unquoted(tidy(text))


def _as_labels(labels: Array, order: tuple[str, ...], index: pd.Index) -> pd.Series:
    if order:
        return pd.Series(pd.Categorical(labels, order, ordered=True), index)
    return pd.Series([None if each is None else _Text(each) for each in labels], index, dtype=object)


def _without(missing: Array, values: Array) -> Array:
    return np.where(missing, np.array(None), values)


def _spelled(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _unquoted(text: str) -> str:
    """A CSV file keeps the quotes that follow a space."""
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _numbers(name: str, values: Array, kind: str, is_factor: bool, is_bare: bool) -> Array:
    numbers = np.array([np.nan if each is None else float(each) for each in values])
    if np.isinf(numbers).any():
        raise ValueError(f"The column '{name}' holds an infinite value. Drop that row, or make it missing.")
    if is_factor and (np.abs(numbers) >= _EXACT).any():
        if not all(isinstance(each, int | np.integer | Decimal | None) for each in values):
            raise ValueError(
                f"The ids in '{name}' are too long for the floats that hold them, so some may have been merged. Read "
                f"them as text, with `dtype={{'{name}': str}}`."
            )
        return values
    if is_bare and (code := missing_code(numbers)) is not None:
        raise ValueError(
            f"The column '{name}' holds {code:.0f}, far from its other values, which looks like a code for a "
            f"missing one. Use `data.replace({{'{name}': {{{code:.0f}: np.nan}}}})`; or, if it is a real value, "
            f"write I({name})."
        )
    return numbers


def missing_code(numbers: Array) -> float | None:
    """The extreme value that looks like a code for a missing one, such as 999, if there is one."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) < 3:
        return None
    nines = np.array([bool(re.fullmatch(r"-?9{2,}|-9", f"{each:.15g}")) for each in distinct[[0, -1]]])
    rest = distinct[int(nines[0]) : len(distinct) - int(nines[1])]
    for code in distinct[[0, -1]][nines] if len(rest) > 1 else ():
        is_far = np.abs(rest - code).min() > _FAR * np.ptp(rest)
        if is_far or code < -9 < 0 <= rest.min():
            return float(code)
    return None


def _refuse_stray_rows(name: str, labels: Array) -> None:
    present = labels[pd.notna(labels)]
    if name in present and np.sum(present == name) < min(Counter(present[present != name]).values(), default=0):
        raise ValueError(
            f"The column '{name}' holds its own name, as when a header is repeated among the rows. Drop those rows, "
            f"with `data[data['{name}'] != '{name}']`."
        )
    if len(present) and present[-1].casefold().rstrip(":") in TOTALS and np.sum(present == present[-1]) == 1:
        raise ValueError(
            f"The column '{name}' ends in '{present[-1]}', which looks like a row of totals. Drop that row, as with "
            "`data.iloc[:-1]`."
        )


def _refuse_codes(name: str, raw: list[str], is_categorical: bool) -> None:
    """Among labels, "NA" may be a continent, and "-" the opposite of "+"."""
    labels = {_label(each): each for each in raw}
    for label, spelled in labels.items():
        if not _MISSING.fullmatch(label) or (set(label) <= set("-–—") and any("+" in other for other in labels)):
            continue
        may_be_a_level = _MAY_BE_A_LEVEL.fullmatch(label) is not None
        if not (may_be_a_level and is_categorical and spelled == label):
            keep = f"use `data['{name}'].str.strip().astype('category')`" if may_be_a_level else "rename it"
            column = f"data['{name}'].astype(object)" if is_categorical else f"data['{name}']"
            raise ValueError(
                f"The column '{name}' holds {spelled!r}, which looks like a code for a missing value. If it is one, "
                f"use `{column}.replace({spelled!r}, None)`. If it is a level, {keep}."
            )


def _refuse_twins(name: str, labels: Array) -> None:
    seen: dict[str, str] = {}
    for label in pd.unique(labels[pd.notna(labels)]):
        # Markup, and a full stop at the end, are no part of a level. Signs are, as in A+ and A-.
        plain = _MARKUP.sub("", unicodedata.normalize("NFKC", label).casefold())
        if seen.setdefault(key := plain or label, label) != label:
            raise ValueError(
                f"The column '{name}' has the levels {quoted([seen[key], label])}. Make them one, or write C({name}) "
                "to keep both."
            )
