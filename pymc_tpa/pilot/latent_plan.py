"""The moves, the initial points and the center, for maps from the model's curvature."""

import logging
from dataclasses import replace

import numpy as np

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.ball.weights import resampled, tempered
from pymc_tpa.claims.folds import NO_FOLD
from pymc_tpa.latent.fit import LatentFit, defended
from pymc_tpa.latent.margin import refitted_margin
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.mixture import draw_columns
from pymc_tpa.modes.integrability import overflow_share
from pymc_tpa.pilot.annealing import annealed_center
from pymc_tpa.pilot.center import Center, annealing_moves
from pymc_tpa.pilot.plan import Brief, Findings, Forecast, Plan
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.tuning import count_cycles, scaled_cycles
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves

_log = logging.getLogger("pymc.tpa")


def latent_plan(density: Budgeted, fit: LatentFit, brief: Brief, rng: np.random.Generator) -> Plan:
    target = Target(density, defended(fit.joint))
    # The warps' tails are a little too light, and over hundreds of entries that adds up to mass which proposals from
    # the map do not reach. Hamiltonian moves do.
    exact = fit.quadratic and fit.variance < SETTINGS.jumps_suffice
    walks = SETTINGS.parent_moves * (fit.variance > SETTINGS.jumps_suffice)
    jumps, local = int(fit.variance < SETTINGS.jumps_help), "none" if exact else "hmc"
    moves = Moves(np.ones(len(target.mixture)), local, jumps, False, parent_step=1.0, parent_moves=walks)
    pool, moves = _initial_points(target, moves, brief.effort * SETTINGS.latent_points, exact, rng)
    if len(fit.joint.parents) and np.var(pool.log_w) - fit.variance > SETTINGS.rough_margin:
        target, pool, moves = _walked(
            density, fit.joint, pool, replace(moves, parent_moves=SETTINGS.parent_moves), brief.effort, rng
        )
    if brief.step != "auto":
        moves = replace(moves, local=brief.step, jumps=2)
    few = pool if brief.step == "auto" else pool.take(np.arange(SETTINGS.slow_step_points))
    setting = Setting(target, target.shell(len(few)), rng)
    moves, few, memory = count_cycles(
        moves, setting, few, SETTINGS.max_cycles * brief.effort, density.allowance(brief.effort)
    )
    pool, moves = few if brief.step == "auto" else pool, scaled_cycles(moves, brief.effort, memory)
    log_ratio = SETTINGS.least_log_ratio if brief.variance and brief.variance < SETTINGS.loose_variance else 1.0
    center, forecast, (log_evidence, error) = _center(target, moves, pool, log_ratio, rng)
    findings = Findings(
        fit.settled,
        memory,
        fit.mode_shares,
        fit.unseen_share,
        overflow_share(density, pool.x),
        log_evidence,
        error,
        fit.lost_share,
    )
    _log.debug("%s\n%s\n%s\n%s, work %.1f", moves, center, forecast, findings, density.work / 1e6)
    return Plan(NO_FOLD, target.mixture.bound(None), moves, center, pool.label, pool.x, pool.log_f, forecast, findings)


