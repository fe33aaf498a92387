"""Markov chains on the submodels, side by side. Given the fitted proposal, they are independent of one another."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_tpa.analysis.formulas.search.gram import Gram
from pymc_tpa.analysis.formulas.search.likelihood import Likelihood
from pymc_tpa.analysis.formulas.search.proposal import Proposal
from pymc_tpa.analysis.formulas.search.space import Space
from pymc_tpa.analysis.formulas.search.tableau import Tableaux
from pymc_tpa.support.arguments import Array

_MOST_CHAINS = 256
_FEWEST_CHAINS = 64
_NUMBERS = 5_000_000  # In the swept matrices of all chains.
_FROM_THE_FULL_MODEL = 0.2


class Scan(NamedTuple):
    """What one scan saw, for each chain.

    ``log_chances`` has those of each term being in and being out, given the others: among all submodels, and then
    among matched ones. ``drift`` is the most that rounding had added to a log likelihood.
    """

    log_chances: Array
    log_posterior: Array
    drift: float


class Chains:
    """Each ``has`` some terms, and a ``t``.

    They begin at all sizes. Terms that help only together are found by those that begin with every term.
    """

    def __init__(self, space: Space, gram: Gram, likelihood: Likelihood, rng: np.random.Generator) -> None:
        self.space = space
        self.gram = gram
        self.likelihood = likelihood
        self._rng = rng
        count = int(np.clip(_NUMBERS // gram.matrix.size, _FEWEST_CHAINS, _MOST_CHAINS))
        shares = np.linspace(0, 1 / (1 - _FROM_THE_FULL_MODEL), count)
        self.has = space.pruned(rng.random((count, len(space.terms))) < shares[:, None])
        self.t = np.tile(np.log(likelihood.r**2), (count, 1))
        partners = (gram.affinities() ** 4 + 1e-12) * ~np.eye(len(space.terms), dtype=bool)
        self._partners = partners / np.maximum(partners.sum(1, keepdims=True), 1e-300)

    def log_weights(self, proposal: Proposal, has: Array, t: Array) -> Array:
        """The log of prior × likelihood, over the density of the ``proposal``."""
        columns = self.gram.columns(has)
        of_t = proposal.log_prior_ratio(t, self.likelihood.blocks(columns))
        return self.space.log_prior(has) + self.likelihood(columns, t) + of_t - proposal.log_probability(has)

    def propose(self, proposal: Proposal) -> tuple[Array, Array]:
        """The log weights of new draws of the ``proposal``, and of the chains. Each chain then may move to its draw."""
        has = proposal.submodels(len(self.has), self._rng)
        t = proposal.t(self.likelihood.blocks(self.gram.columns(has)), self._rng)
        new = self.log_weights(proposal, has, t)
        old = self.log_weights(proposal, self.has, self.t)
        moves = self._rng.standard_exponential(len(has)) > old - new
        self.has[moves] = has[moves]
        self.t[moves] = t[moves]
        return new, old

    def scan(self) -> Scan:
        """A Gibbs step for each t, for each term, and for some sets of terms that are likely to change together."""
        columns = self.gram.columns(self.has)
        self.t = self.likelihood.renewed(columns, self.t, self._rng)
        tableaux = self.likelihood.tableaux(columns, self.t)
        values = self.likelihood.from_solutions(columns, [(own.log_det, own.residual) for own in tableaux])
        log_chances = np.empty((2, 2, *self.has.shape))
        for term in self._rng.permutation(self.has.shape[1]).tolist():
            was_in = self.has[:, term].copy()
            log_odds = self._flip([term], columns, tableaux, values)
            among_all = special.log_expit(np.where(was_in, -log_odds, log_odds) * [[1], [-1]])
            log_chances[0, ..., term] = among_all
            log_chances[1, ..., term] = np.where(np.isfinite(log_odds), among_all, -np.inf)
        for term in self._rng.permutation(self.has.shape[1])[: self.has.shape[1] // 2].tolist():
            self._flip([term, *self._companions(term)], columns, tableaux, values)
        drift = np.abs(values - self.likelihood(columns, self.t)).max()
        return Scan(log_chances, values + self.space.log_prior(self.has), float(drift))

    def _companions(self, term: int) -> list[int]:
        """Some of the margins of an interaction; or a term that may stand in for this one, or be of use beside it."""
        margins = self.space.margins[term]
        chosen = margins[self._rng.random(len(margins)) < 0.5].tolist()
        return chosen or [int(self._rng.choice(len(self._partners), p=self._partners[term]))]

    def _flip(self, terms: list[int], columns: Array, tableaux: list[Tableaux], values: Array) -> Array:
        """The log odds of changing all these ``terms``, by which each chain then does so, in place."""
        changed = np.concatenate([self.gram.columns_of[term] for term in terms])
        has = self.has.copy()
        has[:, terms] ^= True
        new_columns = columns.copy()
        new_columns[:, changed] ^= True
        new_values = self.likelihood.from_solutions(new_columns, [own.trial(changed) for own in tableaux])
        gain = new_values - values + self.space.log_prior(has) - self.space.log_prior(self.has)
        log_odds = np.where(self.space.obeys(has, terms), gain, -np.inf)
        moving = np.flatnonzero(self._rng.logistic(size=len(has)) < log_odds)
        if len(moving):
            self.has[moving] = has[moving]
            columns[moving] = new_columns[moving]
            values[moving] = new_values[moving]
            for own in tableaux:
                own.sweep(moving, changed)
        return log_odds
