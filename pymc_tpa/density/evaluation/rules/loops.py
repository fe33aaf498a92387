"""Ops that repeat a graph of their own: over the steps of a `Scan`, or the leading axes of a `Blockwise`."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.rewrites import simplified
from pymc_tpa.density.evaluation.step import Operand, PointsFailed, Step, Unsupported, points_in, spread
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.compat import inner_outputs

# From the inputs and outputs of a graph, and an operand for each input, to its `Program`.
Planner = Callable[[list[Any], list[Any], list[Operand]], Any]
_NODES_OF_A_LOOP = 20  # Compiling the loop of a scan takes as long as so many nodes do.


def scan(node: Any, operands: list[Operand], plan: Planner) -> Step:
    """One Python loop over the steps, each of which is taken for all points."""
    op = node.op
    info = node.op.info
    steps = int(operands[0].value)
    taps = [*info.mit_mot_in_slices, *info.mit_sot_in_slices, *info.sit_sot_in_slices]
    written = [*info.mit_mot_out_slices, *[(0,)] * (len(taps) - info.n_mit_mot)]
    lags = [-min(own) for own in taps]
    counts = (info.n_seqs, len(taps), info.n_untraced_sit_sot, info.n_nit_sot)

    def grouped(inputs: Any) -> list[list[Any]]:
        """The sequences, the traces, the states with no trace, the lengths of the other outputs, and the constants."""
        rest = iter(inputs[1:])
        return [*(list(islice(rest, count)) for count in counts), list(rest)]

    sequences, traces, states, lengths, constants = grouped(operands)
    whole = [trace.shape[0] == lag + steps for trace, lag in zip(traces, lags)][info.n_mit_mot :]
    if info.as_while or not steps or not all(whole) or any(length.value != steps for length in lengths):
        raise Unsupported("A scan that may stop early, or that keeps only some of its steps.")

    def arguments(step: int, sequences: list[Any], traces: list[Any], states: list[Any]) -> list[Array]:
        recalled = [trace[step + lag + tap] for trace, lag, own in zip(traces, lags, taps) for tap in own]
        return [*(sequence[step] for sequence in sequences), *recalled, *states]

    first = arguments(0, *([each.example for each in group] for group in (sequences, traces, states)))
    inputs = [variable.type() for variable in op.inner_inputs]
    body = plan(inputs, simplified(inner_outputs(op, inputs)), [*(Operand(each, False) for each in first), *constants])

    def looped(*outer: Array) -> Any:
        sequences, traces, states, _, constants = grouped(outer)
        points = points_in(*outer)
        traces = [list(trace) for trace in traces]
        others = [list[Array]() for _ in lengths]
        for step in range(steps):
            found = iter(body.run([*arguments(step, sequences, traces, states), *constants]))
            for trace, lag, own in zip(traces, lags, written):
                for tap in own:
                    trace[step + lag + tap] = next(found)
            for trace in others:
                trace.append(next(found))
            states = list(found)
        outputs = [*(np.stack([spread(each, points) for each in trace]) for trace in (*traces, *others)), *states]
        outputs = [each.astype(output.dtype, copy=False) for each, output in zip(outputs, node.outputs)]
        return outputs if len(outputs) > 1 else outputs[0]

    cost = (body.cost + Cost.of(2 * len(inputs))).repeated(steps)
    return Step(looped, replace(cost, nodes=cost.nodes + _NODES_OF_A_LOOP), body.largest)


def blockwise(node: Any, operands: list[Operand], plan: Planner) -> Step:
    """The core Op, with each entry of the leading axes as a point of its own."""
    depth = node.op.batch_ndim(node)
    stack = np.broadcast_shapes(*(operand.shape[:depth] for operand in operands))
    count = math.prod(stack)
    first = (0,) * depth
    if not count:
        raise Unsupported("An empty stack.")
    shared = [operand.fixed and math.prod(operand.shape[:depth]) == 1 for operand in operands]
    inputs = [pt.tensor(dtype=variable.dtype, shape=variable.type.shape[depth:]) for variable in node.inputs]
    cores = [Operand(operand.example[first], fixed) for operand, fixed in zip(operands, shared)]
    core = plan(inputs, node.op.core_op.make_node(*inputs).outputs, cores)

    def merged(x: Array, points: int) -> Array:
        own = x.shape[depth:-1]
        x = np.broadcast_to(x, (*stack, *own, points)).reshape(count, *own, points)
        return np.moveaxis(x, 0, -2).reshape(*own, count * points)

    def parted(x: Array, points: int) -> Array:
        own = x.shape[:-1]
        return np.moveaxis(spread(x, count * points).reshape(*own, count, points), -2, 0).reshape(*stack, *own, points)

    def each_block(*outer: Array) -> Any:
        points = points_in(*outer)
        try:
            found = core.run([x[first] if fixed else merged(x, points) for x, fixed in zip(outer, shared)])
        except PointsFailed as failure:
            by_point = spread(failure.errors, count * points).reshape(count, points).T
            raise PointsFailed(np.array([next(filter(None, own), None) for own in by_point], object)) from None
        outputs = [parted(x, points) for x in found]
        return outputs if len(outputs) > 1 else outputs[0]

    copying = Cost.of(8 * len(operands), moved=sum(operand.size for operand in operands))
    return Step(each_block, core.cost.repeated(count, at_once=True) + copying, core.largest * count)
