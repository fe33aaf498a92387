"""A model's log density and gradient, by a back end that agrees with PyTensor's own evaluation."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_tpa.density.evaluation.agreement import ReferenceValues
from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.failures import Failures, came_from_user, described
from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.evaluation.reference import Reference
from pymc_tpa.density.evaluation.step import Unsupported
from pymc_tpa.density.interface import Block, Space, Wanted
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.execution.abandoning import stop_if_abandoned

_log = logging.getLogger("pymc.tpa")
_LONG_PASS = 20  # Times the cost of its calls.
# Given points and the exceptions that a user's own code raised at them, it raises if one must stop the run.
Blame = Callable[[Array, list[Exception]], None]


@dataclass(eq=False)
class ModelDensity:
    """A log density and its gradient, by the first of the ``choices`` that can take the graph.

    They are among "numpy", "numba" and "python". The last is PyTensor's own evaluation, which takes any graph.
    """

    graph: Graph
    blocks: tuple[Block, ...]
    blame: Blame | None = None
    choices: tuple[str, ...] = ("numpy", "numba", "python")
    rejected: set[str] = field(default_factory=set)  # Shared with its `compiled` copy.
    last_failure: str = field(default="", init=False)

    @property
    def backend(self) -> str:
        return next(each for each in self.choices if each not in self.rejected and self._can_take(each))

    def _can_take(self, backend: str) -> bool:
        if backend == "numpy":
            return self.graph.program is not None
        # Compiled code would go round the ledger of calls.
        return backend == "python" or (not self.graph.has_foreign_code and self.graph.loop() is not None)

    def compiled(self) -> "ModelDensity":
        """The same density, by numba if that can take it."""
        return replace(self, choices=("numba", "numpy", "python"))

    def check(self, x: Array) -> bool:
        """Whether the back end has PyTensor's values at the first of the points ``x``. If not, it is rejected."""
        reference = ReferenceValues(self.graph, x)
        first = self.backend
        while self.backend != "python" and not reference.agree_with(self(reference.x, "value")[0]):
            _log.info("The %s back end differs from PyTensor on this model, and is not used.", self.backend)
            self.rejected.add(self.backend)
        return self.backend == first

    def try_users_code(self, x: Array) -> None:
        """Raise if a user's own code fails at the points ``x``, before any back end is made for it."""
        if self.graph.has_users_code:
            self._judge(x, self._by_pytensor(self.graph.reference, x)[2])

    @property
    def space(self) -> Space:
        backend = self.backend
        has_foreign_code = self.graph.has_foreign_code
        evaluation = self.graph.cost.numba
        if backend == "python":
            call = Cost.of(foreign=1) if has_foreign_code else Cost.of(function=1)
            evaluation += call.numba
        return Space(self.blocks, len(self.graph.outputs) > 1, backend == "numba", evaluation, has_foreign_code)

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
        self._can_take(self.backend)

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        stop_if_abandoned()
        usable = np.isfinite(x).all(1)
        if not usable.all():
            values = np.full(len(x), -np.inf)
            gradients = np.zeros(x.shape)
            values[usable], gradients[usable] = self(x[usable], wanted)
            return values, gradients
        x = np.ascontiguousarray(x, float)
        values, gradients, failures = self._by_the_back_end(x, wanted)
        # The exception may be of a branch that is not taken.
        if failures and self.graph.has_branches:
            rows = np.array(list(failures))
            values[rows], gradients[rows], again = self._by_pytensor(self.graph.interpreted, x[rows])
            failures = {rows[row]: error for row, error in again.items()}
        self._judge(x, failures)
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            gradients[~(np.isfinite(gradients) & np.isfinite(values)[:, None])] = 0
        return values, gradients

    def _by_the_back_end(self, x: Array, wanted: Wanted) -> tuple[Array, Array, Failures]:
        if self.backend == "numba":
            return self.graph.loop()(x)
        if self.backend == "python":
            return self._by_pytensor(self.graph.in_c, x)
        try:
            outputs, failures = self.graph.program_for(wanted)(x)
        except Unsupported:
            # A shape differs at one of these points.
            others = tuple(other for other in self.choices if other != "numpy")
            return replace(self, choices=others)._by_the_back_end(x, wanted)
        values = outputs[0] if outputs[0].ndim == 1 else np.zeros(len(x))
        gradients = outputs[-1] if outputs[-1].ndim == 2 else np.zeros(x.shape)
        return values, gradients, failures

    def _by_pytensor(self, function: Reference, x: Array) -> tuple[Array, Array, Failures]:
        values = np.full(len(x), np.nan)
        gradients = np.zeros(x.shape)
        found, failures = function(x, *self.graph.scalars)
        for row, (value, *gradient) in found.items():
            values[row] = value
            gradients[row] = gradient[0] if gradient else 0
        return values, gradients, failures

    def _judge(self, x: Array, failures: Failures) -> None:
        if not failures:
            return
        self.last_failure = described(next(iter(failures.values())))
        if self.blame and (own := {row: error for row, error in failures.items() if came_from_user(error)}):
            self.blame(x[list(own)], list(own.values()))
