"""Follow a funnel or a narrowing ridge beyond the draws.

A map fitted to the bulk is wrong where the posterior narrows. No move gets there, so nothing in the draws shows
that mass is missing. The outermost draws therefore get a map and chains of their own, which reach further, until
they find no more mass to speak of.
"""

from dataclasses import replace

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.maps.layers import Diagonal
from pymc_tpa.maps.mixture import Map
from pymc_tpa.maps.selection import Sample, Structure, fit_map
from pymc_tpa.pilot.region import Front, Region

_OUTERMOST = 0.15
_PROBES = 96
_MAX_FRONTS = 4


def uncharted(target: Target, label: int, draws: Points, rng: np.random.Generator) -> list[Front]:
    """The tails in which the map fits so much worse than in the bulk that its own draws would not find their mass."""
    chart, found = target.mixture.maps[label], []
    for entry in [entry for entry in chart.parents if not target.discrete[entry]][:16]:
        for front in (Front(entry, 1), Front(entry, -1)):
            steepness = _steepness(chart, draws, front)
            if steepness > 0.5:
                found.append((steepness * _is_misfit(target, label, draws, front, rng), front))
    fronts = [front for steepness, front in sorted(found, key=lambda item: -item[0]) if steepness]
    return _distinct(fronts + _stiff_fronts(target, label, draws), draws)


def _stiff_fronts(target: Target, label: int, draws: Points) -> list[Front]:
    """The tails whose outermost draws feel a far greater force than the rest, stiffest first."""
    if not target.density.space.has_gradient:
        return []
    force = target.mixture.maps[label].forward(draws.g)[2](draws.score) + draws.g
    stiffness, few = np.nan_to_num((force**2).sum(1)), max(len(draws) // 30, 10)
    limit, order = 4 * np.median(stiffness) + 6, np.argsort(draws.x, axis=0)
    ends = np.quantile(stiffness[np.stack([order[:few], order[-few:]])], 0.7, axis=1) * ~target.discrete
    sides, entries = np.unravel_index(np.argsort(-ends, axis=None)[:8], ends.shape)
    return [Front(int(entry), 2 * int(side) - 1) for side, entry in zip(sides, entries) if ends[side, entry] > limit]


def _distinct(fronts: list[Front], draws: Points) -> list[Front]:
    """Drop each front whose outermost draws are mostly those of an earlier one."""
    kept, taken = [], np.zeros(len(draws), bool)
    for front in fronts:
        outer = np.argsort(front.depth(draws.x))[-max(len(draws) // 30, 10) :]
        if taken[outer].mean() < 0.5:
            kept.append(front)
            taken[outer] = True
    return kept[:_MAX_FRONTS]


def _steepness(chart: Map, draws: Points, front: Front) -> float:
    """By how many nats the other entries' widths shrink, from the middle to the outermost draws."""
    order = np.argsort(front.depth(draws.x))
    middle, outer = order[len(order) // 3 : 2 * len(order) // 3], order[-max(len(order) // 20, 10) :]
    log_det = chart.conditional_log_det(draws.x[np.concatenate([middle, outer])])
    return float(log_det[: len(middle)].mean() - log_det[len(middle) :].mean())


def _is_misfit(target: Target, label: int, draws: Points, front: Front, rng: np.random.Generator) -> bool:
    """Whether the weights go wrong a little beyond the draws."""
    chart = target.mixture.maps[label]
    outer = draws.take(np.argsort(front.depth(draws.x))[-max(len(draws) // 50, 8) :])
    push = np.zeros(target.dim)
    push[front.entry] = 1.5 * np.sign(np.mean(outer.g[:, front.entry]))
    g = outer.g[rng.integers(len(outer), size=_PROBES)] + push
    others = np.setdiff1d(np.arange(target.dim), chart.parents)
    g[:, others] = rng.standard_normal((_PROBES, len(others)))
    probes = target.visit(np.full(_PROBES, label), g, target.shell(_PROBES)).points()
    low, high = np.quantile(np.maximum(probes.log_own, -1e100), [0.16, 0.84])
    usual_low, usual, usual_high = np.quantile(draws.log_own, [0.16, 0.5, 0.84])
    # Tame weights that are all far above the usual show a tail that the map's own does not follow.
    return bool(high - low > 1.6 + 1.3 * (usual_high - usual_low) or low - usual > 2)


def outpost(region: Region, sample: Sample, front: Front, structure: Structure) -> Region:
    """A region for the outermost of ``region``'s draws, whose map reaches outwards."""
    depth = front.depth(sample.x)
    outer = sample.take(depth >= np.quantile(depth, 1 - max(_OUTERMOST, 150 / len(depth))))
    fitted = fit_map(outer, structure, parents=np.array(list(dict.fromkeys([front.entry, *region.map.parents]))))
    shift, scale = np.zeros(sample.x.shape[1]), np.ones(sample.x.shape[1])
    shift[front.entry], scale[front.entry] = 0.7 * front.sign, 1.3
    chart = Map((*fitted.layers, Diagonal(shift, scale)))
    log_mass = region.log_mass + np.log(len(outer.x) / len(depth))
    return replace(
        region,
        map=chart,
        x=outer.x[::-1],
        log_mass=log_mass,
        hits=0.0,
        stable=False,
        front=front,
        known_depth=float(depth.max()),
    )
