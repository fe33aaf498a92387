"""Every model on every data set."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy, SeriesGroupBy

from pymc_tpa.analysis.comparison.results import check_names, check_options
from pymc_tpa.analysis.comparison.tables import Prior
from pymc_tpa.analysis.comparison.weighing import log_prior_of
from pymc_tpa.analysis.studies.data_set import Comparer, Order, Outcome
from pymc_tpa.analysis.studies.spreading import outcomes_of
from pymc_tpa.analysis.studies.table import StudyTable, study_of
from pymc_tpa.estimation.estimate.assemble import versions
from pymc_tpa.estimation.estimate.options import Method, Resources, deadline_of, goal_from
from pymc_tpa.estimation.storage import finished
from pymc_tpa.estimation.storage.checkpoints import Saver
from pymc_tpa.estimation.storage.files import writable
from pymc_tpa.sampling.diagnostic import Diagnostic
from pymc_tpa.support.arguments import Seed, flag, number, seed_of
from pymc_tpa.support.errors import ReliabilityWarning, quoted, warn

MAX_EVIDENCES = 1_000_000
_NAMED = 10  # Data sets, in a warning.
_COLUMNS = (
    "rank log_evidence se log_evidence_low log_evidence_high log_bf log_bf_low log_bf_high probability "
    "probability_low probability_high prior reliable cause"
).split()


class EachTable(StudyTable):
    """The DataFrame of :func:`compare_each`. Pickles name this class, so it stays where it is."""

    def diagnostics(self, data_set: Any, model: Any) -> dict[str, Diagnostic]:
        """The checks of one evidence, by name.

        Parameters
        ----------
        data_set, model
            Their labels in the index.

        Returns
        -------
        dict of str to Diagnostic
        """
        checks = (study_of(self, "each") or {}).get("checks", {})
        if (data_set, model) not in checks:
            raise ValueError(f"The table has no model {model!r} for a data set {data_set!r}.")
        return {name: Diagnostic(*fields) for name, fields in checks[data_set, model].items()}


def compare_each(
    builders: Mapping[Any, Callable[[Any], Any]],
    data_sets: Any,
    prior: Prior = None,
    *,
    reference: Any = None,
    prob: float = 0.95,
    allow_different_data: bool = False,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Every model's evidence on every data set, such as each participant's trials.

    Parameters
    ----------
    builders : dict
        Names, and for each a function from one data set to a PyMC or Bambi model.
    data_sets : dict or pandas groupby
        Such as ``data.groupby("id")``. They may have any lengths.
    prior, reference, prob, allow_different_data
        As for :func:`compare`, in each data set.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`. ``cores`` and ``executor`` spread the data sets, and ``max_time`` is for each evidence.
        ``checkpoint`` names a file that keeps each finished data set; one whose models or data have changed is done
        again.

    Returns
    -------
    pandas.DataFrame
        Indexed by data set and model, with the columns of :func:`compare`, and the ``cause`` wherever a row is not
        ``reliable``. Its ``diagnostics(data_set, model)`` gives the checks of one evidence. Pass it to
        :func:`prevalence` or :func:`report`.

    Raises
    ------
    ValueError
        If no data set at all can be compared.

    Warns
    -----
    ReliabilityWarning
        With the names of the data sets that failed or are not reliable. The others lose nothing by those.
    """
    check_names(builders)
    if strays := [name for name, build in builders.items() if not callable(build)]:
        raise ValueError(f"`builders` must hold functions from a data set to a model, and {quoted(strays)} is none.")
    if reference is not None and reference not in builders:
        raise ValueError(f"`reference` must be one of the models {quoted(builders)}, not {reference!r}.")
    check_evidence_options(options)
    resources = Resources.shared(options)
    labels, data, label_name, notes = _data_sets(data_sets, len(builders))
    path = None if options.get("checkpoint") is None else writable("checkpoint", options["checkpoint"])
    stored = finished.read(path)
    comparer = Comparer(
        dict(builders),
        log_prior_of(prior, list(builders)),
        reference,
        number("prob", prob, 0, 1),
        flag("allow_different_data", allow_different_data),
        {name: value for name, value in options.items() if name != "executor"},
        seed_of(random_seed),
        random_seed is not None,
        None if path is None else frozenset(stored),
    )
    save = Saver(partial(finished.write, stored), path)
    outcomes = []
    try:
        with closing(outcomes_of(comparer, [*map(Order._make, enumerate(data))], "data sets", resources)) as found:
            for key, outcome in found:
                outcomes.append(outcome or stored[key])
                if key and outcome and outcome["whole"]:
                    stored[key] = outcome
                    save()
    finally:
        save(now=True)
    return _table(labels, label_name, list(builders), outcomes, notes, comparer.seed)


