"""A model's terms as one graph on the flat vector, with its gradient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.gradient import NullTypeGradError
from pytensor.graph import ancestors, graph_inputs, rewrite_graph
from pytensor.graph.replace import clone_replace

from pymc_tpa.compat import as_tensor
from pymc_tpa.model.layout import Layout, is_discrete


def flat_graph(layout: Layout, terms: dict[Any, Any], extra: Sequence[Any]) -> tuple[Any, list[Any]]:
    """The flat vector, and the sum of ``terms`` and ``extra`` followed by its gradient, if it has one.

    ``terms`` maps each variable or Potential to its log density in terms of value variables.
    """
    flat, values = layout.symbolic()
    parts = [as_tensor(term).sum().astype("float64") for term in (*terms.values(), *extra)]
    total = pt.add(*parts) if len(parts) > 1 else parts[0] if parts else pt.constant(0.0, dtype="float64")
    values, supported = _keep_in_support(layout, terms, values)
    total = _lowered(freeze(clone_replace(total, values)))
    total = rewrite_pregrad(total)
    outputs = [total]
    if not all(is_discrete(rv) for rv in layout.rvs):
        outputs += _gradient(total, flat)
    if supported is not None:
        outputs[0] = pt.switch(_lowered(freeze(supported)), total, -np.inf)
    return flat, outputs


def freeze(graph: Any) -> Any:
    """Make a constant of each ``pm.Data``, so that the compiler can fold it and later changes do not reach it.

    Real scalars stay inputs: a sweep over a prior's scale then compiles once.
    """
    frozen = {
        shared: shared.type.filter_variable(shared.type.constant_type(shared.type, shared.get_value()))
        for shared in graph_inputs([graph])
        if isinstance(shared, SharedVariable) and not (shared.type.ndim == 0 and shared.type.dtype.startswith("float"))
    }
    return clone_replace(graph, frozen) if frozen else graph


def _lowered(graph: Any) -> Any:
    named = any(hasattr(variable.type, "dims") for variable in ancestors([graph]))
    return rewrite_graph(graph, include=("lower_xtensor",)) if named else graph


def _gradient(total: Any, flat: Any) -> list[Any]:
    try:
        return [pt.grad(total, flat, disconnected_inputs="ignore")]
    except (NotImplementedError, NullTypeGradError, AttributeError):
        return []


def _keep_in_support(layout: Layout, terms: dict[Any, Any], values: dict[Any, Any]) -> tuple[dict[Any, Any], Any]:
    """Swap a discrete value that its own prior rules out for its initial one, and note that this happened.

    Such a value may index an array, and compiled code does not check bounds.
    """
    safe, checks = dict(values), []
    for rv, value, block in zip(layout.rvs, layout.value_vars, layout.blocks):
        if block.kind == "discrete":
            own = as_tensor(clone_replace(terms[rv], safe))
            checks.append(pt.all(own > -np.inf))
            initial = np.floor(layout.initial[block.span]).reshape(block.shape).astype(value.dtype)
            safe[value] = pt.switch(checks[-1], values[value], initial)
    return safe, pt.all(pt.stack(checks)) if checks else None
