"""Follow a tail beyond the draws, and give the mass that is found there a map of its own.

A map fitted to the bulk is wrong where the posterior narrows or trails off. No move gets there, so nothing in the
draws shows that mass is missing. The outermost draws are therefore pushed further out and held there, while their
other entries settle. A map fitted to these points tells how much mass lies among them.
"""

import logging
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
from scipy import special

from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.interpolation import conditional_weights
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.layers import log_normal
from pymc_tpa.maps.mixture import Map
from pymc_tpa.maps.spline import Spline
from pymc_tpa.modes.region import Region, Tail
from pymc_tpa.pilot.lost_mass.tail_probes import probe_tails
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.rounds import Fit
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import MAX_LEAPS, Moves

_log = logging.getLogger("pymc.tpa")
_SLICES = 8  # Along a tail, in which its mass is measured.


@dataclass(frozen=True, eq=False)
class _End:
    """The outermost draws in a ``tail``, as a ``sample`` of θ and as a ``region``, whose map has these ``parents``.

    The chains have ``reached`` this depth.
    """

    tail: Tail
    sample: Sample
    region: Region
    parents: Array
    reached: float
    structure: Structure

    @classmethod
    def of(cls, fit: Fit, index: int, tail: Tail) -> "_End":
        region, found = fit.maps.regions[index], fit.rounds[index]
        depth = tail.depth(found.sample.x)
        rows = np.flatnonzero(depth >= np.quantile(depth, 1 - np.clip(150 / len(depth), SETTINGS.outermost, 0.5)))
        sample, parents = found.sample.take(rows), np.array(list(dict.fromkeys([tail.entry, *region.map.parents])))
        structure = _behind_splines(fit.maps.structure, region.map)
        fitted, log_mass = (
            fit_map(sample, structure, parents=parents),
            region.log_mass + np.log(len(rows) / len(depth)),
        )
        return cls(
            tail,
            sample,
            Region(fitted, found.draws.x[rows], log_mass, 0.0, region.step_size),
            parents,
            np.quantile(depth, 0.99),
            structure,
        )


def _behind_splines(structure: Structure, part: Map) -> Structure:
    """``structure``, with the splines of ``part`` outermost if it begins with them. No normal map fits a heavy tail."""
    outer = tuple(takewhile(lambda layer: isinstance(layer, Diagonal | Spline), part.layers))
    has_splines = any(isinstance(layer, Spline) for layer in outer)
    return replace(structure, outer=outer, levels=()) if has_splines else structure


def with_tails(fit: Fit) -> Maps:
    """The maps, with their tails marked as followed, and one more at each that has mass beyond their reach."""
    maps, found = fit.maps, []
    # A map of a tail needs some points for each entry of θ.
    too_many = 3 * len(maps.theta) > SETTINGS.pushes * SETTINGS.pushed_chains[1]
    if fit.is_rough or too_many or len(maps.regions) >= SETTINGS.max_regions:
        return maps
    tails, probed = _tails(fit)
    ends = [_End.of(fit, index, tail) for index, tail in tails]
    for end, (index, tail), pushed in zip(
        ends, tails, _pushed(maps, ends, _affordable(fit, len(ends))) if ends else ()
    ):
        new = _tail_map(maps, end, *pushed, fit.reachable)
        share = 0.0 if new is None else np.exp(new.log_unreached - fit.log_mass)
        _log.debug("%s of region %d has %.4f out of reach", tail, index, share)
        found += [new] if new is not None and share > maps.task.tolerated_share else []
    found.sort(key=lambda region: -region.log_unreached)
    regions = [replace(region, tail=None, followed=region.followed | new) for region, new in zip(maps.regions, probed)]
    return replace(maps, regions=[*regions, *found][: SETTINGS.max_regions])


def open_share(fit: Fit) -> float:
    """The most mass that was out of reach in a tail which has not been followed to its end."""
    return max(
        (np.exp(min(r.log_unreached, r.log_mass) - fit.log_mass) for r in fit.maps.regions if r.tail), default=0.0
    )


def _affordable(fit: Fit, tails: int) -> float:
    """The chains that could be pushed into each of so many ``tails``, within a share of the price."""
    one = tails * 2 * SETTINGS.pushes * replace(fit.moves, local="hmc").cost(fit.maps.target)
    budget = SETTINGS.share * fit.capped_price / 2 + SETTINGS.short_round
    return budget / one


def _tails(fit: Fit) -> tuple[list[tuple[int, Tail]], list[set[Tail]]]:
    """The open tails and the new ones, each with the region that reaches furthest into it; and those by region."""
    maps, probed = fit.maps, [set[Tail]() for _ in fit.rounds]
    tails = [(i, region.tail) for i, region in enumerate(maps.regions) if region.tail]
    for i, (region, own) in enumerate(zip(maps.regions, fit.rounds)):
        if maps.shares[i] < SETTINGS.heavy_region or not region.hits:
            continue
        # The refit may have changed the map since the draws were made.
        draws = maps.relocated(np.full(len(own.draws), i), own.draws, own.sample.log_f)
        same_mode = fit.modes == fit.modes[i]
        for tail in probe_tails(maps, i, draws, region.followed):
            probed[i].add(tail)
            depths = [np.quantile(tail.depth(found.sample.x), 0.9) for found in fit.rounds]
            eligible = same_mode & (maps.shares > SETTINGS.heavy_region / 10)
            tails.append((int(np.argmax(np.where(eligible, depths, -np.inf))), tail))
    return list(dict.fromkeys(tails))[: SETTINGS.max_regions], probed


