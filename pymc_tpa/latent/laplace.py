"""Laplace's approximation to θ's margin, which is exact if ln f is quadratic in u."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.latent.split import Split, with_steps


@dataclass(frozen=True, eq=False)
class Approximations:
    """For each θ: the mode of u, the factors L and D of the Hessian there, and the log margin."""

    mode: Array
    lower: Array
    precision: Array
    log_margin: Array


class Marginal:
    """Newton's method starts from ``guess(θ)``. While ``learning``, new kinds of Hessian join the reader's basis."""

    def __init__(self, density: Budgeted, split: Split, rng: np.random.Generator) -> None:
        self.density, self.split, self.hessian, self._rng = density, split, split.hessian, rng
        self.learning = split.quadratic and split.hessian.colours > SETTINGS.worth_a_basis
        self.start_from(split.point[split.hessian.entries])

    def start_from(self, mode: Array) -> None:
        self.guess: Callable[[Array], Array] = lambda theta: mode

    @property
    def cost(self) -> float:
        """Rough microseconds for one θ."""
        hessian, gradient = self.hessian, self.density.space.gradient_cost
        once = hessian.triangle.cost + (2 + (1 if len(hessian.basis) else hessian.colours)) * gradient
        return once * (1 if self.split.quadratic else SETTINGS.usual_iterations)

    def __call__(self, theta: Array) -> Array:
        return np.concatenate([np.empty(0), *self.each(theta, lambda rows, fits: fits.log_margin)])

    def each(self, theta: Array, use: Callable[[slice, Approximations], Any]) -> Iterator[Any]:
        """``use`` of the fits, a few at a time, since all their factors might not fit in memory."""
        size = len(self.hessian.triangle.rows) + 8 * len(self.hessian.entries)
        step = max(SETTINGS.numbers_at_once // size, 1)
        parts = [slice(first, first + step) for first in range(0, len(theta), step)]
        self.density.charge(len(theta) * self.cost)
        return (map if self.learning else self.density.map)(lambda rows: use(rows, self.fits(theta[rows])), parts)

    def fits(self, theta: Array) -> Approximations:
        entries, density = self.hessian.entries, self.density.density
        x = np.empty((len(theta), len(self.split.point)))
        x[:, self.split.parents], x[:, entries] = theta, self.guess(theta)
        (log_f, score), size = density(x), len(self.hessian.triangle.rows)
        lower, precision = np.zeros((len(x), size)), np.ones((len(x), len(entries)))
        rows, sound = np.flatnonzero(np.isfinite(log_f)), np.zeros(len(x), bool)
        for _ in range(SETTINGS.newton_iterations):
            if not len(rows):
                break
            own, pivots, sound[rows] = self.hessian.factored(self._nonzeros(x[rows], score[rows]))
            lower, precision[rows] = own if len(rows) == len(x) else _put(lower, rows, own), pivots
            gain = self._step(x, log_f, score, rows, own, pivots)
            if self.split.quadratic:
                break
            # Further steps with the same factor are cheap beside a new one.
            for _ in range(min(self.hessian.colours // SETTINGS.colours_for_a_step, SETTINGS.reused_steps)):
                self._step(x, log_f, score, rows, own, pivots)
            rows = rows[gain > SETTINGS.newton_tolerance]
        log_margin = log_f + 0.5 * (len(entries) * np.log(2 * np.pi) - np.log(precision).sum(1))
        return Approximations(
            x[:, entries], lower, precision, np.where(sound & np.isfinite(log_margin), log_margin, -np.inf)
        )

    def _step(self, x: Array, log_f: Array, score: Array, rows: Array, lower: Array, precision: Array) -> Array:
        """A damped Newton step for some ``rows``, in place.

        Returns the gain that it promised, or 0 if it found none.
        """
        entries, triangle = self.hessian.entries, self.hessian.triangle
        slope = score[rows].take(entries, 1)
        step = triangle.solve_transposed(lower, triangle.solve(lower, slope.copy()) / precision)
        gain, left = 0.5 * np.einsum("ij,ij->i", step, slope), np.arange(len(rows))
        for halvings in range(SETTINGS.halvings):
            trial = x[rows[left]]
            trial[:, entries] += 0.3**halvings * step[left]
            values, slopes = self.density.density(trial)
            rose = values >= log_f[rows[left]] - 1e-12 * np.abs(values) - SETTINGS.newton_tolerance
            rose &= np.isfinite(values)
            moved, left = rows[left[rose]], left[~rose]
            x[moved], log_f[moved], score[moved] = trial[rose], values[rose], slopes[rose]
            if not len(left):
                break
        gain[left] = 0
        return gain

    def _nonzeros(self, x: Array, score: Array) -> Array:
        density = self.density.density
        if not self.learning:
            return self.hessian.nonzeros(density, x, score)
        found = np.empty((len(x), len(self.hessian.rows)))
        for row in range(len(x)):
            given = density, x[row : row + 1], score[row : row + 1]
            (found[row],), (spanned,) = self.hessian.by_basis(*given)
            if not spanned:
                found[row] = self.hessian.by_colours(*given)[0]
                self._learn(found[row])
        return found

    def _learn(self, nonzeros: Array) -> None:
        hessian, size = self.hessian, len(self.hessian.entries)
        if not self.learning or not np.isfinite(nonzeros).all():
            return
        if len(hessian.basis) >= min(SETTINGS.max_basis, size // 2, SETTINGS.basis_numbers // len(nonzeros)):
            # These Hessians span no small space.
            self.hessian, self.learning = (
                replace(hessian, basis=hessian.basis[:0], sketches=hessian.sketches[:0]),
                False,
            )
            return
        probe = hessian.probe
        if not len(hessian.basis):
            sizes = with_steps(hessian, nonzeros[:size], True).steps
            probe = sizes * self._rng.choice([-1, 1], size) * self._rng.uniform(0.5, 1, size)
        sketch = np.bincount(hessian.rows, nonzeros * probe[hessian.columns], size)
        sketch += np.bincount(hessian.columns[size:], nonzeros[size:] * probe[hessian.rows[size:]], size)
        sketch *= np.abs(probe)
        for _ in range(2):
            weights = hessian.sketches @ sketch
            sketch, nonzeros = sketch - weights @ hessian.sketches, nonzeros - weights @ hessian.basis
        if (length := np.linalg.norm(sketch)) > 0:
            basis, sketches = (
                np.vstack([hessian.basis, nonzeros / length]),
                np.vstack([hessian.sketches, sketch / length]),
            )
            self.hessian = replace(hessian, probe=probe, basis=basis, sketches=sketches)


def _put(array: Array, rows: Array, values: Array) -> Array:
    array[rows] = values
    return array
