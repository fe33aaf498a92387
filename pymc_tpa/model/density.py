"""The compiled log density of a model."""

import logging
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import cloudpickle
import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import Constant, graph_inputs
from pytensor.graph.replace import clone_replace

from pymc_tpa.ball.density import Block, Space
from pymc_tpa.core.arguments import Array
from pymc_tpa.model import jit

_log = logging.getLogger("pymc.tpa")
_INVALID_TO_ZERO_DENSITY = "local_check_parameter_to_ninf_switch"
_NUMERICAL_FAILURES = (ArithmeticError, ValueError, AssertionError, IndexError)
_COMPILING = threading.RLock()
_RECEIVED: OrderedDict[str, "ModelDensity"] = OrderedDict()


class ModelDensity:
    """A log density and its gradient, compiled once. It pickles as its graph, which a worker compiles once."""

    last_failure = ""

    def __init__(self, flat: Any, outputs: list[Any], blocks: tuple[Block, ...]) -> None:
        leaves = list(graph_inputs(outputs))
        shared = [leaf for leaf in leaves if isinstance(leaf, SharedVariable)]
        inputs = [variable.type() for variable in shared]
        self._inputs = [flat, *inputs]
        self._outputs = clone_replace(outputs, dict(zip(shared, inputs)))
        self._scalars = [np.array(variable.get_value()) for variable in shared]
        self._token = uuid.uuid4().hex
        self._pickled: bytes | None = None
        self._blocks = blocks
        self._data_size = sum(getattr(leaf.data, "size", 1) for leaf in leaves if isinstance(leaf, Constant))
        self._compile()

    def _compile(self) -> None:
        dim = sum(block.size for block in self._blocks)
        # With fast math, code that was just compiled rounds otherwise than the same code from the cache, so that a
        # seed's result would depend on what ran before.
        with _COMPILING, pytensor.config.change_flags(numba__fastmath=False):
            try:
                mode = get_mode("NUMBA").including(_INVALID_TO_ZERO_DENSITY)
                self._loop, compiled = jit.compile_loop(self._inputs, self._outputs, mode, self._scalars, dim), True
            except Exception as error:
                _log.debug("The model does not compile with numba: %r", error)
                self._loop, compiled = self._python_loop(), False
        self.space = Space(self._blocks, len(self._outputs) > 1, compiled, self._data_size)

    def _python_loop(self) -> jit.Loop:
        mode = Mode(linker="cvm" if pytensor.config.cxx else "vm", optimizer="fast_run")
        function = pytensor.function(
            self._inputs, self._outputs, mode=mode.including(_INVALID_TO_ZERO_DENSITY), on_unused_input="ignore"
        )
        function.trust_input = True
        lock = threading.Lock()

        def loop(points: Array, values: Array, gradients: Array, position: Array) -> None:
            with lock, np.errstate(all="ignore"):
                for row in range(position[0], len(points)):
                    position[0] = row
                    values[row], *gradient = function(points[row], *self._scalars)
                    if gradient and np.isfinite(values[row]):
                        gradients[row] = np.where(np.isfinite(gradient[0]), gradient[0], 0)
            position[0] = len(points)

        return loop

    def __call__(self, x: Array) -> tuple[Array, Array]:
        usable = np.isfinite(x).all(1)
        if not usable.all():
            values, gradients = np.full(len(x), -np.inf), np.zeros(x.shape)
            values[usable], gradients[usable] = self(x[usable])
            return values, gradients
        x = np.ascontiguousarray(x, float)
        values, gradients, position = np.empty(len(x)), np.zeros(x.shape), np.zeros(1, np.int64)
        wanted = gradients if self.space.has_gradient else np.empty((len(x), 0))
        while position[0] < len(x):
            try:
                self._loop(x, values, wanted, position)
            except _NUMERICAL_FAILURES as error:
                self.last_failure = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
                values[position[0]] = np.nan
                position[0] += 1
        return values, gradients

    def __reduce__(self) -> tuple[Callable[..., "ModelDensity"], tuple[str, bytes]]:
        if self._pickled is None:
            keep = ("_inputs", "_outputs", "_scalars", "_token", "_blocks", "_data_size")
            self._pickled = cloudpickle.dumps({name: getattr(self, name) for name in keep})
        return _receive, (self._token, self._pickled)


def _receive(token: str, pickled: bytes) -> ModelDensity:
    with _COMPILING:
        if token not in _RECEIVED:
            density = object.__new__(ModelDensity)
            vars(density).update(cloudpickle.loads(pickled), _pickled=pickled)
            density._compile()
            _RECEIVED[token] = density
            if len(_RECEIVED) > 4:
                _RECEIVED.popitem(last=False)
        return _RECEIVED[token]
