"""Maps built from layers, and mixtures of maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.conditional import Conditional
from pymc_tpa.maps.histogram import Histogram
from pymc_tpa.maps.layers import Layer, Pull, log_normal
from pymc_tpa.maps.shrinkage import Shrinkage


@dataclass(frozen=True, eq=False)
class Map:
    """A bijection from roughly standard normal g to the model's x. ``layers`` start on the model's side."""

    layers: tuple[Layer, ...]

    SCHEMA = Schema("map", "layers")

    def forward(self, g: Array) -> tuple[Array, Array, Pull]:
        log_det, pulls = np.zeros(len(g)), []
        for layer in reversed(self.layers):
            g, part, pull = layer.forward(g)
            log_det += part
            pulls.append(pull)

        def pull_all(score: Array) -> Array:
            for pull in reversed(pulls):
                score = pull(score)
            return score

        return g, log_det, pull_all

    def inverse(self, x: Array) -> tuple[Array, Array]:
        log_det = np.zeros(len(x))
        for layer in self.layers:
            x, part = layer.inverse(x)
            log_det += part
        return x, log_det

    def log_density(self, x: Array) -> Array:
        """ln q(x), for x the image of a standard normal g."""
        if self.layers and isinstance(last := self.layers[-1], Histogram):
            inner, log_det = Map(self.layers[:-1]).inverse(x)
            values = last.log_density(inner) - log_det
        else:
            g, log_det = self.inverse(x)
            values = log_normal(g) - log_det
        return np.where(np.isfinite(values), values, -np.inf)

    @property
    def parents(self) -> list[int]:
        """The entries on which others are conditioned."""
        conditioning = [layer for layer in self.layers if isinstance(layer, Conditional | Shrinkage)]
        return list(dict.fromkeys(int(entry) for layer in conditioning for entry in layer.parents))


@dataclass(frozen=True, eq=False)
class Mixture:
    """Several maps, as for several modes. A point carries the label of the map whose coordinates it uses."""

    maps: tuple[Map, ...]
    log_weights: Array

    SCHEMA = Schema("mixture", "maps log_weights")

    def __len__(self) -> int:
        return len(self.maps)

    def bound(self, density: Any) -> "Mixture":
        """These maps need no density, unlike those from the curvature."""
        return self

    @property
    def parents(self) -> Array:
        """The entries on which some map conditions others."""
        return np.unique([parent for part in self.maps for parent in part.parents]).astype(int)

    def _rows(self, labels: Array) -> list[tuple[Map, Array]]:
        return [(self.maps[label], np.flatnonzero(labels == label)) for label in np.unique(labels)]

    def forward(self, labels: Array, g: Array) -> tuple[Array, Array, Pull]:
        if len(self) == 1:
            return self.maps[0].forward(g)
        x, log_det, pulls = np.empty(g.shape), np.empty(len(g)), []
        for chosen, rows in self._rows(labels):
            x[rows], log_det[rows], pull = chosen.forward(g[rows])
            pulls.append((rows, pull))

        def pull_all(score: Array) -> Array:
            pulled = np.empty(score.shape)
            for rows, pull in pulls:
                pulled[rows] = pull(score[rows])
            return pulled

        return x, log_det, pull_all

    def inverse(self, labels: Array, x: Array) -> tuple[Array, Array]:
        g, log_det = np.empty(x.shape), np.empty(len(x))
        for chosen, rows in self._rows(labels):
            g[rows], log_det[rows] = chosen.inverse(x[rows])
        return g, log_det

    def log_parts(self, x: Array) -> Array:
        """ln(weight × density) of each map, in columns."""
        return np.column_stack([part.log_density(x) for part in self.maps]) + self.log_weights

    def log_density(self, labels: Array, x: Array, log_own: Array) -> Array:
        """ln q(x), given each point's log density under the map of its label."""
        total = log_own + self.log_weights[labels]
        for label, (part, log_weight) in enumerate(zip(self.maps, self.log_weights)):
            if len(rows := np.flatnonzero(labels != label)):
                total[rows] = np.logaddexp(total[rows], part.log_density(x[rows]) + log_weight)
        return total

    def draw_labels(self, count: int, rng: np.random.Generator) -> Array:
        return rng.choice(len(self), count, p=np.exp(self.log_weights)) if len(self) > 1 else np.zeros(count, int)


def draw_columns(log_parts: Array, rng: np.random.Generator) -> Array:
    """One column for each row, with probability proportional to exp(``log_parts``)."""
    return np.argmax(log_parts + rng.gumbel(size=log_parts.shape), axis=1)