def _walked(
    density: Budgeted, joint: Joint, pool: Points, moves: Moves, effort: int, rng: np.random.Generator
) -> tuple[Target, Points, Moves]:
    """Where θ's maps are rough, proposals from them miss its tails. Chains walk into those, and the maps follow."""
    target, parents, log_mass = Target(density, defended(joint)), joint.parents, np.inf
    pool = pool.take(np.tile(np.arange(len(pool)), min(len(joint), SETTINGS.most_copies)))
    work = effort * max(SETTINGS.walking_gradients * density.space.gradient_cost, SETTINGS.walking_floor)
    cycles = int(np.clip(work / (len(pool) * moves.cost(target)), *SETTINGS.walking_cycles))
    for turn in range(SETTINGS.walking_rounds * effort):
        setting, states = Setting(target, target.shell(len(pool)), rng), []
        for _ in range(cycles):
            pool, feedback = moves.cycle(setting, pool)
            moves = moves.adapted(target, feedback)
            states.append((pool.x[:, parents], pool.log_w))
        (theta, log_w), kept = map(np.concatenate, zip(*states[:: -max(cycles // 12, 1)][:9])), len(pool)
        chains = np.arange(len(theta)) % kept
        reference = target.reference(target.shell(2 * kept), rng).log_w
        before, (log_mass, error) = log_mass, Bridge(reference, log_w, chains).estimate()
        _log.debug(
            "After %d cycles of walks, ln Z is %.3f ± %.3f, and ln w has variance %.2f",
            cycles,
            log_mass,
            error,
            np.var(log_w),
        )
        joint = replace(joint, margin=refitted_margin(joint.margin, theta, chains, False, rng))
        target = Target(density, defended(joint))
        pool = target.locate(draw_columns(target.mixture.log_parts(pool.x), rng), pool.x, (pool.log_f, pool.score))
        # The estimate rises as the chains find more of the tails.
        level = turn >= SETTINGS.fewest_walking_rounds - 1 and log_mass < before + error
        if np.var(pool.log_w) < 1.5 * SETTINGS.rough_margin or level or density.late():
            break
    return target, pool, moves


def _center(
    target: Target, moves: Moves, pool: Points, log_ratio: float, rng: np.random.Generator
) -> tuple[Center, Forecast, tuple[float, float]]:
    """The cheapest way to measure the center with less variance than the count has; and the pilot's own estimate."""
    variance, radius = float(np.var(pool.log_w)), float(np.quantile(pool.radius, np.exp(-log_ratio)))
    path = annealed_center(target, moves, radius, rng) if variance > SETTINGS.bridge_suffices else Center(radius)
    rungs = path.rungs
    trial = replace(path, repeats=2 * (moves.local != "none" and not rungs))
    inside = pool.take(np.flatnonzero(pool.radius <= radius))
    at_posterior = trial.weigh_posterior(target, moves, inside, rng)
    family = np.tile(np.arange(len(inside)), 1 + trial.repeats)
    bridge = Bridge(trial.weigh_reference(target, moves, len(at_posterior), rng)[0], at_posterior, family)
    value, error = bridge.estimate()
    states, step = at_posterior.reshape(-1, len(inside)), annealing_moves(moves, target).cost(target)
    memory = np.clip(np.nan_to_num(np.corrcoef(states[0], states[-1])[0, 1]), 0, 0.9) ** 0.5
    draw, options = target.costs[0] + rungs * step, []
    for repeats in SETTINGS.repeats if trial.repeats else (0,):
        worth = 1 + repeats * (1 - memory) / (1 + memory)
        fixed = (1 + log_ratio) * moves.cost(target) + (rungs + repeats) * step
        for ratio in worth * np.geomspace(0.25, 32, 15):
            forecast = Forecast(log_ratio, bridge.forecast(value, ratio / worth) / worth, ratio, fixed + ratio * draw)
            options.append((replace(trial, repeats=repeats), forecast))
    modest = [each for each in options if each[1].center_variance <= SETTINGS.latent_center_share * log_ratio]
    center, forecast = min(modest or options, key=lambda each: each[1].cost * each[1].variance)
    error = float(np.sqrt(error**2 + np.expm1(log_ratio) / len(pool)))
    return center, forecast, (center.log_volume(target.dim) + value + log_ratio, error)


def _initial_points(
    target: Target, moves: Moves, count: int, normal: bool, rng: np.random.Generator
) -> tuple[Points, Moves]:
    """Draws of the maps, resampled by weight if those are tame, and then moved until ln w stops rising."""
    setting = Setting(target, target.shell(count), rng)
    points = target.reference(setting.balls, rng)
    points = points.take(resampled(tempered(points.log_w, SETTINGS.resampling_share), count, rng))
    for turn in range(SETTINGS.max_burn_in):
        before = points.log_w.copy()
        points, feedback = moves.cycle(setting, points)
        moves, rise = moves.adapted(target, feedback), points.log_w - before
        if turn >= (0 if normal else 2) and rise.mean() < 1.5 * rise.std() / count**0.5:
            break
    return points, moves
