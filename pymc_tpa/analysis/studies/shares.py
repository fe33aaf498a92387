"""The posterior of the shares of a population that follow each model (Stephan and others, 2009).

Each data set follows one model, with the shares as chances, and the shares are Dirichlet. So their likelihood is the
product over data sets of Σ share × evidence. `evidence` gives its integral and draws, which chains then multiply.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_tpa.estimation.estimate.evidence import evidence
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.few.proposals import StudentT
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.flags import building

_RUNS = 4000
_STEPS = 25
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Shares:
    """Draws of the shares, by step, chain and model; and the Bayes factor for differing shares against equal ones.

    ``likelihood`` has each data set's evidences, over their mean.
    """

    draws: Array
    result: Evidence
    likelihood: Array

    @classmethod
    def of(cls, log_evidences: Array, concentration: float, seed: int) -> "Shares":
        count = log_evidences.shape[1]
        likelihood = count * special.softmax(log_evidences, axis=1)
        with building(), pm.Model(model=None) as model:
            shares = pm.Dirichlet("shares", np.full(count, concentration))
            pm.Potential("data sets", pt.log(pt.dot(likelihood, shares)).sum())
        result = evidence(model, runs=_RUNS, random_seed=seed, quiet=True)
        starts = np.concatenate(result._groups["posterior"]["shares"].values)

        def log_posterior(x: Array) -> Array:
            log_shares = _log_shares(x)
            parts = _parts(len(likelihood), len(x))
            data = sum(np.log(np.exp(log_shares) @ likelihood[some].T).sum(1) for some in parts)
            return concentration * log_shares.sum(1) + data

        logs = np.log(np.maximum(starts, np.finfo(float).tiny))
        with np.errstate(all="ignore"):
            steps = _independence_chains(log_posterior, logs[:, 1:] - logs[:, :1], stream(seed, 0, 2))
        return cls(np.exp([_log_shares(x) for x in steps]), result, likelihood)

    def responses(self, values: Array) -> tuple[Array, Array]:
        """How each log evidence moves the log Bayes factor, and the mean of each of some ``values`` of the last draws.

        The first is the chance that the data set follows that model, less that chance under equal shares. The second
        is the covariance of that chance with the value.
        """
        shares = self.draws[-1]
        centered = (values - values.mean(0)) / len(values)
        weights = np.column_stack([np.full(len(values), 1 / len(values)), centered])
        products = (shares[:, :, None] * weights[:, None]).reshape(len(shares), -1)
        parts = [
            (1 / (self.likelihood[some] @ shares.T)) @ products for some in _parts(len(self.likelihood), len(shares))
        ]
        found = np.vstack(parts).reshape(*self.likelihood.shape, -1) * self.likelihood[..., None]
        return found[..., 0] - self.likelihood / shares.shape[1], found[..., 1:]


def _parts(rows: int, points: int) -> list[slice]:
    size = max(_NUMBERS_AT_ONCE // points, 1)
    return [slice(first, first + size) for first in range(0, rows, size)]


def _log_shares(x: Array) -> Array:
    """From the logs of the later shares over the first."""
    return special.log_softmax(np.column_stack([np.zeros(len(x)), x]), axis=1)


def _independence_chains(log_f: Callable[[Array], Any], x: Array, rng: np.random.Generator) -> list[Array]:
    """The states after each Metropolis step. The starts ``x`` are posterior draws, and so then are all."""
    proposal = StudentT.fitted(x, np.ones(len(x)))
    weights = log_f(x) - proposal.log_density(x)
    steps = []
    for _ in range(_STEPS):
        new = proposal.draw(len(x), rng)
        new_weights = log_f(new) - proposal.log_density(new)
        moves = rng.standard_exponential(len(x)) > weights - new_weights
        x = np.where(moves[:, None], new, x)
        weights = np.where(moves, new_weights, weights)
        steps.append(x)
    return steps
