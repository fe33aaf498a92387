"""Workers that stay for a whole job, and take its many short orders: a user's executor, or processes of our own."""

import logging
import multiprocessing
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from typing import Any

from pymc_tpa.support.execution.workers import (
    Job,
    Order,
    Outcome,
    Remote,
    can_start_processes,
    can_travel,
    new_processes,
)

_log = logging.getLogger("pymc.tpa")
_WORTH_STARTING = 1.0  # Seconds of work so far. A new process takes a few to import PyMC, while this one goes on.
_WORTH_SENDING = 5e-3  # Seconds of work at hand. A round trip to another process takes about one thousandth.


class Pool:
    """The ``executor`` if there is one; and otherwise so many ``cores``, which start once there is work for them."""

    def __init__(self, cores: int, executor: Any) -> None:
        self._cores = cores if can_start_processes() else 1
        self._executor = executor
        self._processes: Any = None
        self._lifeline: Any = None
        self._remotes: dict[Job, Remote | None] = {}
        self._warming: dict[Job, list[Future[None]]] = {}

    def workers_for(self, job: Job, seconds: float, seconds_so_far: float) -> int:
        """How many workers are ready for this ``job``, and worth using for so many ``seconds`` of it."""
        if self._executor is not None:
            if job not in self._remotes:
                self._remotes[job] = Remote(job, self._executor)
        elif self._cores == 1 or seconds < _WORTH_SENDING or seconds_so_far < _WORTH_STARTING:
            return 1
        elif job not in self._remotes:
            self._remotes[job] = self._on_processes(job)
        remote = self._remotes[job]
        is_ready = all(each.done() and not each.exception() for each in self._warming.get(job, ()))
        return remote.workers if remote is not None and is_ready else 1

    def run(self, job: Job, orders: Sequence[Order]) -> Generator[Outcome, None, None]:
        """The outcomes of the ``orders``, in that order, from the workers that `workers_for` has counted."""
        remote = self._remotes[job]
        assert remote is not None
        yield from remote.run(orders)

    def close(self) -> None:
        if self._processes is not None:
            self._processes.shutdown(wait=False, kill_workers=True)

    def _on_processes(self, job: Job) -> Remote | None:
        if not can_travel(job):
            _log.info("The model's own code cannot be pickled, so one process makes all its calls.")
            return None
        if self._processes is None:
            self._lifeline = multiprocessing.Pipe(duplex=False)
            self._processes = new_processes(self._cores, self._lifeline[0])
        remote = Remote(job, self._processes)
        self._warming[job] = [remote.warm_up() for _ in range(self._cores)]
        return remote
