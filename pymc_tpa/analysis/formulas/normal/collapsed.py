"""The joint density of the data and t = ln g, with the intercept, the coefficients and σ integrated out.

With W the intercept and all columns, and A = WᵀW + G⁻¹, in which the intercept has no G,

    ln p(y | g) = ln Γ((n - 1)/2) - ln 2 - (n - 1)/2 · ln(π R) - ½ ln|G| - ½ ln|A|,    R = yᵀy - yᵀW A⁻¹ Wᵀy.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from pymc_tpa.analysis.formulas.blocks import Block, Scales
from pymc_tpa.analysis.formulas.normal import quadrature
from pymc_tpa.analysis.formulas.normal.clusters import Clusters, clustering
from pymc_tpa.support.arguments import Array

_MOST_SHARED = 400  # Beyond this or the next, the general method is about as quick.
_MOST_NUMBERS = 3e7
_NUMBERS_AT_ONCE = 100_000
_CONDITION = 1e13  # The largest g times its columns' sum of squares; A then keeps three digits at the least.
_AROUND_A_POINT = 5.0  # Microseconds of Python and of the map.
_BELOW_THE_MODE = 5.0  # The density falls like exp(-exp(-t) / 2).


def log_constant(rows: int) -> float:
    """The part of ln p(y | g) that depends on the number of rows alone."""
    return float(special.gammaln((rows - 1) / 2) - np.log(2) - (rows - 1) / 2 * np.log(np.pi))


def log_prior(t: Array, r: Array | float) -> Array:
    """The log density of t = ln g, for g ~ InverseGamma(½, r²/2)."""
    return np.log(r / np.sqrt(2 * np.pi)) - t / 2 - r * r / 2 * np.exp(-t)


def lowest(r: Array | float, squares: Array | float) -> Array:
    """The t below which no data put any mass, for columns with this sum of ``squares``."""
    return -np.log(1 / r**2 + np.sqrt(squares) / r) - _BELOW_THE_MODE


class TooLarge(ValueError):
    """The closed form would be no quicker than the general method."""


class Collapsed:
    """The model of ``y`` with these ``blocks``. Its likelihood is computed from ``floor`` to ``ceiling`` in t."""

    def __init__(self, y: Array, blocks: list[Block], scales: Scales) -> None:
        self.blocks = blocks
        self.r = np.array([scales[block.scale] for block in blocks])
        self.rows = len(y)
        cluster, nested = clustering(blocks, len(y))
        self._nested = [blocks.index(block) for block in nested]
        self._shared = [index for index in range(len(blocks)) if index not in self._nested]
        self._block_of = np.repeat(np.array(self._shared, int), [blocks[index].size for index in self._shared])
        if len(self._block_of) > _MOST_SHARED:
            raise TooLarge
        self._mean = y.mean()
        self._unit = np.ptp(y)
        columns = np.hstack([np.ones((len(y), 1)), *(blocks[index].dense for index in self._shared)])
        # The coefficients are measured from a least-squares fit, so that R is no small difference of large sums.
        scaled = (y - self._mean) / self._unit
        self._fit = np.linalg.lstsq(columns, scaled, rcond=1e-7)[0]
        columns = np.column_stack([columns, scaled - columns @ self._fit])
        self._gram = columns.T @ columns
        self._clusters = Clusters(cluster, nested, columns) if nested else None
        self._cluster_count, self._patterns, self._slots = self._clusters.shape if self._clusters else (0, 0, 0)
        if self._patterns * self._slots**2 * self._gram.size > _MOST_NUMBERS:
            raise TooLarge
        squares = np.array([1 + np.sum(block.columns**2) for block in blocks])
        self.floor = lowest(self.r, squares)
        self.ceiling = np.log(_CONDITION / squares)

    @property
    def cost(self) -> float:
        """Rough microseconds for one point."""
        width = len(self._gram)
        entries = self._patterns * self._slots**2
        return _AROUND_A_POINT + (0.01 + 3e-5 * width + 2e-4 * entries) * width**2 + 3e-3 * entries * self._slots

    def _parts(self, count: int, matrices: int) -> Iterator[slice]:
        size = max(_NUMBERS_AT_ONCE // (self._gram.size + matrices * self._slots**2), 1)
        return (slice(start, start + size) for start in range(0, count, size))

    def _factor(self, g: Array) -> tuple[Array, Array]:
        """The Cholesky factor of A, bordered by y and without the clusters, and the rest of ln|G| + ln|A|."""
        precisions = 1 / g[:, self._block_of]
        inner = np.arange(1, len(self._gram) - 1)
        if self._clusters:
            matrix, log_det = self._clusters.gram(g[:, self._nested])
        else:
            matrix = np.tile(self._gram, (len(g), 1, 1))
            log_det = np.zeros(len(g))
        matrix[:, inner, inner] += precisions
        matrix[:, -1, inner] -= precisions * self._fit[1:]
        matrix[:, -1, -1] += precisions @ self._fit[1:] ** 2
        return np.linalg.cholesky(matrix), log_det - np.log(precisions).sum(1)

    def __call__(self, t: Array) -> Array:
        """ln p(y, t) for each row of ``t``."""
        g = np.exp(np.clip(np.nan_to_num(t), self.floor, self.ceiling))
        values = np.empty(len(t))
        for part in self._parts(len(t), self._patterns):
            factor, log_det = self._factor(g[part])
            logs = np.log(np.diagonal(factor, axis1=1, axis2=2))
            values[part] = -log_det / 2 - logs[:, :-1].sum(1) - (self.rows - 1) * logs[:, -1]
        constant = log_constant(self.rows) - (self.rows - 1) * np.log(self._unit)
        return constant + values + log_prior(t, self.r).sum(1)

    def rounding(self, t: Array) -> float:
        """The error of the log density near the point ``t``, from the digits that A loses there."""
        return float(self.rows * 1e-16 * _CONDITION * np.exp(t - self.ceiling).max())

    def on_a_grid(self) -> tuple[Array, Array]:
        """ln p(y, t) of a model with one block, and the t."""
        t = quadrature.grid(self.floor[0], self.ceiling[0], self.blocks[0].size)
        return self(t[:, None]), t

    def draw(self, g: Array, rng: np.random.Generator) -> tuple[Array, Array, list[Array]]:
        """Exact draws of σ, the intercept and each block's coefficients, given each row of ``g``."""
        parts = [self._draw(g[part], rng) for part in self._parts(len(g), self._cluster_count)]
        sigma, intercept, *blocks = (self._unit * np.concatenate(pieces) for pieces in zip(*parts))
        shaped = [values.reshape(len(g), *block.shape) for values, block in zip(blocks, self.blocks)]
        return sigma, self._mean + intercept, shaped

    def _draw(self, g: Array, rng: np.random.Generator) -> list[Array]:
        factor = self._factor(g)[0]
        sigma = factor[:, -1, -1] / np.sqrt(rng.chisquare(self.rows - 1, len(g)))
        whitened = factor[:, -1, :-1] + sigma[:, None] * rng.standard_normal((len(g), len(self._fit)))
        change = np.linalg.solve(factor[:, :-1, :-1].mT, whitened[..., None])[..., 0]
        shared = self._fit + change
        found = {index: shared[:, 1:][:, self._block_of == index] for index in self._shared}
        if self._clusters:
            residual = np.column_stack([-change, np.ones(len(g))])
            found |= zip(self._nested, self._clusters.draw(g[:, self._nested], residual, sigma, rng))
        return [sigma, shared[:, 0], *(found[index] for index in range(len(self.blocks)))]
