"""The plan of a count: the maps, the moves, the center, and what to expect of them."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.claims.audit import Audit
from pymc_tpa.claims.change import Change, changed
from pymc_tpa.claims.folds import Fold
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.mixture import Mixture
from pymc_tpa.modes.integrability import overflow_share
from pymc_tpa.modes.search import Modes
from pymc_tpa.pilot.annealing import annealed_center, with_rungs
from pymc_tpa.pilot.center import Center, flat_center, level_mixture
from pymc_tpa.pilot.initial_points import initial_points
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.tuning import tune
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves

_log = logging.getLogger("pymc.tpa")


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


@dataclass(frozen=True, eq=False)
class Findings:
    """What the pilot learned that bears on trust. ``memory`` is the correlation that the moves leave."""

    settled: bool
    memory: float
    mode_shares: Array
    unseen_share: float
    overflow_share: float
    log_evidence: float
    error: float
    lost_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """``labels`` and ``x`` are posterior draws, the ancestors of the runs' families, with log densities ``log_f``."""

    fold: Fold
    mixture: Mixture | Joint
    moves: Moves
    center: Center
    labels: Array
    x: Array
    log_f: Array
    forecast: Forecast
    findings: Findings
    changes: tuple[Change, ...] = ()

    def target(self, density: Density) -> Target:
        density = changed(density, self.changes)
        return Target(self.fold.apply(density), self.mixture.bound(density))

    def audited(self, audit: Audit, rng: np.random.Generator) -> tuple[Audit, bool]:
        """The ``audit`` of the model's own density, at this plan's draws too; and whether the plan's claims pass it."""
        if not self.changes and not self.fold.relabellings:
            return audit, True
        x = self.x
        for change in reversed(self.changes):
            x = change.forward(x)[0]
        audit = inner = audit.with_draws(x, rng)
        for change in self.changes:
            if not change.is_true(inner, rng):
                return audit, False
            inner = inner.behind(change)
        return audit, all(relabelling.is_true(inner, rng) for relabelling in self.fold.relabellings)

    def to_model(self, x: Array, rng: np.random.Generator) -> Array:
        """Posterior draws in the model's own coordinates, from draws in the plan's."""
        x = self.fold.out_of(x.copy(), rng)
        for change in reversed(self.changes):
            x = change.scattered(change.forward(x)[0], rng)
        return x


@dataclass(frozen=True)
class Brief:
    """What the pilot is asked for: the kind of ``step``, a ``flat`` center or not, and about this ``variance``."""

    step: str
    flat: bool
    variance: float | None
    effort: int = 1


def fix_plan(density: Budgeted, modes: Modes, fit: Fit, brief: Brief, rng: np.random.Generator) -> Plan:
    fold, crowded = modes.fold, modes.crowded
    target = Target(fold.apply(density), fit.mixture)
    if brief.flat:
        target = Target(target.density, level_mixture(target))
    moves = replace(fit.moves, keep_label=False)
    pool = initial_points(target, fit, moves, brief.effort, density.late, rng)
    moves, pool, memory = tune(target, moves, pool, brief.step, brief.effort, density.allowance(brief.effort), rng)
    center, forecast, (log_evidence, error) = _choose_center(
        target, moves, pool, brief, density.allowance(4 * brief.effort), rng
    )
    if center.rungs:
        # No map covers the tails here, so the moves must: with steps that suit the stiffest, and time to get there.
        moves = replace(moves, step_sizes=SETTINGS.careful_steps * moves.step_sizes)
        for _ in range(SETTINGS.careful_moves):
            pool = pool if density.late() else moves(Setting(target, target.shell(len(pool)), rng), pool)
    if brief.flat:
        center, log_center = flat_center(target, rng)
        log_ratio = max(log_evidence - log_center, 0.1)
        forecast = Forecast(log_ratio, 0.05, 1.0, (1 + log_ratio) * moves.cost(target))
    unseen, shares = 1.0 if crowded else fit.unseen_share(), reported_shares(fit, target.density, rng)
    overflow = overflow_share(density, pool.x)
    findings = Findings(fit.settled, memory, shares, float(unseen), overflow, log_evidence, error, fit.lost_share)
    _log.debug("%s\n%s\n%s\n%s", moves, center, forecast, findings)
    return Plan(fold, target.mixture, moves, center, pool.label, pool.x, pool.log_f, forecast, findings)


