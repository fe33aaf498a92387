"""Sparse LDLᵀ factors that share one pattern, a row of values for each θ.

SciPy's SuperLU chooses the order and the pattern, once. Its numerical step costs a millisecond however small the
matrix, and has no way to repair a pivot, so that step is here, with LAPACK for the dense corner.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.curvature.columns import Columns
from pymc_tpa.maps.curvature.levels import Levels

_WORTH_LAPACK = 48  # Columns of the dense corner.
# A larger factor makes a job long enough to wait for numba.
_MOST_COLUMNS_FOR_NUMPY, _DEAREST_FOR_NUMPY = 200, 20.0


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
    def columns(self) -> Array:
        """The column of each nonzero."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))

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

    @cached_property
    def _arithmetic(self) -> Levels | Columns:
        small = self.size <= _MOST_COLUMNS_FOR_NUMPY and self.cost <= _DEAREST_FOR_NUMPY
        return (Levels if small else Columns)(self.starts, self.rows, self.corner)

    def factor(self, lower: Array, diagonal: Array) -> Array:
        """Overwrite matrices with their L and D, and return which were positive definite.

        A pivot that is not positive is replaced, so that every matrix gives a bijection.
        """
        eliminate, floors, width = self._arithmetic.eliminate, np.abs(diagonal), self.size - self.corner
        split = self.corner if width > _WORTH_LAPACK else self.size
        definite = eliminate(lower, diagonal, floors, 0, split)
        for row in range(len(lower) if split < self.size else 0):
            own = lower[row, self.starts[split] :], diagonal[row, split:]
            square, failed = linalg.lapack.dpotrf(_square(*own).T, lower=True, clean=False, overwrite_a=True)
            if failed or not np.isfinite(square[-1, -1]):
                one = slice(row, row + 1)
                definite[row] &= eliminate(lower[one], diagonal[one], floors[one], split, self.size)[0]
            else:
                _unsquare(square.T, *own)
        return definite

    def solve(self, lower: Array, vectors: Array) -> Array:
        """L⁻¹v for each row, in place. ``lower`` has a row for each, or one for all."""
        if (square := self._shared_corner(lower, vectors)) is None:
            return self._arithmetic.solve(self.size, lower, vectors)
        self._arithmetic.solve(self.corner, lower, vectors)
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
            return self._arithmetic.solve_transposed(self.size, lower, vectors)
        corner = vectors[:, self.corner :].T
        vectors[:, self.corner :] = linalg.blas.dtrsm(1, square.T, corner, lower=1, trans_a=1, diag=1).T
        return self._arithmetic.solve_transposed(self.corner, lower, vectors)

    def times_transposed(self, lower: Array, vectors: Array) -> Array:
        """Lᵀv, in place."""
        return self._arithmetic.times_transposed(lower, vectors)


@lru_cache(maxsize=2)
def _above(size: int) -> Array:
    return np.triu(np.ones((size, size), bool), 1)


def _square(lower: Array, diagonal: Array) -> Array:
    """Row j holds column j of the matrix, from the diagonal on."""
    square = np.diag(diagonal)
    square[_above(len(diagonal))] = lower
    return square


def _unsquare(square: Array, lower: Array, diagonal: Array) -> None:
    roots = np.diag(square)
    diagonal[:], lower[:] = roots**2, (square / roots[:, None])[_above(len(roots))]
