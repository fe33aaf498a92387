"""The rewrites that can change a value. Both back ends start from their result, and so compute one function."""

from typing import Any

import pymc.logprob.utils  # noqa: F401  (It registers the rewrite below.)
import pytensor
from pytensor import config
from pytensor.compile.mode import FAST_COMPILE, Mode, optdb
from pytensor.graph import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.basic import PerformLinker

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
# Each Op's own Python code. PyTensor's "FAST_COMPILE" would first build a C module, for a second on a new machine.
INTERPRETED = Mode(PerformLinker(), FAST_COMPILE.provided_optimizer)


def building() -> Any:
    """A context for making and rewriting graphs.

    PyTensor would record a stack trace for each node, and log a page for each rewrite that fails and is skipped.
    """
    return config.change_flags(traceback__limit=0, on_opt_error="ignore")


def simplified(outputs: list[Any]) -> list[Any]:
    """Copies of ``outputs`` on the same inputs, in PyTensor's stable forms. An invalid parameter gives -inf."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    # A query for a stage that is not yet registered takes its name, and `import pymc.dims` would then fail.
    stages = [stage for stage in _STAGES if stage in optdb]
    rewriter = optdb.query(RewriteDatabaseQuery([*stages, INVALID_TO_ZERO_DENSITY], exclude=_LEFT_OUT))
    with building():
        # The last stage uncovers work for the first, which the compiler would do, and NumPy would not.
        rewriter.rewrite(graph)
        rewriter.rewrite(graph)
    return list(graph.outputs)
