"""The evidence of one model at a series of values: of a prior's scale, or of the number of rows.

The series is cut into stretches, which are spread over the cores. A stretch begins with a whole pilot, and each later
point starts from the maps of the one before, with no new search for modes. So the stretch goes on to the next one's
first point; if the two estimates there disagree, each of its points is done again with a whole pilot.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import cloudpickle
import numpy as np

from pymc_tpa.core.errors import Said, recorded, warn
from pymc_tpa.counting.checks import SIGMAS
from pymc_tpa.estimate.evidence import evidence_near
from pymc_tpa.estimate.integrands import NoEvidence
from pymc_tpa.estimate.options import Resources, goal_from
from pymc_tpa.estimate.problem import Problem
from pymc_tpa.estimate.progress import Status, reporting
from pymc_tpa.execution.workers import Load, run_all
from pymc_tpa.results.evidence import Evidence

_STRETCH = 10  # Points. The number is fixed, so that the cores do not change a result.
_ONE_POINT = 3e5  # Microseconds, for a small model.


class Series(Protocol):
    """A model that can be set to each value in turn. It need not be left as it was."""

    def problem(self, value: Any, options: dict[str, Any]) -> Problem: ...

    def is_near(self, before: Any, value: Any) -> bool:
        """Whether the posterior at ``before`` is a good start for that at ``value``."""


class Point(NamedTuple):
    """The ``result``, or the error that says why there is none; and the warnings on the way."""

    result: Evidence | NoEvidence
    said: Said

    def repeat_warnings(self, where: str) -> None:
        for message, category in self.said:
            warn(f"At {where}: {message}", category)


Stretch = list[tuple[Any, dict[str, Any]]]


class _Job:
    """Each thread that runs it has a series of its own, if that can be copied."""

    def __init__(self, series: Series | None, pickled: bytes | None) -> None:
        self._series, self._pickled, self._own = series, pickled, threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Job, (None, self._pickled)

    def __call__(self, stretch: Stretch) -> list[Point]:
        if not hasattr(self._own, "series"):
            self._own.series = self._series if self._pickled is None else cloudpickle.loads(self._pickled)
        series, points, near = self._own.series, [], None
        for index, (value, options) in enumerate(stretch):
            near = near if index and series.is_near(stretch[index - 1][0], value) else None
            with recorded() as said:
                try:
                    near = evidence_near(series.problem(value, options), options, near)
                    result: Evidence | NoEvidence = replace(near, _work=None)
                except NoEvidence as error:
                    near, result = None, error
            points.append(Point(result, said))
        return points


@dataclass(frozen=True, eq=False)
class Request:
    """A ``series`` at ascending ``values``, with the ``options`` of `evidence` for each."""

    series: Series
    values: Sequence[Any]
    options: Sequence[dict[str, Any]]

    def stretch(self, indices: Sequence[int], inside: dict[str, Any]) -> Stretch:
        return [(self.values[index], self.options[index] | inside) for index in indices]


class _Jobs:
    def __init__(self, jobs: list[_Job]) -> None:
        self._jobs = jobs

    def __call__(self, order: tuple[int, Stretch]) -> list[Point]:
        return self._jobs[order[0]](order[1])


def estimate_series(requests: Sequence[Request], options: dict[str, Any]) -> list[list[Point]]:
    """The points of each request. A seed gives the same results however they are spread."""
    goal_from(options)
    resources, copies = Resources.shared(options), [_pickled(request.series) for request in requests]
    jobs = _Jobs([_Job(request.series, copy) for request, copy in zip(requests, copies)])
    in_turn = None in copies or isinstance(resources.executor, ThreadPoolExecutor)
    # A checkpoint is of one estimate, which must not depend on others.
    length = 1 if options.get("checkpoint") is not None else _STRETCH
    cuts = [(which, cut) for which, request in enumerate(requests) for cut in _stretches(len(request.values), length)]
    total = sum(len(request.values) for request in requests)
    with reporting(resources.progressbar, resources.quiet) as show:

        def run(cuts: list[tuple[int, range]]) -> list[list[Point]]:
            load = Load(_ONE_POINT * sum(len(cut) for _, cut in cuts), _ONE_POINT, holds_the_gil=True)
            alone = in_turn or (resources.executor is None and not load.is_worth_processes)
            inside = {"progressbar": False} | ({} if alone else {"executor": None, "cores": 1})
            orders = [(which, requests[which].stretch(cut, inside)) for which, cut in cuts]
            outcomes = map(jobs, orders) if alone else run_all(jobs, orders, load, resources.cores, resources.executor)
            return _shown(outcomes, lambda done: show(Status("Points", min(done, total), total, "points")))

        found, doubted = dict[tuple[int, int], Point](), list[tuple[int, range]]()
        for (which, cut), points in reversed(list(zip(cuts, run(cuts)))):
            if (which, cut[-1]) in found and not _agree(points[-1].result, found[which, cut[-1]].result):
                doubted += [(which, range(index, index + 1)) for index in cut[1:-1]]
            found = {(which, index): point for index, point in zip(cut, points)} | found
        found |= {(which, cut[0]): point for (which, cut), [point] in zip(doubted, run(doubted) if doubted else [])}
    return [[found[which, index] for index in range(len(request.values))] for which, request in enumerate(requests)]


def _stretches(count: int, length: int) -> list[range]:
    """Ranges of indices. One that has points after its first ends on the first of the next."""
    firsts = [*range(0, count - 1, length), count - 1]
    return [range(first, last + (last > first + 1)) for first, last in zip(firsts, [*firsts[1:], count])]


def _shown(outcomes: Any, show: Callable[[int], None]) -> list[list[Point]]:
    found: list[list[Point]] = []
    show(0)
    for points in outcomes:
        found.append(points)
        show(sum(max(len(each) - 1, 1) for each in found))
    return found


def _pickled(series: Series) -> bytes | None:
    try:
        return cloudpickle.dumps(series)
    except Exception:
        return None


def _agree(carried: Evidence | NoEvidence, fresh: Evidence | NoEvidence) -> bool:
    if not isinstance(carried, Evidence) or not isinstance(fresh, Evidence):
        return False
    is_close = abs(carried.log_evidence - fresh.log_evidence) <= SIGMAS * np.hypot(carried.se, fresh.se)
    return bool(is_close and fresh.reliable and fresh.n_modes <= carried.n_modes)
