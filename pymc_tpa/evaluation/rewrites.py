"""The rewrites that can change a value. Both back ends start from their result, and so compute one function."""

from typing import Any

import pymc.logprob.utils  # noqa: F401  (It registers the rewrite below.)
import pytensor
from pytensor import config
from pytensor.compile.mode import FAST_COMPILE, Mode, optdb
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.basic import node_rewriter, out2in
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.basic import PerformLinker
from pytensor.tensor import switch
from pytensor.tensor.elemwise import Elemwise

INVALID_TO_ZERO_DENSITY = "local_check_parameter_to_ninf_switch"
_STAGES: tuple[str, ...] = (
    "merge",
    "inline_ofg_expansion",
    "lower_xtensor",
    "useless",
    "canonicalize",
    "stabilize",
    "specialize",
)
# Without its own knowledge of shapes, PyTensor 2 turns 0 / x into zeros of the shape of 0 / x, for ever.
_STAGES += ("ShapeOpt",) if pytensor.__version__.startswith("2.") else ()
# These serve one compiler, or leave Ops that only a compiler takes.
_LEFT_OUT = ("cxx_only", "inplace", "BlasOpt", "local_uint_constant_indices")
# Run again, this would take the stable form of a log-sum-exp for a naive one, and compute it twice.
ONLY_ONCE = "local_log_sum_exp"
# Each Op's own Python code. PyTensor's "FAST_COMPILE" would first build a C module, for a second on a new machine.
INTERPRETED = Mode(PerformLinker(), FAST_COMPILE.provided_optimizer)


def building() -> Any:
    """A context for making and rewriting graphs.

    PyTensor would record a stack trace for each node, and log a page for each rewrite that fails and is skipped.
    """
    return config.change_flags(traceback__limit=0, on_opt_error="ignore")


def interpreting() -> Any:
    """A context for making a function in the `INTERPRETED` mode. A scan with a mode of its own would call g++."""
    return config.change_flags(cxx="")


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


def simplified(outputs: list[Any]) -> list[Any]:
    """Copies of ``outputs`` on the same inputs, in PyTensor's stable forms. An invalid parameter gives -inf."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    # A query for a stage that is not yet registered takes its name, and `import pymc.dims` would then fail.
    stages = [stage for stage in _STAGES if stage in optdb]
    query = RewriteDatabaseQuery([*stages, INVALID_TO_ZERO_DENSITY], exclude=_LEFT_OUT)
    with building():
        optdb.query(query).rewrite(graph)
        # The last stage uncovers work for the first, which the compiler would do, and NumPy would not.
        optdb.query(query.excluding(ONLY_ONCE)).rewrite(graph)
        for _ in range(2):  # The sign, and then the softplus.
            out2in(_function_of_switch).rewrite(graph)
    return list(graph.outputs)
