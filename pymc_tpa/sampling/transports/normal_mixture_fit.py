"""Fit a mixture of normal densities to the values of a density, wherever it has been evaluated.

Expectation maximization gives a start. The loss is then that of noise-contrastive estimation, with each point's label
replaced by its known chance: the cross entropy of q/(q + r) against f/(f + r), where r is a multiple of the density
that the points came from. It is least where q = f whatever r is, so a rough r will do, and a rejected proposal teaches
as much as a draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from pymc_tpa.sampling.transports.knothe_rosenblatt import KnotheRosenblatt
from pymc_tpa.support.arguments import Array

_MOST_COMPONENTS = 32
_TELLING = 2.0  # Nats.
_POINTS_FOR_A_COEFFICIENT = 4
_EM_STEPS = 20
_STEPS = 60
_LARGEST_CHANGE = 3.0  # Of any coefficient. A component that is of no use would otherwise collapse.
_PRIOR = 1.0  # The precision of each coefficient about its start, against that of one point.
_NOISE_RATIO = 5.0  # The higher, the more the loss is the divergence that makes q cover all of f.
_LIKELIHOOD_WEIGHT = 0.05  # Without some likelihood of the places, the mixture could put mass where no point is.
# A coarse mixture, with so many times fewer components that are so many times wider, covers the gaps of the fine one.
_COARSER = 5
_WIDTH = 1.25
_LEAST_COARSE_SHARE = 0.04
_MOST_HIGH_POINTS = 7000
_MOST_LOW_POINTS = 2500
_LOW = -4.0  # A log weight below which a point only tells where the mixture should not be.
_STRETCH = 3.0
_THICKER = 5.0  # In volume.


@dataclass(frozen=True, eq=False)
class Values:
    """The log density ``log_f`` at points ``x``, which were proposed from a density with the log ``log_q`` there."""

    x: Array
    log_f: Array
    log_q: Array

    def take(self, rows: Array) -> "Values":
        return Values(self.x[rows], self.log_f[rows], self.log_q[rows])

    def over(self, log_mass: float) -> "Values":
        """The values of the density over this mass."""
        return Values(self.x, self.log_f - log_mass, self.log_q)

    @staticmethod
    def join(parts: Sequence["Values"]) -> "Values":
        return Values(*map(np.concatenate, zip(*((part.x, part.log_f, part.log_q) for part in parts))))


def fitting_cost(count: int, dim: int) -> float:
    """Rough microseconds for `fit_normal_mixture`, with so many points of so many coordinates."""
    return (
        0.01
        * (_EM_STEPS + _STEPS)
        * _MOST_COMPONENTS
        * min(count, _MOST_HIGH_POINTS + _MOST_LOW_POINTS)
        * (2 + dim / 2)
    )


def fit_normal_mixture(values: Values, rng: np.random.Generator, coarse_share: float = 0.0) -> KnotheRosenblatt | None:
    """A mixture for these ``values`` of a density whose mass is roughly 1; None if they are too few."""
    dim = values.x.shape[1]
    values, copies = _thinned(values, rng)
    log_r = values.log_q + np.log(_NOISE_RATIO)
    weights = special.expit(values.log_f - log_r)
    # A value tells about the shape unless the point is one that the posterior would hardly ever give.
    effective = special.expit(values.log_f - values.log_q + _TELLING).sum()
    coefficients = (dim + 1) * (dim + 2) / 2
    if not effective > 2 * coefficients:
        return None
    count = int(np.clip(effective / (_POINTS_FOR_A_COEFFICIENT * coefficients), 1, _MOST_COMPONENTS))
    weights /= weights.sum()
    rows = np.flatnonzero(weights > 0.001 * weights.max())
    x = values.x[rows]
    try:
        coarse = _by_expectation_maximization(x, weights[rows], math.ceil(count / _COARSER), effective, rng)
        start = _by_expectation_maximization(x, weights[rows], count, effective, rng)
    except np.linalg.LinAlgError:
        # The points are collinear.
        return None
    fine = _Loss(start, values, log_r, weights, copies).least()
    coarse_share = max(coarse_share, _LEAST_COARSE_SHARE)
    return KnotheRosenblatt(
        np.append(fine.log_weights + np.log1p(-coarse_share), coarse.log_weights + np.log(coarse_share)),
        np.concatenate([fine.whiteners, coarse.whiteners / _WIDTH]),
        np.concatenate([fine.shifts, coarse.shifts / _WIDTH]),
    )


def stretched(fitted: KnotheRosenblatt) -> KnotheRosenblatt:
    """The ``fitted`` mixture, with more weight on its light components, and with each longer along its longest axis.

    Lengths are in units of each coordinate's usual width in a component. A second copy is thicker too, to get round a
    bend.
    """
    roots = np.linalg.inv(fitted.whiteners)
    means = -np.einsum("kij,kj->ki", roots, fitted.shifts)
    widths = np.exp(np.exp(fitted.log_weights) @ np.log(np.linalg.norm(roots, axis=2)))
    longest = np.linalg.svd(roots / widths[:, None])[2][:, 0]
    roots += (_STRETCH - 1) * (roots @ longest[..., None]) * longest[:, None]
    # A QR factorization gives the triangular root, and keeps the digits of a thin component.
    lower = np.swapaxes(np.linalg.qr(roots.transpose(0, 2, 1), mode="r"), 1, 2)
    whiteners = np.tril(np.linalg.inv(lower * np.sign(np.diagonal(lower, axis1=1, axis2=2))[:, None]))
    whiteners = np.concatenate([whiteners, whiteners / _THICKER ** (1 / len(widths))])
    shifts = -np.einsum("kij,kj->ki", whiteners, np.tile(means, (2, 1)))
    return KnotheRosenblatt(special.log_softmax(np.tile(fitted.log_weights / 2, 2)), whiteners, shifts)


def _thinned(values: Values, rng: np.random.Generator) -> tuple[Values, Array]:
    """A random choice of the ``values``, if they are many; and how many of them each stands for."""
    is_high = values.log_f - values.log_q > _LOW
    low, high = np.bincount(is_high, minlength=2) + 1
    chances = np.minimum(np.where(is_high, _MOST_HIGH_POINTS / high, _MOST_LOW_POINTS / low), 1)
    rows = np.flatnonzero((rng.random(len(chances)) < chances) & np.isfinite(values.log_q))
    return values.take(rows), chances[is_high].max(initial=0) / chances[rows]


def _log_dets(mixture: KnotheRosenblatt) -> Array:
    """The log determinant of each component's whitener."""
    return np.log(np.diagonal(mixture.whiteners, axis1=1, axis2=2)).sum(1)


