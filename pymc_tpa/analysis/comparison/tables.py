"""The ranking of several models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.display import ComparisonTable
from pymc_tpa.analysis.comparison.results import check_names
from pymc_tpa.analysis.comparison.search import causes_of
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.support.arguments import Array, Seed, number
from pymc_tpa.support.errors import quoted

Models: TypeAlias = Mapping[Any, Any] | pd.DataFrame | BayesFactor
Prior = Mapping[Any, float] | Sequence[float] | None


def compare(
    models: Models,
    prior: Prior = None,
    *,
    reference: Any = None,
    prob: float = 0.95,
    allow_different_data: bool = False,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Rank models by their posterior probability.

    Parameters
    ----------
    models : dict
        Names, and for each a PyMC model, a Bambi model or an :class:`Evidence`. Or a :class:`BayesFactor`.
    prior : dict or sequence of float, optional
        The models' prior weights; by default equal.
    reference : optional
        The name of the model that ``log_bf`` is against. By default the best, or that of a table which is passed.
    prob : float
        The level of the intervals.
    allow_different_data : bool
        Accept models whose observed data differ, as for y against ln y with its Jacobian in a Potential.
        Otherwise such a comparison is not reliable.
    random_seed : int or numpy.random.Generator, optional
        Each model gets an independent stream from it.
    **options
        For :func:`evidence`. ``idata``, ``initvals`` and ``prior_potentials`` may be dicts by name.

    Returns
    -------
    pandas.DataFrame
        Best first, with ``rank`` from 0, ``log_evidence`` and its ``se``, ``log_bf`` against the reference,
        ``probability``, a ``_low`` and ``_high`` for those three, ``prior`` and ``reliable``. The table can be
        passed to :func:`report`, :func:`inclusion`, :func:`average` and :func:`plot_compare` in place of ``models``.

    Raises
    ------
    ValueError
        If the models' improper priors differ, or a Bayes factor would depend on the unit of the data.

    Warns
    -----
    ReliabilityWarning
        If the observed data differ, or an evidence is not reliable.
    """
    prob = number("prob", prob, 0, 1)
    options["allow_different_data"] = allow_different_data
    if reference is not None and reference not in (names := names_of(models)):
        raise ValueError(f"`reference` must be one of the models {quoted(names[:50])}, not {reference!r}.")
    weighing = Weighing.of(models, prior, random_seed, options)
    return ranking(weighing if reference is None else replace(weighing, reference=reference), prob)


def names_of(models: Any) -> list[Any]:
    if isinstance(models, BayesFactor | pd.DataFrame):
        return list(models.names if isinstance(models, BayesFactor) else models.index)
    check_names(models)
    return list(models)


def with_ends(name: str, value: Any, ends: Any) -> dict[str, Any]:
    return {name: value, f"{name}_low": ends[0], f"{name}_high": ends[1]}


def columns_of(weighing: Weighing, prob: float) -> dict[str, Array]:
    """The columns of the table of a weighing, in the order of its results."""
    names = list(weighing.results)
    values = weighing.log_evidences
    order = np.argsort(-weighing.log_joint, kind="stable")
    base = int(order[0]) if weighing.reference is None else names.index(weighing.reference)
    if values[base] == -np.inf:
        raise ValueError(f"The data rule out '{names[base]}', so it cannot be the `reference`. Name another.")
    own, against = _intervals(weighing, base, prob)
    return (
        {"rank": np.argsort(order), "log_evidence": values, "se": weighing.errors}
        | with_ends("log_evidence", values, own)
        | with_ends("log_bf", values - values[base], against)
        | with_ends("probability", weighing.probabilities, weighing.probability_ends(prob))
        | {"prior": np.exp(weighing.log_prior), "reliable": weighing.sound}
    )


def ranking(weighing: Weighing, prob: float) -> pd.DataFrame:
    """The table of a weighing, which it carries."""
    names = list(weighing.results)
    columns = columns_of(weighing, prob)
    order = np.argsort(columns["rank"])
    index = pd.Index([names[row] for row in order], tupleize_cols=False)
    table = ComparisonTable({name: column[order] for name, column in columns.items()}, index)
    table._carried = weighing
    notes = (weighing.data.conflict, *causes_of(weighing.search), weighing.data.note, *weighing.notes)
    table.attrs["notes"] = tuple(filter(None, notes))
    table.attrs["reading"] = weighing.reading
    return table


def _intervals(weighing: Weighing, base: int, prob: float) -> tuple[Array, Array]:
    """The two ends of each log evidence, and of each log Bayes factor against the model ``base``."""
    results = list(weighing.results.values())
    values = weighing.log_evidences
    errors = weighing.errors
    scores = special.ndtri((1 + prob) / 2) * np.array([[-1], [1]])
    own = values + scores * errors
    against = values - values[base] + scores * np.hypot(errors, errors[base])
    is_normal = ~weighing.counted & weighing.sound
    for row in np.flatnonzero(~is_normal):
        own[:, row] = results[row].interval(prob)
    for row in np.union1d(base, np.flatnonzero(~(is_normal & is_normal[base]))):
        against[:, row] = BayesFactor(results[row], results[base], ("", ""), "").interval(prob)
    return own, against
