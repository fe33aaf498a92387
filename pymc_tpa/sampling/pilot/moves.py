"""Choose the count's kernels, and the number of cycles that make a copy forget the point that it came from."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_tpa.sampling.balls.target import Points, Target
from pymc_tpa.sampling.kernels.cycle import Cycle
from pymc_tpa.sampling.kernels.hamiltonian import Hamiltonian
from pymc_tpa.sampling.kernels.independence import Independence, log_proposal_weights
from pymc_tpa.sampling.kernels.interface import Kernel, Setting
from pymc_tpa.sampling.kernels.mixing import (
    FORGOTTEN,
    autocorrelation,
    cycles_to_forget,
    persistence_of_high_weights,
    unmoved_share,
)
from pymc_tpa.sampling.kernels.pymc_steps import PyMCStep
from pymc_tpa.sampling.kernels.reach import Watched, divergent_share, unreached_share
from pymc_tpa.sampling.pilot.cost import local_step_cost
from pymc_tpa.sampling.pilot.state import ROUGH, State
from pymc_tpa.sampling.pilot.window import FEWEST_CHAINS, SHORT_WINDOW, are_local_moves_expensive, local_kernels

MOST_CYCLES = 48  # Moves that need more are flagged.
_FEWEST_POINTS = 320
_MOST_POINTS = 1024  # Each starts two or three runs at the default precision.
_POINTS_FOR_PYMC = 256  # PyMC's steps take one point at a time, so they are tried on so few.
_MEASURABLE = 0.3  # An autocorrelation that is high enough above the noise for its decay to be extended.
_MOST_PROPOSALS = 4  # Independence proposals beside a local move.
_ACCEPTED_ALONE = 3.6  # Of the most such proposals, so many must be accepted on average.
_MOST_ALONE = 8  # Without one; with more, local moves are cheaper.
_EARLIER_PROPOSALS = 10  # The initial points have had so many in the last window.
# Against exact draws of bent ridges, a few thousand proposals showed a third to a tenth of what they cannot reach.
_UNSEEN = 4.0
_MOST_UNREACHED = 1.15  # A share of the mass, in standard errors. At the default precision it passes the check.


class Tuned(NamedTuple):
    """The ``moves``, posterior draws that have made them, and the ``autocorrelation`` that they leave.

    The share of the posterior that is ``unreached`` is None where the scouts alone must tell it.
    """

    moves: Cycle
    points: Points
    autocorrelation: float
    unreached: float | None = None


def choose_moves(state: State, target: Target, budget: float) -> Tuned:
    """Independence proposals alone if they suffice, and otherwise those with local moves; within about a ``budget``."""
    task = state.task
    points = _initial_points(state, target)
    setting = Setting(target, target.shell(len(points)), task.rng)
    proposals = Watched()
    points, accepted = proposals(setting, points)
    rate = float(accepted.mean())
    limit = task.counted.work + budget
    most = _most_proposals_alone(state, target)

    if task.request.step == "auto" and (rate > _ACCEPTED_ALONE / most or _has_no_local_moves(state, target)):
        tried = _until_forgotten(state, Cycle((proposals,)), setting, points, most, limit)
        alone = _proposals_alone(state, proposals, setting, tried, limit)
        if alone is not None:
            return alone._replace(moves=Cycle((Independence(),), alone.moves.times))
        points = tried.points

    tuned = _with_local_moves(state, setting, points, rate, limit)
    if state.variance > ROUGH and target.has_force:
        # The scouts know missed mass by its weight, and under so rough a map any weight is usual.
        return tuned._replace(unreached=divergent_share(Hamiltonian(state.step_sizes), setting, tuned.points))
    return tuned


def _patience(state: State) -> float:
    """At least 1. The more local moves cost, the more is put up with to do without them."""
    return local_step_cost(state.task, state.latent) ** 0.5


def _most_proposals_alone(state: State, target: Target) -> int:
    """The number of independence proposals above which local moves are cheaper."""
    if state.task.space.has_gradient or target.discrete.any():
        return round(_MOST_ALONE * _patience(state))
    # With no gradient at all, local moves seldom beat even the proposals that are mostly rejected.
    return MOST_CYCLES


def _has_no_local_moves(state: State, target: Target) -> bool:
    """Whether the map is fitted to values, with no gradient. Local moves would only hide its unreached ends."""
    return bool(state.values) and not target.has_force


def _proposals_alone(state: State, proposals: Watched, setting: Setting, tried: Tuned, limit: float) -> Tuned | None:
    """The ``proposals`` that were ``tried``, as often as the count needs them; None if it needs local moves too."""
    task = state.task
    most = _most_proposals_alone(state, setting.target)
    has_forgotten = tried.moves.times < most and tried.autocorrelation < FORGOTTEN
    if _has_no_local_moves(state, setting.target) or (has_forgotten and task.space.has_foreign_code):
        # Where calls are expensive, the scouts of the tails are cut short.
        return _until_reached(state, proposals, setting, _with_effort(tried, task.request.effort), most, limit)
    if not has_forgotten:
        return None
    # A point of outsized weight is in a region that the proposals seldom reach, and seldom leave.
    log_w = log_proposal_weights(setting.target, tried.points)
    if np.max(log_w) - np.mean(log_w) < 2.5 * _patience(state) + 1.5 * np.std(log_w):
        return _with_effort(tried, task.request.effort)
    return tried._replace(moves=replace(tried.moves, times=most)) if are_local_moves_expensive(state) else None


def _with_local_moves(state: State, setting: Setting, points: Points, rate: float, limit: float) -> Tuned:
    """Local moves, and independence proposals if they are accepted at some ``rate``; within a work ``limit``."""
    task = state.task
    target = setting.target
    cycle = Cycle((*_proposals(state, rate), *_local_moves(state, target, points)))
    most = MOST_CYCLES * task.request.effort
    if not any(isinstance(kernel, PyMCStep) for kernel in cycle.kernels):
        return _with_effort(_until_forgotten(state, cycle, setting, points, most, limit), task.request.effort)
    # Cheap moves first spread the copies among all the points.
    points = Cycle((Independence(), *local_kernels(state)), times=6)(setting, points)
    few = points.take(np.s_[:_POINTS_FOR_PYMC])
    tuned = _until_forgotten(state, cycle, replace(setting, balls=target.shell(len(few))), few, most // 3, limit)
    return _with_effort(tuned._replace(points=points), task.request.effort)


def _initial_points(state: State, target: Target) -> Points:
    """Draws of the last window, from which the runs' first draws will descend."""
    task = state.task
    assert state.window is not None
    affordable = SHORT_WINDOW / 2 / Cycle((Independence(), *local_kernels(state))).cost(target)
    count = task.request.effort * int(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS))
    draws = state.window.by_mass(min(count, task.space.room), task.rng)
    points = target.locate(task.rng, draws.x, (draws.log_f, draws.score))
    return points.take(np.flatnonzero(np.isfinite(points.log_w + points.radius)))


