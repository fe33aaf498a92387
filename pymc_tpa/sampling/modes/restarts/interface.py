"""What a kind of restart is given, and the screening of points that several kinds share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.assumptions.fundamental_domains import FundamentalDomain
from pymc_tpa.density.interface import Space
from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.sampling.modes.peaks import Peak
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import Array

# Among more coordinates, the few that lead to another peak are drowned by the rest.
MOST_SCREENED_COORDINATES = 64
_FEWEST_CLIMBS = 16
MOST_CLIMBS = 96  # They find a basin of a thirtieth of the prior 19 times in 20.
_STEP_TIME = 2e3  # Microseconds, for one step of all the first climbs.
_STEP_NUMBERS = 8000  # Coordinates, in that step.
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

    @property
    def climbs(self) -> int:
        return first_climbs(self.density.space, self.effort)


# From the peaks so far, to the ends of further climbs.
Restart = Callable[[Search, list[Peak]], Array]


def first_climbs(space: Space, effort: int) -> int:
    """Their number. Among integers there is no test for small basins, so there may be twice as many."""
    affordable = min(_STEP_TIME / (space.search_cost * space.calls_for_a_slope), _STEP_NUMBERS / space.dim)
    count = int(np.clip(affordable, _FEWEST_CLIMBS, MOST_CLIMBS if space.is_continuous else 2 * MOST_CLIMBS))
    return min(effort * count, space.room // 10)


def latin_hypercube(prior: Array, count: int, rng: np.random.Generator) -> Array:
    """So many points on the smoothed marginals of the ``prior`` draws. Chance gaps would hide narrow peaks."""
    knots = np.quantile(prior, np.linspace(0, 1, _KNOTS), axis=0)
    columns = np.arange(prior.shape[1])
    jitter = rng.random((count, len(columns)))
    position = (np.argsort(jitter, axis=0) + jitter) * ((_KNOTS - 1) / count)
    below = np.minimum(position.astype(int), _KNOTS - 2)
    return knots[below, columns] + (position - below) * (knots[below + 1, columns] - knots[below, columns])
