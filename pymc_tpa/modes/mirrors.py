"""Modes that are images of one another under changes of sign and swaps of entries, across variables too.

Two peaks of equal height suggest such a map. It is then tried on every peak, and the density says which images are
real.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from pymc_tpa.core.arguments import Array

_MAX_IMAGES = 256
_MAX_ENTRIES = 400  # Matching the entries of two peaks takes their number cubed.
_EQUAL = 0.1  # Nats.
_NEARLY_EQUAL = 2.0  # Nats that an image may lose, as the peaks were not found exactly.


def mirror_images(log_f: Callable[[Array], Array], tops: Array, heights: Array, scales: Array) -> Array:
    """The peaks that symmetries add to ``tops``, whose entries have about these ``scales`` at the first."""
    twins = np.flatnonzero(np.abs(heights - heights[0]) < _EQUAL)[1:]
    if not len(twins) or not 0 < tops.shape[1] <= _MAX_ENTRIES:
        return tops[:0]
    maps = [each for twin in twins[:16] if (each := _signed_permutation(tops[0], tops[twin], scales))]
    known, levels, start = tops, heights, 0
    while start < len(known) < _MAX_IMAGES and maps:
        newest, start = slice(start, len(known)), len(known)
        images = np.concatenate([signs * known[newest][:, order] for order, signs in maps])
        wanted = np.tile(levels[newest], len(maps))
        real = np.abs(log_f(images) - wanted) < _NEARLY_EQUAL
        for image, level in zip(images[real], wanted[real]):
            if len(known) < _MAX_IMAGES and (np.abs(known - image) / scales).max(1).min() > 3:
                known, levels = np.vstack([known, image]), np.append(levels, level)
    return known[len(tops) :]


def _signed_permutation(first: Array, second: Array, scales: Array) -> tuple[Array, Array] | None:
    """``order`` and ``signs`` with which ``signs * first[order]`` is ``second``, moving as few entries as can be."""
    misses = np.abs(np.abs(second)[:, None] - np.abs(first)) / scales
    order = optimize.linear_sum_assignment(np.minimum(misses, 10) + 0.3 * (1 - np.eye(len(first))))[1]
    if misses[np.arange(len(first)), order].max() > 1:
        return None
    return order, np.where(np.abs(second + first[order]) < np.abs(second - first[order]) - 0.3 * scales[order], -1, 1)
