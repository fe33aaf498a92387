"""The center: which ball it is, and the draws that measure its mass."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from pymc_tpa.ball.geometry import Balls, log_mass, normal_size
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.mixture import Mixture
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves

_LOG_2 = float(np.log(2))
_STATES_APART = 3  # Cycles between a run's first draw and the last state that is weighed before it.
_NUMBERS_AT_ONCE = 200_000


class NoFlatCenter(ValueError):
    """The paper's center was asked for, and there is none."""


@dataclass(frozen=True, eq=False)
class Center:
    """The ball of this ``radius``.

    A ``flat`` one is the paper's, measured by uniform draws. Any other is measured by a bridge between draws
    from q and the runs' final points, which first anneal towards each other over some ``rungs``; or each
    final point moves on, and is weighed again, for some ``repeats``. Each rung has one of the ``heats``, and a row
    of ``step_sizes``; if there are none, the heats are even, and the steps are those of the count.
    """

    radius: float
    flat: bool = False
    rungs: int = 0
    repeats: int = 0
    heats: Array = field(default_factory=lambda: np.empty(0))
    step_sizes: Array = field(default_factory=lambda: np.empty(0))

    def log_volume(self, dim: int) -> float:
        """What the mean weight is to be multiplied by: the volume (2ε)ᵈ/d! if flat, otherwise G(ε)."""
        if self.flat:
            return float(dim * np.log(2 * self.radius) - special.gammaln(dim + 1))
        return float(log_mass(np.array([self.radius]), dim)[0])

    def weigh_reference(
        self, target: Target, moves: Moves, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Log weights of independent draws, and the draws at which the density is NaN or +inf."""
        weights, undefined = [], []
        for rows in np.array_split(np.arange(count), min(count * target.dim // _NUMBERS_AT_ONCE + 1, count)):
            setting = Setting(target, Balls.equal(self.radius, len(rows), target.dim), rng)
            if self.flat:
                points = _uniform(target, self.radius, len(rows), rng)
                weights.append(_log_f_in_laplace(points))
            else:
                points = target.reference(setting.balls, rng)
                weights.append(self._anneal(setting, moves, points, upwards=True))
            undefined.append(points.undefined)
        return np.concatenate(weights), np.concatenate(undefined)

    def weigh_posterior(self, target: Target, moves: Moves, live: Points, rng: np.random.Generator) -> Array:
        if self.flat:
            return _log_f_in_laplace(live)
        setting = Setting(target, Balls.equal(self.radius, len(live), target.dim), rng)
        weights, step = [self._anneal(setting, moves, live, upwards=False)], annealing_moves(moves, target)
        for _ in range(self.repeats):
            live = step(setting, live)
            weights.append(live.log_w)
        return np.concatenate(weights)

    def states_weighed(self, moves: Moves) -> int:
        """How many states on the way to a run's first draw are weighed too, if they lie in the center.

        They save repeats. The last few are left out, as the count must not depend on them.
        """
        return max(moves.cycles - _STATES_APART, 0) if self.repeats and not (self.rungs or self.flat) else 0

    def rung_moves(self, moves: Moves, target: Target) -> list[Moves]:
        step = annealing_moves(moves, target)
        return [replace(step, step_sizes=sizes) for sizes in self.step_sizes] or [step] * self.rungs

    def _anneal(self, setting: Setting, moves: Moves, points: Points, upwards: bool) -> Array:
        """The integral of ln w over the heat t, along a path through the densities q·wᵗ.

        By Crooks's identity, it has the same two laws on paths up and down as ln w has at the two ends.
        """
        heats = self.heats if len(self.heats) else np.arange(1, self.rungs + 1) / (self.rungs + 1)
        way, rises = 1 if upwards else -1, np.diff([0, *heats, 1])
        work = rises[::way][0] * points.log_w
        for heat, rise, step in zip(heats[::way], rises[::way][1:], self.rung_moves(moves, setting.target)[::way]):
            points = step(replace(setting, heat=float(heat)), points)
            work += rise * points.log_w
        return work


def annealing_moves(moves: Moves, target: Target) -> Moves:
    """One reversible move, as Crooks's identity needs: of the real entries, unless most are discrete."""
    if target.discrete.mean() > 0.5:
        return Moves(moves.step_sizes, "none", jumps=0, block=max(moves.block, 1.0), keep_label=True)
    return Moves(moves.step_sizes, "hmc", jumps=0, keep_label=True)


def _uniform(target: Target, radius: float, count: int, rng: np.random.Generator) -> Points:
    spacings = rng.standard_exponential((count, target.dim + 1))
    sizes = radius * spacings[:, 1:] / spacings.sum(1, keepdims=True)
    g = normal_size(sizes) * rng.choice([-1, 1], sizes.shape)
    return target.visit(target.mixture.draw_labels(count, rng), g, target.shell(count)).points()


def _log_f_in_laplace(points: Points) -> Array:
    """The density in the coordinates z, in which the ball is an L1 ball: w times the Laplace density."""
    return points.log_w - points.radius - points.g.shape[1] * _LOG_2


def level_mixture(target: Target) -> Mixture:
    """Reweigh the maps so that w is the same at the middle of each, as a flat center needs."""
    mixture, count = target.mixture, len(target.mixture)
    for _ in range(200 * (count > 1)):
        middles = Target(target.density, mixture).visit(
            np.arange(count), np.zeros((count, target.dim)), target.shell(count)
        )
        log_w = middles.points().log_w
        if not np.isfinite(log_w).all() or np.ptp(log_w) < 0.01:
            break
        mixture = Mixture(mixture.maps, special.log_softmax(mixture.log_weights + log_w))
    return mixture


def flat_center(target: Target, rng: np.random.Generator) -> tuple[Center, float]:
    """A ball on which f varies by less than a factor of 2, with a margin, and its rough log mass."""
    for radius in 0.6 * 0.75 ** np.arange(40):
        center = Center(float(radius), flat=True)
        weights = _log_f_in_laplace(_uniform(target, radius, 2000, rng))
        # In many dimensions no draw comes near the middle, where the Laplace density peaks.
        middle = _log_f_in_laplace(_uniform(target, 1e-9 * radius, 16, rng))
        if np.ptp(np.concatenate([weights, middle])) < 0.9 * _LOG_2:
            return center, center.log_volume(target.dim) + float(np.mean(weights))
    raise NoFlatCenter(
        'No ball on which the density varies by less than a factor of 2 was found. Use `center="auto"`, '
        "which needs none."
    )
