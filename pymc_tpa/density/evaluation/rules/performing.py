"""An Op's own Python code, for one point after another. It serves wherever there is no rule."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pymc_tpa.density.evaluation.calls.ledger import open_ledger
from pymc_tpa.density.evaluation.calls.running import Inputs, Outcome, outcome_of
from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.failures import described, is_foreign
from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.density.evaluation.step import Operand, PointsFailed, Step, Unsupported, points_in

_SHAPED_BY_VALUES = {"ARange", "Nonzero", "Unique"}
_SHAPED_BY_SHAPES = {"Elemwise", "SortOp", "ArgSortOp", "Argmax", "SearchsortedOp", "Choose", "PivotToPermutations"}


def perform(node: Any, inputs: Inputs) -> list[Any]:
    """The outputs of ``node`` for one point."""
    [outcome] = _outcomes(node, [inputs])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _outcomes(node: Any, points: list[Inputs]) -> Iterable[Outcome]:
    if is_foreign(node.op):
        return open_ledger().outcomes(node, points)
    return (outcome_of(node, inputs) for inputs in points)


def one_by_one(node: Any, operands: list[Operand], shapes: list[tuple[int, ...]] | None = None) -> Step:
    """The step for any node. It raises `Unsupported` at a point whose outputs lack the example's ``shapes``."""
    name = library_name(getattr(node.op, "core_op", node.op))
    counted = any(not each.fixed and each.example.dtype.kind in "biu" for each in operands)
    is_costly = is_foreign(node.op)
    may_change_shape = name in _SHAPED_BY_VALUES or (counted and name not in _SHAPED_BY_SHAPES and not is_costly)
    if shapes is None and (may_change_shape or name == "Scan"):
        raise Unsupported(f"The shape of {node.op} may depend on the point.")
    if any(type(output.type).__name__ not in ("TensorType", "ScalarType") for output in node.outputs):
        raise Unsupported(f"{node.op} gives no dense array.")
    known = _shapes(node, operands) if shapes is None else shapes

    def each_point(*inputs: Any) -> Any:
        points = points_in(*inputs)
        outputs = [np.empty((*shape, points), output.dtype) for shape, output in zip(known, node.outputs)]
        errors = np.full(points, None)
        for point, found in enumerate(_outcomes(node, _by_point(inputs, points))):
            if isinstance(found, Exception):
                errors[point] = found
                continue
            if [np.shape(value) for value in found] != known:
                raise Unsupported(f"The shape of {node.op} depends on the point.")
            for output, value in zip(outputs, found):
                output[..., point] = value
        if errors.any():
            raise PointsFailed(errors)
        return outputs if len(outputs) > 1 else outputs[0]

    size = sum(operand.size for operand in operands)
    scalars = math.prod(known[0]) if name == "Elemwise" else 0
    return Step(each_point, Cost.of(**{"foreign" if is_costly else "perform": 1}, special=size, scalar=scalars))


def _by_point(inputs: Iterable[Any], points: int) -> list[Inputs]:
    """The ``inputs`` of each of so many ``points``. Those that all share are one object."""
    columns = []
    for each in inputs:
        own = [each[..., point].copy() for point in range(each.shape[-1])] if isinstance(each, np.ndarray) else [each]
        columns.append(own * (points // len(own)))
    return [[column[point] for column in columns] for point in range(points)]


def _shapes(node: Any, operands: list[Operand]) -> list[tuple[int, ...]]:
    try:
        return [np.shape(value) for value in perform(node, _by_point([each.example for each in operands], 1)[0])]
    except Exception as error:
        raise Unsupported(f"{node.op} cannot be run at the first point: {described(error)}") from error
