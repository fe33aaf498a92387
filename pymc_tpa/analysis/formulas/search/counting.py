"""How many submodels there are of each size, where an interaction comes with its margins."""

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from pymc_tpa.support.arguments import Array

_MOST_CASES = 2000


class TooEntangled(Exception):
    """The count would take too many cases, as for all the interactions of three among seven variables."""


class Counter:
    """Counts by cases: a term is in, or it is out with all its interactions. Cases that look alike are done once."""

    def __init__(self, needs: Array) -> None:
        """Term j ``needs[j, i]`` term i."""
        self._needs = needs
        self._known: dict[tuple[int, bytes], Array] = {}

    def by_size(self, inside: Array, outside: Array) -> Array:
        """The number of submodels with 0, 1, 2, ... terms, that have all those ``inside`` and none ``outside``."""
        found = self._among(self._needs, ~(inside | outside))
        return np.pad(found, (inside.sum(), outside.sum()))

    def _among(self, needs: Array, is_open: Array) -> Array:
        """The counts for the terms that are still open. Unrelated groups of them multiply, as polynomials."""
        is_tied = is_open & (needs[is_open].any(0) | needs[:, is_open].any(1))
        alone = int(is_open.sum() - is_tied.sum())
        counts = special.comb(alone, np.arange(alone + 1))
        if is_tied.any():
            needs = needs[is_tied][:, is_tied]
            groups, labels = connected_components(needs, directed=False)
            for group in range(groups):
                counts = np.convolve(counts, self._of_a_group(needs[labels == group][:, labels == group]))
        return counts

    def _of_a_group(self, needs: Array) -> Array:
        is_needed = needs.any(0)
        rows = np.packbits(needs[:, is_needed], axis=1)
        leaves = rows[~is_needed]
        key = int(is_needed.sum()), rows[is_needed].tobytes() + leaves[np.lexsort(leaves.T)].tobytes()
        if key not in self._known:
            if len(self._known) > _MOST_CASES:
                raise TooEntangled
            pivot = np.argmax(needs.sum(0) * ~needs.any(1))
            others = np.arange(len(needs)) != pivot
            with_it = self._among(needs, others)
            without_it = self._among(needs, others & ~needs[:, pivot])
            self._known[key] = np.pad(with_it, (1, 0)) + np.pad(without_it, (0, len(needs) + 1 - len(without_it)))
        return self._known[key]
