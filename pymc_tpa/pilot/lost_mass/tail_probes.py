"""Notice the tails in which a map may fail: a funnel's neck, a narrowing ridge, or a tail heavier than its own."""

from collections.abc import Collection

import numpy as np

from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
from pymc_tpa.modes.region import Tail
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.settings import SETTINGS


def probe_tails(maps: Maps, label: int, draws: Points, known: Collection[Tail]) -> list[Tail]:
    """The tails of θ that are worth following, other than the ``known`` ones."""
    # A latent map depends on every entry of θ, and so can fail in any tail.
    all_matter = maps.latent is not None or len(maps.theta) <= SETTINGS.probed_entries
    entries = range(len(maps.theta)) if all_matter else maps.regions[label].map.parents[: SETTINGS.probed_entries]
    tails = [Tail(entry, sign) for entry in entries if not maps.structure.discrete[entry] for sign in (1, -1)]
    misfit = {tail: _misfit(maps, label, draws, tail) for tail in tails if tail not in known}
    found = sorted((tail for tail in misfit if misfit[tail] > 0), key=lambda tail: -misfit[tail])
    return _distinct(found + [tail for tail in _stiff_tails(maps, draws) if tail not in known], draws.x[:, maps.theta])


def _outermost(count: int) -> int:
    return max(count // 30, 10)


def _stiff_tails(maps: Maps, draws: Points) -> list[Tail]:
    """The tails whose outermost draws feel a far greater force than the rest, stiffest first."""
    target, few = maps.target, _outermost(len(draws))
    if not target.density.space.has_gradient or target.leap_cost > target.cost:
        return []
    stiffness = (target.revisit(draws, draws.g, target.shell(len(draws))).force() ** 2).sum(1)
    limit, order = SETTINGS.stiffness * np.median(stiffness) + 6, np.argsort(draws.x[:, maps.theta], axis=0)
    ends = np.quantile(stiffness[np.stack([order[:few], order[-few:]])], 0.7, axis=1) * ~maps.structure.discrete
    sides, entries = np.unravel_index(np.argsort(-ends, axis=None)[:8], ends.shape)
    return [Tail(int(entry), 2 * int(side) - 1) for side, entry in zip(sides, entries) if ends[side, entry] > limit]


def _distinct(tails: list[Tail], theta: Array) -> list[Tail]:
    """The ``tails``, less each one whose outermost draws are mostly those of an earlier one."""
    kept, taken = [], np.zeros(len(theta), bool)
    for tail in tails:
        outer = np.argsort(tail.depth(theta))[-_outermost(len(theta)) :]
        if taken[outer].mean() < 0.5:
            kept.append(tail)
            taken[outer] = True
    return kept[: SETTINGS.max_tails]


def _misfit(maps: Maps, label: int, draws: Points, tail: Tail) -> float:
    """By how many nats the weights a little beyond the draws go wrong; 0 or less if they do not."""
    target, rng, count, entry = maps.target, maps.task.rng, SETTINGS.probes, maps.theta[tail.entry]
    outer = draws.g[np.argsort(tail.sign * draws.x[:, entry])[-max(len(draws) // 50, 8) :]]
    g, kept = rng.standard_normal((count, target.dim)), maps.theta[[tail.entry, *maps.regions[label].map.parents]]
    g[:, kept] = outer[rng.integers(len(outer), size=count)][:, kept]
    g[:, entry] += SETTINGS.probe_distance * np.sign(np.mean(outer[:, entry]))
    log_w = target.visit(np.full(count, label), g, target.shell(count), "value").points().log_own
    if np.isfinite(log_w).mean() < 0.25:
        return 0.0
    low, high = np.quantile(log_w[np.isfinite(log_w)], [0.16, 0.84])
    usual_low, usual_high = np.quantile(draws.log_own, [0.16, 0.84])
    # Weights that spread show a map that has lost its way. Weights that rise show mass, and so count for more.
    spread = high - low - SETTINGS.probe_spread * (1 + 0.8 * (usual_high - usual_low))
    return float(max(spread, 10 * (high - usual_high - 2)))
