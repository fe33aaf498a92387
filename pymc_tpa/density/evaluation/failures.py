"""Which exceptions mean that a density is undefined at a point, and which come from a user's own code."""

import traceback
from typing import Any

from pytensor.graph import Op
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RandomVariable

from pymc_tpa.density.evaluation.names import library_name

# What PyTensor's and PyMC's Ops raise at a point outside their domain.
NUMERICAL_FAILURES = (ArithmeticError, ValueError, AssertionError, IndexError)
# The exception at each row of a population that had one.
Failures = dict[int, Exception]


class Relayed(Exception):
    """An exception of another process: its description, its traceback as text, and whether it came from the user."""

    def __str__(self) -> str:
        return str(self.args[1])


def described(error: Exception) -> str:
    """The type of an exception, and the first line of its message."""
    if isinstance(error, Relayed):
        return str(error.args[0])
    first_line = str(error).partition("\n")[0]
    return f"{type(error).__name__}: {first_line}"


def is_users(op: Any) -> bool:
    """Whether ``op`` is a user's own Op, or wraps a Python function."""
    core = getattr(op, "scalar_op", getattr(op, "core_op", op))
    return library_name(core) in ("", "FromFunctionOp") and not hasattr(core, "fgraph")


def is_foreign(op: Any) -> bool:
    """Whether ``op`` has Python code that may do anything, and take any time: a user's own, or a solver of ODEs."""
    is_a_function = type(op).perform is not Op.perform and not isinstance(op, RandomVariable)
    return (is_users(op) and is_a_function) or library_name(op) == "DifferentialEquation"


def ops_in(outputs: list[Any]) -> list[Any]:
    """The Ops of a graph, and those of the graphs inside them."""
    found = []
    for node in toposort(outputs):
        core = getattr(node.op, "core_op", node.op)
        found += [node.op, *ops_in(list(getattr(core, "inner_outputs", ())))]
    return found


def came_from_user(error: Exception) -> bool:
    """Whether the exception was raised inside a user's Op."""
    if isinstance(error, Relayed):
        return bool(error.args[2])
    owners = (frame.f_locals.get("self") for frame, _ in traceback.walk_tb(error.__traceback__))
    return any(isinstance(owner, Op) and is_users(owner) for owner in owners)


def is_expected(error: Exception) -> bool:
    """Whether the exception is a fact about one point, and no fault of this package."""
    return isinstance(error, (*NUMERICAL_FAILURES, Relayed)) or came_from_user(error)
