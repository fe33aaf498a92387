"""A first transport for each mode: the normal fit where that is good, and otherwise one from warm-up chains."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.density.interface import Density, Space
from pymc_tpa.sampling.modes.ascent import LARGEST_SCALE
from pymc_tpa.sampling.modes.clusters import clusters
from pymc_tpa.sampling.modes.landscape import DEEP_VALLEY, NEGLIGIBLE, no_valley
from pymc_tpa.sampling.modes.normal_fit import NormalFit
from pymc_tpa.sampling.modes.peaks import Peak, is_normal
from pymc_tpa.sampling.modes.restarts.interface import Search
from pymc_tpa.sampling.modes.warm_up import Trace, warm_up
from pymc_tpa.sampling.transports.interface import Composition, Sample
from pymc_tpa.sampling.transports.selection import Structure, fit_transport
from pymc_tpa.support.arguments import Array

_MOST_NORMAL = 128  # Regions around normal peaks. Each needs chains of its own in every window.
_MOST_OTHERS = 16  # Regions of other shapes.
_LEFT_OUT = 6.0  # Nats below the heaviest region, above which one that cannot be kept is a loss.
_WINDOW = 10  # Draws in a window of the warm-up.
_WARM_UPS = 3  # While one chain is far ahead of all the others, they go on, and may catch up.
_FEWEST_FITTED = 200  # Distinct draws of a user's fit, to stand in for chains.
_FEWEST_FOR_CURVES = 400  # Draws, to fit more than a linear map.


@dataclass(frozen=True, eq=False)
class Region:
    """A part of the posterior, with a ``transport`` of its own, and points ``x`` from which chains can go on.

    ``hits`` is the number of the search's starts that led there. A region in a tail has none, and has that tail's
    coordinate among its ``parents``.
    """

    transport: Composition
    x: Array
    log_mass: float
    hits: float
    step_size: float = 0.8
    parents: tuple[int, ...] = ()


def regions_of(search: Search, peaks: list[Peak], origins: Array) -> tuple[list[Region], bool]:
    """The regions that hold mass, and whether those are all. Some chains start afresh from the ``origins``."""
    density = search.domain.apply(search.density)
    fits = [(peak.fit, peak.hits) for peak in peaks if peak.fit is not None and is_normal(peak)]
    fits.sort(key=lambda pair: -pair[0].log_mass)
    fits = [(fit, hits) for fit, hits in fits if fit.log_mass > fits[0][0].log_mass - NEGLIGIBLE]
    normal = [_around_a_peak(density, fit, hits, search.rng) for fit, hits in fits[:_MOST_NORMAL]]
    has_all = len(fits) == len(normal) or fits[_MOST_NORMAL][0].log_mass < fits[0][0].log_mass - _LEFT_OUT

    rough = [peak for peak in peaks if not is_normal(peak)]
    if rough:
        is_covered = _are_covered(density, normal, np.array([peak.top for peak in rough]))
        rough = [peak for peak, covered in zip(rough, is_covered) if not covered]
    if not rough:
        return normal, has_all
    if len(rough) == 1 and not normal and (trace := _as_trace(density, search.domain.into(search.starts.fitted))):
        # All climbs agree on one peak, so the user's draws can stand in for the warm-up.
        return [_around_chains(search, trace, rough[0].hits)], True

    x, hits = _chain_starts(search, rough, origins)
    for _ in range(_WARM_UPS):
        trace = warm_up(density, x, np.minimum(search.scale, LARGEST_SCALE), _WINDOW * search.effort, search.rng)
        others, has_all_others = _regions_of_chains(search, trace, hits, normal)
        x = trace.x[-1]
        if sum(region.hits for region in normal + others) >= 2:
            break
    return normal + others, has_all and has_all_others


def affordable_fits(space: Space) -> int:
    """How many normal fits may fail before they cost more than the warm-up that one success would spare."""
    return int(_chain_count(space) * _WINDOW / 2 / space.dim) + (1 if space.dim < 20 else 0)


def _chain_count(space: Space) -> int:
    """The warm-up chains: half from the peaks, and half from near the initial point and from the prior."""
    return min(int(np.clip(1e3 / space.cost, 16, 96)), space.room // (2 * _WINDOW))


def _around_a_peak(density: Density, fit: NormalFit, hits: float, rng: np.random.Generator) -> Region:
    count = 48 if density.space.has_foreign_code else 256
    x = fit.transport.forward(rng.standard_normal((count, len(fit.mode))))[0]
    is_finite = np.isfinite(density(x, "value")[0])
    return Region(fit.transport, x[is_finite] if is_finite.any() else fit.mode[None], fit.log_mass, hits)


def _are_covered(density: Density, regions: list[Region], x: Array) -> Array:
    """Whether the ``regions``' transports already account for the density at ``x``."""
    if not regions:
        return np.zeros(len(x), bool)
    explained = special.logsumexp([region.log_mass + region.transport.log_density(x) for region in regions], axis=0)
    return density(x, "value")[0] < explained + 2


