"""How the evidence, or a Bayes factor, grows with the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.curves import ExactTest, checked_counts, curve, options_at, require_no_rival
from pymc_tpa.analysis.comparison.results import check_options, refuse_early
from pymc_tpa.analysis.comparison.series import Point, Request, estimate_series
from pymc_tpa.density.model.anatomy import is_improper
from pymc_tpa.density.model.arguments import start_values
from pymc_tpa.density.model.groups import same_values
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.restricted import Restricted, unwrapped
from pymc_tpa.estimation.estimate.first_rows import FirstRows, Rows
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, Seed, flag, number, seed_of

_POINTS = 30
_EVERY_ROW = 40


def sequential(
    model: Any,
    *,
    against: Any = None,
    at: Sequence[int] | None = None,
    prob: float = 0.95,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """The evidence of the first n rows of the data, for several n.

    Rows are the first axis of the observed variables, and must be independent given the parameters. The model stays
    as it is, with any prior or centering that was computed from all the rows.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        Or one from :func:`restrict` or :func:`default_model`. It is not changed. Or a test by name, such as one from
        :func:`t_test`; of two samples, the first n of each are then taken, and n has up to 200 values by default.
    against : pymc.Model or bambi.Model, optional
        Also give the Bayes factor against this model of the same rows, in the same order.
    at : sequence of int, optional
        The values of n. By default 30 of them, or each up to 40, from the first that has a finite evidence to all
        the rows.
    prob : float
        The level of the interval at each n.
    random_seed : int or numpy.random.Generator, optional
    **options
        As for :func:`sensitivity`.

    Returns
    -------
    pandas.DataFrame
        Indexed by n, with the columns of :func:`sensitivity`. :func:`plot_sequential` draws it.

    Raises
    ------
    ValueError
        If rows share one term of the density, as in a multivariate normal over them or a Potential; if the two models'
        rows differ; or if an n in ``at`` has no finite evidence.
    """
    allowed = flag("allow_different_data", options.pop("allow_different_data", False))
    check_options(options)
    prob = number("prob", prob, 0, 1)
    seed = seed_of(random_seed)
    if isinstance(model, ExactTest):
        require_no_rival(against)
        return model._at_rows(at).table(prob)
    if model is None or any(isinstance(each, Evidence) for each in (model, against)):
        raise ValueError("`sequential` needs models, since a result holds the evidence of all its rows alone.")
    given = {name: unwrapped(each) for name, each in (("model", model), ("against", against)) if each is not None}
    refuse_early(given, options_at(given, options, 0, seed, True), allowed)
    layouts = [Layout.of(own.model, own.model.free_RVs, start_values(own.model, None, 0)[0]) for own in given.values()]
    rows = [Rows(layout.model, layout) for layout in layouts]
    _check_rows(rows, allowed)
    fewest = max(each.fewest for each in rows)
    counts = _usual_counts(rows[0], layouts[0], fewest) if at is None else _checked_counts(at, fewest, rows[0].count)
    calls = [options_at(given, options, index, seed, random_seed is not None) for index in range(len(counts))]
    requests = [Request(_Growing(own, counts), counts, [call[name] for call in calls]) for name, own in given.items()]
    points = list(zip(*estimate_series(requests, options)))
    first = _first_finite(points) if at is None and _improper_entries(layouts[0]) else 0
    return curve(given, pd.Index(counts[first:], name="n"), points[first:], prob, allowed)


class _Growing:
    """One problem, built when it is first needed, whose number of rows is set in turn."""

    def __init__(self, model: Restricted, counts: list[int]) -> None:
        self._model = model
        self._rows = FirstRows(counts)
        self._problem: Problem | None = None

    def problem(self, value: int, options: dict[str, Any]) -> Problem:
        if self._problem is None:
            self._problem = Problem.of(self._model, options, rows=self._rows)
        self._rows.n.set_value(float(value))
        self._problem.joint.density.graph.refresh()
        return self._problem


def _check_rows(rows: list[Rows], allowed: bool) -> None:
    if rows[0].count != rows[-1].count:
        raise ValueError(f"The models have {rows[0].count:,} and {rows[-1].count:,} rows. Fit both to the same ones.")
    if not allowed and not all(map(same_values, rows[0].in_order(), rows[-1].in_order())):
        raise ValueError(
            "The models' rows differ, or are in another order, so their first n are not the same data. If a Jacobian "
            "makes up for a transformed response, pass `allow_different_data=True`."
        )


def _checked_counts(at: Any, fewest: int, rows: int) -> list[int]:
    counts = checked_counts(at, rows)
    if counts[0] < fewest:
        raise ValueError(
            f"Fewer than {fewest:,} rows are fitted perfectly, and have no finite evidence. Begin `at` there."
        )
    return counts


def _improper_entries(layout: Layout) -> int:
    return int(layout.mask([is_improper(layout.model, rv) for rv in layout.rvs]).sum())


def _usual_counts(rows: Rows, layout: Layout, fewest: int) -> list[int]:
    """An improper prior needs an observation for each of its entries, and two that differ."""
    row, numbers = rows.in_order()
    first = fewest
    if needed := _improper_entries(layout):
        place = min(max(needed - 1, int(np.argmax(numbers != numbers[0]))), len(row) - 1)
        first = max(first, 1 + row[place])
    counts: Array = np.arange(first, rows.count + 1)
    return (
        (counts if len(counts) <= _EVERY_ROW else np.linspace(first, rows.count, _POINTS).round()).astype(int).tolist()
    )


def _first_finite(points: list[tuple[Point, ...]]) -> int:
    """The place after the last point, in the first half, at which an improper prior may have left no evidence."""
    fine = [all(isinstance(each.result, Evidence) and each.result.reliable for each in pair) for pair in points]
    none = [index for index, pair in enumerate(points[:-1]) if any(isinstance(each.result, Exception) for each in pair)]
    start = max(none, default=-1) + 1
    return next((index for index in range(start, len(points) // 2 + 1) if fine[index]), start)
