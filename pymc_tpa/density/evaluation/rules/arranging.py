"""Ops that only select, repeat or place entries.

Where the indices are fixed, the Op's own code is run once on the entries' positions, and says where each goes.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.tensor.subtensor import indices_from_subtensor
from scipy import sparse

from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.rules.performing import perform
from pymc_tpa.density.evaluation.step import Operand, Rule, Step, Unsupported, points_in, spread
from pymc_tpa.support.arguments import Array

_VIEW = Cost(calls=0.3)


def _same(node: Any, operands: list[Operand]) -> Step:
    return Step(lambda x, *_: x, _VIEW)


def _shuffle(node: Any, operands: list[Operand]) -> Step:
    order = node.op.new_order
    shape = operands[0].shape
    kept = [axis for axis in order if axis != "x"]
    axes = (*kept, *(axis for axis in range(len(shape)) if axis not in kept), len(shape))
    new = tuple(1 if axis == "x" else shape[axis] for axis in order)
    return Step(lambda x: x.transpose(axes).reshape(*new, x.shape[-1]), _VIEW)


def _positions(operand: Operand) -> Array:
    return np.arange(operand.size).reshape(operand.shape)


def _gatherer(positions: Array, size: int) -> Callable[[Array], Array]:
    """A function that takes these ``positions`` from an array of this ``size``; as a view, if they are one run."""
    flat = positions.ravel()
    if flat.size and np.array_equal(flat, np.arange(flat[0], flat[0] + flat.size)):
        run = slice(int(flat[0]), int(flat[0]) + flat.size)
        return lambda x: x.reshape(size, x.shape[-1])[run].reshape(*positions.shape, x.shape[-1])
    return lambda x: x.reshape(size, x.shape[-1]).take(positions, 0)


def _selection(node: Any, operands: list[Operand]) -> Step:
    """Any Op whose outputs are entries of its first input."""
    source = operands[0]
    found = perform(node, [_positions(source).astype(float), *(operand.value for operand in operands[1:])])
    gatherers = [_gatherer(np.asarray(positions).astype(np.intp), source.size) for positions in found]
    cost = Cost.of(2 * len(found), moved=sum(np.size(positions) for positions in found))
    if len(found) == 1:
        return Step(lambda x, *_: gatherers[0](x), cost)
    return Step(lambda x, *_: [gather(x) for gather in gatherers], cost)


def index_of(node: Any, given: list[Any]) -> tuple[Any, ...]:
    """The index in NumPy's form."""
    given = [each[()] if isinstance(each, np.ndarray) and not each.ndim else each for each in given]
    return tuple(indices_from_subtensor(given, node.op.idx_list) if hasattr(node.op, "idx_list") else given)


def _is_basic(index: tuple[Any, ...]) -> bool:
    return all(isinstance(part, slice | int | np.integer) for part in index)


def _locator(node: Any, source: Operand, indices: list[Operand]) -> Callable[..., Array]:
    """A function from indices that depend on the point to the positions in ``source`` that they select."""
    parts = list(index_of(node, [each.value if each.fixed else each for each in indices]))
    grid = _positions(source)
    is_array = [not (part is None or isinstance(part, slice)) for part in parts]
    bounds = [end for part in parts if isinstance(part, slice) for end in (part.start, part.stop, part.step)]
    masks = [each for each in indices if each.is_dense and each.example.dtype == bool]
    if masks or any(isinstance(end, Operand) for end in bounds):
        raise Unsupported("A mask or a slice depends on the point.")
    places = np.flatnonzero(is_array)
    # NumPy puts the axes of the index arrays where those stood if they are adjacent, and otherwise first.
    first = int(places[0]) if np.ptp(places) == len(places) - 1 else 0
    for place in places:
        parts[place] = parts[place] if isinstance(parts[place], Operand) else Operand.of(parts[place], fixed=True)
    points_axis = first + max(len(parts[place].shape) for place in places)

    def locate(*values: Array) -> Array:
        given = dict(zip(indices, values))
        index = tuple(given.get(part, part.example) if isinstance(part, Operand) else part for part in parts)
        found = grid[index]
        return found if points_axis == found.ndim - 1 else np.moveaxis(found, points_axis, -1)

    return locate


def _subtensor(node: Any, operands: list[Operand]) -> Step:
    source, *indices = operands
    if all(each.fixed for each in indices):
        index = index_of(node, [each.value for each in indices])
        return Step(lambda x, *_: x[index], _VIEW) if _is_basic(index) else _selection(node, operands)
    locate = _locator(node, source, indices)

    def taken(x: Array, *values: Array) -> Array:
        positions = locate(*values)
        x = x.reshape(source.size, x.shape[-1])
        # All points share an index that comes from the data, as in each step of a scan.
        return x.take(positions[..., 0], 0) if positions.shape[-1] == 1 else x[positions, np.arange(x.shape[-1])]

    size = locate(*(each.example for each in indices)).size
    return Step(taken, Cost.of(4, moved=size, plain=10 * size))


