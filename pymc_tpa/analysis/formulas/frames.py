"""Find the columns that a formula uses in a data frame, and keep the complete rows."""

import difflib
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.columns import Column, read_column, tidy
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import quoted

_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'", ",": "','", " ": r"r'\s+'"}
_ROWS_SEARCHED = 20  # For a header that was read as data.


@dataclass(frozen=True, eq=False)
class Rows:
    """Whole ``columns``, and the rows that are ``complete`` in all of them. Those after the ``fitted`` are new."""

    columns: dict[str, Column]
    complete: Array
    fitted: int | None = None


def _column_name(name: Any) -> str:
    # A byte order mark, read as Latin-1; and the quotes that a CSV file keeps after a space.
    return tidy(str(name).removeprefix("ï»¿")).strip('"')


def as_frame(data: Any) -> pd.DataFrame:
    """A DataFrame with tidy names, in which a named index is a column too."""
    data = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data) if isinstance(data, Mapping) else data
    if not isinstance(data, pd.DataFrame):
        hint = " Read the file first, as with `pd.read_csv`." * isinstance(data, str | os.PathLike)
        raise ValueError(f"`data` must be a DataFrame, not a {type(data).__name__}.{hint}")
    if data.columns.nlevels > 1:
        raise ValueError("The data have several rows of column names. Keep one, as with `data.droplevel(0, axis=1)`.")
    frame = data.rename(columns=_column_name)
    frame.attrs = {"header": [str(name) for name in data.columns]}
    return frame


def with_index(data: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """``data``, with those levels of its index as columns that are among ``names`` and are no column yet."""
    levels = [level for level in data.index.names if level in names and level not in data.columns]
    return data.assign(**{level: data.index.get_level_values(level) for level in levels})


def no_such_column(name: str, data: pd.DataFrame) -> ValueError:
    """The error for a ``name`` that is no column, with the likeliest cause."""
    lines = [data.attrs["header"], *([str(cell) for cell in row] for row in data.head(_ROWS_SEARCHED).to_numpy(object))]
    # With more fields in a row than in the first line, pandas makes an index of the rest.
    if not pd.api.types.is_numeric_dtype(data.index):
        lines[1:] = [[*map(str, np.atleast_1d(at)), *line] for at, line in zip(data.index, lines[1:])]
    for row, cells in enumerate(lines):
        reading = [f"sep={text}" for sign, text in _SEPARATORS.items() if _splits(cells, sign, name)][:1]
        if reading or (row and name in map(_column_name, cells)):
            has_no_header = all(each.isdigit() for each in lines[0])
            reading += [f"header={row - has_no_header}"] * bool(row)
            cause = (
                "has lines above its header, or was read without one" if row else "was read with the wrong separator"
            )
            return ValueError(
                f"The data have no column '{name}': the file {cause}. Read it with `{', '.join(reading)}`."
            )
    near = difflib.get_close_matches(name, list(data.columns), 1, 0.0)
    hint = f" Put backticks around `{near[0]}`." if near and not re.fullmatch(r"[^\W\d_][\w.]*", near[0]) else ""
    return ValueError(f"The data have no column '{name}'; the nearest is {quoted(near)}.{hint}")


def _splits(cells: list[str], separator: str, name: str) -> bool:
    """Whether ``cells`` are one line that was not split, and ``name`` is among its fields."""
    filled = [cell for cell in cells if cell not in ("nan", "None") and not cell.startswith("Unnamed")]
    fields = [_column_name(field) for cell in filled for field in cell.split(separator)]
    return len(fields) > len(filled) and name in fields and (len(filled) == 1 or separator in ";\t")


def complete_rows(data: pd.DataFrame, used: Collection[str], factors: Collection[str], bare: Collection[str]) -> Rows:
    """The ``used`` columns. The ``factors`` are labels whatever they hold, and the ``bare`` stand outside any call."""
    if twice := sorted(set(data.columns[data.columns.duplicated()]) & set(used)):
        raise ValueError(f"The data have more than one column named {quoted(twice)}. Rename them.")
    columns = {name: read_column(name, data[name], name in factors, name in bare) for name in sorted(used)}
    missing = {name: pd.isna(column.values) for name, column in columns.items()}
    complete = ~np.any(list(missing.values()), axis=0)
    _refuse_merged_cells(columns, missing)
    if complete.sum() < 3:
        worst = max(missing, key=lambda name: missing[name].sum())
        raise ValueError(
            f"Only {complete.sum()} rows have no missing value; '{worst}' lacks the most. More are needed."
        )
    return Rows(columns, complete)


def _refuse_merged_cells(columns: dict[str, Column], missing: dict[str, Any]) -> None:
    """A spreadsheet's merged cell holds its label in the first row alone."""
    for name, column in columns.items():
        labels = column.values[~missing[name]]
        gone = missing[name]
        is_once_each = column.values.dtype == object and len(set(labels)) == len(labels)
        if is_once_each and gone.any() and not gone[0] and gone[np.flatnonzero(~gone[:-1]) + 1].all():
            raise ValueError(
                f"The column '{name}' has each label once, and then empty cells, as merged cells are saved. Fill them "
                f"in with `data['{name}'].ffill()`."
            )