def _log_terms(mixture: KnotheRosenblatt, z: Array) -> Array:
    """ln(weight × density) of each component, at the points that it whitens to ``z``."""
    squares = np.einsum("knd,knd->kn", z, z)
    return (mixture.log_weights + _log_dets(mixture))[:, None] - (squares + z.shape[2] * np.log(2 * np.pi)) / 2


def _from_shares(x: Array, shares: Array, effective: float) -> KnotheRosenblatt:
    """The mixture whose components have these ``shares`` of each point. Small ones borrow from the others' shape."""
    masses = shares.sum(1) + 1e-300
    means = shares @ x / masses[:, None]
    residuals = x - means[:, None]
    sums = (shares[..., None] * residuals).transpose(0, 2, 1) @ residuals
    borrowed = x.shape[1] / effective / 4
    pooled = sums.sum(0) + 1e-12 * np.diag(x.var(0))
    whiteners = np.tril(
        np.linalg.inv(np.linalg.cholesky((sums + borrowed * pooled) / (masses + borrowed)[:, None, None]))
    )
    return KnotheRosenblatt(special.log_softmax(np.log(masses)), whiteners, -np.einsum("kij,kj->ki", whiteners, means))


def _by_expectation_maximization(
    x: Array, weights: Array, count: int, effective: float, rng: np.random.Generator
) -> KnotheRosenblatt:
    """A mixture of so many components. They start far apart under the normal density of all the points."""
    [z] = _from_shares(x, weights[None], effective).whitened(x)
    distances = [((z - z[rng.choice(len(z), p=weights / weights.sum())]) ** 2).sum(1)]
    for _ in range(count - 1):
        chances = weights * np.min(distances, axis=0) + 1e-300
        distances.append(((z - z[rng.choice(len(z), p=chances / chances.sum())]) ** 2).sum(1))
    shares = np.argmin(distances, axis=0) == np.arange(count)[:, None]
    for _ in range(_EM_STEPS):
        mixture = _from_shares(x, shares * weights, effective)
        shares = special.softmax(_log_terms(mixture, mixture.whitened(x)), axis=0)
    return mixture


