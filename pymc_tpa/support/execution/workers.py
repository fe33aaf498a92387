"""Run the orders of a job on threads, on processes or on a user's executor, and hand them back in order.

Each order has a random stream of its own, so where it runs changes no result.
"""

import logging
import multiprocessing
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeAlias

import cloudpickle

from pymc_tpa.support.execution.abandoning import watch
from pymc_tpa.support.execution.blas import one_blas_thread

Order: TypeAlias = Any
Outcome: TypeAlias = Any
Job = Callable[[Order], Outcome]

_log = logging.getLogger("pymc.tpa")
# In microseconds, as `Space.cost` reckons them.
_WORTH_PROCESSES = 8e6  # A new process takes a few seconds to import PyMC.
_SCALES_ON_THREADS = 300  # Threads contend for the GIL and the allocator around an evaluation shorter than this.
_IN_FLIGHT = 512  # Orders on an executor.
# Seconds. A cluster that scales on demand has no workers until it is given tasks, and may take minutes to get some.
_UNSTAFFED_WARNING = 10.0
_UNSTAFFED_LIMIT = 300.0


def default_cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, 4)


@lru_cache(maxsize=4)
def _unpacked(payload: bytes) -> Job:
    return cloudpickle.loads(payload)


def _run_remotely(payload: bytes, order: Order) -> Outcome:
    with one_blas_thread():
        return _unpacked(payload)(order)


def _warm_up(payload: bytes) -> None:
    _unpacked(payload)


