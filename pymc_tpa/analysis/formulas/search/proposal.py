"""A distribution of submodels that is fitted to draws, and whose own probabilities are known.

It takes the terms in order, each by a logistic regression on a few before it, as in Schäfer and Chopin (2011). It
serves for independence proposals, and as the reference of the bridge that gives the sum over all submodels.
"""

import numpy as np
from scipy import special

from pymc_tpa.analysis.formulas.normal.collapsed import log_prior
from pymc_tpa.analysis.formulas.search.space import Space
from pymc_tpa.support.arguments import Array

_PARENTS = 8
_SIGNIFICANT = 4.0  # Standard errors of a correlation, if the draws were independent.
_RIDGE = 0.05
_NEWTON_STEPS = 12
_FARTHEST = 100.0  # Of a t. The prior is as good as 0 there.
_FREEDOM = 5  # Of the Student t for each t = ln g.


class Proposal:
    """Fitted to the draws ``has`` and ``t``. Each draw ``uses`` some of its t, whose priors have the scales ``r``."""

    def __init__(self, space: Space, has: Array, t: Array, uses: Array, r: Array) -> None:
        self._space = space
        self._r = r
        scores = (has - has.mean(0)) / np.maximum(has.std(0), 1e-9)
        correlations = np.abs(scores.T @ scores) / len(has)
        self._parents = []
        self._slopes = []
        for term in range(has.shape[1]):
            strongest = np.argsort(-correlations[term, :term])[:_PARENTS]
            self._parents.append(strongest[correlations[term, strongest] > _SIGNIFICANT / len(has) ** 0.5])
            eligible = has[self._is_eligible(has, term)]
            self._slopes.append(_logistic_fit(self._predictors(eligible, term), eligible[:, term]))
        # One draw's worth of the prior keeps a block that is seldom in from being fitted to a point.
        counts = 1 + uses.sum(0)
        self._center = (np.log(2 * r**2) + (t * uses).sum(0)) / counts
        self._spread = np.sqrt((4 + ((t - self._center) ** 2 * uses).sum(0)) / counts)

    def _is_eligible(self, has: Array, term: int) -> Array:
        return np.asarray(has[:, self._space.margins[term]].all(1))

    def _predictors(self, has: Array, term: int) -> Array:
        """A constant; the size so far, through which g and the prior tie all terms together; and the parents."""
        return np.column_stack([np.ones(len(has)), np.log1p(has[:, :term].sum(1)), has[:, self._parents[term]]])

    def _log_odds(self, has: Array, term: int) -> Array:
        return np.where(self._is_eligible(has, term), self._predictors(has, term) @ self._slopes[term], -np.inf)

    def submodels(self, count: int, rng: np.random.Generator) -> Array:
        has = np.zeros((count, len(self._slopes)), bool)
        for term in range(has.shape[1]):
            has[:, term] = rng.logistic(size=count) < self._log_odds(has, term)
        return has

    def log_probability(self, has: Array) -> Array:
        log_odds = np.transpose([self._log_odds(has, term) for term in range(has.shape[1])])
        return special.log_expit(np.where(has, log_odds, -log_odds)).sum(1)

    def t(self, uses: Array, rng: np.random.Generator) -> Array:
        """Draws of t: from the fit where it is used, and otherwise from its prior."""
        fitted = self._center + self._spread * rng.standard_t(_FREEDOM, uses.shape)
        return np.where(uses, fitted.clip(-_FARTHEST, _FARTHEST), np.log(self._r**2 / rng.chisquare(1, uses.shape)))

    def log_prior_ratio(self, t: Array, uses: Array) -> Array:
        """The log of the prior density of each row of ``t``, over its density here."""
        scores = (t - self._center) / self._spread
        constant = special.betaln(0.5, _FREEDOM / 2) + np.log(self._spread * _FREEDOM**0.5)
        log_density = -(_FREEDOM + 1) / 2 * np.log1p(scores**2 / _FREEDOM) - constant
        return np.where(uses, log_prior(t, self._r) - log_density, 0.0).sum(1)


def _logistic_fit(x: Array, y: Array) -> Array:
    """The slopes, by Newton's method with steps of bounded length. A ridge keeps every outcome possible."""
    slopes = np.zeros(x.shape[1])
    slopes[0] = special.logit((y.sum() + 0.5) / (len(y) + 1))
    for _ in range(_NEWTON_STEPS):
        chances = special.expit(x @ slopes)
        curvature = (x.T * chances * (1 - chances)) @ x + _RIDGE * np.eye(len(slopes))
        step = np.linalg.solve(curvature, x.T @ (y - chances) - _RIDGE * slopes)
        longest = np.abs(x @ step).max(initial=0)
        slopes += step / max(longest / 3, 1)
        if longest < 0.05:
            break
    return slopes
