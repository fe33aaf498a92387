"""Do a job for many small orders: in turn, or in batches on the cores or an executor."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pymc_tpa.estimation.estimate.options import Resources
from pymc_tpa.estimation.estimate.progress import Status, reporting
from pymc_tpa.support.execution.workers import Load, run_all

_AT_HOME = 4  # Orders. The first ones rewrite graphs, and the last shows how long the rest will take.
_LONG = 10.0  # Seconds. An order that takes so long shows enough.
_BATCH = 0.5  # Seconds.
# What each evidence is told of the resources that its study has.
ALONE = {"executor": None, "cores": 1, "progressbar": False, "quiet": True, "checkpoint": None}


class _Batches:
    def __init__(self, job: Callable[[Any], Any]) -> None:
        self._job = job

    def __call__(self, orders: Sequence[Any]) -> list[Any]:
        return [self._job(order) for order in orders]


def outcomes_of(
    job: Callable[[Any], Any], orders: Sequence[Any], units: str, resources: Resources
) -> Generator[Any, None, None]:
    """The outcome of each order, in turn, under one progress bar. The clock decides only where they are done."""
    with reporting(resources.progressbar, resources.quiet) as show:
        show(Status("Evidences", 0, len(orders), units))
        for done, outcome in enumerate(_outcomes(job, orders, resources), 1):
            show(Status("Evidences", done, len(orders), units))
            yield outcome


def _outcomes(job: Callable[[Any], Any], orders: Sequence[Any], resources: Resources) -> Iterator[Any]:
    # Threads would share the job's templates, and Python's filters of warnings.
    if isinstance(resources.executor, ThreadPoolExecutor):
        yield from map(job, orders)
        return
    seconds = 0.0
    done = 0
    for order in orders[:_AT_HOME]:
        start = time.monotonic()
        outcome = job(order)
        seconds = time.monotonic() - start
        done += 1
        yield outcome
        if seconds > _LONG or resources.executor is not None:
            break
    size = int(_BATCH / max(seconds, 0.01)) + 1
    batches = [orders[first : first + size] for first in range(done, len(orders), size)]
    load = Load(1e6 * seconds * (len(orders) - done), 1e6 * seconds, holds_the_gil=True)
    for outcomes in run_all(_Batches(job), batches, load, resources.cores, resources.executor) if batches else ():
        yield from outcomes
