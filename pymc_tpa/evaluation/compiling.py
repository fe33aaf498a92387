"""A loop over points around a compiled graph: by numba, or else by PyTensor's C or Python code."""

import logging
import threading
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.mode import Mode, get_mode

from pymc_tpa.core.arguments import Array
from pymc_tpa.evaluation import jit
from pymc_tpa.evaluation.rewrites import INVALID_TO_ZERO_DENSITY, ONLY_ONCE
from pymc_tpa.evaluation.rules.performing import NUMERICAL_FAILURES, described

_log = logging.getLogger("pymc.tpa")


class PointLoop:
    def __init__(self, inputs: list[Any], outputs: list[Any], scalars: list[Array]) -> None:
        self._has_gradient = len(outputs) > 1
        # With fast math, code that was just compiled rounds otherwise than the same code from the cache, so that a
        # seed's result would depend on what ran before.
        with pytensor.config.change_flags(numba__fastmath=False):
            try:
                mode = get_mode("NUMBA").including(INVALID_TO_ZERO_DENSITY).excluding(ONLY_ONCE)
                self._loop = jit.compile_loop(inputs, outputs, mode, scalars, inputs[0].type.shape[0])
                self.by_numba = True
            except Exception as error:
                _log.debug("The model does not compile with numba: %r", error)
                self._loop, self.by_numba = _python_loop(inputs, outputs, scalars), False

    def __call__(self, x: Array) -> tuple[Array, Array, str]:
        """The values, the gradients, and the cause if an Op raised, which leaves NaN in that row."""
        values, gradients, position, cause = np.empty(len(x)), np.zeros(x.shape), np.zeros(1, np.int64), ""
        wanted = gradients if self._has_gradient else np.empty((len(x), 0))
        while position[0] < len(x):
            try:
                self._loop(x, values, wanted, position)
            except NUMERICAL_FAILURES as error:
                values[position[0]], cause = np.nan, described(error)
                position[0] += 1
        return values, gradients, cause


def _python_loop(inputs: list[Any], outputs: list[Any], scalars: list[Array]) -> jit.Loop:
    mode, lock = Mode(linker="cvm" if pytensor.config.cxx else "vm", optimizer="fast_run"), threading.Lock()
    made: list[Any] = []

    def loop(points: Array, values: Array, gradients: Array, position: Array) -> None:
        with lock, np.errstate(all="ignore"):
            # Not before it is needed: NumPy takes most of the graphs that numba does not.
            if not made:
                made.append(
                    pytensor.function(
                        inputs, outputs, mode.including(INVALID_TO_ZERO_DENSITY), on_unused_input="ignore"
                    )
                )
                made[0].trust_input = True
            for row in range(position[0], len(points)):
                position[0] = row
                values[row], *gradient = made[0](points[row], *scalars)
                if gradient and np.isfinite(values[row]):
                    gradients[row] = np.where(np.isfinite(gradient[0]), gradient[0], 0)
        position[0] = len(points)

    return loop
