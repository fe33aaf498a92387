"""Every call of a job goes through its ledger, which counts it, keeps it, spreads it, and minds the deadline.

Calls are timed, to decide where they run and when to stop. That changes none of their values, and so no result.
"""

import copy
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any

from pymc_tpa.density.evaluation.calls.running import BatchOp, Caller, Inputs, Outcome
from pymc_tpa.density.evaluation.calls.table import ChangedFunction, StoredTable, Table, keys_of
from pymc_tpa.density.evaluation.failures import is_users
from pymc_tpa.support.execution.pool import Pool

_ORDER_SECONDS = 0.1  # The most work in one order, unless one call takes longer.
_POINTS_IN_A_VECTOR = 128  # The most. It may not depend on the cores, as rounding can depend on it.
_OPEN: ContextVar["Ledger | None"] = ContextVar("ledger", default=None)


class OutOfTime(BaseException):
    """The deadline has passed. It is no Exception, which would be taken for a fault of the model at one point."""


class Ledger:
    """No call begins after the ``deadline``. ``on_progress`` is told whenever some have ended.

    ``points_for_a_result`` is the job's guess at how many it must make before it can give any estimate.
    """

    def __init__(self) -> None:
        self.deadline = math.inf
        self.on_progress: Callable[[], None] = lambda: None
        self.points_for_a_result = 0
        self._pool = Pool(1, None)
        # By identity: two Ops that hold different data may still compare as equal.
        self._tables: dict[int, Table] = {}
        self._callers: dict[Any, Caller] = {}
        self._waited = 0.0
        self._made = 0

    @contextmanager
    def open(self, cores: int, executor: Any, deadline: float) -> Iterator["Ledger"]:
        """A context in which this thread's calls go through this ledger."""
        token = _OPEN.set(self)
        self.deadline = deadline
        try:
            with closing(Pool(cores, executor)) as self._pool:
                yield self
        finally:
            _OPEN.reset(token)
            self._pool = Pool(1, None)

    @property
    def points(self) -> int:
        """At how many points the Op has run that ran most."""
        return max((table.points for table in self._tables.values()), default=0)

    @property
    def points_of_users_code(self) -> int:
        """The same, of the user's own Ops."""
        return max((table.points for table in self._tables.values() if is_users(table.op)), default=0)

    @property
    def seconds_for_a_point(self) -> float:
        """The wait for each point so far, in all the Ops."""
        return self._waited / max(self._made, 1) * len(self._tables)

    def stored(self) -> list[StoredTable]:
        return [table.stored() for table in self._tables.values()]

    def take_over(self, stored: Sequence[StoredTable]) -> None:
        """Take in the ``stored`` tables. Raise `ChangedFunction` unless each agrees with the calls of some Op."""
        left = list(self._tables.values())
        for each in (each for each in stored if len(each.keys)):
            taker = next((table for table in left if table.take_over(each)), None)
            if taker is None:
                raise ChangedFunction
            left.remove(taker)

    def outcomes(self, node: Any, points: list[Inputs]) -> list[Outcome]:
        """The outcome of the ``node`` at each of the ``points``. The arrays in it are the caller's own."""
        op = node.op
        table = self._tables.setdefault(id(op), Table(op))
        keys = keys_of(points)
        known: dict[bytes, Outcome] = {}
        wanted: dict[bytes, Inputs] = {}
        for key, inputs in dict(zip(keys, points)).items():
            outcome = (isinstance(op, BatchOp) and op.without_a_call(inputs)) or table.get(key)
            if outcome is None:
                wanted[key] = inputs
            else:
                known[key] = outcome
        if wanted:
            known |= self._called(node, table, wanted)
        return [each if isinstance(each := known[key], Exception) else list(map(copy.copy, each)) for key in keys]

    def _called(self, node: Any, table: Table, wanted: dict[bytes, Inputs]) -> dict[bytes, Outcome]:
        """The outcomes at points that are new."""
        kind = id(node.op), *(each.type for each in node.inputs)
        if kind not in self._callers:
            self._callers[kind] = Caller.of(node)
        caller = self._callers[kind]
        is_vectorized = isinstance(node.op, BatchOp) and node.op.is_vectorized
        workers = self._pool.workers_for(caller.remotely, table.seconds * len(wanted), self._waited)
        size = _POINTS_IN_A_VECTOR if is_vectorized else _ORDER_SECONDS / table.seconds
        parts = _in_parts(list(wanted), size, 1 if is_vectorized else workers)
        orders = [[wanted[key] for key in part] for part in parts]

        found: dict[bytes, Outcome] = {}
        self._require_time()
        start = time.monotonic()
        is_spread = workers > 1 and len(parts) > 1
        with closing(self._pool.run(caller.remotely, orders) if is_spread else _in_turn(caller, orders)) as done:
            for part, outcomes in zip(parts, done):
                for key, outcome in zip(part, outcomes):
                    found[key] = outcome
                    table.add(key, outcome)
                self.on_progress()
                if len(found) < len(wanted):
                    self._require_time()
        seconds = max(time.monotonic() - start, 1e-9)
        table.seconds = seconds / len(wanted) * (min(workers, len(parts)) if is_spread else 1)
        self._waited += seconds
        self._made += len(wanted)
        return found

    def _require_time(self) -> None:
        if self._made and time.monotonic() > self.deadline:
            raise OutOfTime


def open_ledger() -> Ledger:
    """The ledger that this thread has open; or one for a single use, as when a plot evaluates a model."""
    return _OPEN.get() or Ledger()


def _in_parts(keys: list[bytes], size: float, workers: int) -> list[list[bytes]]:
    """The ``keys`` in even parts of up to this ``size``, of which each of the ``workers`` gets as many."""
    count = min(workers * math.ceil(len(keys) / max(size, 1) / workers), len(keys))
    return [keys[len(keys) * part // count : len(keys) * (part + 1) // count] for part in range(count)]


def _in_turn(caller: Caller, orders: list[list[Inputs]]) -> Any:
    return (caller(order) for order in orders)
