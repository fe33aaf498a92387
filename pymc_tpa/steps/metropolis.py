"""What all moves share: the setting in which they move, and the Metropolis test."""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.ball.geometry import Balls
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array


@dataclass(frozen=True, eq=False)
class Setting:
    """Row i moves under the density N(u)·w^heat on ball i. Hamiltonian moves leave entry ``held[i]`` of its u."""

    target: Target
    balls: Balls
    rng: np.random.Generator
    heat: float = 1.0
    held: Array | None = None

    def decide(self, current: Points, proposal: Points, log_ratio: Array | float = 0.0) -> tuple[Points, Array]:
        """The next points, and which moved. ``log_ratio`` holds all but the change in w."""
        log_odds = self.heat * (proposal.log_w - current.log_w) + log_ratio
        accepted = (-self.rng.standard_exponential(len(current)) < log_odds) & (proposal.radius < self.balls.betas)
        return current.updated(accepted, proposal), accepted
