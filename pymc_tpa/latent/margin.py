"""Fit maps to θ's margin from its values alone, by adaptive importance sampling."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from pymc_tpa.ball.weights import resampled, tempered
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.fit.affine import dense_of, spread
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.fit.splitting import split
from pymc_tpa.maps.layers import log_normal
from pymc_tpa.maps.mixture import Map, Mixture, draw_columns

LogDensity = Callable[[Array], Array]


def monomials(dim: int, most: int) -> Array:
    """The rows of `Polynomials.factors`, lowest degree first: all whole degrees that ``most`` allows, or squares."""
    rows: list[tuple[int, ...]] = [(), *((j,) for j in range(1, dim + 1))]
    for degree in range(2, SETTINGS.max_degree + 1):
        if math.comb(dim + degree, degree) > most:
            rows += [(j,) * degree for j in range(1, dim + 1)] if len(rows) + dim <= most or degree == 2 else []
            break
        rows += itertools.combinations_with_replacement(range(1, dim + 1), degree)
    return np.array([(*row, *[0] * (SETTINGS.max_degree - len(row))) for row in rows])


def draw_parents(margin: Mixture, count: int, dim: int, rng: np.random.Generator) -> Array:
    return margin.forward(margin.draw_labels(count, rng), rng.standard_normal((count, dim)))[0]


def margin_density(margin: Mixture, theta: Array) -> Array:
    return special.logsumexp(margin.log_parts(theta), axis=1)


def widened_margin(margin: Mixture, dim: int, share: float, widening: float) -> Mixture:
    """``margin`` with a ``share`` of its mass in wider copies, which bound the weights in its tails."""
    wider = Diagonal(np.zeros(dim), np.full(dim, 1 + widening / dim**0.5))
    maps = (*margin.maps, *(Map((*part.layers, wider)) for part in margin.maps))
    return Mixture(maps, np.concatenate([margin.log_weights + np.log1p(-share), margin.log_weights + np.log(share)]))


def recentered(part: Map, target: LogDensity, dim: int, count: int, rng: np.random.Generator) -> tuple[Map, float]:
    """``part`` after a Newton step on a quadratic regression of the log target; also the size of that step.

    Unlike a fit to weighted draws, this works however far off the map is, and is exact for a normal target.
    """
    first, second = np.triu_indices(dim)
    g = rng.standard_normal((max(count, int(SETTINGS.draws_for_a_coefficient * (len(first) + dim + 4))), dim))
    theta, log_det, _ = part.forward(g)
    values = target(theta) + log_det
    usable = np.isfinite(values)
    if usable.sum() <= len(first) + dim + 1:
        return Map((*part.layers, Diagonal(np.zeros(dim), np.full(dim, 0.4)))), np.inf
    # Cliffs far below the rest would otherwise decide the fit.
    roots = np.sqrt(tempered(values - log_normal(g), SETTINGS.regression_share)[usable] + 1e-9)[:, None]
    design = np.column_stack([np.ones(len(g)), g, g[:, first] * g[:, second]])[usable] * roots
    solution = linalg.solve(
        design.T @ design + 1e-12 * np.eye(design.shape[1]),
        design.T @ ((values[usable] - values[usable].max()) * roots[:, 0]),
        assume_a="sym",
    )
    precision = np.zeros((dim, dim))
    precision[first, second] = -solution[dim + 1 :]
    curvatures, axes = np.linalg.eigh(precision + precision.T)
    curvatures = np.maximum(curvatures, SETTINGS.most_widening**-2)
    shift = axes.T @ solution[1 : dim + 1] / curvatures
    shift *= min(1, SETTINGS.longest_step / max(np.abs(shift).max(), 1e-9))
    step = float(curvatures @ shift**2 + 0.5 * np.sum(np.log(curvatures) ** 2))
    return Map((*part.layers, dense_of(axes @ shift, curvatures**-0.5, axes, np.ones(dim, bool)))), step


@dataclass(frozen=True, eq=False)
class Weighted:
    """Draws from several proposals, weighted as draws from their mixture; fewer than is best, if ``is_sparing``."""

    theta: Array
    log_f: Array
    log_w: Array
    is_sparing: bool

    @cached_property
    def weights(self) -> Array:
        return special.softmax(self.log_w)

    @property
    def effective(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def misfit(self, margin: Mixture, rows: Any = slice(None)) -> float:
        """About the variance of ln w under ``margin``: twice the divergence of the target from it."""
        weights = self.weights[rows] / self.weights[rows].sum()
        used = weights > 0
        log_ratio = np.clip(self.log_f[rows] - self.log_mass - margin_density(margin, self.theta[rows]), -50, 50)
        return float(2 * weights[used] @ (log_ratio + np.expm1(-np.maximum(log_ratio, -3)))[used])

    @property
    def log_mass(self) -> float:
        return float(special.logsumexp(self.log_w) - np.log(len(self.log_w)))


def adapt_margin(
    margin: Mixture, target: LogDensity, dim: int, count: int, rounds: int, rng: np.random.Generator
) -> tuple[Mixture, Weighted, bool]:
    """The best maps found, the draws behind them, and whether the weights settled."""
    proposals, theta, log_f = [], np.empty((0, dim)), np.empty(0)
    for turn in range(rounds):
        proposals.append(widened_margin(margin, dim, SETTINGS.exploring_share, SETTINGS.exploring_width))
        theta = np.concatenate([theta, new := draw_parents(proposals[-1], count, dim, rng)])
        log_f = np.concatenate([log_f, target(new)])
        log_q = special.logsumexp([margin_density(each, theta) for each in proposals], axis=0) - np.log(len(proposals))
        log_w = np.nan_to_num(log_f - log_q, nan=-np.inf, neginf=-np.inf, posinf=-np.inf)
        draws = Weighted(theta, log_f, log_w, count < SETTINGS.most_draws)
        if not np.isfinite(draws.log_w).any():
            return margin, draws, False
        before = draws.misfit(margin)
        if before > SETTINGS.good_margin:
            margin = _refitted(margin, draws, rng)
        # A weight far above the rest marks a tail that the proposals have only begun to reach.
        calm = draws.weights.max() * draws.effective < SETTINGS.calm_weights and draws.effective > min(count / 3, 150)
        if calm and (before < SETTINGS.good_margin or (turn and draws.misfit(margin) > 0.7 * before - 0.03)):
            return margin, draws, True
    return margin, draws, bool(draws.weights.max() < SETTINGS.heaviest_draw)


def covering(margin: Mixture, population: Any, draws: Weighted) -> tuple[float, Mixture | None]:
    """The share of the mass that a second opinion finds beyond ``margin``, and maps that cover it if that is much."""
    dim = population.x.shape[1]
    reach = margin_density(
        widened_margin(margin, dim, SETTINGS.defensive_share, SETTINGS.defensive_width), population.x
    )
    out, lost = population.beyond(
        reach, draws.log_mass + SETTINGS.out_of_reach + 2 * max(draws.misfit(margin), 0) ** 0.5, draws.log_mass
    )
    x = np.unique(population.x[out], axis=0)
    if len(x) < 3 or lost < SETTINGS.worth_a_repair:
        return lost * (len(x) >= 3), None
    weights = special.log_softmax(np.append(margin.log_weights, np.log(np.clip(lost, 0.1, 1))))
    return lost, Mixture((*margin.maps, Map((Diagonal(x.mean(0), spread(x) + 0.03 * spread(population.x)),))), weights)


def _refitted(margin: Mixture, draws: Weighted, rng: np.random.Generator) -> Mixture:
    dim, size = draws.theta.shape[1], SETTINGS.resampled
    weights = tempered(draws.log_w, min(SETTINGS.fewest_effective * (dim + 2) / len(draws.log_w), 0.3))
    rows = resampled(weights, size, rng)
    rough = draws.misfit(margin) > SETTINGS.worth_splitting and draws.effective > SETTINGS.effective_to_split * dim
    return refitted_margin(margin, draws.theta[rows], rows, rough, rng)


def refitted_margin(margin: Mixture, theta: Array, rows: Array, may_split: bool, rng: np.random.Generator) -> Mixture:
    """The best, on held-out draws, of ``margin`` and some new fits. Draws with the same of ``rows`` are related."""
    size, dim = theta.shape
    sample, structure = Sample(theta, np.zeros(size), None, rows % 4 == 0), Structure(np.zeros(dim, bool), [1] * dim)
    labels, parts = draw_columns(margin.log_parts(sample.x), rng), []
    for label, part in enumerate(margin.maps):
        own = sample.take(labels == label)
        enough = len(np.unique(own.x[:, 0])) > SETTINGS.fewest_effective * (dim + 2) and own.held.sum() > 10
        parts.append(fit_map(own, structure) if enough else part)
    shares = np.log((np.bincount(labels, minlength=len(margin)) + 1) / (size + len(margin)))
    candidates = [Mixture(margin.maps, shares), Mixture(tuple(parts), shares)]
    if may_split and len(margin) < SETTINGS.max_pieces:
        label = int(np.argmax(shares))
        if found := split(sample.take(labels == label), parts[label], structure, rng):
            maps = (*parts[:label], *parts[label + 1 :], *found[0].maps)
            candidates.append(Mixture(maps, np.append(np.delete(shares, label), shares[label] + found[0].log_weights)))
    log_q = [np.maximum(margin_density(each, sample.x[sample.held]), -1e6).mean() for each in candidates]
    return candidates[int(np.argmax(log_q))]
