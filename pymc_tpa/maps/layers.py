"""What a layer of a map is. All act on rows of points; ``forward`` runs towards the model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from pymc_tpa.core.arguments import Array

Pull = Callable[[Array], Array]


def log_normal(g: Array) -> Array:
    return -0.5 * (np.einsum("ij,ij->i", g, g) + g.shape[1] * np.log(2 * np.pi))


class Layer(Protocol):
    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        """The image, ln|Jacobian|, and a function that takes ∇ ln f to the gradient of ln(f·|Jacobian|)."""

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        """The preimage, and ln|Jacobian| of ``forward`` there."""
