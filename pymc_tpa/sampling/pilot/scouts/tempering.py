"""Sequential Monte Carlo (Del Moral and others, 2006), tempered from the range of the prior to the posterior.

It works in the model's own coordinates, and so owes nothing to the maps. Its estimate of the mass of any set is all
but unbiased, so by Markov's inequality it seldom claims mass that is not there.
"""

import numpy as np
from scipy import special

from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, FEW_COORDINATES, Found
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.weights import next_rise, resampled
from pymc_tpa.support.arguments import Array

_FEWEST_POINTS = 64
_MOST_POINTS = 2000  # They resolve a thousandth of the mass.
_USUAL_STEPS = 12
_MOST_STEPS = 40  # A population that needs more will not arrive.
_SHARE_OF_WORK = 0.2  # Of the pilot's so far.
_DEGREES = 2  # Of the Student marginals of the wide density.


def temper(state: State) -> list[Found] | None:
    """The tempered population; None if the coordinates are too many, or the density is too expensive."""
    task = state.task
    moves = 2 + task.space.dim // 3
    work = task.request.effort * _SHARE_OF_WORK * task.counted.work
    count = int(min(work / (task.space.cost * _USUAL_STEPS * moves), _MOST_POINTS))
    if task.space.has_foreign_code:
        # Expensive calls buy the smallest population, once; and none for a rough answer.
        is_wanted = not state.scoutings and not task.request.is_rough
        count = task.request.effort * _FEWEST_POINTS * is_wanted
    if count < _FEWEST_POINTS or task.space.dim > FEW_COORDINATES:
        return None
    population = _Population(task, count)
    power = 0.0
    log_mass = 0.0
    for _ in range(_MOST_STEPS):
        if np.isfinite(population.log_w).sum() < 4:
            return None
        rise = next_rise(population.log_w, 1 - power, 0.5)
        power += rise
        log_mass += special.logsumexp(rise * population.log_w) - np.log(count)
        population.resample(special.softmax(rise * population.log_w))
        for _ in range(3 * moves if power >= 1 else moves):
            population.move(power)
        if power >= 1:
            x, copies = np.unique(population.to_model(population.s), axis=0, return_counts=True)
            shares = copies / count * np.exp(min(log_mass - state.log_mass, 50))
            return [Found("coverage", ANYWHERE, x, task.density(x, "value")[0], shares)]
    return None


class _Population:
    """Points ``s``, with the wide density's log at each, and ``log_w``, the log of the posterior's over that.

    s is the inverse hyperbolic sine of x in units of the prior, so that mass far out in a power law is not far away.
    """

    def __init__(self, task: Task, count: int) -> None:
        self._task = task
        prior = task.domain.into(task.prior)
        self._middle = np.median(prior, axis=0)
        self._scale = np.minimum(prior_spread(prior), 1e6 + np.abs(prior).min(0))
        self.s = task.rng.standard_t(_DEGREES, (count, task.space.dim))
        self.log_wide, self.log_w = self._weighed(self.s)

    def to_model(self, s: Array) -> Array:
        return self._middle + self._scale * np.sinh(s)

    def resample(self, weights: Array) -> None:
        rows = resampled(weights, len(self.s), self._task.rng)
        self.s = self.s[rows]
        self.log_wide = self.log_wide[rows]
        self.log_w = self.log_w[rows]

    def move(self, power: float) -> None:
        """Make a step of differential evolution, on any scale, in all coordinates or in a few."""
        rng = self._task.rng
        count = len(self.s)
        first, second = rng.integers(count, size=(2, count))
        size = np.where(rng.random((count, 1)) < 0.1, 1, 10 ** rng.uniform(-1.5, 0, (count, 1)))
        is_moved = rng.random(self.s.shape) < rng.uniform(0, 2, (count, 1))
        trial = self.s + size * (self.s[first] - self.s[second]) * is_moved
        log_wide, log_w = self._weighed(trial)
        accepted = -rng.standard_exponential(count) < log_wide - self.log_wide + power * (log_w - self.log_w)
        self.s[accepted] = trial[accepted]
        self.log_wide[accepted] = log_wide[accepted]
        self.log_w[accepted] = log_w[accepted]

    def _weighed(self, s: Array) -> tuple[Array, Array]:
        constant = special.betaln(0.5, _DEGREES / 2) + np.log(_DEGREES) / 2
        log_wide = -((_DEGREES + 1) / 2 * np.log1p(s**2 / _DEGREES) + constant).sum(1)
        log_jacobian = np.log(self._scale * np.cosh(s)).sum(1)
        log_w = self._task.density(self.to_model(s), "value")[0] + log_jacobian - log_wide
        return log_wide, np.where(np.isfinite(log_w), log_w, -np.inf)
