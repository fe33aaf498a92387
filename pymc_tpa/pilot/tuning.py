"""Choose the moves, and how many of them make a copy forget the point that it came from."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.pilot.sampling import persistence
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.jump import jump
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves


def tune(
    target: Target,
    moves: Moves,
    points: Points,
    step: str,
    effort: int,
    hurried: Callable[[], bool],
    rng: np.random.Generator,
) -> tuple[Moves, Points, float]:
    """The moves, the posterior draws ``points`` after them, and the correlation that the moves leave."""
    space = target.density.space
    setting = Setting(target, target.shell(len(points)), rng)
    wide = float(np.var(points.log_w)) > SETTINGS.wide_above
    points, accepted = jump(setting, points, wide=wide)
    rate, several = float(accepted.mean()), len(target.mixture) > 1
    moves = replace(moves, wide=wide)
    local = moves.local
    if local != "none" and not (step == "auto" and space.has_gradient):
        local = step if step != "auto" else "nuts" if space.has_gradient else "slice"
    if local in ("hmc", "none") and rate > SETTINGS.jumps_alone:
        only_jumps = replace(moves, local="none", block=0.0)
        only_jumps, points, memory = count_cycles(only_jumps, setting, points, SETTINGS.max_jump_cycles, hurried)
        # A point of outsized weight is one of a region that the jumps seldom reach, and seldom leave.
        tame = np.max(points.log_w) - np.mean(points.log_w) < 2.5 + 1.5 * np.std(points.log_w)
        if only_jumps.cycles < SETTINGS.max_jump_cycles and tame:
            return scaled_cycles(only_jumps, effort, memory), points, memory
    if local in ("hmc", "none"):
        jumps = (
            min(moves.leaps(target) + moves.refreshes(target), 4)
            if rate > SETTINGS.several_jumps or several
            else int(rate > SETTINGS.any_jumps)
        )
        moves = replace(moves, jumps=max(jumps, int(local == "none")))
        moves, points, memory = count_cycles(moves, setting, points, SETTINGS.max_cycles * effort, hurried)
        return scaled_cycles(moves, effort, memory), points, memory
    # PyMC's steps take one point at a time, so they are timed on a few, after cheap moves have spread the copies.
    points = replace(moves, cycles=6)(setting, points)
    jumps = 8 * (step == "auto") if rate > 0.02 else 0
    moves = replace(moves, local=local, jumps=max(jumps, 4 * several))
    few = points.take(np.arange(min(256, len(points))))
    for _ in range(5 * (local == "nuts")):
        trial = few.take(rng.permutation(len(few))[:32])
        moves = moves.adapted(target, moves.cycle(Setting(target, target.shell(len(trial)), rng), trial)[1])
    moves, _, memory = count_cycles(moves, Setting(target, target.shell(len(few)), rng), few, 16 * effort, hurried)
    return scaled_cycles(moves, effort, memory), points, memory


def scaled_cycles(moves: Moves, effort: int, memory: float) -> Moves:
    """More effort buys more cycles, unless even the most that were tried fell far short."""
    cycles = (
        min(moves.cycles, SETTINGS.max_cycles)
        if memory > 0.3
        else max(moves.cycles, min(moves.cycles * effort, 2 * SETTINGS.max_cycles))
    )
    return replace(moves, cycles=cycles)


def count_cycles(
    moves: Moves, setting: Setting, start: Points, most: int, hurried: Callable[[], bool]
) -> tuple[Moves, Points, float]:
    """Move until the points forget ``start``.

    A correlation near the goal is lost in noise, so its decay is measured higher up and extended, and the
    moves go on for as long as it can still be seen.
    """
    points, needed, noise = start, most, 2 / len(start) ** 0.5
    for cycles in range(1, most + 1):
        points = moves.cycle(setting, points)[0]
        stuck = float(np.mean((points.x == start.x).all(1)))
        memory = persistence(start, points, setting.target.mixture.parents)
        if needed == most and memory < SETTINGS.measurable_memory:
            rate = max(memory, noise / 2)
            needed = min(math.ceil(cycles * math.log(SETTINGS.forgotten) / math.log(rate) - 0.2), most - 1)
        if (cycles >= needed and memory < SETTINGS.forgotten + noise and stuck < SETTINGS.forgotten) or hurried():
            break
    return replace(moves, cycles=cycles), points, max(memory - noise, stuck)
