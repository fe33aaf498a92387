"""All the submodels of a formula, with their prior. A submodel is a row of booleans, one for each tested term."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pymc_tpa.analysis.formulas.design import Term
from pymc_tpa.analysis.formulas.model_priors import log_weights
from pymc_tpa.analysis.formulas.search.counting import Counter
from pymc_tpa.support.arguments import Array, stream


class Space:
    """The submodels of the ``terms``, in which margins come first. Term j ``needs[j, i]`` term i."""

    def __init__(self, terms: Sequence[Term], prior: str) -> None:
        self.terms = list(terms)
        self.needs = np.array([[margin.parts < term.parts for margin in terms] for term in terms])
        self.margins = [np.flatnonzero(row) for row in self.needs]
        self._interactions = [np.flatnonzero(column) for column in self.needs.T]
        self._counter = Counter(self.needs)
        none = np.zeros(len(terms), bool)
        counts = self._counter.by_size(none, none)
        self.count = float(counts.sum())
        weights = log_weights(prior, len(terms))
        self._log_priors = weights - special.logsumexp(weights, b=counts)
        self._salt = stream(0).integers(2**63, size=len(terms), dtype=np.uint64)

    def log_prior(self, has: Array) -> Array:
        return self._log_priors[has.sum(-1)]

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

    def prior_log_odds(self) -> Array:
        """Those of each term: among all submodels in the first row, and among matched ones in the second."""
        none = np.zeros(len(self.terms), bool)
        odds = []
        for term, itself in enumerate(np.eye(len(self.terms), dtype=bool)):
            margins = self.needs[term]
            above = itself | self.needs[:, term]
            matched = self._counter.by_size(margins, above)
            sides = self._counter.by_size(margins | itself, none), self._counter.by_size(none, above)
            masses = [special.logsumexp(self._log_priors, b=own) for own in (*sides, np.roll(matched, 1), matched)]
            odds.append((masses[0] - masses[1], masses[2] - masses[3]))
        return np.transpose(odds)
