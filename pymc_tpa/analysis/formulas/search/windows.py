"""Run the chains in doubling windows, until they agree and the estimates are precise. Only the last window counts."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.analysis.comparison.search import Odds
from pymc_tpa.analysis.formulas.search.chains import Chains
from pymc_tpa.analysis.formulas.search.proposal import Proposal
from pymc_tpa.estimation.estimate.progress import Status
from pymc_tpa.sampling.balls.bridge import Bridge
from pymc_tpa.sampling.count.quota import DEFAULT_VARIANCE
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property

MOST_DISAGREEMENT = 0.2  # Each chain then has five independent draws.
_WARM_UP = (4, 8, 8)
_FIRST_WINDOW = 32
_LONGEST_WINDOW = 512  # At the default precision.
_LONGEST_OF_ALL = 8192
_SCANS_KEPT = 32
_RARE = 0.005  # A variance of a term's indicator. One short visit by one chain is no disagreement.
_OF_A_PROBABILITY = 0.2  # The error of an inclusion probability, over that which is asked of a log evidence.


@dataclass(frozen=True, eq=False)
class Window:
    """Some draws of ``has`` and ``t``; and of each scan and chain, the submodel's key and the log posterior.

    ``log_chances`` are the means of `Scan.log_chances` in each chain.
    """

    has: Array
    t: Array
    keys: Array
    log_posterior: Array
    log_chances: Array
    bridge: Bridge
    drift: float

    @cached_property
    def total(self) -> tuple[float, float]:
        """The log of the sum of prior × evidence over all submodels, over the null's evidence; and its error."""
        return self.bridge.estimate()

    @cached_property
    def disagreement(self) -> float:
        """The largest share of a variance that lies between the chains: of a term, or of the log posterior."""
        chances = np.exp(self.log_chances[0, 0])
        mean = chances.mean(0)
        of_terms = chances.var(0) / (mean * (1 - mean) + _RARE)
        return float(max(of_terms.max(), self.log_posterior.mean(0).var() / (self.log_posterior.var() + 0.5)))

    @property
    def effective_draws(self) -> float:
        scans, chains = self.keys.shape
        return chains / max(self.disagreement, 1 / scans)

    @property
    def odds(self) -> Odds:
        chains = self.keys.shape[1]
        means = special.logsumexp(self.log_chances, axis=2) - np.log(chains)
        errors = np.nan_to_num(np.exp(self.log_chances - means[:, :, None])).std(2, ddof=1) / np.sqrt(chains)
        return Odds(log_shares=means, errors=errors, chains=chains, effective_draws=self.effective_draws)

    def is_precise(self, variance: float) -> bool:
        odds = self.odds
        of_probabilities = np.max(np.exp(odds["log_shares"][0]) * odds["errors"][0])
        return max(self.total[1], of_probabilities / _OF_A_PROBABILITY) <= variance**0.5


def sampled(
    chains: Chains, variance: float, deadline: float, show: Callable[[Status], None]
) -> tuple[Window, Proposal]:
    """The last window, and a proposal that is fitted to it."""
    longest = np.clip(_LONGEST_WINDOW * DEFAULT_VARIANCE / variance, _LONGEST_WINDOW, _LONGEST_OF_ALL)
    doubling = [_FIRST_WINDOW * 2**step for step in range(1 + int(np.log2(longest / _FIRST_WINDOW)))]
    proposal = _fitted(chains, chains.has, chains.t)
    for scans in (*_WARM_UP, *doubling):
        start = time.monotonic()
        window = _window(chains, proposal, scans, show)
        proposal = _fitted(chains, window.has, window.t)
        is_good = window.disagreement <= MOST_DISAGREEMENT and window.is_precise(variance)
        end_of_the_next = time.monotonic() + 2 * (time.monotonic() - start)
        if (is_good and scans >= _FIRST_WINDOW) or end_of_the_next > deadline:
            break
    return window, proposal


def _fitted(chains: Chains, has: Array, t: Array) -> Proposal:
    likelihood = chains.likelihood
    return Proposal(chains.space, has, t, likelihood.blocks(chains.gram.columns(has)), likelihood.r)


def _window(chains: Chains, proposal: Proposal, scans: int, show: Callable[[Status], None]) -> Window:
    has, t, keys, log_posterior, weights = [], [], [], [], []
    log_sums = np.array(-np.inf)
    drift = 0.0
    for index in range(scans):
        show(Status("Searching", index, scans, "scans"))
        scan = chains.scan()
        log_sums = np.logaddexp(log_sums, scan.log_chances)
        log_posterior.append(scan.log_posterior)
        drift = max(drift, scan.drift)
        keys.append(chains.space.keys(chains.has))
        if index % max(scans // _SCANS_KEPT, 1) == 0:
            has.append(chains.has.copy())
            t.append(chains.t.copy())
        weights.append(chains.propose(proposal))
    at_reference, at_posterior = np.concatenate(weights, axis=1)
    bridge = Bridge(at_reference, at_posterior, np.tile(np.arange(len(chains.has)), scans))
    means = log_sums - np.log(scans)
    return Window(np.vstack(has), np.vstack(t), np.array(keys), np.array(log_posterior), means, bridge, drift)
