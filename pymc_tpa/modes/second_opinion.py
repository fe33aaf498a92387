"""A second opinion on where the mass is, which owes nothing to the fitted maps.

A population is tempered from a wide density on the prior's range to the posterior, in the model's own coordinates.
Its estimate of the mass of any set is all but unbiased, so by Markov's inequality it seldom claims mass that is not
there.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.ball.weights import next_rise, resampled
from pymc_tpa.core.arguments import Array
from pymc_tpa.model.draws import prior_spread
from pymc_tpa.modes.settings import SETTINGS

_MAX_ENTRIES = 12  # In more, a population that is cheap enough does not get to the posterior.


@dataclass(frozen=True, eq=False)
class Population:
    """Equally weighted points, their log densities, and the log of the mass that they stand for together."""

    x: Array
    log_f: Array
    log_mass: float

    def among(self, chosen: Array, log_total: float) -> tuple[Array, float]:
        """The distinct ``chosen`` points, and their mass as a share of exp(``log_total``)."""
        return np.unique(self.x[chosen], axis=0), float(chosen.mean() * np.exp(min(self.log_mass - log_total, 50)))


def second_opinion(
    log_density: Callable[[Array], Array], prior: Array, evaluations: float, rng: np.random.Generator
) -> Population | None:
    """With about so many ``evaluations``; None if that is too few, or the entries too many."""
    dim = prior.shape[1]
    moves = 2 + dim // 3
    count = int(min(evaluations / (SETTINGS.usual_heats * moves), SETTINGS.most_tempered))
    if count < SETTINGS.fewest_tempered or not 0 < dim <= _MAX_ENTRIES:
        return None
    middle, scale = np.median(prior, axis=0), np.minimum(prior_spread(prior), 1e6 + np.abs(prior).min(0))
    constant = -dim * special.betaln(0.5, SETTINGS.degrees / 2) - np.log(scale * SETTINGS.degrees**0.5).sum()

    def weigh(x: Array) -> tuple[Array, Array]:
        log_base = constant - (SETTINGS.degrees + 1) / 2 * np.log1p(((x - middle) / scale) ** 2 / SETTINGS.degrees).sum(
            1
        )
        log_w = log_density(x) - log_base
        return log_base, np.where(np.isfinite(log_w), log_w, -np.inf)

    x = middle + scale * rng.standard_t(SETTINGS.degrees, (count, dim))
    (log_base, log_w), heat, log_mass = weigh(x), 0.0, 0.0
    for _ in range(SETTINGS.max_heats):
        if np.isfinite(log_w).sum() < 4:
            return None
        rise = next_rise(log_w, 1 - heat, SETTINGS.kept_by_tempering)
        log_mass, heat = log_mass + special.logsumexp(rise * log_w) - np.log(count), heat + rise
        rows = resampled(special.softmax(rise * log_w), count, rng)
        x, log_base, log_w = x[rows], log_base[rows], log_w[rows]
        for _ in range(moves * (3 if heat >= 1 else 1)):
            # Differential evolution, on every scale, in all entries or in a few.
            first, second = rng.integers(count, size=(2, count))
            size = np.where(rng.random((count, 1)) < 0.1, 1, 10 ** rng.uniform(-1.5, 0, (count, 1)))
            trial = x + size * (x[first] - x[second]) * (rng.random((count, dim)) < rng.uniform(0, 2, (count, 1)))
            new_base, new_w = weigh(trial)
            moved = -rng.standard_exponential(count) < new_base - log_base + heat * (new_w - log_w)
            x[moved], log_base[moved], log_w[moved] = trial[moved], new_base[moved], new_w[moved]
        if heat >= 1:
            return Population(x, log_w + log_base, float(log_mass))
    return None
