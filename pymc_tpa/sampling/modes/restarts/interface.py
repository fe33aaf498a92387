"""What a kind of restart is given, and the screening of points that several kinds share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.assumptions.fundamental_domains import FundamentalDomain
from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.sampling.modes.peaks import Peak
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import Array

# Among more coordinates, the few that lead to another peak are drowned by the rest.
MOST_SCREENED_COORDINATES = 64
_KNOTS = 33  # Quantiles that smooth a marginal of the prior.


@dataclass(frozen=True, eq=False)
class Search:
    """The ``density`` on all of space, the fundamental ``domain`` that holds the peaks, and ``prior`` draws.

    If the answer that is wanted ``is_rough``, fewer expensive calls are spent on small basins.
    """

    density: Counted
    domain: FundamentalDomain
    starts: Starts
    prior: Array
    effort: int
    rng: np.random.Generator
    is_rough: bool = False

    @property
    def scale(self) -> Array:
        return prior_spread(self.prior)


# From the peaks so far, to the ends of further climbs.
Restart = Callable[[Search, list[Peak]], Array]


def latin_hypercube(prior: Array, count: int, rng: np.random.Generator) -> Array:
    """So many points on the smoothed marginals of the ``prior`` draws. Chance gaps would hide narrow peaks."""
    knots = np.quantile(prior, np.linspace(0, 1, _KNOTS), axis=0)
    columns = np.arange(prior.shape[1])
    jitter = rng.random((count, len(columns)))
    position = (np.argsort(jitter, axis=0) + jitter) * ((_KNOTS - 1) / count)
    below = np.minimum(position.astype(int), _KNOTS - 2)
    return knots[below, columns] + (position - below) * (knots[below + 1, columns] - knots[below, columns])
