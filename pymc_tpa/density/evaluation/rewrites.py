"""PyTensor's own rewrites, which put a graph in its stable forms. Every back end starts from their result."""

from typing import Any

import numpy as np
import pymc.logprob.utils  # noqa: F401  (It registers the rewrite below.)
import pytensor
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import optdb
from pytensor.graph import Constant, FunctionGraph, rewrite_graph
from pytensor.graph.rewriting.basic import node_rewriter, out2in
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor import exp, le, neg, reciprocal, sigmoid, switch
from pytensor.tensor.elemwise import Elemwise

from pymc_tpa.support.flags import building

INVALID_TO_ZERO_DENSITY = "local_check_parameter_to_ninf_switch"
# Run again, this would take the stable form of a log-sum-exp for a naive one, and compute it twice.
ONLY_ONCE = "local_log_sum_exp"
# These change no value. They save a compiler memory or loops, and leave Ops that only a compiler takes.
_LEFT_OUT = ["cxx_only", "inplace", "BlasOpt", "fusion", "add_mul_fusion", "scan", "compile_inner_graph"]
# Without its own knowledge of shapes, PyTensor 2 turns 0 / x into zeros of the shape of 0 / x, for ever.
_NEEDS_SHAPES = pytensor.__version__.startswith("2.")
_LEFT_OUT += [] if _NEEDS_SHAPES else ["ShapeOpt"]
_AS_IN_PYMC = RewriteDatabaseQuery(["fast_run", INVALID_TO_ZERO_DENSITY], exclude=_LEFT_OUT)


@node_rewriter([switch])
def _function_of_switch(graph: Any, node: Any) -> list[Any] | None:
    """f(switch(c, a, b)) for switch(c, f(a), f(b)), which halves the work of a logistic likelihood."""
    condition, *branches = node.inputs
    first, second = (branch.owner for branch in branches)
    if not (first and second and isinstance(first.op, Elemwise) and first.op == second.op):
        return None
    is_unary = len(first.inputs) == len(second.inputs) == len(first.outputs) == 1
    types = {variable.type for variable in (*node.outputs, *branches, *first.inputs, *second.inputs)}
    if not is_unary or len(types) > 1 or any(len(graph.clients[branch]) > 1 for branch in branches):
        return None
    return [first.op(switch(condition, *first.inputs, *second.inputs))]


@node_rewriter([le])
def _sigmoid_is_at_most_one(graph: Any, node: Any) -> list[Any] | None:
    """x ≤ ∞ for sigmoid(x) ≤ 1, which is a logistic likelihood's only use of the sigmoid. Both fail just for NaN."""
    chance, bound = node.inputs
    if not (_is(chance, sigmoid) and isinstance(bound, Constant) and np.all(bound.data == 1)):
        return None
    holds = le(chance.owner.inputs[0], np.full(bound.data.shape, np.inf, chance.dtype))
    return [holds] if holds.type == node.outputs[0].type else None


@node_rewriter([sigmoid])
def _sigmoids_of_both_signs(graph: Any, node: Any) -> dict[Any, Any] | None:
    """sigmoid(x) and sigmoid(−x) from one exponential, as the gradient of a logistic likelihood needs them."""
    [negated] = node.inputs
    if not _is(negated, neg) or negated.type != node.outputs[0].type:
        return None
    twins = [client.outputs[0] for client, _ in graph.clients[negated.owner.inputs[0]] if client.op == sigmoid]
    if not twins:
        return None
    odds = exp(negated)
    return {twins[0]: reciprocal(1 + odds), node.outputs[0]: reciprocal(1 + reciprocal(odds))}


def _is(variable: Any, op: Any) -> bool:
    return variable.owner is not None and variable.owner.op == op


@building()
def before_the_gradient(total: Any) -> Any:
    """``total`` in the stable form of which PyMC takes a gradient."""
    if _NEEDS_SHAPES:
        return rewrite_graph(total, include=("ShapeOpt", "canonicalize", "stabilize"))
    return rewrite_pregrad(total)


@building()
def rewritten(outputs: list[Any]) -> list[Any]:
    """Copies of ``outputs`` on the same inputs, as PyMC's own functions have them. An invalid parameter gives -inf."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    optdb.query(_AS_IN_PYMC).rewrite(graph)
    return list(graph.outputs)


@building()
def merged(outputs: list[Any]) -> list[Any]:
    """Copies of some `rewritten` graphs, which compute what they share once."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    # The last rewrites uncover work for the first, which a compiler would do, and NumPy would not.
    optdb.query(_AS_IN_PYMC.excluding(ONLY_ONCE)).rewrite(graph)
    for _ in range(2):  # The sign, and then the softplus.
        out2in(_function_of_switch).rewrite(graph)
    for rewriter in (_sigmoid_is_at_most_one, _sigmoids_of_both_signs):
        out2in(rewriter).rewrite(graph)
    return list(graph.outputs)


def simplified(outputs: list[Any]) -> list[Any]:
    """Copies of ``outputs`` in the form that NumPy evaluates best."""
    return merged(rewritten(outputs))
