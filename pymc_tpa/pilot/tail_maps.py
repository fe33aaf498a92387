"""Follow a tail beyond the draws, and give the mass that is found there a map of its own.

A map fitted to the bulk is wrong where the posterior narrows or trails off. No move gets there, so nothing in the
draws shows that mass is missing. The outermost draws are therefore pushed further out and held there, while their
other entries settle. A map fitted to these points tells how much mass lies among them.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.layers import log_normal
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.modes.region import Region, Tail
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves


def tail_map(
    target: Target,
    region: Region,
    sample: Sample,
    tail: Tail,
    structure: Structure,
    reachable: float,
    rng: np.random.Generator,
) -> Region | None:
    """A region beyond ``region``'s draws. Its ``log_unreached`` is its mass where ln w exceeds ``reachable``."""
    depth = tail.depth(sample.x)
    outer = sample.take(depth >= np.quantile(depth, 1 - max(SETTINGS.outermost, 150 / len(depth))))
    parents = np.array(list(dict.fromkeys([tail.entry, *region.map.parents])))
    pushed = _pushed(target.density, fit_map(outer, structure, parents=parents), outer, tail, region.step_size, rng)
    if len(pushed.x) < SETTINGS.pushed_chains:
        return None
    both = outer.join(pushed)
    fitted = fit_map(both, structure, parents=parents)
    log_mass = region.log_mass + np.log(len(outer.x) / len(depth))
    log_masses, log_beyond = _log_masses(fitted, both, tail)
    # A poor map gives the margin's shape but not its level. The inner half of the outer draws has a known mass.
    inner = tail.depth(both.x) <= np.median(tail.depth(outer.x))
    level = log_mass - np.log(2) - special.logsumexp(log_masses[inner])
    log_masses, log_beyond = log_masses + level, log_beyond + level
    unreached = both.log_f - special.logsumexp(target.mixture.log_parts(both.x), axis=1) > reachable
    # However large their weights, the chains did reach the draws' own range.
    unreached &= tail.depth(both.x) > np.quantile(depth, SETTINGS.reached)
    log_unreached = float(special.logsumexp([*log_masses[unreached], log_beyond]))
    starts = both.x[np.argsort(-log_masses - rng.gumbel(size=len(log_masses)))]
    return replace(
        region,
        map=fitted,
        x=starts,
        log_mass=log_mass,
        hits=0.0,
        stable=False,
        tail=tail,
        log_unreached=log_unreached,
    )


def _pushed(
    density: Density, fitted: Map, outer: Sample, tail: Tail, step_size: float, rng: np.random.Generator
) -> Sample:
    """Points ever further beyond the ``outer`` draws, whose other entries are drawn given the tail's."""
    target, chosen = (
        Target(density, Mixture((fitted,), np.zeros(1))),
        rng.integers(len(outer.x), size=SETTINGS.pushed_chains),
    )
    label, shell = np.zeros(SETTINGS.pushed_chains, int), target.shell(SETTINGS.pushed_chains)
    points = target.locate(label, outer.x[chosen])
    # A point far below this has met a wall, has left all the mass behind, or has failed to settle.
    floor = np.quantile(points.log_w + log_normal(points.g), 0.05) - 8 - target.dim**0.5
    setting, moves = Setting(target, shell, rng, held=tail.entry), Moves(np.array([min(step_size, 0.6)]), jumps=0)
    states, held = [], []
    for _ in range(SETTINGS.pushes):
        g = points.g.copy()
        g[:, tail.entry] += tail.sign * SETTINGS.push
        points = target.visit(label, g, shell).points()
        for _ in range(3):
            points, feedback = moves.cycle(setting, points)
            moves, alive = moves.adapted(target, feedback), points.log_w + log_normal(points.g) > floor
            if alive.mean() > SETTINGS.settled_share:
                break
        states.append(points.take(np.flatnonzero(alive)))
        held.append(outer.held[chosen][alive])
        if alive.mean() < SETTINGS.surviving_share:
            break
    points = Points.join(states)
    return Sample(points.x, points.log_f, None if outer.score is None else points.score, np.concatenate(held))


def _log_masses(fitted: Map, sample: Sample, tail: Tail) -> tuple[Array, float]:
    """Up to a constant, the log mass of each point, and that beyond them all if the margin goes on as it ends."""
    g, log_det = fitted.inverse(sample.x)
    depth = tail.depth(g)
    log_margin = np.nan_to_num(sample.log_f + log_det - log_normal(g) + log_normal(depth[:, None]), nan=-np.inf)
    slices = np.array_split(np.argsort(depth), SETTINGS.slices)
    middles, heights = (np.array([np.median(values[rows]) for rows in slices]) for values in (depth, log_margin))
    log_masses, widths = np.empty(len(depth)), np.maximum(np.gradient(middles), 1e-9)
    for rows, height, width in zip(slices, heights, widths):
        log_masses[rows] = height + np.log(width / len(rows))
    decay = max((heights[-3] - heights[-1]) / (widths[-2] * 2), 0.5)
    return log_masses, float(heights[-1] - decay * widths[-1] / 2 - np.log(decay))
