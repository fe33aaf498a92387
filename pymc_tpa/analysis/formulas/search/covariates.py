"""The likelihood of a regression on covariates alone. Its one g is integrated out, which leaves a size and an R²."""

import numpy as np
from scipy.interpolate import CubicSpline

from pymc_tpa.analysis.formulas.normal import quadrature
from pymc_tpa.analysis.formulas.normal.regression import log_densities
from pymc_tpa.analysis.formulas.search.gram import Gram
from pymc_tpa.analysis.formulas.search.likelihood import SMALLEST_RESIDUAL, Solutions
from pymc_tpa.analysis.formulas.search.tableau import Tableaux, solved
from pymc_tpa.support.arguments import Array

_KNOTS = 150
_ENTRIES = 6000


class Covariates:
    """A `Likelihood` with no t. It reads the integral over g from a table, to about a thousandth of a nat."""

    r = np.empty(0)

    def __init__(self, gram: Gram) -> None:
        self._gram = gram
        self._axis = np.linspace(0, self._place(np.array(SMALLEST_RESIDUAL)), _ENTRIES)
        self._table = np.zeros((len(gram.matrix), _ENTRIES))
        self._is_tabled = np.arange(len(gram.matrix)) == 0

    def _place(self, left: Array) -> Array:
        """About the log of the χ² statistic, in which the rest of the evidence is smooth."""
        return np.log1p(-self._gram.rows * np.log(left))

    def _leading(self, sizes: Array | int, left: Array) -> Array:
        return -(self._gram.rows - 1 - sizes) / 2 * np.log(left) * (sizes > 0)

    def _densities(self, size: int, left: Array) -> tuple[Array, Array]:
        return log_densities(left, size, self._gram.rows, self._gram.r[0])

    def _tabulate(self, size: int) -> None:
        knots = np.linspace(0, self._axis[-1], _KNOTS)
        left = np.exp(-np.expm1(knots) / self._gram.rows)
        rest = quadrature.integrated(*self._densities(size, left))[0] - self._leading(size, left)
        self._table[size] = CubicSpline(knots, rest)(self._axis)
        self._is_tabled[size] = True

    def from_solutions(self, columns: Array, solutions: Solutions) -> Array:
        sizes = columns.sum(1)
        while not self._is_tabled[sizes].all():
            self._tabulate(int(sizes[np.argmin(self._is_tabled[sizes])]))
        left = solutions[0][1].clip(SMALLEST_RESIDUAL, 1)
        place = self._place(left) / self._axis[1]
        below = np.minimum(place.astype(int), _ENTRIES - 2)
        share = place - below
        rest = (1 - share) * self._table[sizes, below] + share * self._table[sizes, below + 1]
        return self._leading(sizes, left) + rest

    def _solved(self, columns: Array) -> tuple[Array, Array]:
        log_det, left = np.transpose([solved(self._gram.matrix, np.flatnonzero(row)) for row in columns])
        return log_det, left

    def __call__(self, columns: Array, t: Array) -> Array:
        return self.from_solutions(columns, [self._solved(columns)])

    def tableaux(self, columns: Array, t: Array) -> list[Tableaux]:
        return [Tableaux([self._gram.matrix] * len(columns), columns)]

    def blocks(self, columns: Array) -> Array:
        return columns[:, :0]

    def renewed(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        return t

    def all_t(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        drawn = np.zeros((len(columns), 1))
        lefts = self._solved(columns)[1].clip(SMALLEST_RESIDUAL, 1)
        for row in np.flatnonzero(columns.any(1)):
            [log_f], grid = self._densities(int(columns[row].sum()), lefts[[row]])
            drawn[row] = quadrature.drawn(log_f, grid, 1, rng)
        return drawn
