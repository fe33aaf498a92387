"""Read a contingency table, from its counts or from two columns of labels."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.columns import TOTALS
from pymc_tpa.analysis.named_tests.samples import MAX_SIZE, Sample, in_pairs, labels_in, require_pairs
from pymc_tpa.support.arguments import Array

MAX_CELLS = 1_000_000


def require_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or min(shape) < 2 or shape[0] * shape[1] > MAX_CELLS:
        raise ValueError(
            f"A contingency table needs at least 2 rows and 2 columns, and at most {MAX_CELLS:,} cells; this one has "
            f"the shape {shape}. Give a table of counts, or two columns of labels."
        )


def table_of_counts(counts: Any) -> tuple[Array, Sample]:
    """The counts as floats, and what is to be said of them."""
    try:
        table = np.array(counts.to_numpy(float, na_value=np.nan) if isinstance(counts, pd.DataFrame) else counts, float)
    except (TypeError, ValueError):
        raise ValueError(
            "`counts` must be a table of counts alone. Make any column of labels the index, as with `set_index`. For "
            "one row for each observation, pass the two columns of labels."
        ) from None
    require_shape(table.shape)
    if np.isnan(table).any():
        raise ValueError("`counts` has an empty cell. If it stands for no observation, use `fillna(0)`.")
    if not np.all((table >= 0) & (table == table.round())) or not 0 < table.sum() <= MAX_SIZE:
        raise ValueError(
            f"`counts` must hold whole numbers of observations, none negative, from 1 to {MAX_SIZE:,} in all. Shares "
            "and percentages do not say how many there were."
        )
    return table, Sample(notes=_doubts(table, counts.axes if isinstance(counts, pd.DataFrame) else [[""], [""]]))


def _doubts(table: Array, labels: Any) -> tuple[str, ...]:
    """Raise if the table has totals. With no label to show it, a sum may also be chance, and gets a note."""
    is_sum = [len(own) > 2 and np.array_equal(own[-1], own[:-1].sum(0)) for own in (table, table.T)]
    is_named = [str(own[-1]).strip().casefold().rstrip(":") in {*TOTALS, "all"} for own in labels]
    if all(is_sum) or any(np.logical_and(is_sum, is_named)):
        raise ValueError("`counts` ends in a row or a column of totals. Drop those, as with `counts.iloc[:-1, :-1]`.")
    sides = [side for side, found in zip(("row", "column"), is_sum) if found]
    return tuple(f"The last {side} is the sum of the others. If it holds totals, drop it." for side in sides)


def pairs_of_labels(x: Any, y: Any) -> tuple[Sample, list[str], list[str]]:
    """Each observation's row and column; and the labels of the rows, and of the columns."""
    rows, row_labels = labels_in("x", x)
    columns, column_labels = labels_in("y", y)
    require_pairs(x, y, (len(rows), len(columns)), "The two columns of labels")
    sample = in_pairs(rows, columns)
    # A level may occur only in pairs that were dropped.
    rows_used, rows = np.unique(sample.columns[0].astype(int), return_inverse=True)
    columns_used, columns = np.unique(sample.columns[1].astype(int), return_inverse=True)
    require_shape((len(rows_used), len(columns_used)))
    return (
        Sample((rows, columns), sample.dropped, sample.notes),
        [row_labels[place] for place in rows_used],
        [column_labels[place] for place in columns_used],
    )
