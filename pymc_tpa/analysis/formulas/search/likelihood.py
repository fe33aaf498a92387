"""The evidence of a submodel over the null's, as a search needs it: afresh, and after a change of some terms."""

from typing import Protocol

import numpy as np

from pymc_tpa.analysis.formulas.search.tableau import Tableaux
from pymc_tpa.support.arguments import Array

SMALLEST_RESIDUAL = 1e-15
# For each matrix of a likelihood, the log determinants and the residuals of some submodels.
Solutions = list[tuple[Array, Array]]


class Likelihood(Protocol):
    """The density of the data given the columns of a submodel, and its t = ln g for each scale in ``r``."""

    r: Array

    def __call__(self, columns: Array, t: Array) -> Array:
        """Its log for each row of both, computed afresh."""

    def tableaux(self, columns: Array, t: Array) -> list[Tableaux]:
        """Its matrices for each row, swept."""

    def from_solutions(self, columns: Array, solutions: Solutions) -> Array:
        """Its log, from what those matrices give."""

    def blocks(self, columns: Array) -> Array:
        """Which of the t each submodel depends on."""

    def renewed(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        """The t after a Gibbs step."""

    def all_t(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        """Posterior draws of the t of every block, with any that was integrated out."""
