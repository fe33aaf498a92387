"""Bring the columns that a formula uses to plain numbers and plain labels, or say which column is at fault."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import quoted

_MOSTLY = 0.8  # A column of text in which this share reads as numbers was meant to be numbers.


def as_frame(data: Any) -> pd.DataFrame:
    data = data.to_pandas() if hasattr(data, "to_pandas") else pd.DataFrame(data) if isinstance(data, Mapping) else data
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"`data` must be a DataFrame, not a {type(data).__name__}.")
    return data.rename(columns=lambda name: str(name).strip().lstrip("\ufeff"))


def cleaned(data: pd.DataFrame, used: Collection[str], factors: Collection[str]) -> tuple[pd.DataFrame, int]:
    """The complete rows of the ``used`` columns, and the number dropped.

    The ``factors`` are labels, whatever they hold.
    """
    if twice := sorted(set(data.columns[data.columns.duplicated()]) & set(used)):
        raise ValueError(f"The data have more than one column named {quoted(twice)}. Rename them.")
    frame = pd.DataFrame({name: _plain(name, data[name], name in factors) for name in sorted(used)})
    complete = frame.dropna().reset_index(drop=True)
    if len(complete) < 3:
        worst = frame.isna().sum().idxmax()
        raise ValueError(f"Only {len(complete)} rows have no missing value; '{worst}' lacks the most. More are needed.")
    return complete, len(frame) - len(complete)


def _plain(name: str, column: pd.Series, is_factor: bool) -> Array:
    missing, values = column.isna().to_numpy(), column.to_numpy(object)
    kind = pd.api.types.infer_dtype(values[~missing])
    labelled = isinstance(column.dtype, pd.CategoricalDtype) or kind == "boolean"
    if not labelled and kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = np.where(missing, np.nan, values).astype(float)
        if np.isinf(numbers).any():
            raise ValueError(f"The column '{name}' holds an infinite value. Drop that row, or make it missing.")
        return numbers
    if not (labelled or is_factor or kind in ("string", "mixed", "mixed-integer")):
        raise ValueError(
            f"The column '{name}' holds {kind} values. Convert it to numbers, or write C({name}) for a factor."
        )
    labels = np.array(
        [None if gone or not str(value).strip() else str(value).strip() for value, gone in zip(values, missing)]
    )
    present = pd.Series(labels[pd.notna(labels)], dtype=object)
    numeric = pd.to_numeric(present.str.replace(",", "."), errors="coerce").notna()
    if not (labelled or is_factor) and numeric.mean() > _MOSTLY:
        example = present[~numeric].iloc[0] if not numeric.all() else present.iloc[0]
        raise ValueError(
            f"The column '{name}' is text, such as '{example}', but looks like numbers. Convert it with "
            f"`pd.to_numeric`, or write C({name}) for a factor."
        )
    if len(spellings := present.unique()) > len({label.casefold() for label in spellings}) and not is_factor:
        twins = next(pair for pair in itertools.combinations(spellings, 2) if pair[0].casefold() == pair[1].casefold())
        raise ValueError(
            f"The column '{name}' has the levels {quoted(twins)}. Make them one, or write C({name}) to keep both."
        )
    return labels
