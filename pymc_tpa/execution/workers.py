"""Run ensembles on threads, on processes or on a user's executor, and hand them back in order.

Each ensemble has a random stream of its own, so where it runs changes no result.
"""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import lru_cache
from queue import SimpleQueue
from typing import Any

import cloudpickle

from pymc_tpa.execution.blas import one_blas_thread
from pymc_tpa.execution.ensemble import Ensemble, Job, Order

_log = logging.getLogger("pymc.tpa")
# In microseconds, as `Space.cost` reckons them.
_WORTH_PROCESSES = 8e6  # A new process takes a few seconds to import PyMC.
_SCALES_ON_THREADS = 300  # Threads contend for the GIL and the allocator around an evaluation shorter than this.
_IN_FLIGHT_ON_AN_EXECUTOR = 512


def default_cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, 4)


@lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    return cloudpickle.loads(payload)


def _run_remotely(payload: bytes, order: Order) -> Ensemble:
    with one_blas_thread():
        return _unpacked(payload)(order)


def _warm_up(payload: bytes) -> None:
    _unpacked(payload)


class _Crew:
    """This process and ``helpers`` others. Each takes orders once it is ready, so none waits for another to start."""

    def __init__(self, job: Job, helpers: int) -> None:
        import loky

        self._job, self._payload = job, cloudpickle.dumps(job)
        self._idle: SimpleQueue[Callable[[Order], Ensemble]] = SimpleQueue()
        self._idle.put(job)
        self.pool = loky.get_reusable_executor(helpers, timeout=60, reuse="auto")
        for _ in range(helpers):
            self.pool.submit(_warm_up, self._payload).add_done_callback(self._enlist)

    def _enlist(self, warmed: Future[None]) -> None:
        if warmed.cancelled() or warmed.exception():
            _log.debug("A process did not start: %r", warmed)
        else:
            self._idle.put(self._elsewhere)

    def _elsewhere(self, order: Order) -> Ensemble:
        try:
            return self.pool.submit(_run_remotely, self._payload, order).result()
        except BrokenExecutor:
            return self._job(order)

    def __call__(self, order: Order) -> Ensemble:
        member = self._idle.get()
        try:
            return member(order)
        finally:
            self._idle.put(member)


def ensembles(job: Job, orders: Sequence[Order], cores: int, executor: Any) -> Iterator[Ensemble]:
    """The ensembles of ``orders``, in that order. Closing the iterator abandons the rest."""
    cores, plan, space = min(cores, len(orders)), job.plan, job.density.space
    work = plan.forecast.cost * sum(order.runs for order in orders)
    holds_the_gil = not space.compiled or plan.moves.local in ("nuts", "slice")
    contended = holds_the_gil or space.cost < _SCALES_ON_THREADS
    if executor is not None:
        yield from _on_executor(job, orders, executor)
    elif cores > 1 and contended and work > _WORTH_PROCESSES * (1 if holds_the_gil else 3) and _can_travel(job):
        crew = _Crew(job, cores - 1)
        try:
            yield from _on_threads(crew, orders, cores)
        except BaseException:
            crew.pool.shutdown(wait=False, kill_workers=True)
            raise
    elif cores > 1 and not holds_the_gil:
        yield from _on_threads(job, orders, cores)
    else:
        yield from map(job, orders)


def _on_threads(run: Callable[[Order], Ensemble], orders: Sequence[Order], cores: int) -> Iterator[Ensemble]:
    threads = ThreadPoolExecutor(cores)
    try:
        yield from _in_order(lambda order: threads.submit(run, order), orders, 3 * cores)
    finally:
        threads.shutdown(wait=False)


def _can_travel(job: Job) -> bool:
    try:
        cloudpickle.dumps(job.density)
    except Exception as error:
        _log.debug("The model cannot be pickled, so it runs in this process: %r", error)
        return False
    return True


def _on_executor(job: Job, orders: Sequence[Order], executor: Any) -> Iterator[Ensemble]:
    window = _IN_FLIGHT_ON_AN_EXECUTOR
    if isinstance(executor, ThreadPoolExecutor):
        yield from _in_order(lambda order: executor.submit(job, order), orders, window)
        return
    if not _can_travel(job):
        raise ValueError(
            "The model holds an Op that cannot be pickled, so it cannot go to `executor`. Drop `executor`."
        )
    payload, done = cloudpickle.dumps(job), 0
    try:
        if hasattr(executor, "scheduler_info"):
            # As a task, the job travels once, and Dask can make it again if the worker that holds it dies.
            payload = executor.submit(bytes, payload, pure=False)
        for ensemble in _in_order(lambda order: executor.submit(_run_remotely, payload, order), orders, window):
            yield ensemble
            done += 1
    except Exception as error:
        if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
            raise
        _log.warning("The workers died (%s). The remaining ensembles run in this process.", type(error).__name__)
        yield from map(job, orders[done:])


def _in_order(submit: Callable[[Order], Any], orders: Sequence[Order], window: int) -> Iterator[Ensemble]:
    pending: deque[Any] = deque()
    try:
        for order in orders:
            pending.append(submit(order))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
