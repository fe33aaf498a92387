"""Dependence among integers with few values, such as the states of a hidden chain: a Chow-Liu tree."""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy import special
from scipy.sparse import csgraph

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.layers import Pull

_MAX_VALUES = 8
_MAX_INDICATORS = 3000


@dataclass(frozen=True, eq=False)
class Links:
    """Takes each of ``children`` from uniform on its range to a histogram that depends on its parent's value.

    Entry j ranges over ``sizes[j]`` integers from ``lows[j]``, and is left alone outside them. ``levels[i, v]`` is the
    distribution function of child i when its parent has its v-th value. Parents come before their children.
    """

    children: Array
    parents: Array
    lows: Array
    sizes: Array
    levels: Array

    def _apply(self, values: Array, forward: bool) -> tuple[Array, Array]:
        moved = np.array(values, float, order="C")
        return moved, _reshape(moved, self.children, self.parents, self.lows, self.sizes, self.levels, forward)

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        # Integers feel no force, so there is nothing to pull back.
        return *self._apply(inner, True), lambda score: score

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        return self._apply(outer, False)


@numba.njit(cache=True, nogil=True)
def _reshape(
    x: Array, children: Array, parents: Array, lows: Array, sizes: Array, levels: Array, forward: bool
) -> Array:
    """Map ``x`` in place, and return ln|Jacobian| of the forward map. Each parent is read on the model's side."""
    log_det = np.zeros(len(x))
    for i in range(len(x)):
        for turn in range(len(children)):
            link = turn if forward else len(children) - 1 - turn
            child, parent = children[link], parents[link]
            place, given, size = x[i, child] - lows[child], x[i, parent] - lows[parent], sizes[child]
            if not 0 <= place < size:
                continue
            table = levels[link, int(min(given, sizes[parent] - 1)) if given > 0 else 0]
            value = 0 if forward else int(place)
            while forward and value < size - 1 and size * table[value + 1] <= place:
                value += 1
            start, width = size * table[value], size * (table[value + 1] - table[value])
            x[i, child] = lows[child] + (
                value + (place - start) / width if forward else start + (place - value) * width
            )
            log_det[i] -= np.log(width)
    return log_det


def fit_links(x: Array, discrete: Array, variable: Array) -> Links | None:
    """The forest of the most informative pairs, or None. ``variable`` numbers the variable that each entry is of."""
    values = np.floor(np.where(discrete, x, 0))
    # The entries of a variable share one range, so that each has room for the values that only others took.
    lows, highs = np.full((2, variable.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lows, variable, values.min(0))
    np.maximum.at(highs, variable, values.max(0))
    lows, sizes = lows[variable], np.minimum(highs - lows + 1, _MAX_VALUES + 1).astype(int)[variable]
    columns = np.flatnonzero((sizes > 1) & (sizes <= _MAX_VALUES))
    width = int(sizes[columns].max(initial=1))
    columns = columns[: _MAX_INDICATORS // width]
    if len(columns) < 2:
        return None
    indicators = ((values - lows)[:, columns, None] == np.arange(width)).reshape(len(x), -1).astype(float)
    # counts[a, b, v, w] is the number of draws in which column a has its v-th value and column b its w-th.
    counts = (indicators.T @ indicators).reshape(len(columns), width, len(columns), width).transpose(0, 2, 1, 3)
    parents, children = _forest(_gains(counts, sizes[columns], variable[columns]))
    if not len(children):
        return None
    smoothed = (counts[parents, children] + 0.5) * (np.arange(width) < sizes[columns[children], None, None])
    levels = np.pad(np.cumsum(smoothed, axis=2) / smoothed.sum(2, keepdims=True), ((0, 0), (0, 0), (1, 0)))
    return Links(columns[children], columns[parents], lows, sizes, levels)


def _gains(counts: Array, sizes: Array, variable: Array) -> Array:
    """What linking each pair is worth, above the diagonal; 0 where chance could explain it."""
    joint = special.xlogy(counts, counts).sum((2, 3))
    total, margin = counts[0, 0].sum(), np.diag(joint)
    information = joint - margin[:, None] - margin + total * np.log(total)
    # Twice the information is χ² for independent draws. Chains double it, and the best of many pairs is taken.
    gains = np.triu(np.maximum(information - np.outer(sizes - 1, sizes - 1) - 4 * np.log(len(sizes)) - 3, 0), 1)
    # Where entries that vary are tied to their neighbours, so are those too steady to show it. Whole stretches of
    # them change together, in rare states that no chain would reach otherwise.
    for members in (np.flatnonzero(variable == each) for each in np.unique(variable)):
        first, second = csgraph.minimum_spanning_tree(-gains[np.ix_(members, members)]).nonzero()
        votes = np.bincount(np.abs(second - first), minlength=1)
        if votes.max() >= max(3, len(first) / 2):
            stride = int(np.argmax(votes))
            gains[members[:-stride], members[stride:]] += total
    return gains


def _forest(gains: Array) -> tuple[Array, Array]:
    """Parents and children, in an order in which they can be drawn."""
    tree = csgraph.minimum_spanning_tree(-gains)
    group = csgraph.connected_components(tree, directed=False)[1]
    roots = np.unique(group, return_index=True)[1][np.bincount(group) > 1]
    walks = [csgraph.breadth_first_order(tree, root, directed=False) for root in roots]
    pairs = [(parent[child], child) for order, parent in walks for child in order[1:]]
    parents, children = np.array(pairs, int).reshape(-1, 2).T
    return parents, children