def reported_shares(fit: Fit, density: Density, rng: np.random.Generator) -> Array:
    shares = fit.mode_shares(density, rng)
    shares = shares[shares > SETTINGS.smallest_mode * shares[0]]
    return shares / shares.sum()


def _choose_center(
    target: Target, moves: Moves, pool: Points, brief: Brief, hurried: Callable[[], bool], rng: np.random.Generator
) -> tuple[Center, Forecast, tuple[float, float]]:
    """A center with λ near 1, or a larger one if that saves real time; and the pilot's own log evidence."""

    def center_at(log_ratio: float, like: Center) -> Center:
        return replace(like, radius=float(np.quantile(pool.radius, np.exp(-log_ratio))))

    best = _appraise(target, moves, pool, center_at(1.0, Center(0.0)), 1.0, rng)
    if best[1].center_variance > 2 * best[1].log_ratio and not brief.flat:
        # The center is then the larger part of the cost, and a short count saves the rest.
        log_ratio = SETTINGS.least_log_ratio
        path = annealed_center(target, moves, center_at(log_ratio, best[0]).radius, rng)
        some = pool.take(np.arange(min(len(pool), 2 * SETTINGS.annealed_points)))
        for _ in range(3 * bool(path.rungs)):
            trial = _appraise(target, moves, some, path, log_ratio, rng)
            best = trial if _price(trial[1]) < _price(best[1]) or best[1].center_variance > 10 else best
            if trial[1].center_variance < SETTINGS.annealed_variance or path.rungs == SETTINGS.max_rungs or hurried():
                break
            path = with_rungs(path, 3 * path.rungs)
        if best[0].rungs:
            return best
    if brief.variance is None:
        return best
    for log_ratio in (0.5, 0.25):
        time = _price(best[1]) / brief.variance
        if time < (SETTINGS.quick_job if log_ratio / brief.variance > SETTINGS.fewest_runs else SETTINGS.long_job):
            break
        trial = _appraise(target, moves, pool, center_at(log_ratio, best[0]), log_ratio, rng)
        if _price(trial[1]) > SETTINGS.worthwhile_price * _price(best[1]):
            break
        best = trial
    return best


def _price(forecast: Forecast) -> float:
    """Time to reach unit variance."""
    return forecast.cost * forecast.variance


def _appraise(
    target: Target, moves: Moves, pool: Points, center: Center, log_ratio: float, rng: np.random.Generator
) -> tuple[Center, Forecast, tuple[float, float]]:
    inside = pool.take(np.flatnonzero(pool.radius <= center.radius))
    at_reference, _ = center.weigh_reference(target, moves, len(inside) if center.rungs else len(pool), rng)
    bridge = Bridge(at_reference, center.weigh_posterior(target, moves, inside, rng))
    value, error = bridge.estimate()
    path = sum(step.cost(target) for step in center.rung_moves(moves, target))
    draw = path + Moves(moves.step_sizes, "none").cost(target)
    counting = (1 + log_ratio) * moves.cost(target) + path
    options = [
        Forecast(log_ratio, bridge.forecast(value, ratio), ratio, counting + ratio * draw)
        for ratio in (0.25, 0.5, 1, 2, 4, 8, 16, 32, 64, 128)
    ]
    cheapest = min(options, key=_price)
    modest = [
        o
        for o in options
        if o.center_variance <= SETTINGS.center_to_count * log_ratio and _price(o) < 2 * _price(cheapest)
    ]
    forecast = min(modest, key=_price) if modest else cheapest
    if bridge.overlap(value) < SETTINGS.least_overlap:
        forecast, error = replace(forecast, center_variance=max(forecast.center_variance, 50.0)), np.inf
    error = float(np.sqrt(error**2 + np.expm1(log_ratio) / len(pool)))
    return center, forecast, (center.log_volume(target.dim) + value + log_ratio, error)
