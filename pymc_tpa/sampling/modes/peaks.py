"""The peaks that climbs have reached so far, and how often."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.landscape import NEGLIGIBLE, axis_widths, hills
from pymc_tpa.sampling.modes.normal_fit import NormalFit, normal_fit
from pymc_tpa.support.arguments import Array

ENOUGH_HITS = 4.0  # A peak that is as easy to find as one with so many is missed about once in 50 times.
_MOST_PEAKS = 256
_SPREAD_OF_A_RIDGE = 3.0  # Of the log weights under a normal fit.
_WIDEST = 8  # In spreads of the prior. It bounds the mass of a peak by its height.


@dataclass(frozen=True, eq=False)
class Peak:
    """The ``top`` of a hill, and the number of starts that led to it. It has a normal ``fit`` if one was found.

    If that shows that it ``is_a_ridge``, more climbs would only end on more pieces of it. Expensive calls are spared
    those.
    """

    top: Array
    height: float
    hits: float
    fit: NormalFit | None = None
    was_tried: bool = False
    is_a_ridge: bool = False

    @property
    def is_confirmed(self) -> bool:
        """Whether a second climb or a normal fit has shown it to be a true peak."""
        return self.hits > 1 or self.fit is not None


def with_ends(density: Density, peaks: list[Peak], ends: Array, hits: Array | float = 1.0) -> list[Peak]:
    """The ``peaks``, highest first, with the ``ends`` of further climbs, each of which counts for so many ``hits``."""
    heights = density(ends, "value")[0] if len(ends) else np.empty(0)
    new = [Peak(*row) for row in zip(ends, heights, np.broadcast_to(hits, len(ends))) if np.isfinite(row[1])]
    peaks = [*peaks, *new]
    if not new or not density.space.is_continuous:
        # Where chains have stood in for climbs, their last states are no tops.
        return sorted(peaks, key=lambda peak: -peak.height)
    tops = np.array([peak.top for peak in peaks])
    merged = []
    for rows in hills(density, tops, np.array([peak.height for peak in peaks]), _MOST_PEAKS):
        known = next((peaks[row] for row in rows if peaks[row].was_tried), peaks[rows[0]])
        best = peaks[rows[0]]
        kept = known if known.height > best.height - 1 else best
        merged.append(replace(kept, hits=sum(peaks[row].hits for row in rows)))
    return merged


def with_fits(density: Density, peaks: list[Peak], scale: Array, failures: int, rng: np.random.Generator) -> list[Peak]:
    """The ``peaks`` that may hold mass, with normal fits. Few more are tried once so many ``failures`` have been seen.

    The ends of climbs into a funnel are many, and none is a peak.
    """
    if not density.space.is_continuous:
        return peaks
    widest = np.log(_WIDEST * scale).sum()
    heaviest = -np.inf
    kept: list[Peak] = []
    successes = 0
    for peak in peaks:
        if peak.height + widest < heaviest - NEGLIGIBLE:
            break
        if not peak.was_tried and len(kept) - successes < min(3 + 2 * successes, failures):
            fit = normal_fit(density, peak.top, axis_widths(density, peak.top, 0.1 * scale), rng)
            is_a_ridge = density.space.has_foreign_code and fit is not None and fit.spread > _SPREAD_OF_A_RIDGE
            peak = replace(peak, fit=fit, was_tried=True, is_a_ridge=is_a_ridge)
        if peak.fit is not None and (twin := _twin(kept, peak.fit)) is not None:
            kept[twin] = replace(kept[twin], hits=kept[twin].hits + peak.hits)
            continue
        kept.append(peak)
        if peak.fit is not None and is_normal(peak):
            successes += 1
            heaviest = max(heaviest, peak.fit.log_mass)
    return kept


def is_normal(peak: Peak) -> bool:
    """Whether the ``peak``'s normal fit is so good that it needs no warm-up chains."""
    return peak.fit is not None and peak.fit.spread < 1.2


def count_high(peaks: list[Peak]) -> int:
    """The number of high peaks that are more than the end of one climb that stalled; at least 1."""
    return max(sum(peak.height > peaks[0].height - NEGLIGIBLE / 2 and peak.is_confirmed for peak in peaks), 1)


def share_with_few_hits(peaks: list[Peak]) -> float:
    """The share of the fitted peaks' mass that lies in those which were not reached often enough.

    By Good and Turing's argument, about as much lies in peaks that have not been reached at all.
    """
    fitted = [(peak.fit.log_mass, np.inf if peak.is_a_ridge else peak.hits) for peak in peaks if peak.fit is not None]
    if not fitted:
        return 0.0
    log_masses, hits = np.transpose(fitted)
    return float(special.softmax(log_masses)[hits < ENOUGH_HITS].sum())


def _twin(peaks: list[Peak], fit: NormalFit) -> int | None:
    """The index of a peak whose mode is that of this ``fit``, as when two climbs stopped short on one curved ridge."""
    for index, peak in enumerate(peaks):
        if peak.fit is not None and np.sum(peak.fit.transport.inverse(fit.mode[None])[0] ** 2) < 1:
            return index
    return None
