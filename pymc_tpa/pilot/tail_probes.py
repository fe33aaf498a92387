"""Notice the tails in which a map may fail: a funnel's neck, a narrowing ridge, or a tail heavier than its own."""

from collections.abc import Collection

import numpy as np

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.modes.region import Tail
from pymc_tpa.pilot.settings import SETTINGS


def probe_tails(
    target: Target, label: int, draws: Points, known: Collection[Tail], rng: np.random.Generator
) -> list[Tail]:
    """The tails that are worth following, other than the ``known`` ones."""
    entries = range(target.dim) if target.dim <= SETTINGS.all_entries_up_to else target.mixture.maps[label].parents[:16]
    tails = [Tail(entry, sign) for entry in entries if not target.discrete[entry] for sign in (1, -1)]
    misfit = {tail: _misfit(target, label, draws, tail, rng) for tail in tails if tail not in known}
    found = sorted((tail for tail in misfit if misfit[tail] > 0), key=lambda tail: -misfit[tail])
    return _distinct(found + [tail for tail in _stiff_tails(target, label, draws) if tail not in known], draws)


def _stiff_tails(target: Target, label: int, draws: Points) -> list[Tail]:
    """The tails whose outermost draws feel a far greater force than the rest, stiffest first."""
    if not target.density.space.has_gradient:
        return []
    force = target.mixture.maps[label].forward(draws.g)[2](draws.score) + draws.g
    stiffness, few = np.nan_to_num((force**2).sum(1)), max(len(draws) // 30, 10)
    # Under a map that fits badly everywhere, a smaller excess is suspect.
    excess = SETTINGS.stiffness if np.var(draws.log_own) < 4 + 0.04 * target.dim else 1.5
    limit, order = excess * np.median(stiffness) + 6, np.argsort(draws.x, axis=0)
    ends = np.quantile(stiffness[np.stack([order[:few], order[-few:]])], 0.7, axis=1) * ~target.discrete
    sides, entries = np.unravel_index(np.argsort(-ends, axis=None)[:8], ends.shape)
    return [Tail(int(entry), 2 * int(side) - 1) for side, entry in zip(sides, entries) if ends[side, entry] > limit]


def _distinct(tails: list[Tail], draws: Points) -> list[Tail]:
    """Drop each tail whose outermost draws are mostly those of an earlier one."""
    kept, taken = [], np.zeros(len(draws), bool)
    for tail in tails:
        outer = np.argsort(tail.depth(draws.x))[-max(len(draws) // 30, 10) :]
        if taken[outer].mean() < 0.5:
            kept.append(tail)
            taken[outer] = True
    return kept[: SETTINGS.max_tails]


def _misfit(target: Target, label: int, draws: Points, tail: Tail, rng: np.random.Generator) -> float:
    """By how many nats the weights a little beyond the draws go wrong; 0 or less if they do not."""
    outer = draws.take(np.argsort(tail.depth(draws.x))[-max(len(draws) // 50, 8) :])
    g = outer.g[rng.integers(len(outer), size=SETTINGS.probes)]
    g[:, tail.entry] += SETTINGS.probe_distance * np.sign(np.mean(outer.g[:, tail.entry]))
    others = np.setdiff1d(np.arange(target.dim), [tail.entry, *target.mixture.maps[label].parents])
    g[:, others] = rng.standard_normal((SETTINGS.probes, len(others)))
    log_w = target.visit(np.full(SETTINGS.probes, label), g, target.shell(SETTINGS.probes)).points().log_own
    if np.isfinite(log_w).mean() < 0.25:
        return 0.0
    low, high = np.quantile(log_w[np.isfinite(log_w)], [0.16, 0.84])
    usual_low, usual_high = np.quantile(draws.log_own, [0.16, 0.84])
    # Weights that spread show a map that has lost its way. Weights that rise show mass, and so count for more.
    return float(
        max(
            high - low - SETTINGS.probe_spread - SETTINGS.probe_factor * (usual_high - usual_low),
            10 * (high - usual_high - 2),
        )
    )
