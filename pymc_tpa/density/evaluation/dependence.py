"""Prove from a program's steps on which one of some coordinates each entry of its results depends."""

from typing import Any

import numpy as np
from pytensor.tensor.elemwise import CAReduce

from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.density.evaluation.program import Planned, Program
from pymc_tpa.density.evaluation.rules import arranging
from pymc_tpa.density.evaluation.step import Operand
from pymc_tpa.support.arguments import Array

# In place of a coordinate's number. A step with no rule here makes all its entries depend on several.
NONE = -1
SEVERAL = -2
_INDEXING = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}


def sources_of(program: Program, numbers: Array) -> list[Array]:
    """For each entry of each result, the one of the ``numbers`` that it depends on; or `NONE`, or `SEVERAL`.

    The program's first input is a vector, each of whose entries has a number, or `NONE`.
    """
    known = {program.operands[0]: numbers}

    def of(operand: Operand) -> Array:
        return known.get(operand, np.full(operand.shape, NONE))

    for step in program.planned:
        if any(operand in known for operand in step.inputs):
            found = _of_step(step, [of(operand) for operand in step.inputs]) if len(step.outputs) == 1 else None
            for output in step.outputs:
                sources = np.broadcast_to(SEVERAL if found is None else found, output.shape)
                if np.any(sources != NONE):
                    known[output] = sources
    return [of(result) for result in program.results]


def _of_step(step: Planned, sources: list[Array]) -> Array | None:
    op = step.node.op
    name = library_name(op)
    if name == "Elemwise":
        return _merged(np.array(np.broadcast_arrays(*sources)), 0)
    if name and isinstance(op, CAReduce):
        return _merged(sources[0], op.axis) if sources[0].size else None
    if name in _INDEXING and np.all(sources[0] == NONE):
        return _of_indices(step, sources[1:])
    return _rearranged(step, sources) if name in arranging.RULES else None


def _merged(sources: Array, axis: Any) -> Array:
    """The one source along the ``axis``."""
    lowest = np.where(sources == NONE, np.inf, sources).min(axis)
    highest = np.where(sources == NONE, -np.inf, sources).max(axis)
    return np.where(lowest > highest, NONE, np.where(lowest == highest, lowest, SEVERAL)).astype(int)


def _rearranged(step: Planned, sources: list[Array]) -> Array | None:
    """The step, done to the ``sources`` themselves, if it only moves entries to places that are fixed."""
    op = step.node.op
    name = library_name(op)
    is_data = np.arange(len(sources)) < (2 if "IncSubtensor" in name else 1)
    if name in ("Join", "MakeVector"):
        # In PyTensor 2 the axis of a join is an input.
        is_data = np.arange(len(sources)) >= (name == "Join" and not hasattr(op, "axis"))
    # Steps with several inputs write to an array of their own type, which must hold the numbers.
    can_hold = is_data.sum() == 1 or step.outputs[0].example.dtype.name in ("int32", "int64", "float32", "float64")
    is_fixed = all(operand.fixed for operand, data in zip(step.inputs, is_data) if not data)
    if not (can_hold and is_fixed and getattr(op, "set_instead_of_inc", True)) or step.essential:
        return None
    given = [own[..., None] if data else operand.example for operand, own, data in zip(step.inputs, sources, is_data)]
    return np.asarray(step.step.function(*given))[..., 0].astype(int)


def _of_indices(step: Planned, sources: list[Array]) -> Array | None:
    """The sources of entries that were looked up in an array which has none."""
    indices = step.inputs[1:]
    parts = arranging.index_of(step.node, [each.value if each.fixed else each for each in indices])
    if step.essential or any(part is None for part in parts):
        return None
    by_operand = dict(zip(indices, sources))
    places = [place for place, part in enumerate(parts) if not isinstance(part, slice)]
    arrays = [
        by_operand[part] if isinstance(part := parts[each], Operand) else np.full(np.shape(part), NONE)
        for each in places
    ]
    merged = _merged(np.array(np.broadcast_arrays(*arrays)), 0)
    # NumPy puts the axes of the index arrays where those stood if they are adjacent, and otherwise first.
    first = places[0] if np.ptp(places) == len(places) - 1 else 0
    return merged.reshape(merged.shape + (1,) * (len(step.outputs[0].shape) - first - merged.ndim))
