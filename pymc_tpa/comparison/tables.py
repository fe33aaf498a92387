"""The ranking of several models."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.comparison.bayes_factor import BayesFactor
from pymc_tpa.comparison.display import ComparisonTable
from pymc_tpa.comparison.weighing import Weighing
from pymc_tpa.core.arguments import Array, Seed, number

Models: TypeAlias = Mapping[Any, Any] | pd.DataFrame | BayesFactor
Prior = Mapping[Any, float] | Sequence[float] | None


def compare(
    models: Models,
    prior: Prior = None,
    *,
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
        Best first, with ``rank`` from 0, ``log_evidence`` and its ``se``, ``log_bf`` against the best,
        ``probability``, a ``_low`` and ``_high`` for those three, ``prior`` and ``reliable``. The table can be
        passed to :func:`report`, :func:`inclusion`, :func:`average` and :func:`plot_compare` in place of ``models``.

    Raises
    ------
    ValueError
        If the models' improper priors differ.

    Warns
    -----
    ReliabilityWarning
        If the observed data differ, or an evidence is not reliable.
    """
    prob = number("prob", prob, 0, 1)
    options["allow_different_data"] = allow_different_data
    return ranking(Weighing.of(models, prior, random_seed, options), prob)


def _ends(draws: Array, prob: float) -> Array:
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0, method="nearest")


def with_ends(name: str, value: float, ends: Any) -> dict[str, float]:
    return {name: value, f"{name}_low": ends[0], f"{name}_high": ends[1]}


def ranking(weighing: Weighing, prob: float) -> pd.DataFrame:
    names, results = list(weighing.results), list(weighing.results.values())
    order, ends = (
        np.argsort(-weighing.log_joint, kind="stable"),
        _ends(special.softmax(weighing.log_joint_draws, 1), prob),
    )
    below, above = np.array([result._open_ends for result in results]).T
    ends[0, below | (above.sum() > above)], ends[1, above | (below.sum() > below)] = 0, 1
    rows = []
    for rank, i in enumerate(order):
        factor = BayesFactor(results[i], results[order[0]], ("", ""), "")
        rows.append(
            {"rank": rank, "log_evidence": results[i].log_evidence, "se": results[i].se}
            | with_ends("log_evidence", results[i].log_evidence, results[i].interval(prob))
            | with_ends("log_bf", factor.log_bf, factor.interval(prob))
            | with_ends("probability", weighing.probabilities[i], ends[:, i])
            | {"prior": np.exp(weighing.log_prior[i]), "reliable": results[i].reliable and not weighing.data.conflict}
        )
    table = ComparisonTable(rows, pd.Index([names[i] for i in order], tupleize_cols=False))
    table.attrs["pymc_tpa"] = weighing
    table.attrs["notes"] = tuple(text for text in (weighing.data.conflict, weighing.data.note, *weighing.notes) if text)
    table.attrs["reading"] = weighing.reading
    return table
