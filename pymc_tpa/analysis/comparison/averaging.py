"""Posterior draws averaged over models."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pymc_tpa.analysis.comparison.results import MAX_MODELS
from pymc_tpa.analysis.comparison.search import Search
from pymc_tpa.analysis.comparison.tables import Models, Prior
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.estimation.results.deferred import Deferred
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Array, Seed, seed_of, stream, whole
from pymc_tpa.support.compat import as_idata
from pymc_tpa.support.errors import quoted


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
        Draws in each of four chains. They are resampled from those that the results hold, or made afresh for the
        normal submodels of a formula. After a search, they are from 4,000 draws over all the submodels.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`.

    Returns
    -------
    DataTree or InferenceData
        With a ``posterior``, and the ``model`` of each draw in ``sample_stats``.
    """
    total = 4 * whole("draws", draws, 1, 1_000_000)
    seed = seed_of(random_seed)
    weighing = Weighing.of(models, prior, None if random_seed is None else seed, options)
    rng = stream(seed, 0, 0)
    return averaged(weighing, var_names, fill_value, total, rng)


class _Variable(NamedTuple):
    """Draws along the first axis, and the labels of each dim after it."""

    values: Array
    coords: dict[Any, Array]


def averaged(weighing: Weighing, var_names: Any, fill_value: float | None, total: int, rng: np.random.Generator) -> Any:
    """So many draws in all, as four chains."""
    if weighing.search:
        return _as_chains(*_of_a_search(weighing.search, var_names, fill_value, total, rng))
    results = list(weighing.results.values())
    chosen = rng.choice(len(results), total, p=weighing.probabilities)
    counts = np.bincount(chosen, minlength=len(results))
    # Of a great many submodels, the smallest and the largest show which variables there are.
    seen = range(len(results)) if len(results) <= MAX_MODELS else np.union1d(chosen, [0, len(results) - 1])
    samples = {index: _sample(results[index], counts[index], rng) for index in seen}
    variables = {}
    for name, coords in _usable(list(samples.values()), var_names, fill_value).items():
        parts = {index: sample[name] for index, sample in samples.items() if name in sample}
        kinds = {part.values.dtype for part in parts.values()}
        dtype = np.result_type(*kinds, *([] if fill_value is None else [fill_value]))
        values = np.full((total, *map(len, coords.values())), fill_value or 0, dtype)
        for index, part in parts.items():
            places = (_places(own, coords[dim]) for dim, own in part.coords.items())
            values[np.ix_(np.flatnonzero(chosen == index), *places)] = part.values
        variables[name] = _Variable(values, coords)
    names = list(weighing.results)
    return _as_chains(variables, [str(names[index]) for index in chosen])


def _of_a_search(
    search: Search, var_names: Any, fill_value: float | None, total: int, rng: np.random.Generator
) -> tuple[dict[str, _Variable], list[str]]:
    """Draws of each variable and their submodels, from those that the ``search`` kept."""
    chosen = np.resize(rng.permutation(len(search["drawn_models"])), total)
    pool = {name: _Variable(*each) for name, each in search["draws"].items()}
    shared = {name: each for name, each in pool.items() if not np.isnan(each.values).any()}
    variables = {
        name: _Variable(np.nan_to_num(pool[name].values[chosen], nan=fill_value or 0), coords)
        for name, coords in _usable([pool, shared], var_names, fill_value).items()
    }
    return variables, [search["drawn_models"][index] for index in chosen]


def _as_chains(variables: dict[str, _Variable], models: list[str]) -> Any:
    leading = {"chain": np.arange(4), "draw": np.arange(len(models) // 4)}
    posterior = {
        name: xr.DataArray(np.stack(np.split(values, 4)), coords, ("chain", "draw", *coords))
        for name, (values, coords) in variables.items()
    }
    stats = xr.Dataset({"model": (("chain", "draw"), np.reshape(models, (4, -1)))}, leading)
    return as_idata({"posterior": xr.Dataset(posterior).assign_coords(leading), "sample_stats": stats})


def _sample(result: Evidence, count: int, rng: np.random.Generator) -> dict[str, _Variable]:
    if isinstance(result._groups, Deferred):
        draws, labels = result._groups.sample(max(count, 1), rng)
        return {name: _Variable(own[:count], labels.axes(name, own.shape[1:])) for name, own in draws.items()}
    posterior = result._groups.get("posterior", xr.Dataset())
    picks = rng.random(count)
    found = {}
    for name, variable in posterior.data_vars.items():
        pool = np.concatenate(variable.values)
        coords = {dim: variable[dim].values for dim in variable.dims[2:]}
        found[str(name)] = _Variable(pool[(picks * len(pool)).astype(int)], coords)
    return found


def _usable(samples: list[dict[str, _Variable]], var_names: Any, fill_value: float | None) -> dict[str, Any]:
    """The variables to average, each with the labels of its dims."""
    usable = {}
    for name in dict.fromkeys(name for sample in samples for name in sample):
        parts = [sample[name].coords for sample in samples if name in sample]
        is_present = fill_value is not None or len(parts) == len(samples)
        if is_present and (coords := _joined(parts, fill_value is not None)) is not None:
            usable[name] = coords
    names = list(usable) if var_names is None else [var_names] if isinstance(var_names, str) else list(var_names)
    if not names or not set(names) <= set(usable):
        raise ValueError(
            f"Only {quoted(usable) or 'nothing'} can be averaged over these models. Choose `var_names` among those, or "
            "give a `fill_value` for the models that lack a variable or a label. Its dims must match in all."
        )
    return {name: usable[name] for name in names}


def _joined(parts: list[dict[Any, Array]], may_fill: bool) -> dict[Any, Array] | None:
    """The labels that any of the ``parts`` has; None if their dims differ, or their labels cannot be matched."""
    if len({tuple(part) for part in parts}) > 1:
        return None
    joined = {}
    for dim in parts[0]:
        distinct = [pd.Index(labels) for labels in {tuple(part[dim].tolist()): part[dim] for part in parts}.values()]
        if len(distinct) > 1 and not (may_fill and all(labels.is_unique for labels in distinct)):
            return None
        joined[dim] = parts[0][dim] if len(distinct) == 1 else np.asarray(reduce(pd.Index.union, distinct))
    return joined


def _places(own: Array, labels: Array) -> Array:
    return np.arange(len(own)) if np.array_equal(own, labels[: len(own)]) else pd.Index(labels).get_indexer(own)