def check_evidence_options(options: Mapping[str, Any]) -> None:
    """Raise at once what every evidence of a study would."""
    check_options(options)
    goal_from(options)
    deadline_of(options.get("max_time"))
    Method(*(options.get(name, "auto") for name in ("step", "center", "backend")))
    if options.get("idata") is not None:
        raise ValueError("`idata` is the fit of one data set, and here there are many. Leave it out.")


def _data_sets(given: Any, models: int) -> tuple[list[Any], list[Any], str, list[str]]:
    """Their labels, the data sets, what to call a label, and notes."""
    is_grouped = isinstance(given, DataFrameGroupBy | SeriesGroupBy)
    if not (is_grouped or isinstance(given, Mapping)):
        raise ValueError(
            '`data_sets` must be a dict from names to data sets, or a groupby such as `data.groupby("id")`, not a '
            f"{type(given).__name__}. For a list, pass `dict(enumerate(data_sets))`."
        )
    if not 0 < len(given) * models <= MAX_EVIDENCES:
        raise ValueError(f"There must be at least one data set, and at most {MAX_EVIDENCES:,} evidences in all.")
    if not is_grouped:
        return list(given), list(given.values()), "data_set", []
    # A category that no row has is no data set; and pandas wraps the label of a list of one key in a tuple.
    groups = {key[0] if isinstance(key, tuple) and len(key) == 1 else key: rows for key, rows in given if len(rows)}
    keys = given.keys[0] if isinstance(given.keys, list) and len(given.keys) == 1 else given.keys
    lost = len(given.obj) - sum(map(len, groups.values()))
    notes = [f"Rows with no label belong to no data set, and were left out: {lost:,}."] * bool(lost)
    return list(groups), list(groups.values()), keys if isinstance(keys, str) and keys != "model" else "data_set", notes


def _table(
    labels: list[Any], label_name: str, names: list[Any], outcomes: Sequence[Outcome], notes: list[str], seed: int
) -> pd.DataFrame:
    rows = [(label, name) for label in labels for name in names]
    levels = [pd.Index(own, tupleize_cols=False) for own in (labels, names)]
    missing = [np.nan] * len(names)
    columns = {name: [value for each in outcomes for value in each["columns"].get(name, missing)] for name in _COLUMNS}
    table = EachTable(columns, pd.MultiIndex.from_product(levels, names=[label_name, "model"]))
    if table["probability"].isna().all():
        raise ValueError(f"No data set could be compared. {_first_cause(table)}")
    doubtful = [label for label, outcome in zip(labels, outcomes) if not all(outcome["columns"]["reliable"])]
    notes = notes + _heard(labels, outcomes)
    for note in notes:
        warn(note, UserWarning)
    if doubtful:
        alarm = (
            f"{len(doubtful):,} of {len(labels):,} data sets failed or are not reliable: {_some(doubtful)}. The column "
            f"`cause` says why. {_first_cause(table)}"
        )
        warn(alarm, ReliabilityWarning)
        notes.insert(0, alarm)
    return table.carrying(
        "each",
        ["log_bf", "probability", "log_evidence", "se", "reliable"],
        notes,
        checks=dict(zip(rows, (own for outcome in outcomes for own in outcome["checks"]))),
        methods=dict(zip(rows, (own for outcome in outcomes for own in outcome["methods"]))),
        random_seed=seed,
        versions=versions(),
    )


def _some(labels: list[Any]) -> str:
    return quoted(labels[:_NAMED]) + ", ..." * (len(labels) > _NAMED)


def _first_cause(table: pd.DataFrame) -> str:
    """That of the first model that raised an error; or else the first of any."""
    failed = table["log_evidence"].isna()
    row = int(np.argmax(failed if failed.any() else table["cause"] != ""))
    label, name = table.index[row]
    return f"For '{name}' on '{label}': {table['cause'].iloc[row]}"


def _heard(labels: list[Any], outcomes: Sequence[Outcome]) -> list[str]:
    """Each warning once, with the data sets that gave it."""
    givers: dict[str, list[Any]] = {}
    for label, outcome in zip(labels, outcomes):
        for message in outcome["said"]:
            givers.setdefault(message, []).append(label)
    heard = [f"In {_some(own)}: " * (len(own) < len(labels)) + message for message, own in givers.items()]
    return heard[:_NAMED] + [f"There were {len(heard) - _NAMED:,} more warnings."] * (len(heard) > _NAMED)
