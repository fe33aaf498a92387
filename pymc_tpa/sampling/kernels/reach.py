"""How much of the posterior lies beyond the reach of the moves?

A chain enters a place as seldom as it leaves it, so its own draws hold too few of the points at which it would stick.
The moves that it rejects tell their true share.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pymc_tpa.sampling.balls.target import Points
from pymc_tpa.sampling.kernels.independence import Independence, log_proposal_weights
from pymc_tpa.sampling.kernels.interface import Kernel, Moved, Setting
from pymc_tpa.sampling.weights import sum_without_luck
from pymc_tpa.support.arguments import Array

_TRAJECTORIES = 2
_DIVERGENT = 1e-9  # A chance to be accepted.


@dataclass(frozen=True, eq=False)
class Watched(Independence):
    """Independence proposals on all of space, whose ``log_weights`` are kept."""

    log_weights: list[Array] = field(default_factory=list)

    def __call__(self, setting: Setting, points: Points) -> Moved:
        proposal, log_ratio = self.proposed(setting, points)
        self.log_weights.append(log_proposal_weights(setting.target, proposal))
        return setting.decide(points, proposal, log_ratio)


def unreached_share(log_weights: Array, cycles: int) -> float:
    """The share of the posterior that so many ``cycles`` would not leave, and so would not enter.

    The proposals are importance draws, with these ``log_weights``. A point of weight w accepts one with
    the chance E min(1, w′/w) (Liu, 1996).
    """
    shares = np.sort(special.softmax(np.nan_to_num(log_weights, nan=-np.inf)))
    count = len(shares)
    lighter = np.cumsum(shares) / np.maximum(shares, 1e-300)
    heavier = np.arange(count)[::-1]
    acceptance = (lighter + heavier) / count
    return sum_without_luck(shares * (1 - acceptance) ** cycles)


def divergent_share(hamiltonian: Kernel, setting: Setting, points: Points) -> float:
    """The share of the trajectories from these ``points`` that diverge (Betancourt, 2017).

    Each has met a place too stiff for its steps. A trajectory passes through draws of the posterior, so this is about
    the mass of such places, or more.
    """
    acceptance = [hamiltonian(setting, points).acceptance for _ in range(_TRAJECTORIES)]
    return float(np.mean(np.concatenate(acceptance) < _DIVERGENT))