def _end_with_parent(lifeline: Connection) -> None:
    """End this process once the other end of the pipe is closed, as it is when the parent is killed."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def new_processes(count: int, lifeline: Connection) -> Any:
    """An executor with so many processes, which end when the other end of the ``lifeline`` is closed."""
    import loky

    # Not loky's reusable executor: resizing or stopping that would break other code that uses it.
    return loky.ProcessPoolExecutor(count, initializer=_end_with_parent, initargs=(lifeline,))


class _Processes:
    """This process and ``helpers`` others. Each takes orders once it is ready, so none waits for another to start."""

    def __init__(self, job: Job, helpers: int) -> None:
        self._job = job
        self._payload = cloudpickle.dumps(job)
        self._idle: SimpleQueue[Callable[[Order], Outcome]] = SimpleQueue()
        self._idle.put(job)
        self._lifeline = multiprocessing.Pipe(duplex=False)
        self.pool = new_processes(helpers, self._lifeline[0])
        for _ in range(helpers):
            self.pool.submit(_warm_up, self._payload).add_done_callback(self._enlist)

    def _enlist(self, warmed: Future[None]) -> None:
        if warmed.cancelled() or warmed.exception():
            _log.debug("A process did not start: %r", warmed)
        else:
            self._idle.put(self._elsewhere)

    def _elsewhere(self, order: Order) -> Outcome:
        try:
            return self.pool.submit(_run_remotely, self._payload, order).result()
        except BrokenExecutor:
            return self._job(order)

    def __call__(self, order: Order) -> Outcome:
        member = self._idle.get()
        try:
            return member(order)
        finally:
            self._idle.put(member)


@dataclass(frozen=True)
class Load:
    """Microseconds for all the ``work`` and for one ``call`` of compiled code, and whether that code holds the GIL."""

    work: float
    call: float
    holds_the_gil: bool

    @property
    def is_worth_processes(self) -> bool:
        is_contended = self.holds_the_gil or self.call < _SCALES_ON_THREADS
        return is_contended and self.work > _WORTH_PROCESSES * (1 if self.holds_the_gil else 3)


def run_all(job: Job, orders: Sequence[Order], load: Load, cores: int, executor: Any) -> Iterator[Outcome]:
    """The outcomes of ``orders``, in that order. Closing the iterator abandons the rest."""
    cores = min(cores, len(orders))
    if executor is not None:
        yield from Remote(job, executor).run(orders)
    elif cores > 1 and load.is_worth_processes and can_start_processes() and can_travel(job):
        processes = _Processes(job, cores - 1)
        try:
            yield from _on_threads(processes, orders, cores)
        finally:
            processes.pool.shutdown(wait=False, kill_workers=True)
    elif cores > 1 and not load.holds_the_gil:
        yield from _on_threads(job, orders, cores)
    else:
        yield from map(job, orders)


def _on_threads(run: Callable[[Order], Outcome], orders: Sequence[Order], cores: int) -> Iterator[Outcome]:
    abandoned = threading.Event()
    threads = ThreadPoolExecutor(cores, initializer=watch, initargs=(abandoned,))
    try:
        yield from _in_order(lambda order: threads.submit(run, order), orders, 3 * cores)
    finally:
        abandoned.set()
        threads.shutdown(wait=False)


def can_start_processes() -> bool:
    """A daemonic process, such as a worker of ``multiprocessing.Pool``, may have no children."""
    return not multiprocessing.current_process().daemon


def can_travel(job: Job) -> bool:
    try:
        cloudpickle.dumps(job)
    except Exception as error:
        _log.debug("The model cannot be pickled, so it runs in this process: %r", error)
        return False
    return True


class Remote:
    """A ``job`` on an ``executor``. Once the workers are gone, it runs in this process."""

    def __init__(self, job: Job, executor: Any) -> None:
        self._job = job
        self._executor = executor
        self._is_a_cluster = hasattr(executor, "scheduler_info")
        self._is_broken = False
        self._task: tuple[Any, ...] = (job,)
        if not isinstance(executor, ThreadPoolExecutor):
            if not can_travel(job):
                raise ValueError(
                    "The model holds an Op that cannot be pickled, so it cannot go to `executor`. Drop `executor`."
                )
            payload = cloudpickle.dumps(job)
            # As a task, the job travels once, and Dask can make it again if the worker that holds it dies.
            self._task = _run_remotely, executor.submit(bytes, payload, pure=False) if self._is_a_cluster else payload

    @property
    def workers(self) -> int:
        """How many orders can run at once; at least 2, as a cluster may grow when it is given work."""
        if self._is_broken:
            return 1
        known = (
            self._executor.nthreads().values() if self._is_a_cluster else [getattr(self._executor, "_max_workers", 0)]
        )
        return int(max(sum(known), 2))

    def warm_up(self) -> Future[None]:
        """A task in which one worker unpacks the job."""
        return self._executor.submit(_warm_up, self._task[1])

    def run(self, orders: Sequence[Order]) -> Iterator[Outcome]:
        """The outcomes of ``orders``, in that order."""
        wait = partial(_from_cluster, self._executor) if self._is_a_cluster else _outcome
        done = 0
        try:
            for outcome in _in_order(partial(self._executor.submit, *self._task), orders, _IN_FLIGHT, wait):
                yield outcome
                done += 1
        except Exception as error:
            if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                raise
            _log.warning("The workers are gone (%r). The remaining work is done in this process.", error)
            self._is_broken = True
            yield from map(self._job, orders[done:])


def _outcome(future: Any) -> Any:
    return future.result()


def _from_cluster(client: Any, future: Any) -> Any:
    """Dask waits for ever, in silence, on a cluster with no workers."""
    staffed = time.monotonic()
    warned = False
    while time.monotonic() < staffed + _UNSTAFFED_LIMIT:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if future.done():
                return future.result()
        if client.nthreads():
            staffed = time.monotonic()
        elif not warned and time.monotonic() > staffed + _UNSTAFFED_WARNING:
            _log.warning("The Dask cluster has no workers. Waiting up to %.0f s for one.", _UNSTAFFED_LIMIT)
            warned = True
    raise BrokenExecutor("the Dask cluster has no workers")


def _in_order(
    submit: Callable[[Order], Any], orders: Sequence[Order], window: int, wait: Callable[[Any], Any] = _outcome
) -> Iterator[Outcome]:
    pending: deque[Any] = deque()
    try:
        for order in orders:
            pending.append(submit(order))
            if len(pending) >= window:
                yield wait(pending.popleft())
        while pending:
            yield wait(pending.popleft())
    finally:
        for future in pending:
            future.cancel()