def _chain_starts(search: Search, peaks: list[Peak], origins: Array) -> tuple[Array, Array]:
    """Points at the ``peaks`` and fresh ones, and the hits that each stands for."""
    rng = search.rng
    count = _chain_count(search.density.space)
    most = search.effort * count // 2
    # A chain with no gradient does not arrive from the prior, or from far below the peaks.
    is_by_differences = not search.density.space.has_gradient and search.density.space.is_continuous
    if is_by_differences:
        peaks = [peak for peak in peaks if peak.height > peaks[0].height - 3 * NEGLIGIBLE]
    if len(peaks) > most:
        # The ends of climbs into a funnel are many, and a spread of them will do. A true peak must not be passed over.
        # Ends that are far below the highest are joined by chance, as every path from there leads uphill.
        is_high = [peak.height > peaks[0].height - NEGLIGIBLE for peak in peaks]
        confirmed = np.flatnonzero([high and peak.is_confirmed for peak, high in zip(peaks, is_high)])[: most // 2]
        others = np.setdiff1d(np.arange(len(peaks)), confirmed)
        spread = others[np.linspace(0, len(others) - 1, most - len(confirmed)).astype(int)]
        chosen = np.arange(2 * most) if is_by_differences else np.union1d(spread, confirmed)
        peaks = [peaks[index] for index in chosen if index < len(peaks)]
    copies = int(np.clip(most // len(peaks), 1, 4))
    tops = np.repeat([peak.top for peak in peaks], copies, axis=0)

    each = min(count, 48) // 4
    near = np.concatenate([rng.permutation(search.starts.fitted)[:each], search.starts.nearby(each, rng)])
    fresh = np.concatenate([search.domain.into(near), rng.permutation(origins)[:each]])
    x = np.concatenate([tops, fresh])
    hits = np.concatenate([np.repeat([peak.hits / copies for peak in peaks], copies), np.ones(len(fresh))])
    is_finite = np.isfinite(search.density(x, "value")[0])
    return x[is_finite], hits[is_finite]


def _regions_of_chains(search: Search, trace: Trace, hits: Array, normal: list[Region]) -> tuple[list[Region], bool]:
    """Regions for the chains that the ``normal`` ones do not cover, and whether those are all."""
    density = search.domain.apply(search.density)
    log_masses = trace.log_masses(density.space.mask("discrete"))
    # A chain's mass is noisy, and the more so the more coordinates it has.
    margin = NEGLIGIBLE + 3 * density.space.dim**0.5
    best = int(np.argmax(log_masses))

    # Among many coordinates, most chains are still on their way. One with no valley before it confirms the best.
    behind = np.flatnonzero(log_masses < log_masses[best] - margin)
    behind = behind[no_valley(density, trace.x[-1, best], trace.x[-1, behind], trace.log_f[-1, behind] - DEEP_VALLEY)]
    hits = hits.copy()
    hits[best] += hits[behind].sum()
    hits[behind] = 0

    labels = clusters(density, trace)
    is_new = ~(_are_covered(density, normal, trace.x[-1]) & _are_covered(density, normal, trace.x[0]))
    groups = [np.flatnonzero((labels == label) & is_new) for label in np.unique(labels[is_new])]
    groups = [rows for rows in groups if log_masses[rows].max() > log_masses[best] - margin]
    groups.sort(key=lambda rows: -log_masses[rows].max())
    regions = []
    for rows in groups[:_MOST_OTHERS]:
        arrived = rows[log_masses[rows] > log_masses[rows].max() - margin]
        regions.append(_around_chains(search, trace.of_chains(arrived), float(hits[rows].sum())))
    has_all = len(groups) == len(regions) or log_masses[groups[_MOST_OTHERS]].max() < log_masses[best] - _LEFT_OUT
    return regions, bool(has_all)


def _as_trace(density: Density, draws: Array) -> Trace | None:
    """A fit's ``draws`` as eight chains, if enough of them are distinct and in the bulk."""
    log_f, score = density(draws)
    highest = np.max(log_f, initial=-np.inf, where=np.isfinite(log_f))
    rows = np.flatnonzero(log_f > highest - 20 - 2 * draws.shape[1])
    if len(np.unique(log_f[rows])) < _FEWEST_FITTED:
        return None
    stretches = rows[: len(rows) // 8 * 8].reshape(8, -1).T
    return Trace(draws[stretches], log_f[stretches], score[stretches])


def _around_chains(search: Search, trace: Trace, hits: float) -> Region:
    space = search.density.space
    x = trace.x.reshape(-1, space.dim)
    log_f = trace.log_f.ravel()
    draw, chain = np.indices(trace.log_f.shape).reshape(2, -1)
    held_out = chain % 4 == 0 if trace.log_f.shape[1] >= 8 else draw < len(trace.x) // 4
    sample = Sample(x, log_f, trace.score.reshape(x.shape) if space.has_gradient else None, held_out)
    structure = Structure.of(space, search.starts.levels)
    transport = fit_transport(sample, structure, is_linear=len(x) < _FEWEST_FOR_CURVES)
    log_mass = float(np.median(log_f - transport.log_density(x)))
    return Region(transport, x[::-1], log_mass, hits, step_size=0.3)
