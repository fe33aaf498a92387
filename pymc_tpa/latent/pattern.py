"""Which entries of the Hessian are not zero, from about 3√d gradients and one more for each crowded row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array

_NUMBERS_AT_ONCE = 1_000_000
_ONE_BY_ONE_UP_TO = 300  # Entries; below this, probing each is as quick.
_MAX_CANDIDATES = 600  # For one row; a row with more is probed by itself.
MAX_NONZEROS = 6_000_000


def _touched(density: Density, x: Array, entries: Array, groups: Sequence[Array], rng: np.random.Generator) -> Any:
    """For each group of ``entries``, the entries whose slope changes when the group is nudged."""
    score, parts, total = density(x[None])[1], [], 0
    step = max(_NUMBERS_AT_ONCE // len(x), 1)
    for first in range(0, len(groups), step):
        nudged = np.tile(x, (len(groups[first : first + step]), 1))
        for row, group in zip(nudged, groups[first : first + step]):
            row[entries[group]] += rng.uniform(0.005, 0.01, len(group)) * np.maximum(np.abs(x[entries[group]]), 1)
        parts.append(sparse.csr_array((density(nudged)[1] != score).take(entries, 1)))
        if (total := total + parts[-1].nnz) > 2 * MAX_NONZEROS:
            return None
    return sparse.vstack(parts, "csr")


def find_pattern(density: Density, x: Array, entries: Array, rng: np.random.Generator) -> Any:
    """A symmetric sparse matrix with an empty diagonal; None if it has too many nonzeros.

    Entries are nudged together by their remainders under three moduli. Two remainders tell an entry, and the third
    and symmetry rule out the false matches.
    """
    # In their own order, the entries of a lattice would make the same false matches in row and column.
    size, order = len(entries), rng.permutation(len(entries))
    entries = entries[order]
    crowded, rows, columns = np.ones(size, bool), np.empty(0, int), np.empty(0, int)
    if size > _ONE_BY_ONE_UP_TO:
        least = math.isqrt(size) // 2 * 2 + 3  # Odd, so that the three moduli have no common factor.
        hits = [
            _touched(density, x, entries, [np.arange(r, size, modulus) for r in range(modulus)], rng)
            for modulus in (least, least + 1, least + 2)
        ]
        if any(each is None for each in hits):
            return None
        first, second, third = (np.ascontiguousarray(each.T.toarray()) for each in hits)
        crowded = first.sum(1) * second.sum(1) > min(_MAX_CANDIDATES, size / 4)
        rows, columns = _matches(first, second, third, crowded)
    pattern = sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
    pattern = pattern.multiply(pattern.T)
    if len(alone := np.flatnonzero(crowded)):
        if (touched := _touched(density, x, entries, list(alone[:, None]), rng)) is None:
            return None
        touched = touched.tocoo()
        pattern = pattern + sparse.csr_array((touched.data, (alone[touched.row], touched.col)), (size, size))
    upper = sparse.triu(pattern + pattern.T, 1)
    return sparse.csr_array(upper + upper.T)[np.argsort(order)][:, np.argsort(order)]


def _matches(first: Array, second: Array, third: Array, crowded: Array) -> tuple[Array, Array]:
    """The pairs of a row and a column whose three remainders all touched that row."""
    modulus, (rows, a) = first.shape[1], np.nonzero(first & ~crowded[:, None])
    pairs = sparse.csr_array(second)[rows].tocoo()
    rows, a = rows[pairs.row], a[pairs.row]
    # The Chinese remainder theorem, for two moduli that differ by 1.
    columns = a + modulus * ((a - pairs.col) % (modulus + 1))
    found = (columns < len(crowded)) & third[rows, columns % (modulus + 2)]
    return rows[found], columns[found]
