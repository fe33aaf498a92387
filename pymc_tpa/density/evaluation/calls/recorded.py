"""Send the calls of a function that PyTensor has made through the ledger too."""

from typing import Any

from pytensor.compile.mode import optdb
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from pymc_tpa.density.evaluation.calls.ledger import open_ledger
from pymc_tpa.density.evaluation.calls.running import Caller
from pymc_tpa.density.evaluation.failures import is_foreign

RECORDING = "pymc_tpa_recording"


class Recorded(Op):
    """The Op of one ``node``, run by the ledger."""

    def __init__(self, node: Any) -> None:
        self._node = Caller.of(node).node
        self.core_op = node.op

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [each.type() for each in self._node.outputs])

    def perform(self, node: Any, inputs: list[Any], cells: list[list[Any]]) -> None:
        [outcome] = open_ledger().outcomes(self._node, [inputs])
        if isinstance(outcome, Exception):
            raise outcome
        for cell, value in zip(cells, outcome):
            cell[0] = value


@node_rewriter(None)
def _recorded(graph: Any, node: Any) -> list[Any] | None:
    if isinstance(node.op, Recorded) or not is_foreign(node.op):
        return None
    return list(Recorded(node).make_node(*node.inputs).outputs)


optdb.register(RECORDING, in2out(_recorded), position=49.3, use_db_name_as_tag=False)
