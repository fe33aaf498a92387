"""All the submodels of a formula, with their prior. A submodel is a row of booleans, one for each tested term."""

from collections.abc import Sequence

import numpy as np

from pymc_tpa.analysis.formulas.design import Term
from pymc_tpa.analysis.formulas.model_priors import log_weights
from pymc_tpa.support.arguments import Array, stream


class Space:
    """The submodels of the ``terms``, in which margins come first. Term j ``needs[j, i]`` term i."""

    def __init__(self, terms: Sequence[Term], prior: str) -> None:
        self.terms = list(terms)
        self.needs = np.array([[margin.parts < term.parts for margin in terms] for term in terms])
        self.margins = [np.flatnonzero(row) for row in self.needs]
        self._interactions = [np.flatnonzero(column) for column in self.needs.T]
        self.log_weights = log_weights(prior, len(terms))
        self._salt = stream(0).integers(2**63, size=len(terms), dtype=np.uint64)

    def log_prior(self, has: Array) -> Array:
        """That of each submodel, up to a constant."""
        return self.log_weights[has.sum(-1)]

    def keys(self, has: Array) -> Array:
        """An integer for each submodel. Two share one with a chance of 2⁻⁶³."""
        return has @ self._salt

    def obeys(self, has: Array, changed: Sequence[int]) -> Array:
        """Which of these submodels still have the margins of each interaction, now that some terms have ``changed``."""
        obeys = np.ones(len(has), bool)
        for term in changed:
            if len(self.margins[term]):
                obeys &= ~has[:, term] | has[:, self.margins[term]].all(1)
            if len(self._interactions[term]):
                obeys &= has[:, term] | ~has[:, self._interactions[term]].any(1)
        return obeys

    def pruned(self, has: Array) -> Array:
        """These submodels, without the interactions that lack a margin."""
        return has & ~(~has @ self.needs.T)

    def neighbours(self, has: Array) -> Array:
        """The submodels that differ from one in a single term."""
        flipped = has ^ np.eye(len(has), dtype=bool)
        return flipped[(self.pruned(flipped) == flipped).all(1)]
