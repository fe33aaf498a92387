"""Read one column as numbers or as labels, as it was meant; or say why that cannot be done, and what to do."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import quoted
from pymc_tpa.formulas.numerals import Numeral, decimal_marks, numeral

_MISSING = re.compile(
    r"\.[a-z]?|\.\.+|[-–—?*]+|n/?a|n\.a\.?|nan|nat|<na>|null|nil|missing|#[a-z/0]+[!?]?", re.IGNORECASE
)
_MISSING_NUMBER = re.compile(rf"{_MISSING.pattern}|none|n\.?d\.?|unknown", re.IGNORECASE)
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|^\*\*(?=.+\*\*$)|(?<=\w)\*\*$|(?<=\w)[.,;]$")
_MAY_BE_A_LEVEL = re.compile(r"[-–—*]+|na|nil|null|missing|nat", re.IGNORECASE)
_TOTALS = {"total", "totals", "grand total", "sum", "average", "mean"}
_FEW_LEVELS = 6  # So few labels, each repeated, are a factor even if they hold numbers, as "10 mg" or "3+" do.
_MOSTLY = 0.8  # Text of which this share is plain numbers was meant to be numbers, however few.
_FAR = 3.0  # Times the range of the other values; a row of nines so far from them is a code.
_EXACT = 2**53


@dataclass(frozen=True, eq=False)
class Column:
    """The ``values``, as floats or as objects with None for a missing one; and ``remarks`` on how they were read.

    Objects are labels, booleans, or integers too long for a float. ``order`` is that of an ordered categorical.
    """

    values: Array
    remarks: tuple[str, ...] = ()
    order: tuple[str, ...] = ()


def tidy(text: Any) -> str:
    """Text in one Unicode form, with single plain spaces inside and none around it."""
    return " ".join(re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", str(text))).split())


def read_column(name: str, column: pd.Series, is_factor: bool, is_bare: bool) -> Column:
    """The column. It ``is_factor`` if the formula says so, and ``is_bare`` if it stands outside any call."""
    missing, values = column.isna().to_numpy(), column.to_numpy(object)
    kind, is_categorical = pd.api.types.infer_dtype(values[~missing]), isinstance(column.dtype, pd.CategoricalDtype)
    if kind == "boolean":
        return Column(_without(missing, values))
    if not is_categorical and kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return _numbers(name, _without(missing, values), kind, is_factor, is_bare)
    if not (is_categorical or is_factor or kind in ("string", "mixed", "mixed-integer")):
        raise ValueError(
            f"The column '{name}' holds {kind} values. Convert it to numbers, or write C({name}) for a factor."
        )
    codes, raw = pd.factorize(
        np.array([None if gone else _spelled(each) for each, gone in zip(values, missing)], object)
    )
    labels = np.array([*(_unquoted(tidy(each)) or None for each in raw), None], object)[codes]
    _refuse_stray_rows(name, labels)
    if not is_categorical and (found := _as_numbers(name, labels, is_factor, is_bare)) is not None:
        return found
    _refuse_codes(name, list(raw), is_categorical)
    if not is_factor:
        _refuse_twins(name, labels)
    ranked = column.cat.categories if is_categorical and column.cat.ordered else ()
    return Column(labels, order=tuple(dict.fromkeys(_unquoted(tidy(each)) for each in ranked)))


def _without(missing: Array, values: Array) -> Array:
    return np.where(missing, np.array(None), values)


def _spelled(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _unquoted(text: str) -> str:
    """A CSV file keeps the quotes that follow a space."""
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == '"' else text


def _numbers(name: str, values: Array, kind: str, is_factor: bool, is_bare: bool) -> Column:
    numbers = np.array([np.nan if each is None else float(each) for each in values])
    if np.isinf(numbers).any():
        raise ValueError(f"The column '{name}' holds an infinite value. Drop that row, or make it missing.")
    if is_factor and (np.abs(numbers) >= _EXACT).any():
        if not all(isinstance(each, int | np.integer | Decimal | None) for each in values):
            raise ValueError(
                f"The ids in '{name}' are too long for the floats that hold them, so some may have been merged. Read "
                f"them as text, with `dtype={{'{name}': str}}`."
            )
        return Column(values)
    if is_bare and kind != "empty":
        _refuse_nines(name, numbers)
    return Column(numbers)


def _refuse_nines(name: str, numbers: Array) -> None:
    distinct = np.unique(numbers[~np.isnan(numbers)])
    nines = np.array([bool(re.fullmatch(r"-?9{2,}|-9", f"{each:.15g}")) for each in distinct[[0, -1]]])
    rest = distinct[int(nines[0]) : len(distinct) - int(nines[1])]
    for code in distinct[[0, -1]][nines] if len(rest) > 1 else ():
        is_far = np.abs(rest - code).min() > _FAR * np.ptp(rest)
        if is_far or code < -9 < 0 <= rest.min():
            raise ValueError(
                f"The column '{name}' holds {code:.0f}, far from its other values, which looks like a code for a "
                f"missing one. Use `data.replace({{'{name}': {{{code:.0f}: np.nan}}}})`; or, if it is a real value, "
                f"write I({name})."
            )


def _as_numbers(name: str, labels: Array, is_factor: bool, is_bare: bool) -> Column | None:
    """The column, if its text holds numbers; None if it holds labels."""
    counts = Counter(labels[pd.notna(labels)])
    codes = sorted(label for label in counts if _MISSING_NUMBER.fullmatch(label))
    parsed = {label: numeral(label) for label in counts if label not in codes}
    numerals = {label: each for label, each in parsed.items() if each is not None}
    rows, plain = (
        sum(counts[label] for label in some) for some in (parsed, [k for k, v in numerals.items() if not v.unit])
    )
    remarks = (f"{quoted(codes)} taken for missing",) * bool(codes)
    if is_factor:
        # The labels of a factor stay as they are spelled. Among plain numbers, a code can be nothing else.
        drops_codes = codes and numerals and plain == rows and "none" not in map(str.lower, codes)
        return Column(_without(np.isin(labels, codes), labels), remarks) if drops_codes else None
    is_few = len(counts) <= _FEW_LEVELS and counts.total() >= 2 * len(counts) and plain <= _MOSTLY * rows
    if is_few or 2 * len(numerals) <= len(parsed):
        return None
    if len(numerals) < len(parsed) or len({each.unit for each in numerals.values()}) > 1:
        raise _not_all_numbers(name, parsed, counts)
    if not codes and all(label.isdigit() for label in numerals):
        raise ValueError(
            f"The column '{name}' is text, such as '{next(iter(numerals))}', but looks like numbers. Convert it with "
            f"`pd.to_numeric`, or write C({name}) for a factor."
        )
    mark, unit = _decimal_mark(name, numerals), next(iter(numerals.values())).unit
    numbers = np.array([numerals[label].values[mark] if label in numerals else None for label in labels], object)
    how = "read from text" + " with a decimal comma" * (mark == ",") + f", in '{unit}'" * bool(unit)
    return Column(_numbers(name, numbers, "floating", False, is_bare).values, (how, *remarks))


def _not_all_numbers(name: str, parsed: dict[str, Numeral | None], counts: Counter[str]) -> ValueError:
    [(usual, _)] = Counter(each.unit for each in parsed.values() if each is not None).most_common(1)
    odd = [label for label, each in parsed.items() if each is None or each.unit != usual]
    return ValueError(
        f"The column '{name}' is text that looks like numbers, but {sum(counts[label] for label in odd):,} row(s) are "
        f"unlike the rest: {quoted(odd[:5])}. Correct those or make them missing, as with "
        f"`data.replace({{'{name}': {{{odd[0]!r}: None}}}})`; or write C({name}) for a factor."
    )


def _decimal_mark(name: str, numerals: dict[str, Numeral]) -> str:
    marks = decimal_marks(numerals.values())
    if len(marks) == 1:
        return marks[0]
    if marks:
        example = next(label for label, each in numerals.items() if len(set(each.values.values())) > 1)
        cause = f"holds '{example}', in which the comma may mark thousands or decimals"
    else:
        examples = [next(label for label, each in numerals.items() if mark not in each.values) for mark in ".,"]
        cause = f"mixes decimal commas and points, as in {quoted(examples)}"
    raise ValueError(
        f"The column '{name}' {cause}. Use `data['{name}'].str.replace(',', '')` for thousands or "
        "`.str.replace(',', '.')` for decimals; or read the file with `thousands=','` or `decimal=','`."
    )


def _refuse_stray_rows(name: str, labels: Array) -> None:
    present = labels[pd.notna(labels)]
    if name in present and np.sum(present == name) < min(Counter(present[present != name]).values(), default=0):
        raise ValueError(
            f"The column '{name}' holds its own name, as when a header is repeated among the rows. Drop those rows, "
            f"with `data[data['{name}'] != '{name}']`."
        )
    if len(present) and present[-1].casefold().rstrip(":") in _TOTALS and np.sum(present == present[-1]) == 1:
        raise ValueError(
            f"The column '{name}' ends in '{present[-1]}', which looks like a row of totals. Drop that row, as with "
            "`data.iloc[:-1]`."
        )


def _refuse_codes(name: str, raw: list[str], is_categorical: bool) -> None:
    """Among labels, "NA" may be a continent, and "-" the opposite of "+"."""
    labels = {_unquoted(tidy(each)): each for each in raw}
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
