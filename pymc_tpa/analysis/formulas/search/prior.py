"""What the prior says of each term, and its constant: by a count of the submodels, or else by chains with no data."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_tpa.analysis.comparison.search import Odds
from pymc_tpa.analysis.formulas.search.chains import Chains
from pymc_tpa.analysis.formulas.search.counting import Counter, TooEntangled
from pymc_tpa.analysis.formulas.search.gram import Gram
from pymc_tpa.analysis.formulas.search.likelihood import Solutions
from pymc_tpa.analysis.formulas.search.space import Space
from pymc_tpa.analysis.formulas.search.tableau import Tableaux
from pymc_tpa.analysis.formulas.search.windows import Window, sampled
from pymc_tpa.sampling.count.quota import DEFAULT_VARIANCE
from pymc_tpa.support.arguments import Array


class Prior(NamedTuple):
    """The number of ``submodels``, the log of their weights' sum, and the ``disagreement`` of any chains."""

    submodels: float
    log_total: float
    odds: Odds
    disagreement: float | None = None


def prior_of(space: Space, gram: Gram, rng: np.random.Generator) -> Prior:
    try:
        return counted(space)
    except TooEntangled:
        window = _without_data(space, gram, rng)
    uniform = _without_data(Space(space.terms, "uniform"), gram, rng) if space.log_weights.any() else window
    return Prior(float(f"{np.exp(uniform.total[0]):.2g}"), window.total[0], window.odds, window.disagreement)


def counted(space: Space) -> Prior:
    """The exact prior. It raises `TooEntangled` if that would take long."""
    counter = Counter(space.needs)
    none = np.zeros(len(space.terms), bool)
    counts = counter.by_size(none, none)
    log_total = special.logsumexp(space.log_weights, b=counts)
    sides = []
    for term, itself in enumerate(np.eye(len(space.terms), dtype=bool)):
        margins = space.needs[term]
        above = itself | space.needs[:, term]
        matched = counter.by_size(margins, above)
        with_it = counter.by_size(margins | itself, none)
        # Few submodels may lack a margin, and a difference would lose them. Many lack any other term.
        without_it = counter.by_size(none, above) if above.sum() > 1 else np.maximum(counts - with_it, 0)
        sides.append([[with_it, without_it], [np.roll(matched, 1), matched]])
    log_shares = np.moveaxis(special.logsumexp(space.log_weights, axis=-1, b=np.array(sides)), 0, -1) - log_total
    odds = Odds(log_shares=log_shares, errors=np.zeros(log_shares.shape), chains=np.inf, effective_draws=np.inf)
    return Prior(float(counts.sum()), float(log_total), odds)


def _without_data(space: Space, gram: Gram, rng: np.random.Generator) -> Window:
    return sampled(Chains(space, gram, _NoData(), rng), DEFAULT_VARIANCE, np.inf, lambda status: None)[0]


class _NoData:
    """A `Likelihood` that is 1."""

    r = np.empty(0)

    def __call__(self, columns: Array, t: Array) -> Array:
        return np.zeros(len(columns))

    def tableaux(self, columns: Array, t: Array) -> list[Tableaux]:
        return []

    def from_solutions(self, columns: Array, solutions: Solutions) -> Array:
        return np.zeros(len(columns))

    def blocks(self, columns: Array) -> Array:
        return columns[:, :0]

    def renewed(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        return t

    def all_t(self, columns: Array, t: Array, rng: np.random.Generator) -> Array:
        return t
