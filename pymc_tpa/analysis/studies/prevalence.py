"""Which model prevails in a population."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.comparison.tables import with_ends
from pymc_tpa.analysis.studies.log_evidences import LogEvidences, read_log_evidences
from pymc_tpa.analysis.studies.shares import Shares
from pymc_tpa.analysis.studies.table import StudyTable
from pymc_tpa.estimation.estimate.assemble import versions
from pymc_tpa.support.arguments import Array, Seed, number, seed_of
from pymc_tpa.support.errors import ReliabilityWarning, quoted, warn
from pymc_tpa.support.execution.blas import one_blas_thread

_NAMED = 10


def prevalence(
    table: pd.DataFrame, prior: float = 1.0, *, prob: float = 0.95, random_seed: Seed = None
) -> pd.DataFrame:
    """The share of a population that follows each model, where each data set may follow another.

    This is random-effects model selection, with the shares sampled from their exact posterior.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare_each`; or natural log evidences, with a row for each data set and a column for each model.
        A data set that lacks one is dropped, and named.
    prior : float
        The concentration of the shares' Dirichlet prior. At 1 they are uniform.
    prob : float
        The level of the intervals.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    pandas.DataFrame
        A row for each model. ``share`` is its posterior mean share, with a credible interval from ``share_low`` to
        ``share_high``. ``exceedance`` is the probability that it is the most common model. ``protected_exceedance``
        allows for the chance that all are equally common, which is ``attrs["omnibus_risk"]``. ``log_bf`` is against
        the best model, if all data sets follow the same one (fixed effects). Those three have a ``_low`` and a
        ``_high`` for the numerical error, with that of the evidences. ``best_in`` counts the data sets in which it
        has the largest evidence.

    Warns
    -----
    ReliabilityWarning
        If an evidence is not reliable. Then no row is ``reliable``.
    """
    prior = number("prior", prior, 0.01, 1000, closed=True)
    prob = number("prob", prob, 0, 1)
    seed = seed_of(random_seed)
    given = read_log_evidences(table)
    values = given.values.to_numpy()
    errors = np.where(np.isfinite(values), given.errors.to_numpy(), 0.0)
    with one_blas_thread():
        shares = Shares.of(values, prior, seed)
        exceedances, risk = _exceedances(shares, errors, prob)
    draws = shares.draws.reshape(-1, values.shape[1])
    columns = (
        with_ends("share", draws.mean(0), np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=0))
        | exceedances
        | _fixed_effects(values, errors, prob)
        | {"best_in": np.bincount(values.argmax(1), minlength=values.shape[1])}
        | {"reliable": shares.result.reliable and not given.doubtful}
    )
    found = StudyTable(columns, given.values.columns.rename("model"))
    found.attrs["omnibus_risk"] = risk
    return found.carrying(
        "prevalence",
        ["share", "exceedance", "protected_exceedance", "log_bf", "reliable"],
        [*_notes(given), *shares.result._causes, _of_equal_shares(shares.result.log_evidence, risk)],
        prior=prior,
        prob=prob,
        data_sets=list(given.values.index),
        models=list(given.values.columns),
        probabilities=special.softmax(values, axis=1),
        random_seed=seed,
        versions=versions(),
    )


def _exceedances(shares: Shares, errors: Array, prob: float) -> tuple[dict[str, Any], float]:
    """Their columns, and the posterior probability that the shares are equal, from even odds.

    The errors of the evidences are carried to first order, beside those of the draws and of the integral.
    """
    _, chains, count = shares.draws.shape
    is_largest = shares.draws.argmax(2)[..., None] == np.arange(count)
    exceedance = is_largest.mean((0, 1))
    risk = float(special.expit(-shares.result.log_evidence))
    of_the_factor, of_exceedance = shares.responses(is_largest[-1].astype(float))
    slope = risk * (1 - risk) * (exceedance - 1 / count)
    of_protected = (1 - risk) * of_exceedance + of_the_factor[..., None] * slope
    of_draws = is_largest.mean(0).var(0) / chains + chains**-2
    variances = [
        of_draws + np.sum((of_exceedance * errors[..., None]) ** 2, axis=(0, 1)),
        of_draws + np.sum((of_protected * errors[..., None]) ** 2, axis=(0, 1)) + (slope * shares.result.se) ** 2,
    ]
    estimates = {"exceedance": exceedance, "protected_exceedance": (1 - risk) * exceedance + risk / count}
    columns: dict[str, Any] = {}
    for (name, value), variance in zip(estimates.items(), variances):
        columns |= with_ends(name, value, _ends(value, variance, prob).clip(0, 1))
    return columns, risk


def _ends(values: Array, variances: Array, prob: float) -> Array:
    return values + special.ndtri((1 + prob) / 2) * np.sqrt(variances) * np.array([[-1], [1]])


def _fixed_effects(values: Array, errors: Array, prob: float) -> dict[str, Any]:
    """The columns of the Bayes factor if one model holds for all. It is NaN if each is ruled out somewhere."""
    totals = values.sum(0)
    variances = (errors**2).sum(0)
    best = np.argmax(totals)
    with np.errstate(invalid="ignore"):
        log_bf = totals - totals[best]
    return with_ends(
        "log_bf", log_bf, _ends(log_bf, (variances + variances[best]) * (np.arange(len(totals)) != best), prob)
    )


def _of_equal_shares(log_bf: float, risk: float) -> str:
    return f"The Bayes factor for unequal shares is {from_log(log_bf)}, so the chance that all are equal is {risk:.3g}."


def _notes(given: LogEvidences) -> list[str]:
    """Warn of the data sets that are doubtful or were dropped, and return those words."""
    notes = []
    for labels, words, category in (
        (
            given.doubtful,
            "The evidences of these data sets are not reliable, and so neither is this",
            ReliabilityWarning,
        ),
        (given.dropped, "Data sets that lack an evidence were dropped", UserWarning),
    ):
        if labels:
            notes.append(f"{words}: {len(labels):,} ({quoted(labels[:_NAMED])}{', ...' * (len(labels) > _NAMED)}).")
            warn(notes[-1], category)
    return notes
