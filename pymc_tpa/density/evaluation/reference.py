"""PyTensor's own evaluation of a graph, one point at a time. The quicker back ends are held against it."""

import threading
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import FAST_COMPILE, Mode, optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker
from pytensor.tensor import add, mul

from pymc_tpa.density.evaluation.calls.recorded import RECORDING
from pymc_tpa.density.evaluation.failures import Failures, is_expected
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.flags import building, interpreting


@node_rewriter([add, mul])
def _two_at_a_time(graph: Any, node: Any) -> list[Any] | None:
    """The same sum or product, in pairs. In Python, a longer one is a loop over its entries, and fails past 31."""
    if len(node.inputs) < 3:
        return None
    [output] = node.outputs
    return [reduce(node.op, [each.astype(output.dtype) for each in node.inputs])]


_IN_PAIRS = "pymc_tpa_in_pairs"
optdb.register(_IN_PAIRS, in2out(_two_at_a_time), position=49.2, use_db_name_as_tag=False)
# Each Op's own Python code. Of an `ifelse`, only the branch that is taken is run.
_LINKER = VMLinker(use_cloop=False, c_thunks=False)
INTERPRETED = Mode(_LINKER, FAST_COMPILE.provided_optimizer.including(_IN_PAIRS, RECORDING))
_AS_IT_IS = Mode(_LINKER, RewriteDatabaseQuery([_IN_PAIRS, RECORDING]))


class Reference:
    """The ``outputs`` of a graph, by each Op's Python code; or by its C code, if it has any and that is wanted."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], in_c: bool = False) -> None:
        in_c = in_c and bool(pytensor.config.cxx)
        mode = Mode("cvm", "fast_run").including(RECORDING) if in_c else _AS_IT_IS
        with building() if in_c else interpreting():
            self._function = pytensor.function(list(inputs), list(outputs), mode, on_unused_input="ignore")
        self._lock = threading.Lock()

    def __call__(self, points: Array, *shared: Array) -> tuple[dict[int, list[Array]], Failures]:
        """The outputs for each row at which no Op raises, and the exceptions at the others."""
        found: dict[int, list[Array]] = {}
        failures: Failures = {}
        with self._lock, np.errstate(all="ignore"):
            for row, point in enumerate(points):
                try:
                    found[row] = self._function(point, *shared)
                except Exception as error:
                    if not is_expected(error):
                        raise
                    failures[row] = error
        return found, failures
