"""Sparse LDLᵀ factors that share one pattern, a row of values for each θ.

SciPy's SuperLU chooses the order and the pattern, once. Its numerical step costs a millisecond however small the
matrix, and has no way to repair a pivot, so that step is here, with LAPACK for the dense corner.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy import linalg

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema

_WORTH_LAPACK = 48  # Columns of the dense corner.
_LEAST_PIVOT = 1e-14  # Of the diagonal entry; a smaller pivot is rounding error.


@dataclass(frozen=True, eq=False)
class Triangle:
    """The pattern below the diagonal of L, by columns. The columns from ``corner`` on are full."""

    starts: Array
    rows: Array
    corner: int

    SCHEMA = Schema("triangle", "starts rows corner")

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def cost(self) -> float:
        """Rough microseconds for one factorization."""
        lengths = np.diff(self.starts).astype(float)
        return 1e-3 * float(
            (lengths[: self.corner] ** 2).sum()
            + 0.03 * (lengths[self.corner :] ** 2).sum()
            + 8 * lengths.sum()
            + 10 * self.size
        )

    def factor(self, lower: Array, diagonal: Array) -> Array:
        """Overwrite matrices with their L and D, and return which were positive definite.

        A pivot that is not positive is replaced, so that every matrix gives a bijection.
        """
        pattern, floors, width = (self.starts, self.rows, self.corner), np.abs(diagonal), self.size - self.corner
        split = self.corner if width > _WORTH_LAPACK else self.size
        definite = _eliminate(*pattern, lower, diagonal, floors, 0, split)
        for row in range(len(lower) if split < self.size else 0):
            own = lower[row, self.starts[split] :], diagonal[row, split:]
            square, failed = linalg.lapack.dpotrf(_square(*own).T, lower=True, clean=False, overwrite_a=True)
            if failed or not np.isfinite(square[-1, -1]):
                one = slice(row, row + 1)
                definite[row] &= _eliminate(*pattern, lower[one], diagonal[one], floors[one], split, self.size)[0]
            else:
                _unsquare(square.T, *own)
        return definite

    def solve(self, lower: Array, vectors: Array) -> Array:
        """L⁻¹v for each row, in place. ``lower`` has a row for each, or one for all."""
        if (square := self._shared_corner(lower, vectors)) is None:
            return _solve(self.starts, self.rows, self.corner, self.size, lower, vectors)
        _solve(self.starts, self.rows, self.corner, self.corner, lower, vectors)
        vectors[:, self.corner :] = linalg.blas.dtrsm(1, square.T, vectors[:, self.corner :].T, lower=1, diag=1).T
        return vectors

    def _shared_corner(self, lower: Array, vectors: Array) -> Array | None:
        """The dense corner, if many vectors share it. One call of BLAS is then several times as quick."""
        if len(lower) > 1 or min(len(vectors) * 4, self.size - self.corner) <= _WORTH_LAPACK:
            return None
        last = vars(self).get("_last_corner", (None, None))
        if last[0] is not lower:
            square = _square(lower[0, self.starts[self.corner] :], np.ones(self.size - self.corner))
            last = vars(self)["_last_corner"] = lower, square
        return last[1]

    def solve_transposed(self, lower: Array, vectors: Array) -> Array:
        """L⁻ᵀv, in place."""
        if (square := self._shared_corner(lower, vectors)) is None:
            return _transposed(self.starts, self.rows, self.corner, self.size, lower, vectors, True)
        corner = vectors[:, self.corner :].T
        vectors[:, self.corner :] = linalg.blas.dtrsm(1, square.T, corner, lower=1, trans_a=1, diag=1).T
        return _transposed(self.starts, self.rows, self.corner, self.corner, lower, vectors, True)

    def times_transposed(self, lower: Array, vectors: Array) -> Array:
        """Lᵀv, in place."""
        return _transposed(self.starts, self.rows, self.corner, self.size, lower, vectors, False)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _eliminate(
    starts: Array, rows: Array, corner: int, lowers: Array, diagonals: Array, floors: Array, first: int, past: int
) -> Array:
    definite = np.ones(len(lowers), np.bool_)
    for n in range(len(lowers)):
        lower, diagonal = lowers[n], diagonals[n]
        for j in range(first, past):
            begin, end = starts[j], starts[j + 1]
            if not _LEAST_PIVOT * floors[n, j] < diagonal[j] < np.inf:
                definite[n], diagonal[j] = False, floors[n, j] if 0 < floors[n, j] < np.inf else 1.0
                lower[begin:end] = 0.0
            for b in range(begin, end):
                column, ratio = rows[b], lower[b] / diagonal[j]
                diagonal[column] -= ratio * lower[b]
                at = starts[column]
                if column >= corner:
                    for a in range(b + 1, end):
                        lower[at + rows[a] - column - 1] -= ratio * lower[a]
                else:
                    for a in range(b + 1, end):
                        while rows[at] < rows[a]:
                            at += 1
                        lower[at] -= ratio * lower[a]
                lower[b] = ratio
    return definite


@numba.njit(cache=True, nogil=True)
def _square(lower: Array, diagonal: Array) -> Array:
    """Row j holds column j of the matrix, from the diagonal on."""
    size, at = len(diagonal), 0
    square = np.zeros((size, size))
    for j in range(size):
        square[j, j] = diagonal[j]
        for i in range(j + 1, size):
            square[j, i] = lower[at + i - j - 1]
        at += size - j - 1
    return square


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _unsquare(square: Array, lower: Array, diagonal: Array) -> None:
    size, at = len(diagonal), 0
    for j in range(size):
        diagonal[j], inverse = square[j, j] ** 2, 1 / square[j, j]
        for i in range(j + 1, size):
            lower[at + i - j - 1] = square[j, i] * inverse
        at += size - j - 1


@numba.njit(cache=True, nogil=True)
def _solve(starts: Array, rows: Array, corner: int, past: int, lowers: Array, vectors: Array) -> Array:
    for n in range(len(vectors)):
        lower, v = lowers[n % len(lowers)], vectors[n]
        for j in range(corner):
            value = v[j]
            for at in range(starts[j], starts[j + 1]):
                v[rows[at]] -= lower[at] * value
        for j in range(corner, past):
            value, column, rest = v[j], lower[starts[j] : starts[j + 1]], v[j + 1 :]
            for i in range(len(rest)):
                rest[i] -= column[i] * value
    return vectors


@numba.njit(cache=True, nogil=True)
def _transposed(
    starts: Array, rows: Array, corner: int, past: int, lowers: Array, vectors: Array, solving: bool
) -> Array:
    for n in range(len(vectors)):
        lower, v = lowers[n % len(lowers)], vectors[n]
        for turn in range(past):
            j, total = past - 1 - turn if solving else turn, 0.0
            if j >= corner and len(v) - j > _WORTH_LAPACK:
                total = np.dot(lower[starts[j] : starts[j + 1]], v[j + 1 :])
            else:
                for at in range(starts[j], starts[j + 1]):
                    total += lower[at] * v[rows[at]]
            v[j] += -total if solving else total
    return vectors
