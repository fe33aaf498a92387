"""A log likelihood that is a Python function, and its gradient, as Ops."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply

from pymc_tpa.density.evaluation.calls.running import BatchOp, Inputs, Outcome
from pymc_tpa.support.arguments import Array


class _PythonFunction(BatchOp):
    """The first input says whether the point is possible, and the ``function`` gets the others only if it is."""

    def __init__(self, name: str, function: Callable[..., Any], is_vectorized: bool) -> None:
        self.name = name
        self.function = function
        self.is_vectorized = is_vectorized

    def __str__(self) -> str:
        return f"{type(self).__name__}{{{self.name}}}"

    def do_constant_folding(self, graph: Any, node: Any) -> bool:
        return False

    def without_a_call(self, inputs: Inputs) -> list[Array] | None:
        is_possible, *values = inputs
        return None if is_possible and all(np.isfinite(each).all() for each in values) else self._if_impossible(values)

    def perform_all(self, points: list[Inputs]) -> list[Outcome]:
        if not self.is_vectorized and len(points) > 1:
            return [outcome for point in points for outcome in self.perform_all([point])]
        # The function gets copies, and so may write to them.
        values = [np.array(column) for column in zip(*points)][1:]
        try:
            returned = self.function(*(each if self.is_vectorized else each[0] for each in values))
            outputs = self._as_outputs(returned, values)
        except Exception as error:
            if len(points) == 1:
                return [error]
            # Halving finds the points that are at fault.
            middle = len(points) // 2
            return self.perform_all(points[:middle]) + self.perform_all(points[middle:])
        return [self._checked([each[row, ...] for each in outputs]) for row in range(len(points))]

    def _in_shape(self, returned: Any, shape: tuple[int, ...], what: str) -> Array:
        """What was ``returned``, as real numbers of this ``shape``, whose first axis is for the points."""
        array = np.asarray(returned)
        wanted = shape if self.is_vectorized else shape[1:]
        if array.dtype.kind not in "fiu":
            raise TypeError(f"{what} of '{self.name}' must be real numbers, and it is {returned!r:.60}.")
        if array.squeeze().shape != tuple(length for length in wanted if length != 1):
            raise ValueError(f"{what} of '{self.name}' must have the shape {wanted}, and it has {array.shape}.")
        return array.reshape(shape).astype(float)

    def _if_impossible(self, values: Inputs) -> list[Array]:
        raise NotImplementedError

    def _as_outputs(self, returned: Any, values: list[Array]) -> list[Array]:
        raise NotImplementedError

    def _checked(self, outputs: list[Array]) -> Outcome:
        return outputs


class PythonGradient(_PythonFunction):
    """It has one output for each of the function's arguments."""

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [each.type.clone(dtype="float64")() for each in inputs[1:]])

    def _if_impossible(self, values: Inputs) -> list[Array]:
        return [np.zeros(np.shape(each)) for each in values]

    def _as_outputs(self, returned: Any, values: list[Array]) -> list[Array]:
        parts = [returned] if len(values) == 1 else list(returned)
        if len(parts) != len(values):
            raise ValueError(f"The gradient of '{self.name}' must have {len(values)} parts, one for each variable.")
        return [self._in_shape(part, own.shape, "The gradient") for part, own in zip(parts, values)]


class PythonLikelihood(_PythonFunction):
    """Its one output is the log likelihood. It has no gradient unless that Op is given."""

    def __init__(
        self, name: str, function: Callable[..., Any], is_vectorized: bool, gradient: PythonGradient | None
    ) -> None:
        super().__init__(name, function, is_vectorized)
        self.gradient = gradient

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar()])

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[place > 0] for place in range(len(node.inputs))]

    def pullback(self, inputs: list[Any], outputs: list[Any], slopes: list[Any]) -> list[Any]:
        values = inputs[1:]
        if self.gradient is None:
            parts = [grad_not_implemented(self, place + 1, each) for place, each in enumerate(values)]
        else:
            found = self.gradient.make_node(outputs[0] > -np.inf, *values).outputs
            parts = [slopes[0] * part for part in found]
        return [DisconnectedType()(), *parts]

    L_op = pullback  # Its name in PyTensor 2.

    def _if_impossible(self, values: Inputs) -> list[Array]:
        return [np.array(-np.inf)]

    def _as_outputs(self, returned: Any, values: list[Array]) -> list[Array]:
        return [self._in_shape(returned, values[0].shape[:1], "The log likelihood")]

    def _checked(self, outputs: list[Array]) -> Outcome:
        try:
            if not outputs[0] < np.inf:
                raise ValueError(f"The log likelihood of '{self.name}' is {outputs[0]}.")
        except ValueError as error:
            # Its traceback shows that it is about the user's code.
            return error
        return outputs
