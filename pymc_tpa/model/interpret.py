"""Evaluate small graphs with NumPy. For the few calls made here, any compiler would cost more than it saves."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from pymc_tpa.core.arguments import Array
from pymc_tpa.model.compat import as_tensor

_ROWS_AT_ONCE = 250


def interpreted(inputs: Sequence[Any], outputs: Sequence[Any], seed: int = 0) -> Callable[..., list[Array]]:
    outputs = [as_tensor(output) for output in outputs]
    return pm.compile(list(inputs), outputs, mode="FAST_COMPILE", random_seed=seed, on_unused_input="ignore")


def value_of(graph: Any) -> Array:
    """The present value of a graph of constants and ``pm.Data``."""
    return np.asarray(interpreted([], [pt.as_tensor(graph)])()[0])


def for_each_row(inputs: Sequence[Any], outputs: Sequence[Any], rows: Sequence[Array]) -> list[Array]:
    """Evaluate ``outputs`` for each row of the arrays ``rows``, one for each of ``inputs``."""
    outputs, count = [as_tensor(output) for output in outputs], len(rows[0])
    with np.errstate(all="ignore"):
        try:
            stacked = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in inputs]
            batched = vectorize_graph(outputs, dict(zip(inputs, stacked)))
            # An output that depends on no input comes back without the leading axis.
            batched = [
                pt.broadcast_to(new, (stacked[0].shape[0], *tuple(new.shape)[new.ndim - old.ndim :]))
                for new, old in zip(batched, outputs)
            ]
            function = interpreted(stacked, batched)
            parts = [function(*(a[i : i + _ROWS_AT_ONCE] for a in rows)) for i in range(0, count, _ROWS_AT_ONCE)]
            return [np.concatenate(pieces) for pieces in zip(*parts)]
        except Exception:
            # Not every Op can be vectorized. A real fault of the graph is raised again by the plain loop.
            function = interpreted(inputs, outputs)
            return [np.stack(pieces) for pieces in zip(*(function(*row) for row in zip(*rows)))]
