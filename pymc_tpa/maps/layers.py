"""Bijections that move and scale coordinates. All act on rows of points; ``forward`` runs towards the model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pymc_tpa.core.arguments import Array

Pull = Callable[[Array], Array]
_MAX_LOG_SCALE = 40.0
_SATURATION = 4.0
_ALL_PRODUCTS_UP_TO = 6


def log_normal(g: Array) -> Array:
    return -0.5 * (np.einsum("ij,ij->i", g, g) + g.shape[1] * np.log(2 * np.pi))


class Layer(Protocol):
    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        """The image, ln|Jacobian|, and a function that takes ∇ ln f to the gradient of ln(f·|Jacobian|)."""

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        """The preimage, and ln|Jacobian| of ``forward`` there."""


@dataclass(frozen=True, eq=False)
class Diagonal:
    shift: Array
    scale: Array

    @cached_property
    def _log_det(self) -> float:
        return float(np.log(self.scale).sum())

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        return self.shift + self.scale * inner, self._log_det, lambda score: score * self.scale

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        return (outer - self.shift) / self.scale, self._log_det


@dataclass(frozen=True, eq=False)
class Dense:
    """``shift + root @ inner``, for a symmetric ``root`` with the inverse ``whitener``."""

    shift: Array
    root: Array
    whitener: Array
    log_det: Array

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        return self.shift + inner @ self.root, self.log_det, lambda score: score @ self.root

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        return (outer - self.shift) @ self.whitener, self.log_det


@dataclass(frozen=True, eq=False)
class Features:
    """A constant, some standardized ``parents``, and their products. Discrete parents enter as integers.

    The factors of a product saturate, so that no regression on them grows faster than linearly.
    """

    parents: Array
    discrete: Array
    middle: Array
    width: Array

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        count = len(self.parents)
        return np.triu_indices(count) if count <= _ALL_PRODUCTS_UP_TO else (np.arange(count), np.arange(count))

    def __call__(self, points: Array) -> tuple[Array, Pull]:
        """The features, and the chain rule from them back to the parents."""
        values = points[:, self.parents]
        linear = (np.where(self.discrete, np.floor(values), values) - self.middle) / self.width
        soft = np.tanh(linear / _SATURATION)
        (first, second), count = self.pairs, len(self.parents)

        def pull(slopes: Array) -> Array:
            products, eye = slopes[:, 1 + count :], np.eye(count)
            by_soft = (products * soft[:, second]) @ eye[first] + (products * soft[:, first]) @ eye[second]
            return (slopes[:, 1 : 1 + count] + _SATURATION * by_soft * (1 - soft**2)) * ~self.discrete / self.width

        products = _SATURATION**2 * soft[:, first] * soft[:, second]
        return np.concatenate([np.ones((len(points), 1)), linear, products], axis=1), pull


@dataclass(frozen=True, eq=False)
class Conditional:
    """Each entry gets a location and a log scale that are regressions on a few parents, which pass unchanged."""

    features: Features
    location: Array
    log_scale: Array

    @property
    def parents(self) -> Array:
        return self.features.parents

    def _at(self, points: Array) -> tuple[Array, Array, Pull]:
        features, pull = self.features(points)
        log_scale = features @ self.log_scale
        return features @ self.location, np.clip(log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE, out=log_scale), pull

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        location, log_scale, to_parents = self._at(inner)
        scale = np.exp(log_scale)

        def pull(score: Array) -> Array:
            scaled = score * scale
            slopes = score @ self.location.T + (scaled * inner) @ self.log_scale.T + self.log_scale.sum(1)
            scaled[:, self.parents] += to_parents(slopes)
            return scaled

        return location + scale * inner, log_scale.sum(1), pull

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        location, log_scale, _ = self._at(outer)
        return (outer - location) * np.exp(-log_scale), log_scale.sum(1)
