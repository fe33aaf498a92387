"""A matrix that is free up to a rotation, as a factor model's loadings are, is integrated in its triangular form."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special, stats

from pymc_tpa.ball.density import Block, Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.layers import Pull, log_normal
from pymc_tpa.modes.climb import climb

_MAX_ORDER = 12
_MAX_TRIES = 64


@dataclass(frozen=True, eq=False)
class Rotation:
    """Each row of ``vectors`` names k entries that rotate together. The first k rows are made lower triangular.

    Their diagonal is then on the log scale. The entries above it are idle, and are given standard normal densities.
    """

    vectors: Array

    SCHEMA = Schema("rotation", "vectors")

    @property
    def _order(self) -> int:
        return self.vectors.shape[1]

    def forward(self, y: Array) -> tuple[Array, Array, Pull]:
        k, x = self._order, y.copy()
        diagonal, idle, powers = np.diag(self.vectors[:k]), self.vectors[np.triu_indices(k, 1)], np.arange(k, 0, -1)
        x[:, diagonal], x[:, idle] = np.exp(y[:, diagonal]), 0
        # The volume of the orthogonal group.
        log_volume = k * np.log(2) + k * k / 2 * np.log(np.pi) - special.multigammaln(k / 2, k)

        def pull(score: Array) -> Array:
            pulled = score.copy()
            pulled[:, diagonal], pulled[:, idle] = score[:, diagonal] * x[:, diagonal] + powers, -y[:, idle]
            return pulled

        return x, log_volume + y[:, diagonal] @ powers + log_normal(y[:, idle]), pull

    def backward(self, x: Array) -> Array:
        k, y = self._order, x.copy()
        turn, upper = np.linalg.qr(x[:, self.vectors[:k]].transpose(0, 2, 1))
        y[:, self.vectors] = x[:, self.vectors] @ (turn * np.where(np.einsum("nii->ni", upper) < 0, -1, 1)[:, None])
        diagonal = np.diag(self.vectors[:k])
        y[:, diagonal] = np.log(np.maximum(y[:, diagonal], 1e-3))
        y[:, self.vectors[np.triu_indices(k, 1)]] = np.sin(1e3 * x[:, self.vectors[np.triu_indices(k, 1)]])
        return y

    def scattered(self, x: Array, rng: np.random.Generator) -> Array:
        x = x.copy()
        if len(x):
            turns = stats.ortho_group.rvs(self._order, len(x), rng).reshape(len(x), self._order, self._order)
            x[:, self.vectors] = x[:, self.vectors] @ turns
        return x


def find_rotation(density: Density, points: Array, rng: np.random.Generator) -> Rotation | None:
    """Test whether turning some variables along an axis leaves the density at ``points`` as it is."""
    real = [block for block in density.space.blocks if block.kind == "real"]
    orders = {length for block in real if len(block.shape) == 2 for length in block.shape if 2 <= length <= _MAX_ORDER}
    for order in sorted(orders):
        options = [
            [
                *(_vectors(block, axis) for axis, length in enumerate(block.shape) if length == order),
                np.empty((0, order), int),
            ]
            for block in real
        ]
        for choice in itertools.islice(itertools.product(*options), _MAX_TRIES):
            parts = sorted((part for part in choice if len(part) >= order), key=len)
            if parts and _is_symmetry(density, Rotation(np.concatenate(choice)), points, rng):
                return _anchored(density, parts[0], np.concatenate(choice), points)
    return None


def _vectors(block: Block, axis: int) -> Array:
    entries = np.arange(block.start, block.span.stop).reshape(block.shape)
    return np.moveaxis(entries, axis, -1).reshape(-1, block.shape[axis])


def _is_symmetry(density: Density, rotation: Rotation, points: Array, rng: np.random.Generator) -> bool:
    """A reflection keeps half of the turns from being tested by one point, so each is turned several times."""
    points = np.repeat(points, 4, 0)
    before, after = density(points)[0], density(rotation.scattered(points, rng))[0]
    return bool(np.isfinite(before).all() and np.allclose(before, after, rtol=1e-10, atol=1e-8))


def _anchored(density: Density, matrix: Array, vectors: Array, points: Array) -> Rotation | None:
    """Put first the rows of ``matrix`` that are furthest from dependent at a high point.

    None if the matrix is 0 there: the symmetry is then that of a round peak, which needs no help.
    """
    ends, heights = climb(density, points, np.ones(points.shape[1]), 200)
    top = ends[np.argmax(heights)][matrix]
    if not np.abs(top).max() > 0.01 * np.abs(points[:, matrix]).mean():
        return None
    anchors = matrix[linalg.qr(top.T, mode="r", pivoting=True)[1][: matrix.shape[1]]]
    return Rotation(np.concatenate([anchors, vectors[~np.isin(vectors[:, 0], anchors[:, 0])]]))
