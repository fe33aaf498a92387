"""Run ensembles on threads, on processes or on a user's executor, and hand them back in order.

Each ensemble has a random stream of its own, so where it runs changes no result.
"""

import logging
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from pymc_tpa.execution.ensemble import Ensemble, Job, Order

_log = logging.getLogger("pymc.tpa")
_WORTH_PROCESSES = 8e6  # Microseconds of work; a new process takes a few seconds to import PyMC.
_IN_FLIGHT_ON_AN_EXECUTOR = 512
_BLAS = threading.Lock()
_BLAS_LIMITS: list[Any] = []


def default_cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(available, 4)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which numba calls.)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS rounds differently on different numbers of threads, and its threads would fight ours."""
    with _BLAS:
        _BLAS_LIMITS.append(None if _BLAS_LIMITS else _controller().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS:
            if (limit := _BLAS_LIMITS.pop()) is not None:
                limit.restore_original_limits()


@lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    return cloudpickle.loads(payload)


def _run_remotely(payload: bytes, order: Order) -> Ensemble:
    with one_blas_thread():
        return _unpacked(payload)(order)


def ensembles(job: Job, orders: Sequence[Order], cores: int, executor: Any) -> Iterator[Ensemble]:
    """The ensembles of ``orders``, in that order. Closing the iterator abandons the rest."""
    cores, plan = min(cores, len(orders)), job.plan
    work = plan.forecast.cost * sum(order.runs for order in orders)
    holds_the_gil = not job.density.space.compiled or plan.moves.local in ("nuts", "slice")
    if executor is not None:
        yield from _on_executor(job, orders, executor, _IN_FLIGHT_ON_AN_EXECUTOR)
    elif cores > 1 and work > _WORTH_PROCESSES * (1 if holds_the_gil else 3) and _can_travel(job):
        import loky

        pool = loky.get_reusable_executor(cores, timeout=60, reuse="auto")
        try:
            yield from _on_executor(job, orders, pool, 2 * cores)
        except BaseException:
            pool.shutdown(wait=False, kill_workers=True)
            raise
    elif cores > 1 and not holds_the_gil:
        threads = ThreadPoolExecutor(cores)
        try:
            yield from _in_order(lambda order: threads.submit(job, order), orders, 2 * cores)
        finally:
            threads.shutdown(wait=False)
    else:
        yield from map(job, orders)


def _can_travel(job: Job) -> bool:
    try:
        cloudpickle.dumps(job.density)
    except Exception as error:
        _log.debug("The model cannot be pickled, so it runs in this process: %r", error)
        return False
    return True


def _on_executor(job: Job, orders: Sequence[Order], executor: Any, window: int) -> Iterator[Ensemble]:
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
