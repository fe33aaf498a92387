"""What the pilot carries from one window to the next."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from pymc_tpa.sampling.balls.reference import Reference
from pymc_tpa.sampling.balls.target import Points, Target
from pymc_tpa.sampling.checks.of_the_pilot import MOST_MISSED
from pymc_tpa.sampling.curvature.latent import Latent
from pymc_tpa.sampling.modes.regions import Region
from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, Found
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.transports.interface import Composition
from pymc_tpa.sampling.transports.normal_mixture_fit import Values
from pymc_tpa.sampling.weights import resampled
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.cached import cached_property

NEARLY_EXACT = 0.2  # A variance of the log weights at which local moves and finer maps add nothing.
ROUGH = 14.0  # A variance of the log weights above which a bridge cannot tell a mass without annealing.
_MIXING = 0.5  # A correlation across a window, above which its draws tell little.
_TEST_DRAWS = 256
_GROWTH_OF_THE_SPREAD = 0.4  # Nats, which chance and a sound repair may add.
_OVERLAP = 0.004  # One component's mean responsibility for another's draws, above which the two are one mode.
HEAVY = 0.03  # A share of the mass. A lighter component links no two modes, and a lighter mode has no tails to follow.


@dataclass(frozen=True, eq=False)
class Window:
    """The ``draws`` of so many ``cycles``, each of which stands for one of these ``shares`` of the posterior.

    No fit has used those that are ``held_out``. ``autocorrelation`` is that across most of the window, and ``gain``
    is the nats by which a refit to the draws improved on the maps that made them.
    """

    draws: Points
    shares: Array
    held_out: Array
    cycles: int
    autocorrelation: float
    gain: float = np.inf

    @property
    def is_mixing(self) -> bool:
        return self.autocorrelation < _MIXING

    def by_mass(self, count: int, rng: np.random.Generator) -> Points:
        """So many of the draws, each mode's in proportion to its mass."""
        return self.draws.take(resampled(self.shares, count, rng))


