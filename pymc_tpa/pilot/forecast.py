"""Choose the center, and the draws that measure it most cheaply; and forecast what a run will cost and tell."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.pilot.annealing import annealed_center, with_rungs
from pymc_tpa.pilot.center import Center, annealing_moves
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.task import Task
from pymc_tpa.steps.moves import Moves

_REPEATS = (0, 1, 2, 4, 7, 11, 16, 24, 36, 54, 80, 120)  # Further weighings of each final point.
_RATIOS = np.geomspace(0.25, 128, 19)  # Draws of the maps for each of those, in effect.
_CENTER_TO_COUNT = 0.9  # Of the variances, so that the count has more than half.
_HURRIED_RUNGS = 16
_LEAST_OVERLAP = 5  # Draws that either side could have made; with fewer, the forecast is a guess.


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each run: ``ratio`` draws for the center, ``cost`` microseconds, and variances λ and ``center_variance``."""

    log_ratio: float
    center_variance: float
    ratio: float
    cost: float

    @property
    def variance(self) -> float:
        return self.log_ratio + self.center_variance

    @property
    def price(self) -> float:
        """The microseconds to reach unit variance."""
        return self.cost * self.variance


class Appraisal(NamedTuple):
    """A center, its forecast, and the pilot's own log evidence with its error."""

    center: Center
    forecast: Forecast
    log_evidence: float
    error: float


def choose_center(task: Task, target: Target, moves: Moves, pool: Points) -> Appraisal:
    """A center with λ = 1, or a larger one if that saves real time; with annealing if no bridge reaches it."""
    variance, misfit = task.brief.variance, float(np.var(pool.log_w))
    is_long = (
        variance is not None
        and variance < SETTINGS.loose_variance
        and (moves.cost(target) + misfit * target.cost) / variance > SETTINGS.unnoticed
    )
    log_ratio = SETTINGS.least_log_ratio if is_long else 1.0
    center = Center(float(np.quantile(pool.radius, np.exp(-log_ratio))))
    inside = pool.take(np.flatnonzero(pool.radius <= center.radius))
    best = None
    if misfit < SETTINGS.bridge_suffices or task.brief.flat:
        repeats = 2 if moves.local != "none" and misfit > SETTINGS.close else 0
        best = _appraise(target, moves, inside, replace(center, repeats=repeats), log_ratio, task.rng)
    if best is None or (best.forecast.center_variance > 2 * log_ratio and not task.brief.flat):
        annealed = _annealed(task, target, moves, inside.take(np.s_[: SETTINGS.annealed_points]), center, log_ratio)
        best = best if best and best.forecast.price < annealed.forecast.price and np.isfinite(best.error) else annealed
    return best._replace(error=float(np.hypot(best.error, (np.expm1(log_ratio) / len(pool)) ** 0.5)))


def _annealed(task: Task, target: Target, moves: Moves, inside: Points, center: Center, log_ratio: float) -> Appraisal:
    """The center with enough rungs. A short path is tried, as the variance of the work then falls in proportion."""
    spent = task.allowance()
    path = annealed_center(target, moves, center.radius, spent, task.rng)
    if spent():
        path, inside = with_rungs(path, min(path.rungs, _HURRIED_RUNGS)), inside.take(np.s_[: SETTINGS.region_chains])
    for _ in range(3):
        trial = _appraise(target, moves, inside, path, log_ratio, task.rng)
        variance = trial.forecast.center_variance
        if variance < SETTINGS.annealed_variance or path.rungs in (0, SETTINGS.max_rungs) or spent():
            break
        path = with_rungs(path, 3 * path.rungs)
    wanted = _CENTER_TO_COUNT * log_ratio
    if not path.rungs or not wanted < variance < SETTINGS.annealed_variance:
        return trial
    # Bennett's variance is about half that of the work, v, plus v²/16.
    work, wanted_work = 4 * (np.sqrt(1 + np.array([variance, wanted])) - 1)
    longer = with_rungs(path, int(np.ceil(path.rungs * work / wanted_work)))
    work *= path.rungs / longer.rungs
    cost = trial.forecast.cost + 2 * (_path_cost(longer, target, moves) - _path_cost(path, target, moves))
    return trial._replace(center=longer, forecast=Forecast(log_ratio, work / 2 + work**2 / 16, 1.0, cost))


def _path_cost(center: Center, target: Target, moves: Moves) -> float:
    return sum(step.cost(target) for step in center.rung_moves(moves, target))


def _appraise(
    target: Target, moves: Moves, inside: Points, center: Center, log_ratio: float, rng: np.random.Generator
) -> Appraisal:
    """The cheapest use of this ``center`` that leaves the count most of the variance, from draws ``inside`` it."""
    at_posterior = center.weigh_posterior(target, moves, inside, rng)
    at_reference = center.weigh_reference(target, moves, len(at_posterior), rng)[0]
    bridge = Bridge(at_reference, at_posterior, np.arange(len(at_posterior)) % len(inside))
    value, error = bridge.estimate()
    states = at_posterior.reshape(-1, len(inside))
    memory = np.clip(np.nan_to_num(np.corrcoef(states[0], states[-1])[0, 1]), 0, 0.9) ** 0.5
    path, step = _path_cost(center, target, moves), annealing_moves(moves, target).cost(target)
    variances = {ratio: bridge.forecast(value, ratio) for ratio in ([1.0] if center.rungs else _RATIOS)}
    options = []
    for repeats in _REPEATS if center.repeats else (0,):
        free = replace(center, repeats=repeats).states_weighed(moves) * np.exp(-log_ratio)
        worth = 1 + (repeats + free) * (1 - memory) / (1 + memory)
        fixed = (1 + log_ratio) * moves.cost(target) + path + repeats * step
        for ratio, variance in variances.items():
            cost = fixed + ratio * worth * (target.cost + path)
            options.append((repeats, Forecast(log_ratio, variance / worth, float(ratio * worth), cost)))
    modest = [option for option in options if option[1].center_variance <= _CENTER_TO_COUNT * log_ratio]
    repeats, forecast = min(modest or options, key=lambda option: option[1].price)
    if bridge.overlap(value) < _LEAST_OVERLAP:
        forecast, error = replace(forecast, center_variance=max(forecast.center_variance, 50.0)), np.inf
    return Appraisal(
        replace(center, repeats=repeats), forecast, center.log_volume(target.dim) + value + log_ratio, error
    )