class _Loss:
    """The loss as a function of changes to a ``start``, each in units in which it has about the same curvature."""

    def __init__(self, start: KnotheRosenblatt, values: Values, log_r: Array, weights: Array, copies: Array) -> None:
        self._start = start
        self._copies = copies
        self._z = start.whitened(values.x)
        self._log_dets = _log_dets(start)
        self._chances = special.expit(values.log_f - log_r)
        self._log_r = log_r
        self._weights = weights
        self._units = 1 / np.sqrt(np.exp(start.log_weights) + 0.1 / len(start.log_weights))[:, None]
        self._lower = np.tril_indices(values.x.shape[1])

    def least(self) -> KnotheRosenblatt:
        """The mixture with the least loss."""
        count, dim = self._start.shifts.shape
        zeros = np.zeros(1 + count * (1 + dim + len(self._lower[0])))
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS}
        limits = _LARGEST_CHANGE / np.append(1, np.repeat(self._units, (len(zeros) - 1) // count))
        bounds = optimize.Bounds(-limits, limits)
        found = optimize.minimize(self, zeros, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        change = self._change(found.x[1:])
        shifts = np.einsum("kij,kj->ki", change.whiteners, self._start.shifts) + change.shifts
        return KnotheRosenblatt(change.log_weights, change.whiteners @ self._start.whiteners, shifts)

    def _change(self, coefficients: Array) -> KnotheRosenblatt:
        """The mixture, as it looks to the points that each component of the start has whitened."""
        count, dim = self._start.shifts.shape
        logits, shifts, triangles = np.split(self._units * coefficients.reshape(count, -1), [1, 1 + dim], axis=1)
        whiteners = np.zeros((count, dim, dim))
        whiteners[:, *self._lower] = triangles
        diagonal = np.arange(dim)
        whiteners[:, diagonal, diagonal] = np.exp(whiteners[:, diagonal, diagonal])
        return KnotheRosenblatt(special.log_softmax(self._start.log_weights + logits[:, 0]), whiteners, shifts)

    def __call__(self, coefficients: Array) -> tuple[float, Array]:
        """The loss and its gradient. The first coefficient is the log mass of f, which is known only roughly."""
        change = self._change(coefficients[1:])
        z = self._z @ change.whiteners.transpose(0, 2, 1) + change.shifts[:, None]
        log_terms = _log_terms(change, z) + self._log_dets[:, None]
        highest = log_terms.max(0)
        shares = np.exp(log_terms - highest)
        log_q = highest + np.log(shares.sum(0))
        shares /= shares.sum(0)

        log_odds = log_q + coefficients[0] - self._log_r
        total = self._chances.sum()
        loss = self._copies @ (np.logaddexp(0, log_odds) - self._chances * log_odds) / total
        by_log_odds = self._copies * (special.expit(log_odds) - self._chances) / total
        # A weak prior holds a component that few points fall in.
        loss += coefficients[1:] @ coefficients[1:] / (2 * total) * _PRIOR - _LIKELIHOOD_WEIGHT * self._weights @ log_q
        shares *= by_log_odds - _LIKELIHOOD_WEIGHT * self._weights

        masses = shares.sum(1)
        pulls = -shares[..., None] * z
        by_whiteners = pulls.transpose(0, 2, 1) @ self._z
        diagonal = np.arange(z.shape[2])
        by_whiteners[:, diagonal, diagonal] *= change.whiteners[:, diagonal, diagonal]
        by_whiteners[:, diagonal, diagonal] += masses[:, None]
        by_logits = masses - masses.sum() * np.exp(change.log_weights)
        by_component = self._units * np.column_stack([by_logits, pulls.sum(1), by_whiteners[:, *self._lower]])
        return float(loss), np.append(by_log_odds.sum(), by_component.ravel() + _PRIOR * coefficients[1:] / total)
