"""A model's log density and gradient, by either back end."""

import copy
import logging
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_inputs
from pytensor.graph.replace import clone_replace

from pymc_tpa.ball.density import Block, Space, Wanted
from pymc_tpa.core.arguments import Array
from pymc_tpa.evaluation.cost import Cost
from pymc_tpa.evaluation.program import Program
from pymc_tpa.evaluation.rewrites import INTERPRETED, interpreting, simplified
from pymc_tpa.evaluation.rules.performing import NUMERICAL_FAILURES
from pymc_tpa.evaluation.step import Operand, Unsupported

_log = logging.getLogger("pymc.tpa")
_BUILDING = threading.RLock()
_RECEIVED: OrderedDict[str, "Graph"] = OrderedDict()
_KEPT_BY_A_WORKER = 4
_LONG_PASS = 20  # Times the cost of its calls.


class Graph:
    """The ``outputs`` of a flat vector, and each back end's form of them, made when it is first needed.

    Real scalars of ``pm.Data`` stay inputs, so that a sweep over a prior's scale compiles once.
    """

    def __init__(self, flat: Any, outputs: list[Any], example: Array) -> None:
        shared = [leaf for leaf in graph_inputs(outputs) if isinstance(leaf, SharedVariable)]
        inputs = [variable.type() for variable in shared]
        self.inputs, self.outputs = [flat, *inputs], simplified(clone_replace(outputs, dict(zip(shared, inputs))))
        self.scalars, self.example = [np.array(variable.get_value()) for variable in shared], example
        self._shared, self._token = shared, uuid.uuid4().hex

    def refresh(self) -> "Graph":
        """This graph, with the present values of its scalars. Compiled code holds the same arrays, and so sees them."""
        for scalar, variable in zip(self.scalars, self._shared):
            if scalar != variable.get_value():
                scalar[...], self._token = variable.get_value(), uuid.uuid4().hex
                vars(self).pop("program", None)
                vars(self).pop("_pickled", None)
        return self

    @cached_property
    def program(self) -> Program | None:
        """None if NumPy cannot take the graph."""
        operands = [Operand.of(self.example, fixed=False), *(Operand.of(value, fixed=True) for value in self.scalars)]
        try:
            return Program(self.inputs, self.outputs, operands)
        except Unsupported as error:
            _log.debug("NumPy cannot take the model: %s", error)
            return None

    def program_for(self, wanted: Wanted) -> Program:
        """The part of a density's program that is ``wanted``. Its value or its gradient is often half of the work."""
        assert self.program is not None
        return self.program if wanted == "both" else self.program.by_output[0 if wanted == "value" else -1]

    @cached_property
    def cost(self) -> Cost:
        if self.program is not None:
            return self.program.cost
        leaves = graph_inputs(self.outputs)
        data = sum(getattr(leaf.data, "size", 1) for leaf in leaves if isinstance(leaf, Constant))
        return Cost.of(elementary=data + len(self.example), perform=1)

    def loop(self) -> Any:
        """The compiled loop over points."""
        with _BUILDING:
            if "_loop" not in vars(self):
                from pymc_tpa.evaluation.compiling import PointLoop

                self._loop = PointLoop(self.inputs, self.outputs, self.scalars)
            return self._loop

    def vectors(self, x: Array) -> Array:
        """The one output at each point, for a graph whose output is a vector. It is NaN where an Op raises."""
        if self.program is not None:
            with suppress(Unsupported):
                return self.program(x)[0][0]
        rows = np.full((len(x), self.outputs[0].type.shape[0]), np.nan)
        for row, point in zip(rows, x):
            with suppress(*NUMERICAL_FAILURES), np.errstate(all="ignore"):
                row[:] = self._interpreted(point, *self.scalars)[0]
        return rows

    @cached_property
    def _interpreted(self) -> Callable[..., list[Array]]:
        with interpreting():
            return pytensor.function(self.inputs, self.outputs, mode=INTERPRETED, on_unused_input="ignore")

    @cached_property
    def _pickled(self) -> bytes:
        return cloudpickle.dumps({name: getattr(self, name) for name in ("inputs", "outputs", "scalars", "example")})

    def __reduce__(self) -> tuple[Callable[..., "Graph"], tuple[str, bytes]]:
        return _receive, (self._token, self._pickled)


def _receive(token: str, pickled: bytes) -> Graph:
    """The graph, as this worker already has it if it does."""
    with _BUILDING:
        if token not in _RECEIVED:
            graph = _RECEIVED[token] = object.__new__(Graph)
            vars(graph).update(cloudpickle.loads(pickled), _pickled=pickled, _token=token)
            if len(_RECEIVED) > _KEPT_BY_A_WORKER:
                _RECEIVED.popitem(last=False)
        return _RECEIVED[token]


class ModelDensity:
    """A log density and its gradient, by NumPy unless `compiled` is asked for or NumPy cannot take the graph."""

    last_failure = ""

    def __init__(self, graph: Graph, blocks: tuple[Block, ...]) -> None:
        self.graph, self._blocks, self._compiles = graph, blocks, graph.program is None

    def compiled(self) -> "ModelDensity":
        """The same density by numba; or by NumPy still, if numba cannot compile it."""
        if not self.graph.loop().by_numba:
            return self
        density = copy.copy(self)
        density._compiles = True
        vars(density).pop("space", None)
        return density

    @property
    def backend(self) -> str:
        if not self._compiles:
            return "numpy"
        return "numba" if self.graph.loop().by_numba else "python"

    @cached_property
    def space(self) -> Space:
        evaluation = self.graph.cost.numba + (Cost.of(foreign=1).numba if self.backend == "python" else 0)
        return Space(self._blocks, len(self.graph.outputs) > 1, self.backend == "numba", evaluation)

    @property
    def holds_the_gil(self) -> bool:
        """Whether threads would gain nothing. NumPy lets go of it only in passes over large arrays."""
        if self.backend != "numpy" or self.graph.program is None:
            return self.backend == "python"
        cost = self.graph.cost
        return cost.numpy * self.graph.program.points_in_a_pass < _LONG_PASS * cost.overhead

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # A worker that has unpacked a job is ready to run it.
        if self._compiles:
            self.graph.loop()

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        usable = np.isfinite(x).all(1)
        if not usable.all():
            values, gradients = np.full(len(x), -np.inf), np.zeros(x.shape)
            values[usable], gradients[usable] = self(x[usable], wanted)
            return values, gradients
        x = np.ascontiguousarray(x, float)
        try:
            values, gradients, cause = self.graph.loop()(x) if self._compiles else self._by_numpy(x, wanted)
        except Unsupported:
            values, gradients, cause = self.graph.loop()(x)
        self.last_failure = cause or self.last_failure
        return values, gradients

    def _by_numpy(self, x: Array, wanted: Wanted) -> tuple[Array, Array, str]:
        outputs, cause = self.graph.program_for(wanted)(x)
        values = outputs[0] if outputs[0].ndim == 1 else np.zeros(len(x))
        gradients = outputs[-1] if outputs[-1].ndim == 2 else np.zeros(x.shape)
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            gradients[~(np.isfinite(gradients) & np.isfinite(values)[:, None])] = 0
        return values, gradients, cause