def _placement(node: Any, operands: list[Operand]) -> Step:
    target, source, *indices = operands
    replaces = node.op.set_instead_of_inc
    dtype = node.outputs[0].dtype
    accumulates = not replaces and not getattr(node.op, "ignore_duplicates", False)
    if not all(each.fixed for each in indices):
        return _moving_placement(_locator(node, target, indices), operands, replaces, accumulates)
    index = index_of(node, [each.value for each in indices])
    positions = np.asarray(_positions(target)[index])
    cost = Cost.of(3, plain=target.size, moved=positions.size)
    if accumulates and not _is_basic(index):
        origins = np.broadcast_to(_positions(source), positions.shape).ravel()
        sums = sparse.csr_array(
            (np.ones(origins.size, dtype), (positions.ravel(), origins)), (target.size, source.size)
        )

        def summed(x: Array, y: Array, *_: Array) -> Array:
            return x + (sums @ y.reshape(source.size, y.shape[-1])).reshape(*target.shape, y.shape[-1]).astype(
                dtype, copy=False
            )

        return Step(summed, cost + Cost(calls=5))
    shape, place = (target.shape, index) if _is_basic(index) else ((target.size,), positions)

    def placed(x: Array, y: Array, *_: Array) -> Array:
        result = np.empty((*shape, points_in(x, y)), dtype)
        result[...] = x.reshape(*shape, x.shape[-1])
        result[place] = y if replaces else result[place] + y
        return result.reshape(*target.shape, result.shape[-1])

    return Step(placed, cost)


def _moving_placement(locate: Callable[..., Array], operands: list[Operand], replaces: bool, accumulates: bool) -> Step:
    target = operands[0]

    def placed(x: Array, y: Array, *values: Array) -> Array:
        positions = locate(*values)
        points = max(x.shape[-1], y.shape[-1], positions.shape[-1])
        result = spread(x, points).flatten()
        if positions.size == 1:
            # One entry of every point is one stretch of the result.
            stretch = result[positions.item() * points :][:points]
            stretch[:] = y.ravel() if replaces else stretch + y.ravel()
            return result.reshape(*target.shape, points)
        places = positions * points + np.arange(points)
        if accumulates:
            np.add.at(result, places.ravel(), np.broadcast_to(y, places.shape).ravel())
        else:
            result[places] = y if replaces else result[places] + y
        return result.reshape(*target.shape, points)

    size = locate(*(each.example for each in operands[2:])).size
    return Step(placed, Cost.of(8, plain=target.size + 10 * size, moved=size))


def _join(node: Any, operands: list[Operand]) -> Step:
    # In PyTensor 2 the axis is an input.
    first = 0 if hasattr(node.op, "axis") else 1
    axis = int(operands[0].value if first else node.op.axis) % node.outputs[0].ndim
    dtype = node.outputs[0].dtype

    def joined(*parts: Array) -> Array:
        points = points_in(*parts)
        return np.concatenate([spread(part, points) for part in parts[first:]], axis, dtype=dtype)

    return Step(joined, Cost.of(2 * len(operands), moved=sum(operand.size for operand in operands)))


def _vector(node: Any, operands: list[Operand]) -> Step:
    def stacked(*entries: Array) -> Array:
        result = np.empty((len(entries), points_in(*entries)), node.outputs[0].dtype)
        for row, entry in zip(result, entries):
            row[...] = entry
        return result

    return Step(stacked, Cost.of(1 + len(operands) / 2, moved=len(operands)))


def _filled(node: Any, operands: list[Operand]) -> Step:
    shape = tuple(int(length.value) for length in operands[1:])
    return Step(lambda x, *_: np.broadcast_to(x, (*shape, x.shape[-1])), Cost.of(3, plain=math.prod(shape)))


def _empty(node: Any, operands: list[Operand]) -> Step:
    zeros = np.zeros((*(int(length.value) for length in operands), 1), node.outputs[0].dtype)
    return Step(lambda *_: zeros, _VIEW)


_UNCHANGED = (
    "ViewOp DeepCopyOp SpecifyShape SpecifyAssumptions ScalarFromTensor TensorFromScalar "
    "ZeroGrad DisconnectedGrad UndefinedGrad GradClip GradScale"
)
RULES: dict[str, Rule] = {
    **dict.fromkeys(_UNCHANGED.split(), _same),
    "DimShuffle": _shuffle,
    **dict.fromkeys(["Reshape", "JoinDims", "SplitDims", "Split", "ExtractDiag", "Repeat"], _selection),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], _subtensor),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], _placement),
    "Join": _join,
    "MakeVector": _vector,
    "Alloc": _filled,
    "AllocEmpty": _empty,
}
