"""The likelihood of a design with factors or group terms, given the g of each block.

With P the prior precision of a submodel's coefficients, A = WᵀW + P, and R the residual that A leaves, its log is
½ ln|P| − ½ ln|A| − (n − 1)/2 · ln R. Both P and A are parts of matrices that do not depend on the submodel.
"""

import numpy as np
from scipy.linalg import blas

from pymc_tpa.analysis.formulas.search.gram import Gram
from pymc_tpa.analysis.formulas.search.likelihood import SMALLEST_RESIDUAL, Solutions
from pymc_tpa.analysis.formulas.search.tableau import Tableaux, factor_of, solved
from pymc_tpa.support.arguments import Array

_LARGEST_RATIO = 1e10  # Of n g. Beyond it the likelihood counts as flat, since A would lose its digits.


class Factors:
    """A `Likelihood` with a t for each block."""

    def __init__(self, gram: Gram) -> None:
        self._gram = gram
        self.r = gram.r
        self._members = gram.block[:, None] == np.arange(len(gram.r))
        is_covariate = np.append(gram.is_covariate, False)
        own = np.diag(np.append(~gram.is_covariate, False))
        self._unit_precision = np.where(np.outer(is_covariate, is_covariate), gram.matrix / gram.rows, own)

    def _precision(self, t: Array) -> Array:
        g = np.exp(np.minimum(t, np.log(_LARGEST_RATIO / self._gram.rows)))
        return self._unit_precision / np.append(g[self._gram.block], 1.0)

    def from_solutions(self, columns: Array, solutions: Solutions) -> Array:
        (of_the_prior, _), (of_the_posterior, residual) = solutions
        log_residual = np.log(np.maximum(residual, SMALLEST_RESIDUAL))
        return (of_the_prior - of_the_posterior - (self._gram.rows - 1) * log_residual) / 2

    def __call__(self, columns: Array, t: Array) -> Array:
        found = []
        for own, precision in zip(map(np.flatnonzero, columns), map(self._precision, t)):
            found.append([solved(precision, own), solved(precision + self._gram.matrix, own)])
        by_matrix = np.moveaxis(np.array(found), 0, -1)
        return self.from_solutions(columns, [(log_det, residual) for log_det, residual in by_matrix])

    def tableaux(self, columns: Array, t: Array) -> list[Tableaux]:
        return [Tableaux((self._precision(own) + data for own in t), columns) for data in (0.0, self._gram.matrix)]

    def blocks(self, columns: Array) -> Array:
        return columns @ self._members

    def coefficients(self, columns: Array, t: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Exact draws of σ and of the coefficients, which are 0 for the columns that a submodel lacks."""
        sigma = rng.chisquare(self._gram.rows - 1, len(t)) ** -0.5
        coefficients = np.zeros(columns.shape)
        for row in np.flatnonzero(columns.any(1)):
            own = np.flatnonzero(columns[row])
            factor = factor_of(self._precision(t[row]) + self._gram.matrix, own)
            explained = blas.dtrsv(factor, self._gram.matrix[-1, own], lower=True)
            sigma[row] *= max(1 - explained @ explained, SMALLEST_RESIDUAL) ** 0.5
            whitened = explained + sigma[row] * rng.standard_normal(len(own))
            coefficients[row, own] = blas.dtrsv(factor, whitened, lower=True, trans=1)
        return sigma, coefficients

    def renewed(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        """Given its coefficients, a g is inverse gamma. That of a block which is out has its prior."""
        sigma, coefficients = self.coefficients(columns, t, rng)
        effects = coefficients / sigma[:, None]
        squares = (effects @ self._unit_precision[:-1, :-1] * effects) @ self._members
        return np.log((self.r**2 + squares) / rng.chisquare(1 + columns @ self._members.astype(int)))

    def all_t(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        return t
