"""What the method needs to know of a model: a log density on a flat vector, and its blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from pymc_tpa.support.arguments import Array

_NUMBERS_IN_A_POPULATION = 8_000_000  # For each of a point's three vectors; about 200 MB in all.
_FAVOUR_OF_THE_SEARCH = 25
Wanted = Literal["both", "value", "gradient"]
# The chain rule of a change of variables: from ∇ ln f on the model's side, to the gradient of ln(f·|Jacobian|).
Pullback = Callable[[Array], Array]


@dataclass(frozen=True)
class Block:
    """One variable's part of the flat vector. ``kind`` is real, transformed, simplex, circular or discrete."""

    name: str
    start: int
    shape: tuple[int, ...]
    kind: str = "real"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)


@dataclass(frozen=True)
class Space:
    """The facts about a density that choose among methods.

    ``evaluation`` is the microseconds of one point in compiled code, counted from the graph. Budgets are in those
    units on either back end. Only a ``compiled`` density may be shared among threads. One that
    ``has_foreign_code`` calls a user's function or a solver, whose time no graph shows.
    """

    blocks: tuple[Block, ...]
    has_gradient: bool
    compiled: bool
    evaluation: float
    has_foreign_code: bool = False

    @property
    def dim(self) -> int:
        return sum(block.size for block in self.blocks)

    @property
    def is_smooth(self) -> bool:
        """Whether every coordinate has a slope."""
        return self.has_gradient and self.is_continuous

    @property
    def is_continuous(self) -> bool:
        """Whether no coordinate is an integer."""
        return not self.mask("discrete").any()

    @property
    def search_cost(self) -> float:
        """The `cost`, as the search for modes reckons it. However expensive a call is, it is better spent there."""
        return self.cost / _FAVOUR_OF_THE_SEARCH if self.has_foreign_code else self.cost

    @property
    def calls_for_a_slope(self) -> int:
        """The evaluations that give a value and its gradient, by finite differences if need be."""
        return 1 if self.has_gradient else 1 + int(np.sum(~self.mask("discrete")))

    @property
    def cost(self) -> float:
        """Rough microseconds for one evaluation, with its change of coordinates."""
        return 1 + 0.1 * self.dim + self.evaluation

    @property
    def gradient_cost(self) -> float:
        """The same, for the density alone."""
        return 1 + 0.015 * self.dim + self.evaluation

    @property
    def room(self) -> int:
        """The most points that one population should hold, for memory's sake."""
        return max(_NUMBERS_IN_A_POPULATION // max(self.dim, 1), 80)

    @property
    def variables(self) -> Array:
        """The number of the block that each coordinate is in."""
        return np.repeat(np.arange(len(self.blocks)), [block.size for block in self.blocks])

    def mask(self, kind: str) -> Array:
        return np.repeat([block.kind == kind for block in self.blocks], [block.size for block in self.blocks])

    def name_of(self, coordinate: int) -> str:
        return next(block.name for block in self.blocks if coordinate < block.span.stop)


class Density(Protocol):
    """An unnormalized log density, evaluated at many points in one call."""

    @property
    def space(self) -> Space: ...

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        """The log density of each row, NaN where it is undefined, and its gradient, 0 where that is.

        If only one of the two is ``wanted``, the other may be left at 0.
        """
