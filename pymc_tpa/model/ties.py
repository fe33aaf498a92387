"""Linear equalities among a model's variables, imposed by solving for some entries.

The density of the rest is the original one at the solution, on the variables' own scales. That is conditioning in the
sense of Savage and Dickey. An entry that was solved for is left idle, with a standard normal density.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.replace import clone_replace
from scipy import linalg

from pymc_tpa.compat import as_tensor
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.model.anatomy import free_ancestors
from pymc_tpa.model.interpret import rowwise, value_of
from pymc_tpa.model.layout import Layout, is_discrete, transform_bounds, transform_names

_ELEMENTWISE = (["log"], ["logodds"], ["interval"])
_INSIDE = 1e-8  # How far inside its bound a variable is held, if the equality puts it on the bound.
_MAX_ENTRIES = 3000


class NotLinear(ValueError):
    """The equality with this index has no one meaning."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


class Contradiction(ValueError):
    """No value satisfies the equalities."""


def _natural(xp: Any, x: Any, low: Array, high: Array) -> Any:
    """PyMC's transforms for one bound or two, backwards."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    low, high, bounded = np.where(has_low, low, 0), np.where(has_high, high, 1), has_low | has_high
    grown = xp.exp(x * bounded)
    one_sided = xp.where(has_low, low + grown, high - grown)
    return xp.where(has_low & has_high, low + (high - low) / (1 + 1 / grown), xp.where(bounded, one_sided, x))


def _unconstrained(xp: Any, values: Any, low: Array, high: Array) -> tuple[Any, Any]:
    """The inverse of `_natural`, and the log of its slope."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    above = xp.log(xp.where(has_low, values - np.where(has_low, low, 0), 1))
    below = xp.log(xp.where(has_high, np.where(has_high, high, 0) - values, 1))
    x = xp.where(has_low, above - below, xp.where(has_high, below, values))
    return x, above + below - np.log(np.where(has_low & has_high, high - low, 1))


@dataclass(frozen=True, eq=False)
class Ties:
    """On their own scales, the entries ``pivots`` are ``matrix`` @ the entries ``others`` + ``offsets``."""

    pivots: Array
    others: Array
    matrix: Array
    offsets: Array
    low: Array
    high: Array
    discrete: Array

    def _solution(self, flat: Any) -> Any:
        if not len(self.others):
            return pt.as_tensor(self.offsets)
        given = _natural(pt, flat[self.others], self.low[self.others], self.high[self.others])
        return pt.dot(self.matrix, pt.where(self.discrete[self.others], pt.floor(given), given)) + self.offsets

    def imposed(self, flat: Any) -> tuple[Any, Any]:
        """The flat vector with its pivots solved for, and what to add to the log density there."""
        x, log_slope = _unconstrained(pt, self._solution(flat), self.low[self.pivots], self.high[self.pivots])
        idle = -0.5 * (flat[self.pivots] ** 2 + np.log(2 * np.pi))
        return pt.set_subtensor(flat[self.pivots], x), (idle - log_slope).sum()

    def margins(self, flat: Any) -> Any:
        """Positive where the solution is within its bounds."""
        solution, low, high = self._solution(flat), self.low[self.pivots], self.high[self.pivots]
        return pt.concatenate([(solution - low)[np.isfinite(low)], (high - solution)[np.isfinite(high)]])


def _bounds(layout: Layout) -> tuple[Array, Array, Array]:
    """The fixed bounds of each entry, and whether it is a variable's own value or a linear function of those."""
    (low, high), linear = np.full((2, layout.dim), [[-np.inf], [np.inf]]), np.zeros(layout.dim, bool)
    for rv, block in zip(layout.rvs, layout.blocks):
        names, ends = transform_names(layout.model, rv), transform_bounds(layout.model, rv)
        linear[block.span] = names in ([], ["zerosum"])
        if (
            names in _ELEMENTWISE
            and ends
            and not free_ancestors(layout.model, graphs := [as_graph(end) for end in ends])
        ):
            low[block.span], high[block.span] = (np.broadcast_to(value_of(end), block.shape).ravel() for end in graphs)
            linear[block.span] = True
    return low, high, linear


