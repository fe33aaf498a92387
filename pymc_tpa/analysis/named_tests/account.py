"""A test in words and curves: all that printing, a plot and a report need of it."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from pymc_tpa.analysis.named_tests.procedure import Procedure
from pymc_tpa.support.arguments import Array


class Account(TypedDict):
    """A plain dict, so that its pickle outlasts this class.

    ``prior`` and ``posterior`` are distribution functions of the effect: a row of points, and a row of their levels.
    ``regions`` has the effect's intervals under the alternative and under the null.
    """

    title: str
    data: str
    symbol: str
    effect: str
    prior_words: str
    support: tuple[float, float]
    is_restricted: bool
    regions: Sequence[Sequence[tuple[float, float]]]
    prior: Array
    posterior: Array


def account_of(procedure: Procedure, statistics: Array) -> Account:
    summary, hypotheses = procedure
    prior = hypotheses.distribution(statistics, of_the_prior=True)
    posterior = hypotheses.distribution(statistics)
    alternative, [null] = hypotheses.regions
    support = hypotheses.effect.support
    return Account(
        title=summary.title,
        data=summary.in_words(statistics),
        symbol=hypotheses.effect.symbol,
        effect=hypotheses.effect.words,
        prior_words=hypotheses.priors[0],
        support=(support.low, support.high),
        is_restricted=null[0] < null[1] or (alternative[0][0], alternative[-1][1]) != (support.low, support.high),
        regions=hypotheses.regions,
        prior=np.array([prior.points, prior.levels]),
        posterior=np.array([posterior.points, posterior.levels]),
    )


def posterior_quantiles(account: Account, levels: Sequence[float]) -> list[float]:
    points, own = account["posterior"]
    return list(np.interp(levels, own, points).tolist())
