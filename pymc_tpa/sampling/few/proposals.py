"""Mixtures of multivariate t distributions, and their fit to weighted points."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.support.arguments import Array

_FREEDOM = 6
_CLUSTERS = 8
_WHOLE_SHARE = 0.3  # Beside the clusters, of one component that covers them all.
_FLOOR = 0.02  # Of the whole covariance, added to each cluster's.


@dataclass(frozen=True, eq=False)
class StudentT:
    """The distribution of ``center`` + ``factor`` · t."""

    center: Array
    factor: Array
    freedom: float = _FREEDOM

    @classmethod
    def fitted(cls, x: Array, weights: Array, floor: Array | float = 0.0) -> "StudentT":
        """The one whose scale matrix is the covariance of the weighted points, plus a ``floor``."""
        center = weights @ x / weights.sum()
        covariance = ((x - center).T * weights) @ (x - center) / weights.sum()
        return cls(center, np.linalg.cholesky(covariance + floor))

    def whitened(self, x: Array) -> Array:
        return (x - self.center) @ np.linalg.inv(self.factor).T

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        stretch = np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return self.center + stretch * rng.standard_normal((count, len(self.center))) @ self.factor.T

    def log_density(self, x: Array) -> Array:
        dim = len(self.center)
        z = self.whitened(x)
        constant = special.gammaln((self.freedom + dim) / 2) - special.gammaln(self.freedom / 2)
        constant -= dim / 2 * np.log(self.freedom * np.pi) + np.linalg.slogdet(self.factor)[1]
        return constant - (self.freedom + dim) / 2 * np.log1p(np.einsum("ij,ij->i", z, z) / self.freedom)


@dataclass(frozen=True, eq=False)
class Mixture:
    parts: list[StudentT]
    shares: Array

    def blended(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture, with that ``share`` given to the ``other``."""
        return Mixture(self.parts + other.parts, np.append((1 - share) * self.shares, share * other.shares))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        counts = rng.multinomial(count, self.shares)
        return np.vstack([part.draw(own, rng) for part, own in zip(self.parts, counts)])

    def log_density(self, x: Array) -> Array:
        terms = np.array([part.log_density(x) for part in self.parts])
        top = terms.max(0)
        return top + np.log(self.shares @ np.exp(terms - top))


def clustered(x: Array, weights: Array, rng: np.random.Generator) -> Mixture:
    """A mixture that follows a bent or skewed posterior: one part for all the points, and one for each cluster."""
    whole = StudentT.fitted(x, weights)
    z = whole.whitened(x)
    centers = z[rng.choice(len(x), _CLUSTERS, p=weights / weights.sum())]
    for _ in range(3):
        nearest = np.argmax(z @ centers.T - (centers**2).sum(1) / 2, axis=1)
        members = (nearest == np.arange(len(centers))[:, None]) * weights
        members = members[members.sum(1) > 0]
        centers = members @ z / members.sum(1, keepdims=True)
    parts = [StudentT.fitted(x, own, _FLOOR * whole.factor @ whole.factor.T) for own in members]
    return Mixture([whole], np.ones(1)).blended(Mixture(parts, members.sum(1) / weights.sum()), 1 - _WHOLE_SHARE)


def of_the_prior(center: Array, spread: Array) -> Mixture:
    """A mixture as wide as a prior, with a Cauchy part that is heavier than its tails."""
    return Mixture([StudentT(center, np.diag(spread), freedom) for freedom in (4, 1)], np.array([0.75, 0.25]))


def between(posterior: StudentT, prior: Mixture) -> Mixture:
    """The ``prior``, and parts about the ``posterior`` on the scales between the two."""
    spread = prior.parts[0].factor
    axes, widths, _ = np.linalg.svd(np.linalg.solve(spread, posterior.factor))
    parts = [
        StudentT(posterior.center, spread @ axes * np.maximum(widths**power, 2 * widths), 4) for power in (2 / 3, 1 / 3)
    ]
    return prior.blended(Mixture(parts, np.full(2, 0.5)), 0.4)
