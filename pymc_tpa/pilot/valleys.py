"""Tell apart the modes that one wide map straddles."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array

_VALLEY = 2.0  # Nats below both ends.
_DRAWS, _PAIRS = 200, 5


def shares_apart(density: Density, draws: list[Points], weights: Array, overlap: Array) -> Array:
    """The shares of the modes among regions that overlap; ``overlap[i, j]`` is j's claim on i's draws.

    A region whose draws mostly belong to others may lie across a valley, so it links nothing.
    """
    own = np.flatnonzero(np.diag(overlap) >= 0.5)
    if not 1 < len(own) < len(draws) or weights[own].sum() < 0.7 * weights.sum():
        return weights.sum(keepdims=True)
    linked = overlap[np.ix_(own, own)] > 0.004
    for i, j in zip(*np.nonzero(np.triu(~linked, 1))):
        linked[i, j] = _touch(density, draws[own[i]], draws[own[j]])
    claims = overlap[:, own] + 1e-12
    return np.bincount(connected_components(linked)[1], weights @ (claims / claims.sum(1, keepdims=True)))


def _touch(density: Density, first: Points, second: Points) -> bool:
    """Whether some of the closest draws of two regions have no valley between them."""
    first, second = (part.take(np.linspace(0, len(part) - 1, _DRAWS).astype(int)) for part in (first, second))
    scale = np.concatenate([first.x, second.x]).std(0) + 1e-300
    closest = np.argsort(cdist(first.x / scale, second.x / scale), axis=None)[:_PAIRS]
    a, b = np.unravel_index(closest, (_DRAWS, _DRAWS))
    between = density((first.x[a] + second.x[b]) / 2)[0]
    return bool(np.any(between > np.minimum(first.log_f[a], second.log_f[b]) - _VALLEY))
