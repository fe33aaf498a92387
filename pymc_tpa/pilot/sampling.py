"""One round of draws: what it shows of each region's mass, of its map's fit, and of how its chains mix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.maps.fit.selection import Sample
from pymc_tpa.modes.integrability import is_rounding_noise
from pymc_tpa.modes.region import Region
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves
from pymc_tpa.steps.sweep import sweep

STATES_KEPT = 10


@dataclass(frozen=True, eq=False)
class Round:
    """``misfit`` is about the variance of ln w; ``memory`` is the correlation of a chain's end with its start.

    ``walled`` is the share of the map's own draws that lie where the density is 0.
    """

    draws: Points
    sample: Sample
    log_mass: float
    error: float
    misfit: float
    memory: float
    walled: float


def draw_round(
    target: Target, regions: list[Region], moves: Moves, length: int, effort: int, rng: np.random.Generator
) -> tuple[list[Round], Moves]:
    """Run chains in each region for ``length`` cycles after a burn-in, adapting ``moves`` on the way."""
    weights, space = np.exp(target.mixture.log_weights) ** 0.5, target.density.space
    total = (
        effort
        * (
            SETTINGS.chains_for_many
            if space.dim > 150
            else SETTINGS.chains
            if space.cost < 400
            else SETTINGS.dear_chains
        )
        * min(len(regions), 4) ** 0.5
    )
    fewest = [SETTINGS.region_chains if region.tail is None else SETTINGS.tail_chains for region in regions]
    counts = np.maximum(total * weights / weights.sum(), fewest).astype(int)
    label = np.repeat(np.arange(len(regions)), counts)
    x = np.concatenate([np.resize(region.x, (count, target.dim)) for region, count in zip(regions, counts)])
    points, setting, states = target.locate(label, x), Setting(target, target.shell(len(x)), rng), []
    for step in range(-max(length // 3, 3), length):
        moved, feedback = moves.cycle(setting, points if step % SETTINGS.sweep_every else sweep(setting, points))
        points, moves = _without_noise(target, points, moved), moves.adapted(target, feedback)
        if step >= 0 and step % (length // STATES_KEPT) == 0:
            states.append(points)
    reference = target.reference(target.shell(4 * len(x)), rng, np.repeat(label, 4))
    outcomes = []
    for region, log_weight in enumerate(target.mixture.log_weights):
        rows = np.flatnonzero(label == region)
        draws, chain = Points.join([state.take(rows) for state in states]), np.tile(np.arange(len(rows)), len(states))
        log_w, at_reference = np.maximum(draws.log_w, -1e100), reference.log_w[reference.label == region]
        value, error = Bridge(at_reference, log_w, chain).estimate()
        # ln w is constant where q is right but for the mass that it wastes beyond a wall.
        misfit = max(float(np.var(log_w)), float(np.mean(log_w) - value))
        memory = persistence(states[0].take(rows), states[-1].take(rows))
        sample = Sample(draws.x, draws.log_f, draws.score if space.has_gradient else None, chain % 4 == 0)
        walled = float(np.mean(np.isneginf(at_reference)))
        outcomes.append(Round(draws, sample, value + log_weight, error, misfit, memory, walled))
    return outcomes, moves


def _without_noise(target: Target, before: Points, after: Points) -> Points:
    """Undo the moves that leapt to a weight made of rounding errors, as a poor map can propose far down a funnel."""
    rows = np.flatnonzero(after.log_w > before.log_w + SETTINGS.suspect_rise)
    if len(rows):
        rows = rows[is_rounding_noise(target.density, after.x[rows], after.log_f[rows])]
        after.put(rows, before.take(rows))
    return after


def persistence(before: Points, after: Points, watched: Sequence[int] = ()) -> float:
    """The largest correlation between two states in any entry, the density or the radius, less what chance gives."""
    dim = before.x.shape[1]
    # Of very many entries, a spread of them, beside those ``watched``.
    shown = np.unique(np.r_[: dim : dim // SETTINGS.entries_watched + 1, watched].astype(int))
    first, second = (np.column_stack([points.x[:, shown], points.log_f, points.radius]) for points in (before, after))
    low, middle, high = np.quantile(first, [0.03, 0.5, 0.97], axis=0)
    first, second = (np.clip((part - middle) / np.maximum(high - low, 1e-300), -1.2, 1.2) for part in (first, second))
    first, second = first - first.mean(0), second - second.mean(0)
    correlation = np.nan_to_num((first * second).sum(0) / np.sqrt((first**2).sum(0) * (second**2).sum(0)))
    chance = -special.ndtri(0.5 / first.shape[1]) / len(first) ** 0.5
    stuck = np.mean((before.x == after.x).all(1))
    return float(max(np.max(correlation - chance * (1 - correlation**2)), correlation[-1], stuck))