@dataclass(frozen=True, eq=False)
class State:
    """A reference density for the ``task``, the last ``window`` of draws, and all that scouts have ``found``.

    The ``earlier_draws`` were made under other maps, and wait for the next of the ``scoutings``. That follows
    only the tails that are ``suspects``, unless those are None. Where calls are expensive, the ``values`` of all those
    that each window made are kept.
    """

    task: Task
    regions: tuple[Region, ...]
    latent: Latent | None = None
    window: Window | None = None
    found: tuple[Found, ...] = ()
    earlier_draws: tuple[Found, ...] = ()
    values: tuple[Values, ...] = ()
    suspects: frozenset[object] | None = None
    scoutings: int = 0
    block_size: float = 1.0

    def __str__(self) -> str:
        text = f"ln Z {self.log_mass:.3f}, variance of ln w {self.variance:.2f}"
        if self.window is not None:
            text += f", {self.window.cycles} cycles, autocorrelation {self.window.autocorrelation:.2f}"
            text += f", gain {self.window.gain:.2f}"
        return text + f", shares {self.reference.weights.round(3)[:8]}, work {self.task.counted.work:.2g}"

    @cached_property
    def reference(self) -> Reference:
        log_weights = special.log_softmax([component.log_mass for component in self.regions])
        log_weights = special.log_softmax(np.maximum(log_weights, -30))
        return Reference(tuple(component.transport for component in self.regions), log_weights, self.latent)

    @cached_property
    def target(self) -> Target:
        return Target(self.task.density, self.reference)

    @property
    def log_mass(self) -> float:
        return float(special.logsumexp([component.log_mass for component in self.regions]))

    @property
    def heaviest(self) -> Region:
        return max(self.regions, key=lambda component: component.log_mass)

    @property
    def step_sizes(self) -> Array:
        return np.array([component.step_size for component in self.regions])

    @cached_property
    def log_weights(self) -> Array:
        """ln w at held-out draws; or, before any window, where the heaviest component's chains start."""
        if self.window is None:
            x = self.heaviest.x[: _TEST_DRAWS // 4]
            log_f = self.task.density(x, "value")[0]
        else:
            shares = self.window.shares * self.window.held_out
            rows = resampled(shares, min(_TEST_DRAWS, int(np.count_nonzero(shares))), stream(0))
            x = self.window.draws.x[rows]
            log_f = self.window.draws.log_f[rows]
        return np.clip(self.target.log_weights(x, log_f), -1e100, 1e100)

    @cached_property
    def variance(self) -> float:
        """The variance of the log weights, without the few wildest. It is 0 for an exact map."""
        return float(np.var(np.clip(self.log_weights, *np.quantile(self.log_weights, [0.01, 0.99]))))

    @cached_property
    def spread(self) -> float:
        """The standard deviation of ln w at the draws, from its quantiles."""
        low, high = np.quantile(self.log_weights, [0.16, 0.84])
        return float(high - low) / 2

    @cached_property
    def highest_usual_weight(self) -> float:
        """The median of ln w at the draws, plus 2.5 standard deviations.

        A repair must bring the high weights down. It does not pass by making the others so wild that those seem usual.
        """
        least = min((found.spread for found in self.found), default=np.inf)
        return float(np.median(self.log_weights)) + 2.5 * min(self.spread, least + _GROWTH_OF_THE_SPREAD)

    @cached_property
    def missed_shares(self) -> Array:
        """For each of the scouts' finds, the share of the mass that the chains miss."""
        return np.array([found.missed_share(self.highest_usual_weight, self.target) for found in self.found])

    def missed_share(self, check: str | None = None) -> float:
        """The share of the mass that the maps miss, as found for one ``check`` or for all. Each place counts once."""
        by_place: dict[object, float] = {}
        for found, share in zip(self.found, self.missed_shares):
            if check in (None, found.check) and share > self.task.tolerated_share:
                by_place[found.place] = max(by_place.get(found.place, 0.0), float(share))
        return max(by_place.pop(ANYWHERE, 0.0), sum(by_place.values()))

    @property
    def misses_mass(self) -> bool:
        """Whether the maps miss enough for another repair. The more repairs have fallen short, the more that takes."""
        out_of_reach = max((found.out_of_reach for found in self.found), default=0.0)
        worth_a_repair = 2 * max(self.scoutings, 2) * self.task.tolerated_share
        return out_of_reach < MOST_MISSED and self.missed_share() > worth_a_repair

    @property
    def has_converged(self) -> bool:
        """Whether the chains mix, and the maps have stopped improving."""
        return self.window is not None and self.window.is_mixing and self.has_stopped_improving

    @property
    def has_stopped_improving(self) -> bool:
        """Whether a refit gained little, and the chains mix or can have no longer window."""
        if self.window is None or not (self.window.is_mixing or self.window.cycles >= self.task.longest_window):
            return False
        # With no work left for better maps, it is enough that the chains had converged before the scouts went out.
        return self.window.gain < 0.2 + 0.1 * min(self.variance, 20) or (self.scoutings > 0 and self.task.is_spent)

    @cached_property
    def modes(self) -> Array:
        """The mode of each component. Components whose draws overlap are of one mode."""
        if len(self.regions) == 1:
            return np.zeros(1, int)
        overlap = np.array([self._responsibilities_at(component) for component in self.regions])
        weights = self.reference.weights
        # A light, wide component may straddle two modes, so it joins only the heavier one that it overlaps most.
        upwards = overlap * (weights > weights[:, None])
        joins = (upwards == upwards.max(1, keepdims=True)) & (upwards > _OVERLAP / 2)
        links = (overlap > _OVERLAP) & (np.minimum.outer(weights, weights) > HEAVY)
        return connected_components(joins | links)[1]

    @property
    def parts_modes(self) -> bool:
        """Whether there are several modes with good maps, which one transport should not replace."""
        return bool(self.modes.any()) and self.variance < ROUGH

    def whole_region(self, transport: Composition) -> Region:
        """One region with this ``transport``, in place of them all."""
        assert self.window is not None
        x = self.window.by_mass(len(self.heaviest.x), self.task.rng).x if len(self.regions) > 1 else self.heaviest.x
        hits = sum(region.hits for region in self.regions)
        return Region(transport, x, self.log_mass, hits, self.heaviest.step_size)

    def _responsibilities_at(self, component: Region) -> Array:
        """Each component's mean share of the reference density at the draws of this one."""
        y = self.reference.from_model(component.x[:_TEST_DRAWS])[0]
        return np.nan_to_num(special.softmax(self.reference.log_terms(y), axis=1)).mean(0)
