"""The density as the pilot sees it: evaluated on several threads, and with its work counted."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from pymc_tpa.ball.density import Density, Space
from pymc_tpa.core.arguments import Array

_CALL = 150.0  # Microseconds of Python around each call.
_WORTH_A_THREAD = 1500.0
_STAGE, _EVALUATIONS_IN_A_STAGE = 8e6, 400_000


@dataclass(eq=False)
class Budgeted:
    """Work is counted in evaluations, so that a seeded pilot stops at the same place on any machine."""

    density: Density
    deadline: float = np.inf
    threads: Executor | None = None
    cores: int = 1
    work: float = 0.0

    @property
    def space(self) -> Space:
        return self.density.space

    def __call__(self, x: Array) -> tuple[Array, Array]:
        self.work += _CALL + len(x) * self.space.cost
        parts = min(self.cores, int(len(x) * (self.space.cost - 0.1 * self.space.dim) / _WORTH_A_THREAD), len(x))
        if self.threads is None or parts < 2 or not self.space.compiled:
            return self.density(x)
        values, gradients = zip(*self.threads.map(self.density, np.array_split(x, parts)))
        return np.concatenate(values), np.concatenate(gradients)

    def late(self) -> bool:
        """Whether the user's time is up."""
        return time.monotonic() > self.deadline

    def allowance(self, effort: float) -> Callable[[], bool]:
        """A test of whether the stage that starts now has used up its work, or the user's time."""
        limit = self.work + effort * max(_STAGE, _EVALUATIONS_IN_A_STAGE * self.space.cost)
        return lambda: self.work > limit or self.late()
