"""Simulated studies of a test by name. All the studies of one size are one quadrature."""

import inspect
from collections.abc import Callable
from operator import length_hint
from typing import Any

import numpy as np

from pymc_tpa.analysis.comparison.curves import MAX_POINTS
from pymc_tpa.analysis.named_tests import correlation, proportion, t
from pymc_tpa.analysis.named_tests.one_effect import OneEffect
from pymc_tpa.analysis.named_tests.procedure import ALTERNATIVE, NULL, Hypotheses, Procedure
from pymc_tpa.analysis.named_tests.samples import count_of
from pymc_tpa.analysis.studies.studies import Studies
from pymc_tpa.support.arguments import Array, flag, number, stream
from pymc_tpa.support.errors import quoted

MAX_NUMBERS = 2_000_000_000  # Observations, in all the looks of all the studies.
_NUMBERS_AT_ONCE = 2_000_000
_TOLERANCE = 1e-3  # Of the coarser rule. The error of a log Bayes factor is then about 1e-5.
_OF_THE_DATA = ("x", "y", "t", "r", "n", "mu", "successes", "success", "counts")
_OF_THE_WORK = ("quiet", "progressbar", "cores")  # These have nothing to do here.
# From the effects of some studies and their largest sizes, to their columns of observations.
Simulate = Callable[[Array, tuple[int, ...], np.random.Generator], list[Array]]


def arguments_of(test: Callable[..., Any], options: dict[str, Any], **more: Any) -> dict[str, Any]:
    """The arguments of the ``test`` that are not about its data, with the ``options`` in place of their defaults."""
    parameters = inspect.signature(test).parameters
    usual = {name: each.default for name, each in parameters.items() if name not in (*_OF_THE_DATA, "scale")} | more
    if unknown := [name for name in options if name not in (*usual, *_OF_THE_WORK)]:
        raise TypeError(f"Unknown argument {quoted(unknown)}. The design of this test takes {quoted(usual)}.")
    return {name: options.get(name, value) for name, value in usual.items()}


def checked_looks(at: Any, checked: Callable[[Any], tuple[int, ...]]) -> list[tuple[int, ...]]:
    """The sizes at each look, of which each includes the one before."""
    if isinstance(at, str) or not 0 < length_hint(at) <= MAX_POINTS:
        raise ValueError(f"`at` must be a list of 1 to {MAX_POINTS:,} sizes, such as [20, 40] or [(20, 20), (40, 40)].")
    looks = sorted({checked(size) for size in at})
    if len({len(look) for look in looks}) > 1:
        raise ValueError("`at` mixes the sizes of one sample with those of several.")
    return looks


def labels_of(looks: list[tuple[int, ...]], stop: bool) -> list[Any]:
    if stop and (np.diff(looks, axis=0) < 0).any():
        raise ValueError("With `stop`, no sample may be smaller at a later look.")
    return [look if len(look) > 1 else look[0] for look in looks]


def log_factors(hypotheses: Hypotheses, statistics: Array) -> Array:
    """The log Bayes factor for the statistics along the last axis; NaN where they have none."""
    rows = statistics.reshape(-1, statistics.shape[-1])
    is_finite = np.isfinite(rows).all(1)
    distinct, places = np.unique(rows[is_finite], axis=0, return_inverse=True)
    values = hypotheses.evidences(distinct, _TOLERANCE).values
    found = np.full(len(rows), np.nan)
    found[is_finite] = (values[ALTERNATIVE] - values[NULL])[places.ravel()]
    return found.reshape(statistics.shape[:-1])


def _of_t(at: Any, options: dict[str, Any]) -> tuple[Procedure, list[tuple[int, ...]], Simulate]:
    arguments = arguments_of(t.t_test, options)
    paired = flag("paired", arguments.pop("paired"))
    looks = checked_looks(at, lambda size: t.checked_sizes("at", size, paired))

    def simulate(effects: Array, sizes: tuple[int, ...], rng: np.random.Generator) -> list[Array]:
        return [
            rng.standard_normal((len(effects), n)) + effects[:, None] * (not place) for place, n in enumerate(sizes)
        ]

    return t.procedure(t.Student(paired, len(looks[0]) == 2, 0.0), **arguments), looks, simulate


def _of_a_correlation(at: Any, options: dict[str, Any]) -> tuple[Procedure, list[tuple[int, ...]], Simulate]:
    looks = checked_looks(at, lambda size: (count_of("at", size, correlation.FEWEST),))

    def simulate(effects: Array, sizes: tuple[int, ...], rng: np.random.Generator) -> list[Array]:
        x, noise = rng.standard_normal((2, len(effects), sizes[0]))
        return [x, effects[:, None] * x + np.sqrt(1 - effects[:, None] ** 2) * noise]

    return correlation.procedure(**arguments_of(correlation.correlation_test, options)), looks, simulate


def _of_a_proportion(at: Any, options: dict[str, Any]) -> tuple[Procedure, list[tuple[int, ...]], Simulate]:
    looks = checked_looks(at, lambda size: (count_of("at", size, 1),))

    def simulate(effects: Array, sizes: tuple[int, ...], rng: np.random.Generator) -> list[Array]:
        return [rng.random((len(effects), sizes[0])) < effects[:, None]]

    return proportion.procedure(**arguments_of(proportion.proportion_test, options)), looks, simulate


TESTS_OF_ONE_EFFECT = {
    t.t_test: _of_t,
    correlation.correlation_test: _of_a_correlation,
    proportion.proportion_test: _of_a_proportion,
}


def studies_of_a_test(
    test: Any, at: Any, truth: Any, count: int, stop: bool, seed: int, options: dict[str, Any]
) -> Studies:
    (summary, hypotheses), looks, simulate = TESTS_OF_ONE_EFFECT[test](at, options)
    assert isinstance(hypotheses, OneEffect)
    labels = labels_of(looks, stop)
    if 2 * count * np.sum(looks) > MAX_NUMBERS:
        raise ValueError(f"The studies may have {MAX_NUMBERS:,} observations in all. Use fewer `simulations` or looks.")
    rng = stream(seed)
    support = hypotheses.effect.support
    effects = np.array([hypotheses.draws(None, hypothesis, count, rng) for hypothesis in (ALTERNATIVE, NULL)])
    if truth is not None:
        effects[ALTERNATIVE] = number("truth", truth, support.low, support.high)
    largest = tuple(np.max(looks, axis=0).tolist())
    statistics = []
    for some in np.array_split(effects.ravel(), min(effects.size * sum(largest) // _NUMBERS_AT_ONCE + 1, effects.size)):
        columns = simulate(some, largest, rng)
        at_looks = [summary.statistics(*(own[:, :n] for own, n in zip(columns, np.resize(look, 2)))) for look in looks]
        statistics.append(np.stack(at_looks, axis=1))
    log_bf = log_factors(hypotheses, np.concatenate(statistics)).reshape(2, count, len(looks))
    words = f"Each study is a {summary.title}, with {hypotheses.priors[ALTERNATIVE]}."
    return Studies(log_bf, labels, hypotheses.names, truth is None, words, ["The data of a study lie on one line."])
