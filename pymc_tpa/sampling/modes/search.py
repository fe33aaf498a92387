"""Find the regions that hold the posterior's mass, by restarts of an optimizer."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pymc_tpa.density.assumptions.fundamental_domains import FundamentalDomain
from pymc_tpa.density.interface import Density
from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.sampling.modes.ascent import ascend
from pymc_tpa.sampling.modes.integrability import require_decay, require_narrowing
from pymc_tpa.sampling.modes.landscape import DEEP_VALLEY, NEGLIGIBLE, axis_widths
from pymc_tpa.sampling.modes.mirror_images import mirror_images
from pymc_tpa.sampling.modes.peaks import ENOUGH_HITS, Peak, count_high, share_with_few_hits, with_ends, with_fits
from pymc_tpa.sampling.modes.regions import Region, affordable_fits, regions_of
from pymc_tpa.sampling.modes.restarts.across_bounds import across_bounds
from pymc_tpa.sampling.modes.restarts.hops import by_hopping
from pymc_tpa.sampling.modes.restarts.interface import (
    MOST_CLIMBS,
    MOST_SCREENED_COORDINATES,
    Restart,
    Search,
    first_climbs,
    latin_hypercube,
)
from pymc_tpa.sampling.modes.restarts.prior import from_the_prior, screened
from pymc_tpa.sampling.modes.restarts.slopes import from_stray_slopes
from pymc_tpa.sampling.modes.singularities import require_finite_mass
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.modes.symmetries import find_domain
from pymc_tpa.sampling.transports.affine import MOST_DENSE
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import Array

# Each goes on from the peaks so far. Until the search is complete, they follow each doubling of the climbs.
RESTARTS: tuple[Restart, ...] = (from_stray_slopes, by_hopping, across_bounds)
_MOST_DOUBLINGS = 4
_UNSEEN_SHARE = 0.005  # The search is complete once all but this share of the mass lies in peaks with enough hits.
_MOST_EXPENSIVE_CALLS = 4000  # Of foreign code. Doublings that have taken more are not followed by another.


class NowhereFinite(ValueError):
    """The log density was NaN or -inf wherever it was tried."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The fundamental ``domain``, the ``regions`` in it, and the draws of the ``prior`` that the search began with.

    Unless it ``has_all``, there were more regions than could be kept, or the search was still finding higher ones.
    ``highest`` is the highest log density that it saw.
    """

    domain: FundamentalDomain
    regions: list[Region]
    has_all: bool
    prior: Array
    highest: float = np.inf


def find_modes(
    density: Counted, starts: Starts, effort: int, rng: np.random.Generator, is_rough: bool = False
) -> Modes:
    """The modes of the ``density``. It raises `Unbounded` if the climbs show that the integral is infinite."""
    climbs = first_climbs(density.space, effort)
    # The draws also give the range that is screened, and a few would leave out most of it.
    prior = starts.prior(max(climbs, MOST_CLIMBS * (density.space.dim <= MOST_SCREENED_COORDINATES)), rng)
    scale = prior_spread(prior)
    origins = _first_origins(density, starts, prior[:climbs], rng)
    inspect = partial(require_finite_mass, density, prior=prior, bounded=starts.bounded)
    ends, heights = ascend(density, origins, scale, rng, inspect)

    highest_ends = ends[np.argsort(-heights)[:3]]
    highest_origins = origins[np.argsort(-density(origins, "value")[0])[:3]]
    require_decay(density, highest_ends[0], scale, starts.improper, rng)
    require_narrowing(density, highest_origins[0], starts.levels, starts.improper, rng)
    domain = find_domain(density, starts.numerical_check, highest_origins, highest_ends, scale, rng)

    search = Search(density, domain, starts, prior, effort, rng, is_rough)
    # A start that the user named, or one at the data, settles its peak: nothing says that others are as hard to find.
    is_named = np.arange(len(ends)) < len(starts.given) + len(starts.at_the_data)
    peaks = _with_climbs(search, [], ends, np.where(is_named, ENOUGH_HITS, 1.0))
    peaks, is_still_rising = _restarted(search, peaks)
    regions, has_all = regions_of(search, _with_mirror_images(search, peaks), domain.into(origins))
    highest = max(peaks[0].height, *(domain.apply(density)(region.x[:16], "value")[0].max() for region in regions))
    return Modes(domain, regions, has_all and not is_still_rising, prior, highest)


def _restarted(search: Search, peaks: list[Peak]) -> tuple[list[Peak], bool]:
    """The ``peaks`` after all kinds of restart, and after doublings of the climbs until each heavy one is confirmed.

    Also whether the last round found a far higher peak that few starts reached. No budget ends the search after such
    a round, since a higher one yet is likely.
    """
    density = search.density
    is_expensive = density.space.has_foreign_code
    is_spent = density.allowance(search.effort / 2)
    has_risen = True
    has_new_peaks = True
    doubling_work = 0.0
    for doublings in range(_MOST_DOUBLINGS + 1):
        before = peaks
        may_double = doubling_work < search.effort * _MOST_EXPENSIVE_CALLS * density.space.cost or not is_expensive
        if doublings and may_double and share_with_few_hits(peaks) >= _UNSEEN_SHARE:
            work = density.work
            peaks = _with_climbs(search, peaks, from_the_prior(search, peaks))
            doubling_work += density.work - work
        elif doublings and not (is_expensive and has_new_peaks):
            break
        # Expensive calls go to the other restarts for as long as those find more: hopping is for a higher peak.
        for restart in RESTARTS:
            if not is_expensive or (has_risen if restart is by_hopping else has_new_peaks):
                peaks = _with_climbs(search, peaks, restart(search, peaks))
        has_risen = peaks[0].height > before[0].height + DEEP_VALLEY
        has_new_peaks = has_risen or count_high(peaks) > count_high(before)
        is_still_rising = has_risen and share_with_few_hits(peaks) >= _UNSEEN_SHARE
        if density.late() or (is_spent() and not is_still_rising):
            break
    return peaks, is_still_rising


def _first_origins(density: Density, starts: Starts, prior: Array, rng: np.random.Generator) -> Array:
    """Starts with a finite density: those that are named first, and then mostly the draws of the ``prior``."""
    # A fit's draws mostly share one mode, and `pm.sample` would start four chains near the initial point.
    fitted = rng.permutation(starts.fitted)[:8]
    nearby = starts.nearby(4, rng)
    origins = np.vstack([starts.given, *starts.at_the_data, fitted, nearby, prior, screened(density, prior, rng)])
    for attempt in range(12):
        is_finite = np.isfinite(density(origins, "value")[0])
        if is_finite.any():
            return origins[is_finite]
        # Ever wider and ever narrower clouds, in turn.
        count = int(np.clip(1e5 / density.space.search_cost, 32, 4000))
        middle = starts.nearby(count, rng).mean(0)
        origins = middle + (latin_hypercube(prior, count, rng) - middle) * 4.0 ** (attempt // 2 * (-1) ** attempt)
        if not attempt:
            # A statement may hold only in a rare state of the integers, which the marginals of a few draws lack.
            origins = np.concatenate([origins, starts.prior(count, rng)])
    raise NowhereFinite


def _with_climbs(search: Search, peaks: list[Peak], ends: Array, hits: Array | float = 1.0) -> list[Peak]:
    """The ``peaks`` and those at these ``ends``, with their normal fits."""
    density = search.domain.apply(search.density)
    peaks = with_ends(density, peaks, search.domain.into(ends), hits)
    return with_fits(density, peaks, search.scale, affordable_fits(density.space), search.rng)


def _with_mirror_images(search: Search, peaks: list[Peak]) -> list[Peak]:
    """The ``peaks`` and their images under symmetries that the domain leaves. Each image has the hits of them all."""
    space = search.density.space
    if not space.is_smooth or len(peaks) < 2 or space.dim > MOST_DENSE:
        return peaks
    high = [peak for peak in peaks if peak.height > peaks[0].height - NEGLIGIBLE]
    tops = np.array([peak.top for peak in high])
    widths = axis_widths(search.domain.apply(search.density), tops[0], 0.1 * search.scale)
    images, orbits = mirror_images(search.density, search.starts.numerical_check, tops, widths, search.rng)
    own = np.pad([peak.hits for peak in high], (0, len(images)))
    # An image under a map that is no symmetry is a peak like any other, which this one start has reached.
    hits = np.maximum(np.bincount(orbits, own)[orbits], 1)
    peaks = [*(replace(peak, hits=total) for peak, total in zip(high, hits)), *peaks[len(high) :]]
    is_inside = search.domain.holds(images)
    return _with_climbs(search, peaks, images[is_inside], hits[len(high) :][is_inside])
