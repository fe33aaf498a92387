"""Regions for the mass that no normal peak accounts for, from the draws of exploring chains."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_tpa.ball.density import Density, Space
from pymc_tpa.claims.folds import Fold
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.modes.exploring_chains import Trace, cluster, explore
from pymc_tpa.modes.peaks import no_valley
from pymc_tpa.modes.region import Region
from pymc_tpa.modes.settings import SETTINGS
from pymc_tpa.modes.starts import Starts

_EXPLORATIONS = 3  # While one chain is far ahead of all the others, they go on, and may catch up.


class Explored(NamedTuple):
    """Further ``regions``, whether they were too ``crowded`` to keep all, and the ``highest`` states of the chains."""

    regions: list[Region]
    crowded: bool
    highest: Array


def rough_regions(
    density: Density,
    fold: Fold,
    starts: Starts,
    smooth: list[Region],
    rough: list[tuple[Array, float]],
    origins: Array,
    scale: Array,
    effort: int,
    rng: np.random.Generator,
) -> Explored:
    """The regions beside the ``smooth`` ones. Chains start at the ``rough`` peaks, and at some of the ``origins``."""
    density, structure = fold.apply(density), starts.structure(density.space)
    if smooth and not rough:
        return Explored([], False, origins[:0])
    if len(rough) == 1 and not smooth and (fitted := _as_trace(density, fold.into(starts.fitted))):
        # All climbs agree on one peak, so the user's draws can stand in for the exploring chains'.
        return Explored([_from_trace(density.space, structure, fitted, rough[0][1])], False, origins[:0])
    count = min(chain_count(density.space), 3 * SETTINGS.fewest_climbs) // 4
    near = np.concatenate([rng.permutation(starts.fitted)[:count], starts.nearby(count, rng)])
    fresh = np.concatenate([fold.into(near), rng.permutation(origins)[:count]])
    x, votes = _chain_starts(density, rough, fresh, effort)
    for _ in range(_EXPLORATIONS):
        trace = explore(density, x, np.minimum(scale, 1e3), SETTINGS.chain_window * effort, rng)
        regions, crowded = _explored(density, structure, trace, votes, smooth)
        x = trace.x[-1]
        if sum(region.hits for region in smooth + regions) >= 2:
            break
    return Explored(regions, crowded, x[np.argsort(-trace.log_f[-1])[: SETTINGS.fewest_climbs]])


def region_around(density: Density, structure: Structure, x: Array, scale: Array, rng: np.random.Generator) -> Region:
    """A region for chains that start at the points ``x``."""
    trace = explore(density, np.resize(x, (32, x.shape[1])), scale, 6, rng)
    return _from_trace(density.space, structure, trace, 2.0)


def chain_count(space: Space) -> int:
    """The exploring chains: half from the climbs' ends, and half from near the initial point and from the prior."""
    count = int(np.clip(SETTINGS.step_time / 2 / space.cost, SETTINGS.fewest_climbs, SETTINGS.most_climbs))
    return min(count, space.room // (2 * SETTINGS.chain_window))


def are_covered(density: Density, regions: list[Region], x: Array) -> Array:
    """Whether the regions' maps already account for the density at ``x``."""
    if not regions:
        return np.zeros(len(x), bool)
    explained = special.logsumexp([region.log_mass + region.map.log_density(x) for region in regions], axis=0)
    return density(x)[0] < explained + 2


def _chain_starts(density: Density, rough: list[tuple[Array, float]], fresh: Array, effort: int) -> tuple[Array, Array]:
    """Points at the ``rough`` peaks and the ``fresh`` ones, and the starts that each stands for."""
    space = density.space
    most = effort * chain_count(space) // 2
    rough = rough if len(rough) <= most else [rough[i] for i in np.linspace(0, len(rough) - 1, most).astype(int)]
    copies = int(np.clip(most // max(len(rough), 1), 1, 4))
    x = np.concatenate([np.repeat(np.reshape([top for top, _ in rough], (-1, space.dim)), copies, 0), fresh])
    votes = np.concatenate([np.repeat([hits / copies for _, hits in rough], copies), np.ones(len(fresh))])
    finite = np.isfinite(density(x)[0])
    return x[finite], votes[finite]


def _explored(
    density: Density, structure: Structure, trace: Trace, votes: Array, smooth: list[Region]
) -> tuple[list[Region], bool]:
    """Regions for the chains that the ``smooth`` ones do not cover; and whether any were left out."""
    space = density.space
    energy, labels = trace.free_energy(space.mask("discrete")), cluster(density, trace)
    # A chain's free energy is noisy, and the more so the more entries it has.
    margin = SETTINGS.negligible + 3 * space.dim**0.5
    known = are_covered(density, smooth, trace.x[-1]) & are_covered(density, smooth, trace.x[0])
    clusters = [np.flatnonzero((labels == label) & ~known) for label in np.unique(labels)]
    # Among many entries, most chains are still on their way. One with no valley before it confirms the best.
    votes, best, behind = votes.copy(), int(np.argmax(energy)), np.flatnonzero(energy < energy.max() - margin)
    behind = behind[no_valley(density, trace.x[-1, best], trace.x[-1, behind], trace.log_f[-1, behind] - 2)]
    votes[best], votes[behind] = votes[best] + votes[behind].sum(), 0
    clusters = [rows for rows in clusters if len(rows) and energy[rows].max() > energy.max() - margin]
    clusters.sort(key=lambda rows: -energy[rows].max())
    regions = []
    for rows in clusters[: SETTINGS.max_rough_regions]:
        arrived = rows[energy[rows] > energy[rows].max() - margin]
        regions.append(_from_trace(space, structure, trace.chains(arrived), float(votes[rows].sum())))
    left_out = clusters[SETTINGS.max_rough_regions :]
    return regions, bool(left_out) and energy[left_out[0]].max() > energy.max() - 6


def _as_trace(density: Density, draws: Array) -> Trace | None:
    """A fit's draws in eight stretches, if enough of them are distinct and in the bulk."""
    log_f, score = density(draws)
    rows = np.flatnonzero(log_f > np.max(log_f, initial=-np.inf, where=np.isfinite(log_f)) - 20 - 2 * draws.shape[1])
    if len(np.unique(log_f[rows])) < SETTINGS.fewest_fitted:
        return None
    stretches = rows[: len(rows) // 8 * 8].reshape(8, -1).T
    return Trace(draws[stretches], log_f[stretches], score[stretches])


def _from_trace(space: Space, structure: Structure, trace: Trace, hits: float) -> Region:
    x, log_f = trace.x.reshape(-1, space.dim), trace.log_f.ravel()
    draw, chain = np.indices(trace.log_f.shape).reshape(2, -1)
    held = chain % 4 == 0 if trace.log_f.shape[1] >= 8 else draw < len(trace.x) // 4
    sample = Sample(x, log_f, trace.score.reshape(x.shape) if space.has_gradient else None, held)
    fitted = fit_map(sample, structure, rich=len(x) >= SETTINGS.fewest_for_curves)
    return Region(fitted, x[::-1], float(np.median(log_f - fitted.log_density(x))), hits, 0.3)
