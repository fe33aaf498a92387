"""Look for regions where the density is NaN or +inf, and that the posterior touches."""

import numpy as np

from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array

_HALVINGS = 7
_NEGLIGIBLE = 10.0  # Nats below the least likely draw.


def probe(density: Density, draws: Points, count: int, rng: np.random.Generator) -> Array:
    """The undefined ones among ``count`` points spread wider than the posterior ``draws``.

    Draws from q would not do: a good map learns the edge of such a region, and stays clear of it.
    """
    start, plus, minus = draws.x[rng.integers(len(draws), size=(3, count))]
    x = start + rng.random((count, 1)) * (plus - minus)
    return x[~(density(x)[0] < np.inf)]


def count_touching(density: Density, draws: Points, undefined: Array, rng: np.random.Generator) -> int:
    """How many ``undefined`` points lie behind an edge where the density still counts.

    The rest are overflow far beyond the posterior, which is no fault of the model.
    """
    if not len(undefined):
        return 0
    chosen = rng.integers(len(draws), size=len(undefined))
    inner, outer, at_edge = draws.x[chosen], undefined.copy(), draws.log_f[chosen]
    for _ in range(_HALVINGS):
        middle = (inner + outer) / 2
        log_f = density(middle)[0]
        defined = log_f < np.inf
        inner[defined], outer[~defined], at_edge[defined] = middle[defined], middle[~defined], log_f[defined]
    return int(np.sum(at_edge > draws.log_f.min() - _NEGLIGIBLE))
