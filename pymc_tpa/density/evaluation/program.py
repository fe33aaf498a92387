"""A graph as a list of NumPy calls, each of which takes a whole population."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort

from pymc_tpa.density.evaluation.calls.running import BatchOp
from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.failures import NUMERICAL_FAILURES, Failures, described
from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.density.evaluation.rules import algebra, arranging, elementwise, loops
from pymc_tpa.density.evaluation.rules.performing import one_by_one, perform
from pymc_tpa.density.evaluation.step import Operand, PointsFailed, Step, Unsupported
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.flags import building

_RULES = elementwise.RULES | arranging.RULES | algebra.RULES
_KNOWN_TYPES = set("bool int8 int16 int32 int64 uint8 uint16 uint32 uint64 float32 float64".split())
_IN_CACHE = 160_000  # Numbers in the largest array of one pass; 100,000 to 250,000 do about equally well.
_FEWEST_IN_A_PASS = 8  # Points; with fewer, NumPy's innermost loops are so short that one at a time is quicker.
_NUMBERS_AT_ONCE = 8_000_000  # In all the arrays of one pass.
# Until it has freed one large block, glibc hands the arrays of each pass back to the system, and faults them in again.
np.empty(4_000_000)


@dataclass(frozen=True, eq=False)
class Planned:
    """A ``step`` that is ``essential`` is run though its value is not used: it tests that its shape is constant."""

    node: Any
    step: Step
    inputs: list[Operand]
    outputs: list[Operand]
    essential: bool


class Program:
    """The ``outputs`` of a graph, for ``inputs`` that are shaped like the ``operands``.

    Whatever does not depend on the point is computed here, once. `Unsupported` is raised if a shape does.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any], operands: Sequence[Operand]) -> None:
        self.planned: list[Planned] = []
        self._traced: dict[tuple[Any, ...], list[Operand]] = {}
        with building(), np.errstate(all="ignore"):
            results = self._trace(dict(zip(inputs, operands)), outputs)
        self._traced.clear()
        self._schedule(operands, results)

    @cached_property
    def by_output(self) -> list["Program"]:
        """A program for each output alone."""
        programs = [copy.copy(self) for _ in self.results]
        for program, result in zip(programs, self.results):
            program._schedule(self.operands, [result])
        return programs

    def _schedule(self, operands: Sequence[Operand], results: list[Operand]) -> None:
        """Keep the steps that lead to the ``results``, and give each value a slot that is freed after its last use."""
        self.operands = operands
        self.results = results
        needed = set(self.results)
        kept = list[Planned]()
        for each in reversed(self.planned):
            if each.essential or needed.intersection(each.outputs):
                kept.insert(0, each)
                needed.update(each.inputs)
        made = [operand for each in kept for operand in each.outputs]
        slots = {operand: slot for slot, operand in enumerate(dict.fromkeys([*operands, *made, *needed]))}
        last_use = {operand: each for each in kept for operand in each.inputs if operand not in self.results}
        self._constants: list[Any] = [operand.example if operand.fixed else None for operand in slots]
        self._inputs = [slots[each] for each in operands]
        self._outputs = [slots[each] for each in self.results]
        self._steps = [
            (
                each.step.function,
                [slots[operand] for operand in each.inputs],
                [slots[operand] for operand in each.outputs],
                [slots[operand] for operand in each.inputs if last_use.get(operand) is each],
                each,
            )
            for each in kept
        ]
        self.planned = kept
        self.cost = sum((each.step.cost for each in kept), Cost())
        self.largest = max([1, *(each.size for each in made), *(each.step.largest for each in kept)])

    def _trace(self, known: dict[Any, Operand], outputs: Sequence[Any]) -> list[Operand]:
        def operand_of(variable: Any) -> Operand:
            if variable not in known:
                if not isinstance(variable, Constant | SharedVariable):
                    raise ValueError(f"The graph needs a value for {variable}.")
                value = variable.data if isinstance(variable, Constant) else variable.get_value()
                known[variable] = Operand.of(value, fixed=True)
            return known[variable]

        for node in toposort(outputs, blockers=known):
            operands = [operand_of(each) for each in node.inputs]
            # PyTensor merges equal nodes within a graph, but not those inside different Ops, as softmax and its log.
            if (key := (node.op, *operands)) not in self._traced:
                self._traced[key] = self._outputs_of(node, operands)
            known.update(zip(node.outputs, self._traced[key]))
        return [operand_of(output) for output in outputs]

    def _outputs_of(self, node: Any, operands: list[Operand]) -> list[Operand]:
        name = library_name(node.op)
        fixed = all(operand.fixed for operand in operands)
        if isinstance(node.op, OpFromGraph):
            return self._trace(dict(zip(node.op.inner_inputs, operands)), node.op.inner_outputs)
        if name in ("Shape", "Shape_i"):
            shape = np.array(operands[0].shape, np.int64)
            return [Operand.of(shape if name == "Shape" else shape[node.op.i], fixed=True)]
        try:
            step = _rule(node, operands)
            has_one_shape = True
            values = step.function(*(operand.example for operand in operands))
        except PointsFailed as failure:
            if name not in ("CheckAndRaise", "Assert", "CheckParameterValue"):
                raise Unsupported(described(failure.errors.flat[0])) from None
            # The check fails at the example, whose shape is all that is needed.
            values = operands[0].example
            fixed = False
        except (Unsupported, *NUMERICAL_FAILURES):
            if fixed:
                return _constants(node, operands)
            step = one_by_one(node, operands)
            has_one_shape = isinstance(node.op, BatchOp)
            values = step.function(*(operand.example for operand in operands))
        outputs = [Operand(value, fixed) for value in (values if len(node.outputs) > 1 else [values])]
        if not fixed:
            self.planned.append(Planned(node, step, operands, outputs, essential=not has_one_shape))
        return outputs

    def run(self, inputs: Sequence[Array]) -> list[Array]:
        """The outputs. All arrays end in an axis for the points. It may raise `PointsFailed`."""
        values = self._constants.copy()
        for slot, value in zip(self._inputs, inputs):
            values[slot] = value
        for function, reads, writes, frees, planned in self._steps:
            given = [values[slot] for slot in reads]
            try:
                found = function(*given)
            except NUMERICAL_FAILURES:
                # The Op's own code says what becomes of each point, as with a singular matrix.
                found = one_by_one(planned.node, planned.inputs, [o.shape for o in planned.outputs]).function(*given)
            if len(writes) == 1:
                values[writes[0]] = found
            else:
                for slot, value in zip(writes, found):
                    values[slot] = value
            for slot in frees:
                values[slot] = None
        return [values[slot] for slot in self._outputs]

    @property
    def points_in_a_pass(self) -> int:
        """So many that the calls cost little beside the arithmetic, and else so few that the arrays stay in cache."""
        worth_the_calls = 4 * self.cost.overhead / max(self.cost.numpy, 1e-3)
        points = min(
            max(_IN_CACHE / self.largest, worth_the_calls, 4 * _FEWEST_IN_A_PASS), _NUMBERS_AT_ONCE / 10 / self.largest
        )
        return int(points) if points >= _FEWEST_IN_A_PASS else 1

    def time_for(self, points: float) -> float:
        """Microseconds for one call with so many ``points``."""
        return points * self.cost.numpy + math.ceil(points / self.points_in_a_pass) * self.cost.overhead

    def _passes(self, count: int) -> Iterator[slice]:
        size = math.ceil(count / math.ceil(count / self.points_in_a_pass))
        return (slice(first, min(first + size, count)) for first in range(0, count, size))

    def __call__(self, *rows: Array) -> tuple[list[Array], Failures]:
        """The outputs for each row of the arguments; and the exceptions, each of which leaves NaN in its row."""
        count = len(rows[0])
        failures: Failures = {}
        outputs = [np.zeros((count, *each.shape), each.example.dtype) for each in self.results]
        with np.errstate(all="ignore"):
            for part in self._passes(count) if count else ():
                chosen: Any = part
                # Each failure removes a point.
                for _ in range(part.stop - part.start):
                    try:
                        found = self.run([np.ascontiguousarray(np.moveaxis(each[chosen], 0, -1)) for each in rows])
                    except PointsFailed as failure:
                        chosen = np.arange(count)[chosen]
                        errors = np.broadcast_to(failure.errors, chosen.shape)
                        failed = errors.astype(bool)
                        failures.update(zip(chosen[failed].tolist(), errors[failed]))
                        for output in (output for output in outputs if output.dtype.kind == "f"):
                            output[chosen[failed]] = np.nan
                        if len(chosen := chosen[~failed]):
                            continue
                    else:
                        for output, value in zip(outputs, found):
                            output[chosen] = value.transpose(value.ndim - 1, *range(value.ndim - 1))
                    break
        return outputs, failures


def _rule(node: Any, operands: list[Operand]) -> Step:
    name = library_name(node.op)
    if any(getattr(each.type, "dtype", "bool") not in _KNOWN_TYPES for each in (*node.inputs, *node.outputs)):
        raise Unsupported(f"No rule is for the types of {node.op}.")
    if name == "Scan":
        return loops.scan(node, operands, Program)
    if name == "Blockwise":
        name = library_name(node.op.core_op)
        if name not in algebra.RULES:
            return loops.blockwise(node, operands, Program)
    takes_sparse = name in algebra.RULES
    if name not in _RULES or not (takes_sparse or not operands or operands[0].is_dense):
        raise Unsupported(f"There is no rule for {node.op}.")
    return _RULES[name](node, operands)


def _constants(node: Any, operands: list[Operand]) -> list[Operand]:
    try:
        return [Operand.of(value, fixed=True) for value in perform(node, [operand.value for operand in operands])]
    except (NotImplementedError, AttributeError, *NUMERICAL_FAILURES) as error:
        raise Unsupported(described(error)) from error