def _tail_map(maps: Maps, end: _End, pushed: Sample, x: Array, reachable: float) -> Region | None:
    """A region beyond one ``end`` of the draws. Its ``log_unreached`` is its mass where ln w exceeds ``reachable``."""
    if len(x) < SETTINGS.region_chains:
        return None
    tail, both = end.tail, _with_margin(maps, end.sample.join(pushed))
    fitted, log_mass = fit_map(both, end.structure, parents=end.parents), end.region.log_mass
    log_masses, log_beyond = _log_masses(fitted, both, tail)
    # A poor map gives the margin's shape but not its level. The inner half of the outer draws has a known mass.
    inner = tail.depth(both.x) <= np.median(tail.depth(end.sample.x))
    level = log_mass - np.log(2) - special.logsumexp(log_masses[inner])
    unreached = both.log_f - special.logsumexp(maps.margin.log_parts(both.x), axis=1) > reachable
    # However large their weights, the chains did reach the draws' own range.
    unreached &= tail.depth(both.x) > end.reached
    log_unreached = float(level + special.logsumexp([*log_masses[unreached], log_beyond]))
    order = np.argsort(-log_masses - maps.task.rng.gumbel(size=len(log_masses)))
    starts = np.concatenate([end.region.x, x])[order]
    return Region(fitted, starts, log_mass, 0.0, end.region.step_size, tail, log_unreached)


def _with_margin(maps: Maps, sample: Sample) -> Sample:
    """``sample``, with the log density of θ's margin even where the latent map is off.

    There the weight of a settled point is too high by about as much as that of a draw of the map is too low.
    """
    if maps.latent is None or (maps.latent.fresh and maps.latent.quadratic):
        return sample
    z = maps.task.rng.standard_normal((len(sample.x), len(maps.latent.hessian.entries)))
    return replace(
        sample, log_f=(sample.log_f + maps.task.fold.log_copies + conditional_weights(maps.latent, sample.x, z)) / 2
    )


def _pushed(maps: Maps, ends: list[_End], affordable: float) -> list[tuple[Sample, Array]]:
    """For each end, points ever further beyond it, whose other entries are drawn given the tail's: as θ, and as x."""
    chains = int(np.clip(affordable, *SETTINGS.pushed_chains))
    rng, label = maps.task.rng, np.repeat(np.arange(len(ends)), chains)
    # Each end's chains keep to its own map, as if the others were not there.
    maps = replace(maps, regions=[replace(end.region, log_mass=0.0) for end in ends])
    target, chosen = replace(maps.target, separate=True), [rng.integers(len(end.region.x), size=chains) for end in ends]
    points = target.locate(label, np.concatenate([end.region.x[rows] for end, rows in zip(ends, chosen)]))
    held = np.concatenate([end.sample.held[rows] for end, rows in zip(ends, chosen)])
    entries, signs = np.transpose([(maps.theta[end.tail.entry], end.tail.sign) for end in ends])

    def heights(points: Points) -> Array:
        """The log margin of the tail's entry, by tail and chain; or more, where the map of the others is off."""
        return (points.log_w - points.g[np.arange(len(points)), entries[points.label]] ** 2 / 2).reshape(-1, chains)

    # A point below this has met a wall, has left all the mass behind, or has failed to settle.
    floors, states, kept = np.quantile(heights(points), 0.1, axis=1, keepdims=True) - SETTINGS.push_depth, [], []
    sizes = np.minimum([end.region.step_size for end in ends], 0.6)
    moves = Moves(sizes, jumps=0, keep_label=True, most_leaps=MAX_LEAPS * chains // SETTINGS.pushed_chains[1])
    for _ in range(SETTINGS.pushes):
        g, label, shell = points.g.copy(), points.label, target.shell(len(points))
        g[np.arange(len(g)), entries[label]] += signs[label] * SETTINGS.push
        points = target.visit(label, g, shell).points()
        alive = heights(points) > floors
        for cycle in range(3):
            # Behind a Newton step, u needs no moves, and those of θ are dear.
            if ((alive.mean(1) > 0.7).all() and cycle) or (target.leap_cost > target.cost and affordable < chains):
                break
            points, feedback = moves.cycle(Setting(target, shell, rng, held=entries[label]), points)
            moves, alive = moves.adapted(target, feedback), heights(points) > floors
        states.append(points.take(alive.ravel()))
        kept.append(held[alive.ravel()])
        going = alive.mean(1) > 0.4
        points, held, floors = points.take(going.repeat(chains)), held[going.repeat(chains)], floors[going]
        if not going.any() or maps.task.budget.late():
            break
    points = Points.join(states)
    sample = maps.sample(points, np.concatenate(kept)) if len(points) else ends[0].sample.take(points.label)
    return [(sample.take(points.label == index), points.x[points.label == index]) for index in range(len(ends))]


def _log_masses(fitted: Map, sample: Sample, tail: Tail) -> tuple[Array, float]:
    """Up to a constant, the log mass of each point, and that beyond them all if the margin goes on as it ends."""
    g, log_det = fitted.inverse(sample.x)
    depth = tail.depth(g)
    log_margin = np.nan_to_num(sample.log_f + log_det - log_normal(g) + log_normal(depth[:, None]), nan=-np.inf)
    slices = np.array_split(np.argsort(depth), _SLICES)
    middles, heights = (np.array([np.median(values[rows]) for rows in slices]) for values in (depth, log_margin))
    log_masses, widths = np.empty(len(depth)), np.maximum(np.gradient(middles), 1e-9)
    for rows, height, width in zip(slices, heights, widths):
        log_masses[rows] = height + np.log(width / len(rows))
    decay = max((heights[-3] - heights[-1]) / (widths[-2] * 2), 0.5)
    return log_masses, float(heights[-1] - decay * widths[-1] / 2 - np.log(decay))
