"""Maps of θ's margin, with one map of the latent entries given θ. It stands in for a `Mixture` of all entries."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.curvature.hessian import Evaluate
from pymc_tpa.maps.layers import Pull
from pymc_tpa.maps.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Joint:
    margin: Mixture
    latent: Latent

    SCHEMA = Schema("joint", "margin latent")

    def __len__(self) -> int:
        return len(self.margin)

    @property
    def log_weights(self) -> Array:
        return self.margin.log_weights

    @property
    def parents(self) -> Array:
        return self.latent.parents

    def bound(self, density: Evaluate | None) -> "Joint":
        return Joint(self.margin, replace(self.latent, density=density))

    def forward(self, labels: Array, g: Array) -> tuple[Array, Array, Pull]:
        inner = g.copy()
        inner[:, self.parents], of_margin, to_scores = self.margin.forward(labels, g[:, self.parents])
        x, of_latent, pull = self.latent.forward(inner)

        def pull_all(score: Array) -> Array:
            pulled = pull(score)
            pulled[:, self.parents] = to_scores(pulled[:, self.parents])
            return pulled

        return x, of_margin + of_latent, pull_all

    def inverse(self, labels: Array, x: Array) -> tuple[Array, Array]:
        g, of_latent = self.latent.inverse(x)
        g[:, self.parents], of_margin = self.margin.inverse(labels, x[:, self.parents])
        return g, of_margin + of_latent

    def log_parts(self, x: Array) -> Array:
        """Up to a term that all maps share."""
        return self.margin.log_parts(x[:, self.parents])

    def log_density(self, labels: Array, x: Array, log_own: Array) -> Array:
        parts = self.log_parts(x)
        own = parts[np.arange(len(x)), labels] - self.log_weights[labels]
        return log_own - own + special.logsumexp(parts, axis=1)

    def draw_labels(self, count: int, rng: np.random.Generator) -> Array:
        return self.margin.draw_labels(count, rng)
