"""Choose the moves, and how many of them make a copy forget the point that it came from."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.pilot.sampling import persistence
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.task import Task
from pymc_tpa.steps.jump import jump, log_proposal_weights
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves

_MOST_JUMPS = 4  # Beside a local move.
_SLOW_STEP_POINTS = 256  # PyMC's steps take one point at a time, so they are timed on so few.


class Tuned(NamedTuple):
    """The ``moves``, the posterior draws after them, and the correlation that they leave."""

    moves: Moves
    points: Points
    memory: float


def tune(task: Task, target: Target, moves: Moves, points: Points, several: bool) -> Tuned:
    """Proposals from the maps alone if they suffice, and else those with the local move that was asked for.

    Only proposals pass between modes, so there are more of them if there are ``several``.
    """
    space, step, effort = target.density.space, task.brief.step, task.brief.effort
    setting, spent = Setting(target, target.shell(len(points)), task.rng), task.allowance()
    moves = replace(moves, wide=float(np.var(points.log_w)) > SETTINGS.tame)
    points, accepted = jump(setting, points, wide=moves.wide)
    rate, dear_force = float(accepted.mean()), target.leap_cost / target.cost
    if moves.local != "none" and not (step == "auto" and space.has_gradient):
        local = "slice" if step == "auto" else step
        jumps_pay = step == "auto" and rate > SETTINGS.any_jumps
        jumps = 2 * _MOST_JUMPS if jumps_pay else _MOST_JUMPS if several else 0
        # Cheap moves first spread the copies.
        points = replace(moves, cycles=6)(setting, points)
        return _with_pymc_step(task, target, replace(moves, local=local, jumps=jumps), points)
    if rate > SETTINGS.jumps_alone / dear_force**0.5:
        most = round(SETTINGS.max_jump_cycles * dear_force**0.5)
        alone = _count_cycles(replace(moves, local="none", block=0.0), setting, points, most, spent)
        points, log_w = alone.points, log_proposal_weights(setting, alone.points, moves.wide)
        # A point of outsized weight is one of a region that the jumps seldom reach, and seldom leave.
        tame = np.max(log_w) - np.mean(log_w) < 2.5 * dear_force**0.5 + 1.5 * np.std(log_w)
        if alone.moves.cycles < most and tame:
            return _scaled(alone, effort)
        if alone.moves.cycles < most and dear_force > 1:
            # All these jumps cost less than the few trajectories that would take their place.
            return _scaled(alone._replace(moves=replace(alone.moves, cycles=most)), effort)
    if rate > (SETTINGS.any_jumps / 2 if several else 5 * SETTINGS.any_jumps):
        jumps = min(moves.leaps(target) + moves.refreshes(target), _MOST_JUMPS)
    else:
        jumps = int(rate > SETTINGS.any_jumps or several or moves.local == "none")
    return _scaled(
        _count_cycles(replace(moves, jumps=jumps), setting, points, SETTINGS.max_cycles * effort, spent), effort
    )


def _with_pymc_step(task: Task, target: Target, moves: Moves, points: Points) -> Tuned:
    few, effort = points.take(np.s_[:_SLOW_STEP_POINTS]), task.brief.effort
    for _ in range(5 if moves.local == "nuts" else 0):
        trial = few.take(task.rng.permutation(len(few))[: SETTINGS.region_chains])
        moves = moves.adapted(target, moves.cycle(Setting(target, target.shell(len(trial)), task.rng), trial)[1])
    setting, most = Setting(target, target.shell(len(few)), task.rng), SETTINGS.max_cycles * effort // 3
    return _scaled(_count_cycles(moves, setting, few, most, task.allowance())._replace(points=points), effort)


def _scaled(tuned: Tuned, effort: int) -> Tuned:
    """``tuned``, with more cycles for more ``effort``, unless even the most that were tried fell far short."""
    cycles = tuned.moves.cycles
    if tuned.memory > SETTINGS.measurable_memory:
        cycles = min(cycles, SETTINGS.max_cycles)
    else:
        cycles = max(cycles, min(cycles * effort, 2 * SETTINGS.max_cycles))
    return tuned._replace(moves=replace(tuned.moves, cycles=cycles))


def _count_cycles(moves: Moves, setting: Setting, start: Points, most: int, spent: Callable[[], bool]) -> Tuned:
    """The moves, with the cycles after which the points have forgotten ``start``.

    A correlation near the goal is lost in noise, so its decay is measured higher up and extended, and the
    moves go on for as long as it can still be seen.
    """
    points, needed, noise, memories = start, most, 2 / len(start) ** 0.5, list[float]()
    for cycles in range(1, most + 1):
        points = moves.cycle(setting, points)[0]
        stuck = float(np.mean((points.x == start.x).all(1)))
        memories.append(memory := persistence(start, points, setting.target.mixture.parents))
        if needed == most and memory < SETTINGS.measurable_memory:
            rate = max(memory, noise / 2)
            needed = min(math.ceil(cycles * math.log(SETTINGS.forgotten) / math.log(rate) - 0.2), most - 1)
        forgotten = cycles >= needed and memory < SETTINGS.forgotten + noise and stuck < SETTINGS.forgotten
        # The decay over the last half of these cycles, kept up to the end.
        at_end = memory * min(memory / max(memories[cycles // 2 - 1], 1e-9), 1) ** (2 * (most - cycles) / cycles)
        if forgotten or spent() or (cycles >= most / 4 and at_end > SETTINGS.measurable_memory):
            break
    return Tuned(replace(moves, cycles=cycles), points, max(memory - noise, stuck))
