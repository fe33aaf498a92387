"""A model's terms as one graph on the flat vector, with its gradient."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs
from pytensor.graph.replace import clone_replace

from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.evaluation.rewrites import before_the_gradient
from pymc_tpa.density.model.digest import structure
from pymc_tpa.density.model.guards import Supports, guard_indices, keep_in_support
from pymc_tpa.density.model.interpret import lowered
from pymc_tpa.density.model.layout import Layout, is_discrete
from pymc_tpa.density.model.likelihood import called_only_if_possible
from pymc_tpa.density.model.widening import widened
from pymc_tpa.support.compat import as_tensor
from pymc_tpa.support.flags import building

_GRAPHS_KEPT = 3


@building()
def flat_graph(
    layout: Layout,
    terms: dict[Any, Any],
    extra: Sequence[Any],
    valid: Sequence[Any],
    supports: Supports,
    known: dict[str, Graph] | None = None,
) -> Graph:
    """The sum of ``terms`` and ``extra`` followed by its gradient, if any; or a ``known`` graph that is the same.

    ``terms`` maps each variable or Potential to its log density in terms of value variables. The sum is -inf unless
    all of ``valid`` hold, and each integer is within its ``supports``.
    """
    flat, total, checks, in_bounds = _guarded(layout, terms, extra, valid, supports, _added)
    key = "" if known is None else structure([total, *checks, *([] if in_bounds is None else [in_bounds])])
    if known and key in known:
        return known[key].refresh()
    outputs = [before_the_gradient(total)]
    if not all(is_discrete(rv) for rv in layout.rvs):
        outputs += gradient_of(outputs[0], flat)
    graph = Graph(flat, [_checked(outputs[0], checks, in_bounds), *outputs[1:]], layout.initial)
    if known is not None:
        # Data that are arrays give a new graph for each value, and those need not pile up.
        for old in list(known)[:-_GRAPHS_KEPT]:
            del known[old]
        known[key] = graph
    return graph


@building()
def terms_graph(
    layout: Layout,
    terms: dict[Any, Any],
    extra: Sequence[Any],
    valid: Sequence[Any],
    supports: Supports,
    frozen: bool = True,
) -> tuple[Any, list[Any]]:
    """The flat vector, and the vector of the terms that `flat_graph` adds up, ``terms`` first.

    Unless they are ``frozen``, arrays of ``pm.Data`` stay inputs.
    """
    flat, parts, checks, in_bounds = _guarded(layout, terms, extra, valid, supports, pt.stack, frozen)
    return flat, [_checked(parts, checks, in_bounds)]


@building()
def weighted_graph(layout: Layout, terms: dict[Any, Any], supports: Supports) -> Graph:
    """From a point followed by a weight for each of the ``terms``: those terms, and their weighted sum's gradient."""
    flat, parts, _, _ = _guarded(layout, terms, (), (), supports, lambda parts: pt.stack(parts[: len(terms)]))
    both = pt.tensor(dtype="float64", shape=(layout.dim + len(terms),))
    weights = pt.tensor(dtype="float64", shape=(len(terms),))
    [gradient] = gradient_of(pt.sum(weights * parts), flat) or [pt.zeros_like(flat)]
    output = pt.specify_shape(pt.concatenate([parts, gradient]), both.type.shape)
    output = clone_replace(output, {flat: both[: layout.dim], weights: both[layout.dim :]})
    return Graph(both, [output], np.append(layout.initial, np.ones(len(terms))), rewrites=False)


def _added(parts: list[Any]) -> Any:
    return pt.add(*parts) if len(parts) > 1 else parts[0] if parts else pt.constant(0.0, dtype="float64")


def _guarded(
    layout: Layout,
    terms: dict[Any, Any],
    extra: Sequence[Any],
    valid: Sequence[Any],
    supports: Supports,
    combine: Callable[[list[Any]], Any],
    frozen: bool = True,
) -> tuple[Any, Any, list[Any], Any]:
    """The flat vector; the terms, combined; the tests of their support; and the test of their indices, if any."""
    flat, values = layout.symbolic()
    parts = [as_tensor(term).sum().astype("float64") for term in (*terms.values(), *extra)]
    values, supported = keep_in_support(layout, terms, values, supports)
    if layout.constraints is not None:
        parts = [*parts, layout.constraints.imposed(flat)[1]]
        supported = [*supported, pt.all(layout.constraints.slacks(flat) > 0)]
    parts = called_only_if_possible(parts, [*supported, *valid])
    graphs = clone_replace([combine(parts), *valid], values) + supported
    graphs = widened(lowered(freeze(graphs) if frozen else graphs))
    (combined, *checks), in_bounds = guard_indices(graphs, flat)
    return flat, combined, checks, in_bounds


def _checked(log_density: Any, checks: list[Any], in_bounds: Any) -> Any:
    if in_bounds is not None:
        log_density = pt.switch(in_bounds, log_density, np.nan)
    return pt.switch(pt.all(pt.stack(checks)), log_density, -np.inf) if checks else log_density


def freeze(graphs: list[Any]) -> list[Any]:
    """Make a constant of each ``pm.Data``, so that the compiler can fold it and later changes do not reach it.

    Real scalars stay inputs: a sweep over a prior's scale then compiles once.
    """
    frozen = {
        shared: shared.type.filter_variable(shared.type.constant_type(shared.type, shared.get_value()))
        for shared in graph_inputs(graphs)
        if isinstance(shared, SharedVariable)
        and hasattr(shared.type, "dtype")
        and not (shared.type.ndim == 0 and shared.type.dtype.startswith("float"))
    }
    return clone_replace(graphs, frozen) if frozen else graphs


def gradient_of(total: Any, flat: Any) -> list[Any]:
    """The gradient, in a list that is empty if there is none."""
    try:
        return [pt.grad(total, flat, disconnected_inputs="ignore")]
    except (NotImplementedError, TypeError, AttributeError):
        # PyTensor has no gradient for this graph, as for a user's Op or a complex number.
        return []
