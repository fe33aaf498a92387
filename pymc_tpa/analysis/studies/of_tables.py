"""Simulated studies of a contingency test."""

from typing import Any

import numpy as np
from scipy import special

from pymc_tpa.analysis.named_tests.contingency import Contingency, contingency, contingency_test
from pymc_tpa.analysis.named_tests.counts import require_shape
from pymc_tpa.analysis.named_tests.gunel_dickey import margin_concentration
from pymc_tpa.analysis.named_tests.odds_ratio import first_log_odds
from pymc_tpa.analysis.named_tests.procedure import ALTERNATIVE, NULL
from pymc_tpa.analysis.named_tests.samples import count_of
from pymc_tpa.analysis.studies.of_tests import arguments_of, checked_looks, labels_of, log_factors
from pymc_tpa.analysis.studies.studies import Studies
from pymc_tpa.support.arguments import Array, stream

MAX_NUMBERS = 50_000_000  # Cells, in all the looks of all the studies.


def studies_of_tables(at: Any, truth: Any, count: int, stop: bool, seed: int, options: dict[str, Any]) -> Studies:
    chances = None if truth is None else _checked_chances(truth)
    arguments = arguments_of(contingency_test, options, shape=(2, 2) if chances is None else chances.shape)
    shape = tuple(count_of("shape", length, 2) for length in np.ravel(arguments.pop("shape")))
    require_shape(shape)
    test = contingency(shape, **arguments)
    if test.plan == "poisson" or (chances is not None and chances.shape != shape):
        raise ValueError('A design fixes the size, so `sampling` is not "poisson"; and `truth` has the `shape`.')
    samples = {"joint": 1, "rows": shape[0], "columns": shape[1]}[test.plan]
    looks = checked_looks(at, lambda size: _checked_totals(size, samples))
    labels = labels_of(looks, stop)
    if 2 * count * len(looks) * np.prod(shape) > MAX_NUMBERS:
        raise ValueError(f"The studies may have {MAX_NUMBERS:,} cells in all. Use fewer `simulations` or looks.")
    rng = stream(seed)
    cells = np.array([_from_the_prior(test, hypothesis, count, rng) for hypothesis in (ALTERNATIVE, NULL)])
    if chances is not None:
        cells[ALTERNATIVE] = chances
    # A row for each sample whose total is fixed.
    cells = (cells.mT if test.plan == "columns" else cells).reshape(2, count, 1, samples, -1)
    added = np.diff(looks, axis=0, prepend=0) if stop else np.array(looks)
    tables = rng.multinomial(added, cells / cells.sum(-1, keepdims=True))
    tables = tables.cumsum(2) if stop else tables
    statistics = (tables.mT if test.plan == "columns" else tables).reshape(2, count, len(looks), -1).astype(float)
    words = f"Each study is a {test.title}, {shape[0]} × {shape[1]}, with {test.priors[ALTERNATIVE]}."
    return Studies(log_factors(test, statistics), labels, test.names, truth is None, words)


def _checked_chances(truth: Any) -> Array:
    try:
        chances = np.array(truth, float)
    except (TypeError, ValueError):
        chances = np.empty(0)
    if chances.ndim != 2 or not np.all((chances > 0) & np.isfinite(chances)):
        raise ValueError("`truth` must be a table of chances above 0, such as [[0.3, 0.7], [0.5, 0.5]].")
    return chances


def _checked_totals(size: Any, samples: int) -> tuple[int, ...]:
    if np.shape(size) != ((samples,) if samples > 1 else ()):
        what = f"the {samples} totals that are fixed, as in [{(50,) * samples}]" if samples > 1 else "the grand total"
        raise ValueError(f"Each size in `at` must be {what}.")
    return tuple(count_of("at", total, 1) for total in np.ravel(size))


def _from_the_prior(test: Contingency, hypothesis: int, count: int, rng: np.random.Generator) -> Array:
    """The chances of the cells in each study, up to a factor."""
    rows, columns = test.shape
    a = test.concentration
    if hypothesis == NULL and test.has_usual_null:
        of_rows = rng.gamma(margin_concentration(a, columns), size=(count, rows, 1))
        return of_rows * rng.gamma(margin_concentration(a, rows), size=(count, 1, columns))
    if test.odds_ratio is None or test.is_usual:
        return rng.gamma(a, size=(count, rows, columns))
    psi = test.odds_ratio.draws(None, hypothesis, count, rng)
    first = np.array([first_log_odds(each, a, rng) for each in psi])
    log_odds = np.column_stack([first, first - psi])[..., None] * [1, -1]
    return rng.gamma(2 * a, size=(count, 2, 1)) * np.maximum(special.expit(log_odds), 1e-300)
