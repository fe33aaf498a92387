"""One round of draws: what it shows of each region's mass, of its map's fit, and of how its chains mix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.selection import Sample
from pymc_tpa.modes.integrability import is_rounding_noise
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves
from pymc_tpa.steps.sweep import sweep

STATES_KEPT = 10
_ENTRIES_WATCHED = 300  # The largest of more correlations is mostly noise.
_SUSPECT_RISE = 20.0  # Nats of ln w in one move, which suggest rounding error.


@dataclass(frozen=True, eq=False)
class Round:
    """``misfit`` is about the variance of ln w, and ``walled`` the share of the map's draws where the density is 0.

    ``memory`` is the correlation across most of the round, and ``recall`` that across one cycle.
    """

    draws: Points
    sample: Sample
    log_mass: float
    error: float
    misfit: float
    memory: float
    recall: float
    walled: float


def chain_cost(target: Target, moves: Moves) -> float:
    """Rough microseconds for one chain in the shortest round."""
    return 1.4 * STATES_KEPT * moves.cost(target) + 4 * target.cost


def chain_counts(maps: Maps, moves: Moves, budget: float) -> Array:
    """The chains of each region, for a round that may take so many microseconds."""
    most = SETTINGS.chains * (2 if len(maps.theta) > SETTINGS.chains else 1)
    total = min(budget / chain_cost(maps.target, moves), most)
    total *= maps.task.brief.effort * min(len(maps.regions), 4) ** 0.5
    counts = np.maximum(total * maps.shares**0.5 / np.sum(maps.shares**0.5), SETTINGS.region_chains)
    return np.minimum(counts, maps.target.density.space.room / STATES_KEPT).astype(int)


def draw_round(maps: Maps, moves: Moves, counts: Array, length: int) -> tuple[list[Round], Moves]:
    """The outcome in each region of ``length`` cycles after a burn-in, and the ``moves`` as adapted on the way."""
    target, rng = maps.target, maps.task.rng
    label = np.repeat(np.arange(len(counts)), counts)
    x = np.concatenate([np.resize(region.x, (count, target.dim)) for region, count in zip(maps.regions, counts)])
    points, setting, states = target.locate(label, x), Setting(target, target.shell(len(x)), rng), []
    for step in range(-length // 3, length):
        moved, feedback = moves.cycle(setting, points if step % SETTINGS.sweep_every else sweep(setting, points))
        points, moves = _without_noise(target, points, moved), moves.adapted(target, feedback)
        maps.task.budget.charge(len(x) * moves.cost(target) * (1 - target.density.space.cost / target.cost))
        if step >= 0 and step % (length // STATES_KEPT) == 0:
            states.append(points)
    reference = target.reference(target.shell(4 * len(x)), rng, np.repeat(label, 4))
    outcomes = [
        _outcome(
            maps,
            [state.take(np.flatnonzero(label == region)) for state in states],
            reference.log_w[reference.label == region],
            length // STATES_KEPT,
        )
        for region in range(len(counts))
    ]
    return outcomes, moves


def _outcome(maps: Maps, states: list[Points], at_reference: Array, cycles_apart: int) -> Round:
    draws, chains, watched = Points.join(states), len(states[0]), maps.target.mixture.parents
    chain, log_w = np.arange(len(draws)) % chains, np.maximum(draws.log_w, -1e100)
    value, error = Bridge(at_reference, log_w, chain).estimate()
    divergence = max(np.mean(log_w) - value, 0)
    lagged = {
        lag: persistence(draws.take(np.s_[: -lag * chains]), draws.take(np.s_[lag * chains :]), watched)
        for lag in (1, 3, 6)
    }
    return Round(
        draws=draws,
        sample=maps.sample(draws, chain % 4 == 0),
        log_mass=value + maps.margin.log_weights[draws.label[0]],
        error=error,
        # The variance is as a rule twice the divergence. A wall makes it less, and a few wild weights far more.
        misfit=float(np.clip(np.var(log_w), divergence, 4 * divergence + SETTINGS.tame)),
        memory=lagged[6],
        recall=max(max(lagged[lag] - SETTINGS.forgotten, 0) ** (1 / lag / cycles_apart) for lag in (1, 3)),
        walled=float(np.mean(np.isneginf(at_reference))),
    )


def _without_noise(target: Target, before: Points, after: Points) -> Points:
    """Undo the moves that leapt to a weight made of rounding errors, as a poor map can propose far down a funnel."""
    rows = np.flatnonzero(after.log_w > before.log_w + _SUSPECT_RISE)
    if len(rows):
        rows = rows[is_rounding_noise(target.density, after.x[rows], after.log_f[rows])]
        after.put(rows, before.take(rows))
    return after


def persistence(before: Points, after: Points, watched: Sequence[int] = ()) -> float:
    """The largest correlation between two states in any entry, the density or the radius, less what chance gives."""
    dim = before.x.shape[1]
    # Of very many entries, a spread of them, beside those ``watched``.
    shown = np.unique(np.r_[: dim : dim // _ENTRIES_WATCHED + 1, watched].astype(int))
    first, second = (np.column_stack([points.x[:, shown], points.log_f, points.radius]) for points in (before, after))
    low, middle, high = np.quantile(first, [0.03, 0.5, 0.97], axis=0)
    first, second = (np.clip((part - middle) / np.maximum(high - low, 1e-300), -1.2, 1.2) for part in (first, second))
    first, second = first - first.mean(0), second - second.mean(0)
    correlation = np.nan_to_num((first * second).sum(0) / np.sqrt((first**2).sum(0) * (second**2).sum(0)))
    chance = -special.ndtri(0.5 / first.shape[1]) / len(first) ** 0.5
    stuck = np.mean((before.x == after.x).all(1))
    return float(max(np.max(correlation - chance * (1 - correlation**2)), correlation[-1], stuck))
