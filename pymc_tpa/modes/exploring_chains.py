"""Independent chains that need no map: each tunes its own scales, as the warm-up of NUTS does.

They go where a climb cannot: to the bulk of a funnel, over plateaus, and among discrete states.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.modes.peaks import no_valley
from pymc_tpa.modes.settings import SETTINGS
from pymc_tpa.steps.sweep import step_integers


@dataclass(frozen=True, eq=False)
class Trace:
    """Draws with their log densities and scores, by draw and then by chain."""

    x: Array
    log_f: Array
    score: Array

    def chains(self, chosen: Array) -> "Trace":
        return Trace(self.x[:, chosen], self.log_f[:, chosen], self.score[:, chosen])

    def free_energy(self, discrete: Array) -> Array:
        """A rough log mass of the region that each chain explores."""
        width = np.where(discrete, np.floor(self.x).std(0) + 0.25, self.x.std(0))
        return self.log_f.mean(0) + np.log(np.maximum(width, 1e-300)).sum(1)


class _Chains:
    def __init__(self, density: Density, x: Array, scales: Array, rng: np.random.Generator) -> None:
        self.density, self.rng, self.x = density, rng, x.copy()
        self.discrete = density.space.mask("discrete")
        self.log_f, self.score = density(x)
        self.scales, self.reach = np.where(self.discrete, 0, scales) * np.ones(x.shape), np.maximum(scales, 2)
        self.steps = np.full(len(x), SETTINGS.first_leap / x.shape[1] ** 0.25)

    def _decide(self, x: Array, log_f: Array, score: Array, log_ratio: Array | float = 0.0) -> Array:
        log_odds = np.where(np.isfinite(log_f + log_ratio), log_f - self.log_f + log_ratio, -np.inf)
        moved = -self.rng.standard_exponential(len(x)) < log_odds
        self.x[moved], self.log_f[moved], self.score[moved] = x[moved], log_f[moved], score[moved]
        return np.exp(np.minimum(log_odds, 0))

    def glide(self, leaps: int, gain: float) -> None:
        """One Hamiltonian trajectory, or a few random-walk steps if there is no gradient."""
        if not self.density.space.has_gradient:
            for _ in range(leaps):
                x = self.x + self.steps[:, None] * self.scales * self.rng.standard_normal(self.x.shape)
                self.steps *= np.exp(gain * (self._decide(x, *self.density(x)) - SETTINGS.walk_acceptance))
            return
        size = (self.steps * self.rng.uniform(0.5, 1.3, len(self.x)))[:, None] * self.scales
        first = self.rng.standard_normal(self.x.shape)
        x, momentum = self.x, first - 0.5 * size * self.score
        score = self.score
        for leap in range(leaps):
            momentum = momentum + size * score
            x = x + size * momentum
            log_f, score = self.density(x, "gradient" if leap < leaps - 1 else "both")
        momentum += 0.5 * size * score
        rate = self._decide(x, log_f, score, 0.5 * ((first**2).sum(1) - (momentum**2).sum(1)))
        self.steps *= np.exp(gain * (rate - SETTINGS.leap_acceptance))

    def hop(self) -> None:
        """Try a new value for each discrete entry in turn, near or far."""
        columns = np.flatnonzero(self.discrete)
        columns = np.tile(columns, max(SETTINGS.integer_steps // max(len(columns), 1), 1))
        # Wider than any range of few values, since the chains do not yet know the range.
        step_integers(self.density, self.x, self.log_f, self.score, columns, 0 * self.reach, 5 * self.reach, self.rng)

    def rescale(self, window: Trace) -> None:
        sd, slope = window.x.std(0), window.score.std(0)
        fitted = np.where(slope > 0, np.minimum(np.sqrt(sd / slope), 10 * sd), sd)
        usable = np.isfinite(fitted) & (sd > 1e-12 * np.abs(self.x)) & (fitted > 0) & ~self.discrete
        change = np.log(np.where(usable, fitted / self.scales, 1))
        # Keep the overall size of a step, which is already tuned, and change its shape.
        shift = change.sum(1, keepdims=True) / np.maximum(usable.sum(1, keepdims=True), 1)
        self.scales *= np.exp(np.where(usable, change - shift, 0))


def explore(density: Density, starts: Array, scales: Array, window: int, rng: np.random.Generator) -> Trace:
    """Run a chain from each start, and return the last ``2 * window`` draws."""
    chains = _Chains(density, starts, scales, rng)
    for length, gain in ((window, 2.5), (window // 2, 1.5), (window, 1.0), (window, 0.7), (2 * window, 0.3)):
        states = []
        for _ in range(length):
            if not chains.discrete.all():
                chains.glide(SETTINGS.leaps, gain)
            chains.hop()
            states.append((chains.x.copy(), chains.log_f.copy(), chains.score.copy()))
        trace = Trace(*map(np.array, zip(*states)))
        chains.rescale(trace)
    trace.x[..., chains.discrete] = np.floor(trace.x[..., chains.discrete])
    trace.x[..., chains.discrete] += rng.uniform(0.001, 0.999, trace.x[..., chains.discrete].shape)
    return trace


def cluster(density: Density, trace: Trace) -> Array:
    """Label the chains: two share a label if their draws overlap, or no valley parts them, or through others."""
    low, labels = ~_energies(density, trace)[1], _components(density, trace)
    for label in np.unique(labels):
        high, below = np.flatnonzero((labels == label) & ~low), np.flatnonzero((labels == label) & low)
        if len(high) > 1 and len(below):
            labels[high] = labels.max() + 1 + _components(density, trace.chains(high))
            last = trace.x[-1] / np.maximum(trace.x[-1].std(0), 1e-300)
            labels[below] = labels[high[cdist(last[below], last[high]).argmin(1)]]
    return labels


def _energies(density: Density, trace: Trace) -> tuple[Array, Array]:
    """The free energy of each chain, and whether it has arrived.

    From a chain that is still far below, every peak is uphill. So it may join a cluster, but not link two.
    """
    energy = trace.free_energy(density.space.mask("discrete"))
    return energy, energy >= energy.max() - 3 - 2 * density.space.dim**0.5


def _components(density: Density, trace: Trace) -> Array:
    energy, arrived = _energies(density, trace)
    mean, variance = trace.x.mean(0), trace.x.var(0)
    linked = np.array([((mean - m) ** 2 <= SETTINGS.overlap * (variance + v)).all(1) for m, v in zip(mean, variance)])
    labels = connected_components(linked & np.equal.outer(arrived, arrived))[1]
    last, typical = trace.x[-1], trace.log_f[-1]
    for label in dict.fromkeys(labels[np.argsort(-energy)]):
        members, others = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
        if len(members) and len(others):
            first = members[np.argmax(energy[members])]
            floors = np.minimum(typical[first], typical[others]) - 2
            near = others[linked[first, others] | no_valley(density, last[first], last[others], floors)]
            alike = near[arrived[near] == arrived[first]]
            labels[np.isin(labels, labels[alike])] = label
    return labels
