"""The most probable submodels. Where the posterior is diffuse, no chain need have visited them."""

import heapq

import numpy as np
from scipy import special

from pymc_tpa.analysis.formulas.search.chains import Chains
from pymc_tpa.analysis.formulas.search.proposal import Proposal
from pymc_tpa.support.arguments import Array, stream

_DRAWS_OF_T = 16
_STARTS = 20  # For each submodel that is wanted.
_MOST_EXPANSIONS = 3  # Likewise.


def best_submodels(chains: Chains, proposal: Proposal, visited: Array, count: int) -> Array:
    """So many submodels, best first. From the most ``visited`` on, it tries the neighbours of each of the best."""
    distinct, visits = np.unique(visited, axis=0, return_counts=True)
    scores: dict[bytes, float] = {}
    expanded = set[bytes]()
    candidates = distinct[np.argsort(-visits, kind="stable")[: _STARTS * count]]
    for _ in range(_MOST_EXPANSIONS * count):
        if new := [row for row in candidates if row.tobytes() not in scores]:
            scores |= zip((row.tobytes() for row in new), _log_posterior(chains, proposal, np.array(new)).tolist())
        best = heapq.nlargest(count, scores, key=scores.__getitem__)
        pending = [key for key in best if key not in expanded]
        if not pending:
            break
        expanded.add(pending[0])
        candidates = chains.space.neighbours(np.frombuffer(pending[0], bool))
    return np.array([np.frombuffer(key, bool) for key in best])


def _log_posterior(chains: Chains, proposal: Proposal, has: Array) -> Array:
    """That of each submodel. Any t is averaged over roughly, with the same draws for all."""
    likelihood = chains.likelihood
    columns = chains.gram.columns(has)
    uses = likelihood.blocks(columns)
    values = []
    for draw in proposal.t(np.ones((_DRAWS_OF_T if uses.size else 1, uses.shape[1]), bool), stream(0)):
        t = np.broadcast_to(draw, uses.shape)
        values.append(likelihood(columns, t) + proposal.log_prior_ratio(t, uses))
    return chains.space.log_prior(has) + special.logsumexp(values, axis=0)
