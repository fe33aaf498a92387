"""The sweep operator: what a submodel gains or loses by some columns, without a new factorization.

Each matrix is symmetric, with the response in its last row. Once the columns of a submodel are swept, the last entry
is its residual sum of squares. Sweeping a column again takes it out.
"""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import blas, lapack

from pymc_tpa.support.arguments import Array


def factor_of(matrix: Array, columns: Array) -> Array:
    """The lower Cholesky factor of the part of ``matrix`` in these ``columns``."""
    factor, failed = lapack.dpotrf(matrix[columns][:, columns], lower=True)
    if failed:
        raise np.linalg.LinAlgError("The columns of a submodel are collinear to rounding.")
    return factor


def solved(matrix: Array, columns: Array) -> tuple[float, float]:
    """The log determinant of the ``columns``, and the residual that they leave."""
    if not len(columns):
        return 0.0, matrix[-1, -1]
    factor = factor_of(matrix, columns)
    explained = blas.dtrsv(factor, matrix[-1, columns], lower=True)
    return 2 * np.log(factor.diagonal()).sum(), matrix[-1, -1] - explained @ explained


def _swept(matrix: Array, columns: Array) -> tuple[Array, float]:
    if not len(columns):
        return matrix, 0.0
    factor = factor_of(matrix, columns)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    half = inverse @ matrix[columns]
    rows = inverse.T @ half
    rows[:, columns] = -inverse.T @ inverse
    swept = matrix - half.T @ half
    swept[columns] = rows
    swept[:, columns] = rows.T
    return swept, 2 * np.log(factor.diagonal()).sum()


class Tableaux:
    """A swept matrix for each chain, and the log determinant of the columns that it has."""

    def __init__(self, matrices: Iterable[Array], has: Array) -> None:
        size = has.shape[1] + 1
        self._swept = np.empty((len(has), size, size))
        self.log_det = np.empty(len(has))
        for chain, matrix in enumerate(matrices):
            self._swept[chain], self.log_det[chain] = _swept(matrix, np.flatnonzero(has[chain]))

    @property
    def residual(self) -> Array:
        return self._swept[:, -1, -1]

    def trial(self, columns: Array) -> tuple[Array, Array]:
        """Each chain's log determinant and residual, if these ``columns`` went in where they are out, and out."""
        pivots = self._swept[:, columns[:, None], columns]
        border = self._swept[:, -1, columns]
        if len(columns) == 1:
            return self.log_det + np.log(np.abs(pivots[:, 0, 0])), self.residual - border[:, 0] ** 2 / pivots[:, 0, 0]
        explained = np.linalg.solve(pivots, border[..., None])[..., 0]
        return self.log_det + np.linalg.slogdet(pivots)[1], self.residual - (border * explained).sum(1)

    def sweep(self, chains: Array, columns: Array) -> None:
        """Make that change in these ``chains``: one update of rank one for each column."""
        for column in columns:
            rows = self._swept[chains, column]
            pivots = rows[:, column].copy()
            for chain, row, pivot in zip(chains.tolist(), rows, pivots.tolist()):
                blas.dger(-1 / pivot, row, row, a=self._swept[chain].T, overwrite_a=True)
            rows /= np.abs(pivots)[:, None]
            rows[:, column] = -1 / pivots
            self._swept[chains, column] = rows
            self._swept[chains, :, column] = rows
            self.log_det[chains] += np.log(np.abs(pivots))
