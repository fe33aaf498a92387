"""Fit the map of the latent entries: interpolate Laplace's approximation in θ, then correct its shape."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import LogDensity, draw_parents, monomials, widened_margin
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.maps.curvature.conditional import WARP_CLIP, Latent, Polynomials
from pymc_tpa.maps.curvature.skew import COEFFICIENTS, CUBIC, REACH, running_area
from pymc_tpa.maps.layers import log_normal
from pymc_tpa.maps.mixture import Mixture


def interpolated(marginal: Marginal, margin: Mixture, budget: float, rng: np.random.Generator) -> Latent:
    """Regress the mode and the factors on polynomials of θ, at draws a little wider than its ``margin``."""
    split, dim = marginal.split, len(marginal.split.parents)
    most = int(
        np.clip(budget / marginal.cost / SETTINGS.draws_for_a_coefficient, 2 * dim + 1, SETTINGS.max_polynomials)
    )
    factors = monomials(dim, most)
    count = (
        int(np.clip(budget / marginal.cost, SETTINGS.draws_for_a_coefficient * len(factors) + 8, 6 * len(factors) + 30))
        if dim
        else 1
    )
    theta = draw_parents(
        widened_margin(margin, dim, 0.5, SETTINGS.interpolated_width) if dim else margin, count, dim, rng
    )
    polynomials = Polynomials(theta.mean(0), theta.std(0), factors)
    features, size = polynomials(theta), len(marginal.hessian.entries)
    # The factor below the diagonal may be large, and then gets fewer polynomials.
    below = len(marginal.hessian.triangle.rows)
    degrees = (factors > 0).sum(1)
    ends = [int(np.sum(degrees <= degree)) for degree in range(1, degrees.max(initial=1) + 1)]
    shared = max(end for end in ends if end == ends[0] or end * below <= SETTINGS.factor_numbers)
    whole, lower, gram = np.zeros((len(factors), 2 * size)), np.zeros((shared, below)), np.zeros((len(factors),) * 2)
    for rows, fits in marginal.each(theta, lambda rows, fits: (rows, fits)):
        sound = np.isfinite(fits.log_margin)
        own = features[rows][sound]
        whole += own.T @ np.hstack([fits.mode[sound], np.log(fits.precision[sound])])
        lower += own[:, :shared].T @ (fits.lower if sound.all() else fits.lower[sound])
        gram += own.T @ own
    whole, lower = (np.linalg.pinv(gram[: len(part), : len(part)], 1e-13, True) @ part for part in (whole, lower))
    mean, log_precision = whole[:, :size].copy(), whole[:, size:].copy()
    no_skew = np.empty((0, COEFFICIENTS * size))
    return Latent(
        split.parents,
        marginal.hessian,
        polynomials,
        mean,
        lower,
        log_precision,
        no_skew,
        split.quadratic,
        marginal.density.for_parts,
    )


def afresh(latent: Latent, quadratic: bool) -> Latent:
    """``latent``, with a new Hessian for each θ."""
    mean = latent.mean[:1] if quadratic else latent.mean
    return replace(latent, mean=mean, lower=latent.lower[:0], log_precision=latent.log_precision[:0], newton=True)


def conditional_weights(density: Density, latent: Latent, theta: Array, z: Array) -> Array:
    """ln f/q(u | θ), at the u that the normal scores ``z`` give."""
    inner = np.empty((len(theta), density.space.dim))
    inner[:, latent.parents], inner[:, latent.hessian.entries] = theta, z
    x, log_det, _ = latent.forward(inner)
    return np.nan_to_num(
        density(x)[0] + log_det - log_normal(np.atleast_2d(z)), nan=-np.inf, neginf=-np.inf, posinf=-np.inf
    )


def paired_margin(density: Density, latent: Latent, middle: Array, rng: np.random.Generator) -> LogDensity:
    """A noisy log margin of θ, up to a constant. The noise that z alone makes is measured at ``middle``, and
    removed.
    """
    size, group = len(latent.hessian.entries), SETTINGS.sharing_scores

    def log_margin(theta: Array) -> Array:
        found = []
        for first in range(0, len(theta), step := group * max(SETTINGS.numbers_at_once // (4 * size * group), 1)):
            part = theta[first : first + step]
            z, shared = rng.standard_normal((-(-len(part) // group), size)), np.arange(len(part)) // group
            at_middle = conditional_weights(density, latent, np.tile(middle, (len(z), 1)), z)
            found.append(conditional_weights(density, latent, part, z[shared]) - at_middle[shared])
        return np.nan_to_num(np.concatenate(found), nan=-np.inf, neginf=-np.inf, posinf=-np.inf)

    return log_margin


def conditional_variance(density: Density, latent: Latent, theta: Array, rng: np.random.Generator) -> float:
    """The variance of ln w given θ, on average over the rows of ``theta``."""
    size = len(latent.hessian.entries)
    first, second = (
        conditional_weights(density, latent, theta, rng.standard_normal((len(theta), size))) for _ in range(2)
    )
    squares = np.nan_to_num((first - second) ** 2 / 2, nan=1e12, posinf=1e12)
    return float(np.mean(np.minimum(squares, 30 * np.median(squares) + 1)))


def edge_variance(density: Density, latent: Latent, margin: Mixture, rng: np.random.Generator) -> float:
    """The greatest variance of ln w given θ, among points at the edge of θ's ``margin`` along each of its axes.

    A poor conditional lowers the weights, and so looks like the end of the margin.
    Only a good one shows that it is.
    """
    dim, count = len(latent.parents), SETTINGS.edge_draws
    g = SETTINGS.edge * np.concatenate([np.eye(dim), -np.eye(dim)])
    edges = np.concatenate(
        [part.forward(g)[0] for part, w in zip(margin.maps, margin.log_weights) if w > np.log(SETTINGS.edge_share)]
    )
    z = rng.standard_normal((count * len(edges), len(latent.hessian.entries)))
    log_w = np.maximum(conditional_weights(density, latent, np.repeat(edges, count, 0), z), -1e100).reshape(-1, count)
    low, high = np.quantile(log_w, [0.25, 0.75], axis=1)
    return float(np.max((high - low) / 1.349) ** 2)


@cache
def _fields() -> tuple[Array, Array, Array]:
    """On a grid of z, how each coefficient moves a point; and the inverse of their Fisher information."""
    grid = np.linspace(-6, 6, 1201)
    slopes = np.array([np.interp(grid, np.arange(-REACH, REACH + 1), column) for column in CUBIC.T])
    moves = (grid[1] - grid[0]) * running_area(slopes.T).T
    moves = np.vstack([np.ones(len(grid)), moves - moves[:, [len(grid) // 2]]])
    scores = np.vstack([np.zeros(len(grid)), slopes]) - grid * moves
    information = (scores * special.softmax(-0.5 * grid**2)) @ scores.T
    return grid, moves, np.linalg.inv(information + SETTINGS.skew_ridge * np.diag([0, 0, 1, 1, 1]))


def reshaped(density: Density, latent: Latent, theta: Array, terms: int, rng: np.random.Generator) -> Latent:
    """One natural-gradient step on the warps, towards the least divergence of the map from the model.

    The force that is left at a draw of the map tells each entry's error. For separable entries it depends on that
    entry alone, so the warps become the quantile maps of the exact conditionals, within what their family holds.
    """
    entries, features = latent.hessian.entries, latent.polynomials(theta, WARP_CLIP)[:, :terms]
    skew = np.zeros((terms, COEFFICIENTS * len(entries)))
    skew[: len(latent.skew)] = latent.skew[:terms]
    latent, (grid, moves, inverse) = replace(latent, skew=skew), _fields()
    projection, step = np.linalg.pinv(features.T @ features, 1e-10, True) @ features.T, np.zeros(skew.shape)
    squares = np.zeros(skew.shape[1])
    chunk = max(SETTINGS.numbers_at_once // (8 * len(entries)), 16) // 2 * 2
    for first in range(0, len(theta), chunk):
        rows = slice(first, first + chunk)
        inner = rng.standard_normal((len(theta[rows]), density.space.dim))
        inner[:, latent.parents] = theta[rows]
        x, _, pull = latent.forward(inner)
        log_f, score = density(x)
        z = inner.take(entries, 1)
        force = np.clip(np.nan_to_num(pull(score).take(entries, 1) + z), -SETTINGS.most_force, SETTINGS.most_force)
        force[~np.isfinite(log_f)] = 0
        signals = _signals(z, force, grid, inverse @ moves)
        step, squares = step + projection[:, rows] @ signals, squares + np.einsum("ij,ij->j", signals, signals)
    # Noise in thousands of coefficients would add up, so each kind is shrunk towards its mean over the entries.
    steps = step.reshape(terms, COEFFICIENTS, -1)
    noise = np.outer((projection**2).sum(1), squares.reshape(COEFFICIENTS, -1).mean(1) / len(theta))
    kept, middle = np.clip(1 - noise / np.maximum(steps.var(2), 1e-300), 0, 1)[..., None], steps.mean(2)[..., None]
    return replace(latent, skew=skew + SETTINGS.skew_rate * (middle + kept * (steps - middle)).reshape(skew.shape))


def _signals(z: Array, force: Array, grid: Array, table: Array) -> Array:
    at = np.clip((z - grid[0]) / (grid[1] - grid[0]) + 0.5, 0, len(grid) - 1).astype(np.intp)
    return np.hstack([force * column.take(at) for column in table])
