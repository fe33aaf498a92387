"""Independent chains that need no map: each adapts its own scales in windows, as Stan's warm-up does.

They go where a climb cannot: to the bulk of a funnel, over plateaus, and among discrete states.
"""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.kernels.integer_sweep import step_integer
from pymc_tpa.support.arguments import Array

_STEPS = 6  # In one move. They are few, as these chains need only to arrive.
_ACCEPTANCE = 0.7
_ACCEPTANCE_WITHOUT_GRADIENT = 0.3
# Each window's length, in units of the one that is asked for; and how quickly the step size adapts in it.
_WINDOWS = ((1, 2.5), (0.5, 1.5), (1, 1.0), (1, 0.7), (2, 0.3))


@dataclass(frozen=True, eq=False)
class Trace:
    """Draws with their log densities and scores, by draw and then by chain."""

    x: Array
    log_f: Array
    score: Array

    def of_chains(self, chosen: Array) -> "Trace":
        """The trace of the ``chosen`` chains alone."""
        return Trace(self.x[:, chosen], self.log_f[:, chosen], self.score[:, chosen])

    def log_masses(self, discrete: Array) -> Array:
        """A rough log mass of the region that each chain explores: its height times its widths."""
        widths = np.where(discrete, np.floor(self.x).std(0) + 0.25, self.x.std(0))
        log_masses = self.log_f.mean(0) + np.log(np.maximum(widths, 1e-300)).sum(1)
        # The widths of a chain that is lost far out may overflow.
        return np.where(np.isfinite(log_masses), log_masses, -np.inf)


def warm_up(density: Density, starts: Array, scale: Array, window: int, rng: np.random.Generator) -> Trace:
    """The last ``2 * window`` draws of a chain from each of the ``starts``."""
    chains = _Chains(density, starts, scale, rng)
    for length, gain in _WINDOWS:
        states = []
        for _ in range(int(length * window)):
            chains.move(gain)
            states.append((chains.x.copy(), chains.log_f.copy(), chains.score.copy()))
        trace = Trace(*map(np.array, zip(*states)))
        chains.rescale(trace)
    integers = np.floor(trace.x[..., chains.discrete])
    trace.x[..., chains.discrete] = integers + rng.uniform(0.001, 0.999, integers.shape)
    return trace


class _Chains:
    def __init__(self, density: Density, x: Array, scale: Array, rng: np.random.Generator) -> None:
        self.density = density
        self.rng = rng
        self.discrete = density.space.mask("discrete")
        self.x = x.copy()
        self.log_f, self.score = density(x)
        self.scales = np.where(self.discrete, 0, scale) * np.ones(x.shape)
        self.step_sizes = np.full(len(x), 0.3 / x.shape[1] ** 0.25)
        # Wider than any range of few values, since the chains do not yet know the range.
        self.integer_ranges = 5 * np.maximum(scale, 2)

    def move(self, gain: float) -> None:
        """Move the real coordinates and then the integers, and adapt the step sizes with this ``gain``."""
        if self.density.space.has_gradient and not self.discrete.all():
            self.step_sizes *= np.exp(gain * (self._trajectory() - _ACCEPTANCE))
        elif not self.discrete.all():
            for _ in range(_STEPS):
                self.step_sizes *= np.exp(gain * (self._random_step() - _ACCEPTANCE_WITHOUT_GRADIENT))
        if self.discrete.any():
            columns = np.flatnonzero(self.discrete)
            for column in np.tile(columns, max(_STEPS // len(columns), 1)):
                step_integer(self.density, self.x, self.log_f, column, 0, self.integer_ranges[column], self.rng)
            self.score = self.density(self.x, "gradient")[1]

    def rescale(self, window: Trace) -> None:
        """Give each chain's steps the shape of its draws in this ``window``, and keep their overall size."""
        spread = window.x.std(0)
        slope = window.score.std(0)
        fitted = np.where(slope > 0, np.minimum(np.sqrt(spread / slope), 10 * spread), spread)
        is_usable = np.isfinite(fitted) & (spread > 1e-12 * np.abs(self.x)) & (fitted > 0) & ~self.discrete
        change = np.log(np.where(is_usable, fitted / self.scales, 1))
        overall = change.sum(1, keepdims=True) / np.maximum(is_usable.sum(1, keepdims=True), 1)
        self.scales *= np.exp(np.where(is_usable, change - overall, 0))

    def _trajectory(self) -> Array:
        """Make one move of Hamiltonian Monte Carlo, and return the chances of acceptance."""
        size = (self.step_sizes * self.rng.uniform(0.5, 1.3, len(self.x)))[:, None] * self.scales
        first_momentum = self.rng.standard_normal(self.x.shape)
        momentum = first_momentum + size / 2 * self.score
        x = self.x
        for step in range(1, _STEPS + 1):
            x = x + size * momentum
            log_f, score = self.density(x, "both" if step == _STEPS else "gradient")
            momentum += (size / 2 if step == _STEPS else size) * score
        return self._decide(x, log_f, score, 0.5 * (first_momentum**2 - momentum**2).sum(1))

    def _random_step(self) -> Array:
        """Make one random-walk move, and return the chances of acceptance."""
        x = self.x + self.step_sizes[:, None] * self.scales * self.rng.standard_normal(self.x.shape)
        return self._decide(x, *self.density(x), 0.0)

    def _decide(self, x: Array, log_f: Array, score: Array, log_ratio: Array | float) -> Array:
        log_odds = np.where(np.isfinite(log_f + log_ratio), log_f - self.log_f + log_ratio, -np.inf)
        accepted = -self.rng.standard_exponential(len(x)) < log_odds
        self.x[accepted] = x[accepted]
        self.log_f[accepted] = log_f[accepted]
        self.score[accepted] = score[accepted]
        return np.exp(np.minimum(log_odds, 0))