def as_graph(value: Any) -> Any:
    return as_tensor(value) if hasattr(value, "type") else pt.as_tensor(value)


def find_ties(layout: Layout, differences: Sequence[Any]) -> Ties:
    """The ties that make each of the graphs ``differences`` 0. That they are linear is measured."""
    model, rng, (low, high, linear) = layout.model, stream(0), _bounds(layout)
    flat, values = layout.symbolic()
    evaluate = rowwise([flat], clone_replace(model.replace_rvs_by_values(list(differences)), values))
    involved = free_ancestors_directly(model, differences)
    entries = np.flatnonzero(layout.mask([rv in involved for rv in layout.rvs]))
    if len(entries) > _MAX_ENTRIES:
        raise ValueError(
            f"An equality is on variables with {len(entries):,} entries, and the limit is {_MAX_ENTRIES:,}."
        )
    discrete = layout.mask([is_discrete(rv) for rv in layout.rvs])
    x = np.tile(layout.initial + 0.3 * rng.random(layout.dim) * ~discrete, (len(entries) + 13, 1))
    x[1 + np.arange(len(entries)), entries] += 1
    x[-12:, entries] += rng.normal(0, 1, (12, len(entries))) * np.geomspace(0.3, 4, 12)[:, None] * ~discrete[entries]
    with np.errstate(all="ignore"):
        natural = np.where(discrete, np.floor(x), _natural(np, x, low, high))[:, entries]
        parts = [part.reshape(len(x), -1) for part in evaluate(x)]
    found, owner = np.hstack(parts), np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    moves, changes = natural - natural[0], found - found[0]
    rounding = 1e-9 * (np.abs(found).max(0) + 1e-300)
    slopes = np.where(np.abs(changes[1:-12]) > 1e-4 * rounding, changes[1:-12], 0).T / np.diag(moves[1:-12])
    straight = (np.abs(moves @ slopes.T - changes) <= rounding).all(0) & ~(slopes[:, ~linear[entries]] != 0).any(1)
    if not straight.all():
        raise NotLinear(int(owner[np.argmin(straight)]))
    return _solved(slopes, slopes @ natural[0] - found[0], entries, low, high, discrete)


def _solved(slopes: Array, targets: Array, entries: Array, low: Array, high: Array, discrete: Array) -> Ties:
    # A pivot without bounds cannot be pushed past one.
    preference = np.where(np.isfinite(low) | np.isfinite(high), 1e-3, 1.0)[entries] * ~discrete[entries]
    scaled = slopes / np.maximum(np.abs(slopes).max(1, keepdims=True), 1e-300)
    rank = np.linalg.matrix_rank(scaled * (preference > 0), 1e-8)
    pivots = linalg.qr(scaled * preference, mode="r", pivoting=True)[1][:rank]
    others = np.setdiff1d(np.flatnonzero((slopes != 0).any(0)), pivots)
    wanted = np.column_stack([-slopes[:, others], targets])
    solution = np.linalg.lstsq(slopes[:, pivots], wanted)[0]
    if not rank or not np.allclose(slopes[:, pivots] @ solution, wanted, 1e-7, 1e-9):
        raise Contradiction
    matrix, offsets = np.where(np.abs(solution[:, :-1]) > 1e-12, solution[:, :-1], 0), solution[:, -1]
    for bound, side in ((low[entries[pivots]], 1), (high[entries[pivots]], -1)):
        offsets = np.where(~matrix.any(1) & (np.abs(offsets - bound) < 1e-12), bound + side * _INSIDE, offsets)
    return Ties(entries[pivots], entries[others], matrix, offsets, low, high, discrete)


def free_ancestors_directly(model: Any, graphs: Sequence[Any]) -> set[Any]:
    return set(ancestors(graphs, blockers=model.basic_RVs)) & set(model.free_RVs)
