"""Read the log evidences of several models on many data sets, from a long table or a wide one."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_tpa.support.errors import quoted

MAX_DATA_SETS = 100_000
MAX_MODELS = 50


class LogEvidences(NamedTuple):
    """A row for each data set that has them all, a column for each model, and the labels of those ``dropped``."""

    values: pd.DataFrame
    errors: pd.DataFrame
    doubtful: list[Any]
    dropped: list[Any]


def read_log_evidences(table: Any) -> LogEvidences:
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            "`table` must be the DataFrame of `compare_each`, or one of log evidences with a column for each model, "
            f"not a {type(table).__name__}."
        )
    values, errors, is_reliable = _from_long(table) if "log_evidence" in table.columns else _from_wide(table)
    if not (2 <= values.shape[1] <= MAX_MODELS and len(values) <= MAX_DATA_SETS):
        raise ValueError(
            f"Prevalence takes 2 to {MAX_MODELS} models and up to {MAX_DATA_SETS:,} data sets. The table has "
            f"{values.shape[1]:,} and {len(values):,}. Is it transposed?"
        )
    if (values == np.inf).any(axis=None):
        raise ValueError("A log evidence is +inf. Drop that data set.")
    is_whole = (values.notna().all(axis=1) & (values > -np.inf).any(axis=1)).to_numpy()
    if not is_whole.any():
        raise ValueError("No data set has a log evidence for every model.")
    doubtful = values.index[is_whole & ~is_reliable.all(axis=1).to_numpy()]
    return LogEvidences(values[is_whole], errors[is_whole].fillna(0.0), list(doubtful), list(values.index[~is_whole]))


def _from_long(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    table = pd.DataFrame(table)
    if table.index.nlevels != 2 and "model" in table.columns[1:]:
        # As a CSV file gives it back.
        table = table.set_index([table.columns[table.columns.get_loc("model") - 1], "model"])
    if table.index.nlevels != 2 or not table.index.is_unique:
        raise ValueError("A table with `log_evidence` must have one row for each data set and model, as its index.")
    (rows, labels), (columns, names) = (
        table.index.get_level_values(at).factorize(use_na_sentinel=False) for at in (0, 1)
    )

    def wide(column: str, usual: float) -> pd.DataFrame:
        cells = np.full((len(labels), len(names)), np.nan)
        cells[rows, columns] = _numbers(column, table[column]) if column in table else usual
        return pd.DataFrame(cells, labels.rename(table.index.names[0]) if labels.nlevels == 1 else list(labels), names)

    values = wide("log_evidence", np.nan)
    # A data set whose models could not be compared has evidences, but no probabilities.
    return values.where(wide("probability", 1.0).notna()), wide("se", 0.0), wide("reliable", 1.0) == 1


def _from_wide(table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    if not table.columns.is_unique:
        raise ValueError("Two columns have one name. Give each model a name of its own.")
    values = pd.DataFrame({name: _numbers(name, table[name]) for name in table.columns}, table.index)
    is_whole = ((values == values.round()) | values.isna()).all()
    labels = [name for name in values if is_whole[name] and values[name].nunique() == len(values) > 2]
    if labels and not is_whole.all():
        raise ValueError(f"The column {quoted(labels)} looks like labels, and no model. Make it the index.")
    return values, pd.DataFrame(0.0, values.index, values.columns), values.notna()


def _numbers(name: Any, column: pd.Series) -> np.ndarray:
    try:
        return np.asarray(column.to_numpy(float, na_value=np.nan))
    except (TypeError, ValueError):
        raise ValueError(
            f"The column '{name}' must hold numbers. If it has the labels of the data sets, make it the index, with "
            "`set_index`. If it has decimal commas, read the file with `decimal=','`."
        ) from None
