"""What a search knows of the submodels that a table does not list."""

import math
from typing import TypedDict

import numpy as np
from scipy import special

from pymc_tpa.support.arguments import Array

SEARCH_FORMAT = 1


class Odds(TypedDict):
    """The log of the mass with and without each term: among all submodels, and then among matched ones.

    Its relative ``errors`` are from so many ``chains``, with so many ``effective_draws``: infinite, if it is exact.
    """

    log_shares: Array
    errors: Array
    chains: float
    effective_draws: float


class Search(TypedDict):
    """A plain dict, so that its pickle outlasts this class.

    ``log_rest`` is the log of prior × evidence, summed over the submodels that are not listed. ``prior`` and
    ``posterior`` are of the ``terms``. Each of the ``checks`` has the fields of a `Diagnostic`. ``draws`` are averaged
    over all submodels, with NaN where a draw's submodel lacks the variable.
    """

    format_version: int
    submodels: float
    scans: int
    log_rest: float
    rest_error: float
    terms: list[str]
    prior: Odds
    posterior: Odds
    checks: dict[str, tuple[bool, float, float, str]]
    draws: dict[str, tuple[Array, dict[str, Array]]]
    drawn_models: list[str]


def causes_of(search: Search | None) -> list[str]:
    """The messages of the checks that failed."""
    return [message for passed, _, _, message in search["checks"].values() if not passed] if search else []


def count_in_words(count: float) -> str:
    return f"{count:,.0f}" if count < 1e12 else f"{count:.1e}".replace("e+", "e")


def log_odds_of_terms(odds: Odds, matched: bool, prob: float) -> Array:
    """A row for each term: its log odds, and the two ends of their interval.

    A rare side may lie mostly in submodels that no chain came near, so its upper end allows for a mass that so many
    independent draws would miss. By Markov's inequality, its estimate is seldom far too high.
    """
    tail = (1 - prob) / 2
    shares = odds["log_shares"][int(matched)]
    margins = special.stdtrit(min(odds["chains"] - 1, 1e9), 1 - tail) * odds["errors"][int(matched)]
    low = shares + np.log(np.maximum(1 - margins, tail))
    high = np.logaddexp(shares + np.log1p(margins), math.log(-math.log(tail)) - math.log(odds["effective_draws"]))
    with np.errstate(invalid="ignore"):
        return np.column_stack([shares[0] - shares[1], low[0] - high[1], high[0] - low[1]])
