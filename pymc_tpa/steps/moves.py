"""A fixed recipe of moves, which turns a copy of a point into a new draw."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pymc_tpa.ball.density import Wanted
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.steps.hamiltonian import QUARTER_TURN, hamiltonian
from pymc_tpa.steps.jump import jump, refresh, relabel
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.pymc_steps import pymc_step

MAX_LEAPS = 48
SINGLE_CALL = 150.0  # Microseconds of Python around a point that moves alone.
_MAX_REFRESHES = 40
_BLIND_REPEATS = 4


@dataclass(frozen=True, eq=False)
class Feedback:
    """How the moves of one cycle fared."""

    label: Array
    fidelity: Array | None
    refreshed: float | None


@dataclass(frozen=True, eq=False)
class Moves:
    """One cycle is ``jumps`` independence proposals, a ``local`` move, and a pass over the discrete entries.

    ``local`` is "hmc", "nuts", "slice" or "none". ``block`` is the number of discrete entries redrawn at a
    time, or 0 to leave them to the jumps. While the maps are being fitted, points ``keep_label``.
    """

    step_sizes: Array
    local: str = "hmc"
    jumps: int = 1
    wide: bool = True
    block: float = 0.0
    cycles: int = 1
    keep_label: bool = False
    most_leaps: int = MAX_LEAPS

    def leaps(self, target: Target) -> int:
        """Steps in a trajectory: a quarter turn, under the map of typical weight."""
        if not target.density.space.has_gradient:
            return 1
        typical = np.exp(np.exp(target.mixture.log_weights) @ np.log(self.step_sizes))
        return min(math.ceil(0.9 * QUARTER_TURN / typical), self.most_leaps)

    def refreshes(self, target: Target) -> int:
        return min(math.ceil(1.4 * target.discrete.sum() / self.block), _MAX_REFRESHES) if self.block else 0

    def cost(self, target: Target) -> float:
        """Rough microseconds for one draw."""
        single = SINGLE_CALL + target.cost
        local = {
            "hmc": target.leap_cost * _trajectories(target) * (self.leaps(target) + 0.5),
            "nuts": single * 6 / self.step_sizes.min(),
            "slice": single * 6 * target.dim,
            "none": 0,
        }[self.local]
        return self.cycles * (local + target.cost * (self.jumps + self.refreshes(target)))

    def __call__(self, setting: Setting, points: Points) -> Points:
        for _ in range(self.cycles):
            points = self.cycle(setting, points)[0]
        return points

    def cycle(self, setting: Setting, points: Points) -> tuple[Points, Feedback]:
        target, fidelity, refreshed = setting.target, None, None
        # Scores serve the local moves, and the fits of the maps.
        wanted: Wanted = "value" if self.local == "none" and not self.keep_label else "both"
        for _ in range(self.jumps):
            points = jump(setting, points, wide=self.wide, keep_label=self.keep_label, wanted=wanted)[0]
        if self.local != "none" and len(target.mixture) > 1 and not self.keep_label:
            points = relabel(setting, points)
        if self.local == "hmc":
            for _ in range(_trajectories(target)):
                points, fidelity = hamiltonian(setting, points, self.step_sizes, self.leaps(target))
        elif self.local != "none":
            points, fidelity = pymc_step(setting, points, self.local, self.step_sizes)
        if self.block:
            points, refreshed = refresh(setting, points, self.block, self.refreshes(target))
        return points, Feedback(points.label, fidelity, refreshed)

    def adapted(self, target: Target, feedback: Feedback) -> "Moves":
        """These moves, with sizes nudged towards good acceptance rates."""
        sizes, block = self.step_sizes, self.block
        if feedback.fidelity is not None:
            walled, label = np.isnan(feedback.fidelity), feedback.label
            tried, clear = np.bincount(label, minlength=len(sizes)), np.bincount(label, ~walled, len(sizes))
            # No step size keeps a trajectory from a wall, so walls count only when most trajectories meet one.
            counted = np.maximum(clear, 0.6 * tried + 1e-9)
            rate = np.bincount(label, np.nan_to_num(feedback.fidelity), len(sizes)) / counted
            goal = 0.8 if target.density.space.has_gradient else 0.35
            sizes = np.clip(sizes * np.exp(1.5 * (rate - goal) * (tried > 0)), 1e-4, QUARTER_TURN)
        if feedback.refreshed is not None:
            block = float(np.clip(block * np.exp(2 * (feedback.refreshed - 0.45)), 1, target.discrete.sum()))
        return replace(self, step_sizes=sizes, block=block)


def _trajectories(target: Target) -> int:
    """How many are made in a cycle. Without a gradient the map is a rough one, and each is a short step."""
    return 1 if target.density.space.has_gradient else _BLIND_REPEATS
