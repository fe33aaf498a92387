"""How the evidence, or a Bayes factor, depends on a prior's scale."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.compile import SharedVariable

from pymc_tpa.comparison.bayes_factor import BayesFactor
from pymc_tpa.comparison.results import check_options, numbered, results_of, warn_of_pitfalls
from pymc_tpa.core.arguments import Array, Seed, flag, number, seed_of
from pymc_tpa.core.errors import quoted
from pymc_tpa.model.restricted import Restricted
from pymc_tpa.results.evidence import Evidence

_MAX_VALUES = 1000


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
        Its data are set in turn, and put back at the end, also after an error.
    name : str
        The ``pm.Data`` variable. If it is an array, all its entries take the value.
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
    prob, seed, grid = number("prob", prob, 0, 1), seed_of(random_seed), _grid(values)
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
    rows = []
    try:
        for index, value in enumerate(grid):
            for variable, original in originals.items():
                variable.set_value(np.full_like(original, value))
            given = {"model": model} | ({} if against is None else {"against": against})
            own = numbered(options, index, seed, random_seed is not None)
            results = results_of(given, own.pop("random_seed"), own)
            if not index:
                warn_of_pitfalls(results, given, allowed)
            rows.append(_row(results["model"], results.get("against"), prob, allowed))
            against = against if rival else results.get("against")
    finally:
        for variable, original in originals.items():
            variable.set_value(original)
    return pd.DataFrame(rows, pd.Index(grid, name=name))


def _grid(values: Any) -> Array:
    try:
        grid = np.array(values, float)
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not 0 < len(grid) <= _MAX_VALUES or not np.isfinite(grid).all():
        raise ValueError(f"`values` must be a list of 1 to {_MAX_VALUES:,} finite numbers.")
    return grid


def _data_named(model: Any, name: str) -> list[Any]:
    model = model.model if isinstance(model, Restricted) else model
    variable = model.named_vars.get(name) if isinstance(model, pm.Model) and isinstance(name, str) else None
    return [variable] if isinstance(variable, SharedVariable) else []


def _row(result: Evidence, rival: Evidence | None, prob: float, allowed: bool) -> dict[str, Any]:
    low, high = result.interval(prob)
    row = {"log_evidence": result.log_evidence, "se": result.se, "log_evidence_low": low, "log_evidence_high": high}
    if rival is None:
        return row | {"reliable": result.reliable}
    factor = BayesFactor(result, rival, ("model", "against"), "", allowed)
    low, high = factor.interval(prob)
    columns = {"log_bf": factor.log_bf, "log_bf_se": factor.se, "log_bf_low": low, "log_bf_high": high}
    return row | columns | {"reliable": factor.reliable}
