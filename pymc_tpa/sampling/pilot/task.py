"""What the pilot is asked for, and what all its parts share."""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.assumptions.fundamental_domains import FundamentalDomain
from pymc_tpa.density.interface import Density, Space
from pymc_tpa.sampling.count.quota import DEFAULT_VARIANCE
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.work import Counted, stage_budget
from pymc_tpa.support.arguments import Array

_LONGEST_WINDOW = 40
_ROUGH_ANSWER = 0.003  # A variance of the log integral, just above that of a precision of 0.1.
_MOST_SCALES = 24  # Of one hierarchy. More are local ones, as in a horseshoe.


@dataclass(frozen=True)
class Request:
    """The kind of ``step``, a ``flat`` center or not, and about this ``variance`` of the log integral.

    The pilot's chains and budgets grow with its ``effort``.
    """

    step: str = "auto"
    flat: bool = False
    variance: float | None = None
    effort: int = 1

    @property
    def is_rough(self) -> bool:
        """Whether so little precision is asked for that expensive calls are spent only on the likeliest losses."""
        return (self.variance or 0) > _ROUGH_ANSWER


@dataclass(frozen=True, eq=False)
class Task:
    """``counted`` is the density on all of space, with its work counted. Only its ``domain`` is integrated.

    ``prior`` holds draws of the prior. Once the work has passed the ``limit``, no more maps are fitted.
    """

    counted: Counted
    domain: FundamentalDomain
    starts: Starts
    prior: Array
    request: Request
    limit: float
    rng: np.random.Generator

    @property
    def density(self) -> Density:
        """The density on the fundamental domain, which has the mass of all its mirror images."""
        return self.domain.apply(self.counted)

    @property
    def space(self) -> Space:
        return self.counted.space

    @property
    def scales_of_hierarchies(self) -> Array:
        """A mask of the coordinates that the graph shows to be such."""
        is_parent = np.zeros(self.space.dim, bool)
        for level in self.starts.levels:
            is_parent[level.parents] |= len(level.parents) <= _MOST_SCALES
        return is_parent & ~self.space.mask("real")

    @property
    def is_spent(self) -> bool:
        """Whether the pilot has used up its work, or the user's time."""
        return self.counted.work > self.limit or self.counted.late()

    @property
    def stage_budget(self) -> float:
        """The microseconds that one stage may take."""
        return self.request.effort * stage_budget(self.space)

    @property
    def longest_window(self) -> int:
        """Its cycles."""
        return self.request.effort * _LONGEST_WINDOW

    @property
    def standard_error(self) -> float:
        """The one that is asked for, or the default if that is smaller."""
        return min(self.request.variance or DEFAULT_VARIANCE, DEFAULT_VARIANCE) ** 0.5

    @property
    def tolerated_share(self) -> float:
        """The share of the mass that may be missed."""
        return 0.1 * self.standard_error
