"""The density as the pilot sees it: evaluated on several threads, and with its work counted.

Work is counted in microseconds that are reckoned from the model's graph, and never timed. So a seeded pilot stops at
the same place on any machine.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pymc_tpa.density.interface import Density, Space, Wanted
from pymc_tpa.support.arguments import Array

CALL = 150.0  # Microseconds of Python around each call.
_WORTH_A_THREAD = 1500.0
_STAGE = 1.5e7  # Microseconds.
_EVALUATIONS_IN_A_STAGE = 200_000


def stage_budget(space: Space) -> float:
    """The microseconds that one stage of the pilot may take: about those of a fit by NUTS."""
    return max(_STAGE, _EVALUATIONS_IN_A_STAGE * space.cost)


@dataclass(eq=False)
class Counted:
    """A ``density``, and the ``work`` that has been done with it.

    A log density of +inf is returned as NaN. Both mean that it is undefined, as where rounding makes a far variance 0,
    and no comparison takes NaN for a peak or for mass.
    """

    density: Density
    deadline: float = np.inf
    threads: Executor | None = None
    cores: int = 1
    announce: Callable[[str], None] = field(default=lambda stage: None)
    work: float = 0.0

    @property
    def space(self) -> Space:
        return self.density.space

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        self.charge(CALL + len(x) * self.space.cost)
        log_f, score = self._in_parts(x, wanted)
        return np.where(log_f < np.inf, log_f, np.nan), score

    def _in_parts(self, x: Array, wanted: Wanted) -> tuple[Array, Array]:
        parts = min(self.cores, int(len(x) * self.space.evaluation / _WORTH_A_THREAD), len(x))
        if parts < 2:
            return self.density(x, wanted)
        values, gradients = zip(*self.map(partial(self.density, wanted=wanted), np.array_split(x, parts)))
        return np.concatenate(values), np.concatenate(gradients)

    def charge(self, microseconds: float) -> None:
        """Count work that is done outside the density."""
        self.work += microseconds

    def map(self, function: Callable[[Any], Any], parts: Sequence[Any]) -> Iterator[Any]:
        """``function`` of each part, in order, a few at a time on the threads. It must not call this object."""
        if self.threads is None or self.cores < 2 or len(parts) < 2 or not self.space.compiled:
            yield from map(function, parts)
            return
        for first in range(0, len(parts), 2 * self.cores):
            yield from self.threads.map(partial(_quietly, function), parts[first : first + 2 * self.cores])

    def late(self) -> bool:
        """Whether the user's time is up."""
        return time.monotonic() > self.deadline

    def allowance(self, effort: float) -> Callable[[], bool]:
        """A test of whether the stage that starts now has used up its work, or the user's time."""
        limit = self.work + effort * stage_budget(self.space)
        return lambda: self.work > limit or self.late()


@dataclass(eq=False)
class Recording:
    """A ``density`` that keeps each value that it is asked for."""

    density: Density
    _batches: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def space(self) -> Space:
        return self.density.space

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        log_f, score = self.density(x, "both" if wanted == "gradient" else wanted)
        self._batches.append((x.copy(), log_f.copy()))
        return log_f, score

    def points(self) -> tuple[Array, Array]:
        """The points so far at which the density is defined, and its log there."""
        x, log_f = map(np.concatenate, zip(*self._batches))
        is_defined = np.isfinite(x).all(1) & ~np.isnan(log_f)
        return x[is_defined], log_f[is_defined]


def _quietly(function: Callable[[Any], Any], part: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(part)
