"""Evaluate small graphs with NumPy. For the few calls made here, any compiler would cost more than it saves."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph

from pymc_tpa.compat import as_tensor
from pymc_tpa.core.arguments import Array
from pymc_tpa.model.widening import widened

_ROWS_AT_ONCE = 250


def interpreted(inputs: Sequence[Any], outputs: Sequence[Any], seed: int = 0) -> Callable[..., list[Array]]:
    outputs = widened([as_tensor(output) for output in outputs])
    # The `check_bounds` of a model in context would otherwise change the function.
    with pm.Model(model=None):
        return pm.compile(list(inputs), outputs, mode="FAST_COMPILE", random_seed=seed, on_unused_input="ignore")


def value_of(graph: Any) -> Array:
    """The present value of a graph of constants and ``pm.Data``."""
    return np.asarray(interpreted([], [pt.as_tensor(graph)])()[0])


def rowwise(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[Array]]:
    """A function that evaluates ``outputs`` for each row of its arguments, one array for each of ``inputs``."""
    outputs = [as_tensor(output) for output in outputs]

    @cache
    def vectorized() -> Callable[..., list[Array]]:
        stacked = [pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape)) for variable in inputs]
        # An output that depends on no input comes back without the leading axis.
        batched = [
            pt.broadcast_to(new, (stacked[0].shape[0], *tuple(new.shape)[new.ndim - old.ndim :]))
            for new, old in zip(vectorize_graph(outputs, dict(zip(inputs, stacked))), outputs)
        ]
        return interpreted(stacked, batched)

    single = cache(lambda: interpreted(inputs, outputs))

    def evaluate(*rows: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            try:
                starts = range(0, len(rows[0]), _ROWS_AT_ONCE)
                parts = [vectorized()(*(array[i : i + _ROWS_AT_ONCE] for array in rows)) for i in starts]
                return [np.concatenate(pieces) for pieces in zip(*parts)]
            except Exception:
                # Not every Op can be vectorized. A real fault of the graph is raised again by the plain loop.
                return [np.stack(pieces) for pieces in zip(*(single()(*row) for row in zip(*rows)))]

    return evaluate
