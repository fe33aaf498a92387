"""How many rows a study needs for a decisive Bayes factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.named_tests.contingency import contingency_test
from pymc_tpa.analysis.named_tests.result import NamedTest
from pymc_tpa.analysis.studies.each import check_evidence_options
from pymc_tpa.analysis.studies.of_models import studies_of_models
from pymc_tpa.analysis.studies.of_tables import studies_of_tables
from pymc_tpa.analysis.studies.of_tests import TESTS_OF_ONE_EFFECT, studies_of_a_test
from pymc_tpa.analysis.studies.studies import HYPOTHESES, MOST_SCORE, Studies, calibration, shares
from pymc_tpa.analysis.studies.table import StudyTable
from pymc_tpa.estimation.estimate.assemble import versions
from pymc_tpa.support.arguments import Array, Seed, flag, number, seed_of, whole
from pymc_tpa.support.errors import ReliabilityWarning, warn

MAX_SIMULATIONS = 1_000_000


def design(
    model: Any,
    *,
    against: Any = None,
    at: Sequence[Any] | None = None,
    threshold: float = 10.0,
    simulations: int = 400,
    truth: Any = None,
    stop: bool = False,
    prob: float = 0.95,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """The shares of simulated studies that reach a Bayes factor for the right hypothesis, for neither, or the wrong.

    Studies are simulated under each hypothesis, with parameters from its prior. The mean posterior probability over
    both must then be one half. That checks this package and the models, and a miss is reported.

    Parameters
    ----------
    model : pymc.Model, bambi.Model or a test by name
        H1. Its observed data are only stand-ins, with as many rows as the largest study. Rows are the first axis of
        the observed variables, as in :func:`sequential`, and covariates stay as they are. A test is the function
        itself, such as :func:`t_test`.
    against : pymc.Model or bambi.Model, optional
        H0, with stand-ins of the same shapes. A test has its own.
    at : sequence, optional
        The numbers of rows; by default all the model's. For two samples, or the fixed totals of a table, give
        tuples, as in ``[(20, 20), (50, 50)]``.
    threshold : float
        A study is decided at this Bayes factor, or at its inverse.
    simulations : int
        The studies under each hypothesis.
    truth : dict, float or table, optional
        What to simulate H1 with, in place of its prior: values of free variables; the effect of a test; or the
        chances of a table's cells.
    stop : bool
        Look at each size in turn, and end a study at its first look past the threshold.
    prob : float
        The level of the intervals.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`, whose ``precision`` is used only near the threshold. For a test, its own arguments,
        such as ``alternative``; a contingency test also takes the table's ``shape``.

    Returns
    -------
    pandas.DataFrame
        Indexed by "H1" or "H0", and n. ``right``, ``undecided`` and ``misleading`` are shares of studies, each with a
        ``_low`` and a ``_high``; with ``stop``, they are of all looks so far. ``probability`` is the mean posterior
        probability of H1, and ``mean_n`` the mean number of rows in all samples. ``unknown`` is the share that has
        no reliable Bayes factor. :func:`plot_design` and :func:`report` take it.

    Warns
    -----
    ReliabilityWarning
        If the mean posterior probability is not the prior one, or many studies have no Bayes factor.
    """
    threshold = number("threshold", threshold, 1, np.inf)
    count = whole("simulations", simulations, 10, MAX_SIMULATIONS)
    stop = flag("stop", stop)
    prob = number("prob", prob, 0, 1)
    seed = seed_of(random_seed)
    is_a_test = any(model is test for test in (*TESTS_OF_ONE_EFFECT, contingency_test))
    if isinstance(model, NamedTest) or (is_a_test and against is not None):
        raise ValueError("Pass a test as the function itself, with no `against`: `design(pm_tpa.t_test, at=[20, 40])`.")
    if model is contingency_test:
        studies = studies_of_tables(at, truth, count, stop, seed, options)
    elif is_a_test:
        studies = studies_of_a_test(model, at, truth, count, stop, seed, options)
    else:
        check_evidence_options(options)
        studies = studies_of_models(model, against, at, truth, count, threshold, stop, seed, options)
    kind = "the chances " if model is contingency_test else "the effect " * is_a_test
    facts = {"truth": "" if truth is None else kind + _in_words(truth), "prob": prob, "random_seed": seed}
    return _table(studies, threshold, stop, facts)


def _in_words(truth: Any) -> str:
    if hasattr(truth, "items") and not hasattr(truth, "columns"):
        return ", ".join(f"{name} = {_in_words(value)}" for name, value in truth.items())
    return " ".join(
        np.array2string(
            np.asarray(truth, float), separator=", ", threshold=12, formatter={"all": "{:g}".format}
        ).split()
    )


def _table(studies: Studies, threshold: float, stop: bool, facts: dict[str, Any]) -> pd.DataFrame:
    looks = np.broadcast_to(np.arange(len(studies.sizes)), studies.log_bf.shape)
    log_bf, looks = studies.as_stopped(threshold) if stop else (studies.log_bf, looks)
    totals = np.array([np.sum(size) for size in studies.sizes])
    columns = shares(log_bf, threshold, facts["prob"]) | {"mean_n": totals[looks].mean(1).ravel()}
    alarms: list[str] = []
    notes: list[str] = []
    if unknown := columns["unknown"].max():
        (notes if columns["reliable"].all() else alarms).append(
            f"Up to {unknown:.1%} of the studies have no reliable Bayes factor, which the intervals allow for. In the "
            f"first: {studies.causes[0]}"
        )
    check = "not run, since the data did not come from the priors"
    if studies.from_the_priors:
        check, has_passed = _checked(log_bf, studies.sizes)
        columns["reliable"] &= has_passed
        (notes if has_passed else alarms).append(f"The check of the Bayes factors {check}.")
    for alarm in alarms:
        warn(alarm, ReliabilityWarning)
    levels = [pd.Index(HYPOTHESES), pd.Index(studies.sizes, tupleize_cols=False)]
    table = StudyTable(columns, pd.MultiIndex.from_product(levels, names=["hypothesis", "n"]))
    return table.carrying(
        "design",
        ["right", "undecided", "misleading", "probability", "mean_n", "reliable"],
        alarms + notes,
        alarms=alarms,
        check=check,
        names=studies.names,
        words=studies.words,
        threshold=threshold,
        stop=stop,
        simulations=log_bf.shape[1],
        versions=versions(),
        **facts,
    )


def _checked(log_bf: Array, sizes: Sequence[Any]) -> tuple[str, bool]:
    """The outcome of the check in words, at the look where it is worst; and whether it passed."""
    means, errors = calibration(log_bf)
    worst = int(np.argmax(np.abs(means - 0.5) / errors))
    seen = f"the mean posterior probability of H1 is {means[worst]:.3f} ± {errors[worst]:.3f} at n = {sizes[worst]}"
    if abs(means[worst] - 0.5) <= MOST_SCORE * errors[worst]:
        return f"passed: {seen}, where it is farthest from 0.5", True
    return (
        f"FAILED: {seen}, and must be 0.5. Either a model's draws do not follow its own density, as when the `random` "
        "and the `logp` of a CustomDist differ; or the evidences are wrong, which is a fault of pymc-tpa"
    ), False
