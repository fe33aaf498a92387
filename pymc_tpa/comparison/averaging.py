"""Posterior draws averaged over models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pymc_tpa.comparison.tables import Models, Prior
from pymc_tpa.comparison.weighing import Weighing
from pymc_tpa.compat import as_idata
from pymc_tpa.core.arguments import Seed, seed_of, stream, whole
from pymc_tpa.core.errors import quoted


def average(
    models: Models,
    prior: Prior = None,
    *,
    var_names: Sequence[str] | None = None,
    fill_value: float | None = None,
    draws: int = 1000,
    random_seed: Seed = None,
    **options: Any,
) -> Any:
    """Draw a model by its posterior probability, and then from its posterior.

    Parameters
    ----------
    models : dict or pandas.DataFrame
        As for :func:`compare`, or its table.
    prior : dict or sequence of float, optional
        The models' prior weights.
    var_names : sequence of str, optional
        By default the variables that all models share or, with a ``fill_value``, those of any.
    fill_value : float, optional
        The value of a variable, or of an entry with a label, in a model that lacks it: 0 for a coefficient.
    draws : int
        Draws in each of four chains. They are resampled from those that the results hold.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`.

    Returns
    -------
    DataTree or InferenceData
        With a ``posterior``, and the ``model`` of each draw in ``sample_stats``.
    """
    total, seed = 4 * whole("draws", draws, 1, 1_000_000), seed_of(random_seed)
    weighing, rng = Weighing.of(models, prior, None if random_seed is None else seed, options), stream(seed, 0, 0)
    posteriors = [result._groups.get("posterior", xr.Dataset()) for result in weighing.results.values()]
    chosen = rng.choice(len(posteriors), total, p=weighing.probabilities)
    picks = rng.random(total)
    variables = {}
    for name in _names(posteriors, var_names, fill_value):
        having = [i for i, posterior in enumerate(posteriors) if name in posterior]
        parts = _aligned([posteriors[i][name] for i in having], fill_value)
        dtype = np.result_type(*(part.dtype for part in parts), *([] if fill_value is None else [fill_value]))
        values = np.full((total, *parts[0].shape[2:]), fill_value or 0, dtype)
        for i, part in zip(having, parts):
            pool = np.concatenate(part.values)
            values[chosen == i] = pool[(picks[chosen == i] * len(pool)).astype(int)]
        coords = {dim: parts[0][dim] for dim in parts[0].dims[2:]}
        variables[name] = xr.DataArray(np.stack(np.split(values, 4)), coords, parts[0].dims)
    coords = {"chain": np.arange(4), "draw": np.arange(draws)}
    labels = np.array([str(name) for name in weighing.results])[chosen].reshape(4, -1)
    stats = xr.Dataset({"model": (("chain", "draw"), labels)}, coords)
    return as_idata({"posterior": xr.Dataset(variables).assign_coords(coords), "sample_stats": stats})


def _names(posteriors: list[xr.Dataset], var_names: Any, fill_value: float | None) -> list[str]:
    anywhere = list(dict.fromkeys(str(name) for posterior in posteriors for name in posterior.data_vars))
    usable = [
        name
        for name in anywhere
        if (fill_value is not None or all(name in posterior for posterior in posteriors))
        and _aligned([posterior[name] for posterior in posteriors if name in posterior], fill_value)
    ]
    names = usable if var_names is None else [var_names] if isinstance(var_names, str) else list(var_names)
    if not names or not set(names) <= set(usable):
        raise ValueError(
            f"Only {quoted(usable) or 'nothing'} can be averaged over these models. Choose `var_names` among those, or "
            "give a `fill_value` for the models that lack a variable or a label. Its dims must match in all."
        )
    return names


def _aligned(parts: list[xr.DataArray], fill_value: float | None) -> Sequence[xr.DataArray]:
    """``parts`` with the same labels; none if that cannot be."""
    join = {"join": "exact"} if fill_value is None else {"join": "outer", "fill_value": fill_value}
    try:
        return xr.align(*parts, exclude=("chain", "draw"), **join) if len({part.dims for part in parts}) == 1 else ()
    except ValueError:
        return ()
