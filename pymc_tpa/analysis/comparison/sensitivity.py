"""How the evidence, or a Bayes factor, depends on a prior's scale."""

from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.compile import SharedVariable

from pymc_tpa.analysis.comparison.curves import MAX_POINTS, ExactTest, curve, options_at, require_no_rival
from pymc_tpa.analysis.comparison.results import check_options, refuse_early, warn_of_pitfalls
from pymc_tpa.analysis.comparison.series import Point, Request, estimate_series
from pymc_tpa.analysis.comparison.spreading import estimate_all
from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.model.restricted import Restricted
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, Seed, flag, number, seed_of
from pymc_tpa.support.errors import quoted


def sensitivity(
    model: Any,
    name: str,
    values: ArrayLike,
    *,
    against: Any = None,
    prob: float = 0.95,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """The evidence at each of several values of a ``pm.Data`` variable, such as a prior's scale.

    Parameters
    ----------
    model : pymc.Model
        Or one from :func:`restrict` or :func:`default_model`. It is not changed. Or a test by name, such as one from
        :func:`t_test`.
    name : str
        The ``pm.Data`` variable. If it is an array, all its entries take the value. For a test, "prior_scale".
    values : array_like
        The grid.
    against : pymc.Model, bambi.Model or Evidence, optional
        Also give the Bayes factor against this. If it has a ``pm.Data`` of that name, that is set too.
    prob : float
        The level of the interval at each value.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`. ``idata``, ``initvals`` and ``prior_potentials`` may be dicts with the keys "model"
        and "against".

    Returns
    -------
    pandas.DataFrame
        Indexed by the values: ``log_evidence`` with its ``se``, ``_low`` and ``_high``; with ``against``,
        ``log_bf`` likewise; and ``reliable``. :func:`plot_sensitivity` draws it.
    """
    allowed = flag("allow_different_data", options.pop("allow_different_data", False))
    check_options(options)
    prob = number("prob", prob, 0, 1)
    seed = seed_of(random_seed)
    grid = _grid(values)
    if isinstance(model, ExactTest):
        require_no_rival(against)
        return model._at_scales(name, grid).table(prob)
    if not (shared := _data_named(model, name)):
        known = [data.name for data in getattr(model, "data_vars", [])]
        raise ValueError(
            f"`model` must be a PyMC model with a `pm.Data` named '{name}'; it has {quoted(known) or 'none'}. "
            f'Write the prior as, for example, pm.Normal("b", 0, pm.Data("{name}", 1.0)).'
        )
    rival = _data_named(against, name)
    originals = {variable: variable.get_value() for variable in (*shared, *rival)}
    if any(not np.allclose(grid.astype(original.dtype), grid) for original in originals.values()):
        raise ValueError(
            f"'{name}' holds integers, and `values` does not. Make the `pm.Data` from a float, such as 1.0."
        )
    order = np.argsort(grid, kind="stable")
    given = {"model": model} | ({} if against is None else {"against": against})
    calls = [options_at(given, options, index, seed, random_seed is not None) for index in range(len(grid))]
    varied = [key for key in given if key == "model" or rival]
    requests = [
        Request(_Scaled(given[key], name), grid[order].tolist(), [calls[i][key] for i in order]) for key in varied
    ]
    try:
        refuse_early(given, calls[0], allowed)
        points = [[own[place] for place in np.argsort(order)] for own in estimate_series(requests, options)]
    finally:
        for variable, original in originals.items():
            variable.set_value(original)
    if against is not None and not rival:
        [fixed] = [against] if isinstance(against, Evidence) else estimate_all([(against, calls[0]["against"])])
        warn_of_pitfalls({"against": fixed}, given, allowed)
        points.append([Point(fixed, [])] * len(grid))
    return curve(given, pd.Index(grid, name=name), list(zip(*points)), prob, allowed)


class _Scaled:
    """A model whose data of this ``name`` are set in turn. What is proved of its prior may change with them, so each
    value has a problem of its own; those share the graphs that come out the same.
    """

    def __init__(self, model: Any, name: str) -> None:
        self._model = model
        self._name = name
        self._graphs = dict[str, Graph]()

    def problem(self, value: float, options: dict[str, Any]) -> Problem:
        for variable in _data_named(self._model, self._name):
            variable.set_value(np.full_like(variable.get_value(), value))
        return Problem.of(self._model, options, graphs=self._graphs)


def _grid(values: Any) -> Array:
    try:
        grid = np.array(values if length_hint(values) <= MAX_POINTS else (), float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not 0 < len(grid) <= MAX_POINTS or not np.isfinite(grid).all():
        raise ValueError(f"`values` must be a list of 1 to {MAX_POINTS:,} finite numbers.")
    return grid


def _data_named(model: Any, name: str) -> list[Any]:
    model = model.model if isinstance(model, Restricted) else model
    variable = model.named_vars.get(name) if isinstance(model, pm.Model) and isinstance(name, str) else None
    return [variable] if isinstance(variable, SharedVariable) else []
