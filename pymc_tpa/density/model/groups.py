"""A model's draws and data as xarray datasets, under its own names and dims."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymc.backends.arviz import find_constants, find_observations

from pymc_tpa.density.model.interpret import value_of
from pymc_tpa.support.arguments import Array


@dataclass(frozen=True)
class Labels:
    """The dims of a model's variables and the coords of its dims, as they are now."""

    dims: dict[str, tuple[str | None, ...]]
    coords: dict[str, Array]

    @classmethod
    def of(cls, model: Any) -> "Labels":
        coords = {name: storable(values) for name, values in model.coords.items() if values is not None}
        return cls({name: tuple(dims) for name, dims in model.named_vars_to_dims.items()}, coords)

    def axes(self, name: str, shape: tuple[int, ...]) -> dict[str, Array]:
        """The labels of each dim of a variable whose dims, where it has any, are known to fit."""
        named = (*self.dims.get(name, ()), *[None] * len(shape))
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named[: len(shape)])]
        return {dim: self.coords.get(dim, np.arange(length)) for dim, length in zip(dims, shape)}

    def dataset(self, arrays: Mapping[str, Array], leading: tuple[str, ...] = ()) -> xr.Dataset:
        sizes = {name: len(values) for name, values in self.coords.items()}
        variables = {}
        for name, values in arrays.items():
            named = self.dims.get(name, ())
            dims = list(leading)
            for axis, length in enumerate(values.shape[len(leading) :]):
                dim = named[axis] if axis < len(named) else None
                fits = dim is not None and dim not in dims and sizes.setdefault(dim, length) == length
                dims.append(str(dim) if fits else f"{name}_dim_{axis}")
            variables[name] = xr.Variable(dims, values)
        lengths = {dim: length for variable in variables.values() for dim, length in variable.sizes.items()}
        coords = {dim: self.coords.get(str(dim), np.arange(length)) for dim, length in lengths.items()}
        return xr.Dataset(variables, {dim: values for dim, values in coords.items() if dim not in variables})


def storable(values: Any) -> Array:
    """Numbers, times or text: what netCDF can hold."""
    array = np.asarray(pd.Index(list(values), tupleize_cols=False))
    return array if array.dtype.kind in "biufMm" else np.array([str(value) for value in values])


def data_groups(model: Any, labels: Labels) -> dict[str, xr.Dataset]:
    """Copies of the observed data and of the other ``pm.Data``."""
    found = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    dense = {
        group: {name: np.array(values) for name, values in arrays.items() if not hasattr(values, "toarray")}
        for group, arrays in found.items()
    }
    # ArviZ gives a single observation an axis.
    dense["observed_data"] = {name: np.atleast_1d(values) for name, values in dense["observed_data"].items()}
    return {group: labels.dataset(arrays) for group, arrays in dense.items() if arrays}


def observed_values(model: Any) -> dict[Any, Array]:
    """The data of each observed variable."""
    return {rv: value_of(model.rvs_to_values[rv]) for rv in model.observed_RVs}


def same_values(first: Array, second: Array) -> bool:
    """Equal up to shape and to rounding: in the last digits, or of one to single precision."""
    first = np.ravel(first).astype(float)
    second = np.ravel(second).astype(float)
    if first.shape != second.shape:
        return False
    if np.array_equal(first, first.round()) and np.array_equal(second, second.round()):
        return np.array_equal(first, second)
    with np.errstate(over="ignore"):
        rounded = (
            np.array_equal(a.astype("float32"), b, equal_nan=True) for a, b in ((first, second), (second, first))
        )
        return np.allclose(first, second, rtol=1e-14, atol=0, equal_nan=True) or any(rounded)