def _proposals(state: State, rate: float) -> list[Kernel]:
    """The independence proposals in a cycle, if this share is accepted. Only they pass between components."""
    if state.modes.any() or rate > 0.1:
        return [Independence()] * _MOST_PROPOSALS
    return [Independence()] * (rate > 0.02 or len(state.regions) > 1)


def _local_moves(state: State, target: Target, points: Points) -> list[Kernel]:
    """The local kernels, with PyMC's step for the real coordinates if it was asked for."""
    task = state.task
    kernels = local_kernels(state)
    if task.request.step != "auto" and not target.discrete.all():
        step: Kernel = PyMCStep("nuts" if task.request.step == "nuts" else "slice", state.step_sizes)
        for _ in range(5 if task.request.step == "nuts" else 0):
            few = points.take(task.rng.permutation(len(points))[:FEWEST_CHAINS])
            step = step.adapted(target, step(Setting(target, target.shell(len(few)), task.rng), few))
        kernels = [step, *(kernel for kernel in kernels if not isinstance(kernel, Hamiltonian))]
    return kernels


def _until_forgotten(state: State, cycle: Cycle, setting: Setting, start: Points, most: int, limit: float) -> Tuned:
    """The ``cycle``, repeated until the points forget their ``start``; or ``most`` times, or to a work ``limit``.

    A correlation near the goal is lost in noise, so its decay is measured higher up and extended, and the moves go on
    for as long as it can still be seen.
    """
    counted = state.task.counted
    noise = 2 / len(start) ** 0.5
    points = start
    needed = None
    history: list[float] = []
    for times in range(1, most + 1):
        points = cycle(setting, points)
        correlation = autocorrelation(start, points, setting.target.reference.parents)
        if len(cycle.kernels) > 1:
            correlation = max(correlation, persistence_of_high_weights(start, points) - noise / 2)
        unmoved = unmoved_share(start, points)
        history.append(correlation)
        if needed is None and correlation < _MEASURABLE:
            needed = min(math.ceil(times * cycles_to_forget(max(correlation, noise / 2)) - 0.2), most - 1)
        if needed is not None and times >= needed and correlation < FORGOTTEN + noise and unmoved < FORGOTTEN:
            break
        if counted.work > limit or counted.late() or (times >= most / 4 and _extended(history, most) > _MEASURABLE):
            break
    return Tuned(replace(cycle, times=times), points, max(correlation - noise, unmoved))


def _until_reached(state: State, proposals: Watched, setting: Setting, tuned: Tuned, most: int, limit: float) -> Tuned:
    """``tuned``, with more ``proposals`` until little is beyond their reach; or ``most``, or to a work ``limit``."""
    task = state.task
    points = tuned.points
    for times in range(tuned.moves.times, max(most, tuned.moves.times) + 1):
        while len(proposals.log_weights) < times:
            points = proposals(setting, points).points
        unreached = _UNSEEN * unreached_share(np.concatenate(proposals.log_weights), _EARLIER_PROPOSALS + times)
        if unreached < _MOST_UNREACHED * task.standard_error or task.counted.work > limit or task.counted.late():
            break
    return Tuned(replace(tuned.moves, times=times), points, tuned.autocorrelation, unreached)


def _extended(history: list[float], most: int) -> float:
    """The correlation after ``most`` cycles, if it goes on falling as it did in the last half of its ``history``."""
    done = len(history)
    decay = min(history[-1] / max(history[done // 2 - 1], 1e-9), 1)
    return history[-1] * decay ** (2 * (most - done) / done)


def _with_effort(tuned: Tuned, effort: int) -> Tuned:
    """``tuned``, with more cycles for more ``effort``, unless even the most that were tried fell far short."""
    times = tuned.moves.times
    if tuned.autocorrelation > _MEASURABLE:
        times = min(times, MOST_CYCLES)
    else:
        times = max(times, min(times * effort, MOST_CYCLES))
    return tuned._replace(moves=replace(tuned.moves, times=times))
