"""Is there a second peak, or a far better fit than the posterior's? Then the general method must take over."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.interface import Space, Wanted
from pymc_tpa.sampling.few.proposals import Mixture, StudentT
from pymc_tpa.sampling.modes.differences import FOR_A_SLOPE
from pymc_tpa.sampling.modes.landscape import NEGLIGIBLE, on_the_hill
from pymc_tpa.sampling.modes.optimizer import climb
from pymc_tpa.sampling.modes.restarts.slopes import heights_towards, on_their_own_scale, points_to_test
from pymc_tpa.support.arguments import Array

_CONCAVE = 0.9  # A lead, which is at least 1 on a concave peak.
_MORE_POINTS = 2  # Times as many, once a point has shown that a regression is not concave.
_ALSO_SCREENED = 1.25  # The points of the general search, over those whose slopes it tests.
_CLIMBS = 24
_HIGHEST = 48  # Points that are tested for a valley between them and the top.
_STEPS = 100
_STEP = 1e-5  # Of the posterior's width, for a slope.
_WIDEST = 8  # In spreads of the prior. It bounds the mass of a peak by its height.


@dataclass(frozen=True, eq=False)
class Values:
    """A `Density` from its values alone. Its slopes are differences over these ``steps``, in the same call."""

    log_f: Callable[[Array], Array]
    space: Space
    steps: Array

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        if wanted == "value":
            return self.log_f(x), np.zeros(x.shape)
        steps = np.maximum(self.steps, 1e-8 * np.abs(x))
        dim = x.shape[1]
        moved = x + np.eye(dim + 1, dim, -1)[:, None] * steps
        values = self.log_f(moved.reshape(-1, dim)).reshape(dim + 1, -1)
        slopes = (values[1:] - values[0]).T / steps
        return values[0], np.where(np.isfinite(slopes), slopes, 0)


@dataclass(frozen=True, eq=False)
class Lookout:
    """Looks about the ``top`` of a ``posterior``. Some coordinates are ``bounded`` log odds.

    It tests as many points as the general search would, unless the model ``is_a_regression``.
    """

    space: Space
    posterior: StudentT
    top: Array
    spread: Array
    bounded: Array
    is_a_regression: bool

    def _density(self, log_f: Callable[[Array], Array]) -> Values:
        return Values(log_f, self.space, _STEP * np.linalg.norm(self.posterior.factor, axis=1))

    def _leads(self, density: Values, x: Array, heights: Array) -> Array:
        """For each point, the rise that its slope promises towards the top, over the true one; +inf if it has none.

        That is 2 on a normal peak, and at least 1 on a concave one.
        """
        here = on_their_own_scale(x, self.bounded)
        there = on_their_own_scale(self.top, self.bounded)
        promised = (heights_towards(density, here, there, FOR_A_SLOPE, self.bounded) - heights) / FOR_A_SLOPE
        rise = density.log_f(self.top[None]) - heights
        leads = np.fmax(np.where(rise > -0.1, (promised + 1) / (rise + 0.5), -np.inf), -np.inf)
        return np.where(np.isfinite(heights), leads, np.inf)

    def other_peaks(
        self,
        log_f: Callable[[Array], Array],
        x: Array,
        heights: Array,
        wide: Mixture,
        log_mass: float,
        rng: np.random.Generator,
    ) -> int:
        """The number of climbs that end on another hill which may hold mass, or well above the top.

        They start at those of the points ``x``, and of more from ``wide``, that a concave peak explains least.
        """
        density = self._density(log_f)
        leads = self._leads(density, x, heights)
        if self.is_a_regression and leads.min() >= _CONCAVE:
            return 0
        count = int(_ALSO_SCREENED * points_to_test(self.space.cost))
        more = wide.draw(min(count, _MORE_POINTS * len(x)) if self.is_a_regression else count, rng)
        more_heights = log_f(more)
        leads = np.append(leads, self._leads(density, more, more_heights))
        x = np.vstack([x, more])
        heights = np.nan_to_num(np.append(heights, more_heights), nan=-np.inf, neginf=-np.inf)
        # The far tails of a Cauchy part have strays of their own, which must not crowd out those within the prior.
        is_near = np.all(np.abs(x - self.top) < _WIDEST / 2 * self.spread, axis=1)
        order = np.argsort(leads)
        order = order[leads[order] < _CONCAVE]
        strays = [*order[is_near[order]][:_CLIMBS], *order[~is_near[order]][: _CLIMBS // 3]]
        is_outside = np.sum(self.posterior.whitened(x) ** 2, axis=1) > 25 + 2 * x.shape[1]
        highest = np.argsort(np.where(is_outside, -heights, np.inf))[:_HIGHEST]
        apart = highest[~on_the_hill(density, self.top, x[highest], heights[highest])]
        ends, levels = climb(density, x[[*strays, *apart[: _CLIMBS // 3]]], self.spread, _STEPS)
        may_hold_mass = levels + np.log(_WIDEST * self.spread).sum() > log_mass - NEGLIGIBLE
        is_higher = levels > log_f(self.top[None])[0] + x.shape[1]
        return int(np.sum(is_higher | (may_hold_mass & ~on_the_hill(density, self.top, ends, levels))))

    def gain(self, log_likelihood: Callable[[Array], Array]) -> float:
        """The nats by which the likelihood alone rises from the top. A prior that holds it back may hide a mode."""
        _, [level] = climb(self._density(log_likelihood), self.top[None], self.spread, _STEPS)
        return float(level - log_likelihood(self.top[None])[0])
