"""Run one Op's own Python code at some points, in this process or in another."""

import copy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import Apply, Op
from pytensor.scalar import ScalarType

from pymc_tpa.density.evaluation.failures import Relayed, came_from_user, described, is_expected
from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.support.arguments import Array

Inputs = list[Any]  # Of one Op, at one point.
Outcome = list[Any] | Exception  # Its outputs there, or what it raised.


class BatchOp(Op):
    """An Op that may need no call at a point, and whose code may take many points at once."""

    is_vectorized = False

    def without_a_call(self, inputs: Inputs) -> list[Array] | None:
        """The outputs at this point if they are known already; otherwise None."""
        raise NotImplementedError

    def perform_all(self, points: list[Inputs]) -> list[Outcome]:
        """The outcome at each point."""
        raise NotImplementedError

    def perform(self, node: Any, inputs: Inputs, cells: list[list[Any]]) -> None:
        outcome = self.without_a_call(inputs) or self.perform_all([inputs])[0]
        if isinstance(outcome, Exception):
            raise outcome
        for cell, value in zip(cells, outcome):
            cell[0] = value


def performed(node: Any, inputs: Inputs) -> list[Any]:
    """The outputs of ``node`` at one point."""
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    given = [value[()] if isinstance(each.type, ScalarType) else value for each, value in zip(node.inputs, inputs)]
    with _trusting(node.op) if library_name(node.op) == "DifferentialEquation" else nullcontext(node.op) as op:
        op.perform(node, given, cells)
    return [cell[0] for cell in cells]


@contextmanager
def _trusting(solver: Any) -> Iterator[Any]:
    """A `pm.ode` Op that runs the machine of its derivative directly, with the same results.

    Checking the arguments and freeing the intermediate arrays would take most of a solve's time.
    """
    derivative = solver._augmented_func
    machine = derivative.vm
    states, time, parameters, sensitivities = (each.storage for each in derivative.input_storage)
    count = solver.n_states

    def system(both: Array, t: float, p: Array) -> Array:
        states[0] = both[:count]
        time[0] = np.array(t)
        parameters[0] = np.asarray(p, float)
        sensitivities[0] = both[count:]
        return np.concatenate(machine() or [each.storage[0] for each in derivative.output_storage])

    trusting = copy.copy(solver)
    trusting._system = system
    frees_arrays = getattr(machine, "allow_gc", False)
    if frees_arrays:
        machine.allow_gc = False
    try:
        yield trusting
    finally:
        if frees_arrays:
            machine.allow_gc = True


def outcome_of(node: Any, inputs: Inputs) -> Outcome:
    """The same, or the exception if that is a fact about the point."""
    try:
        return performed(node, inputs)
    except Exception as error:
        if not is_expected(error):
            raise
        return error


@dataclass(frozen=True, eq=False)
class Caller:
    """From a list of points to their outcomes under one ``node``. It can be pickled without the rest of the graph."""

    node: Any

    @classmethod
    def of(cls, node: Any) -> "Caller":
        return cls(Apply(node.op, [each.type() for each in node.inputs], [each.type() for each in node.outputs]))

    def __call__(self, points: list[Inputs]) -> list[Outcome]:
        if isinstance(self.node.op, BatchOp):
            return self.node.op.perform_all(points)
        return [outcome_of(self.node, inputs) for inputs in points]

    def remotely(self, points: list[Inputs]) -> list[Outcome]:
        """The same, with each exception in a form that any process can read."""
        return [_relayed(each) if isinstance(each, Exception) else each for each in self(points)]


def _relayed(error: Exception) -> Relayed:
    return Relayed(described(error), "".join(traceback.format_exception(error)), came_from_user(error))
