"""Fit the layers of integers: their histograms, and the tree of their dependence."""

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.histogram import Histogram
from pymc_tpa.maps.links import Links

_MAX_VALUES = 8


_MAX_INDICATORS = 3000


def value_ranges(x: Array, discrete: Array, variable: Array) -> tuple[Array, Array]:
    """For each entry, the least integer of its ``variable`` in ``x``, and the number up to the greatest.

    The entries of a variable share one range, so that each has room for the values that only others took.
    """
    values = np.floor(np.where(discrete, x, 0))
    lows, highs = np.full((2, variable.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lows, variable, values.min(0))
    np.maximum.at(highs, variable, values.max(0))
    return lows[variable], (highs - lows + 1)[variable]


def fit_links(x: Array, discrete: Array, variable: Array) -> Links | None:
    """The forest of the most informative pairs, or None. ``variable`` numbers the variable that each entry is of."""
    values = np.floor(np.where(discrete, x, 0))
    lows, sizes = value_ranges(x, discrete, variable)
    sizes = np.minimum(sizes, _MAX_VALUES + 1).astype(int)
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


_MAX_BINS = 128


def fit_histogram(x: Array, columns: Array) -> Histogram:
    """Smoothed histograms; each tail, and each empty bin, gets the mass of a fraction of a draw."""
    edges, levels = [], []
    for values in np.floor(x[:, columns]).T:
        seen = np.unique(values)
        if len(seen) > _MAX_BINS // 2:
            seen = np.unique(np.quantile(values, special.ndtr(np.linspace(-4, 4, 25)), method="nearest"))
            edges.append(np.append(seen, seen[-1] + 1))
        else:
            edges.append(np.union1d(seen, seen + 1))
        counts = np.histogram(values, edges[-1])[0] + 0.5
        tail = 0.25 + 0.01 * len(x) / len(columns)
        levels.append(np.cumsum([tail, *counts]) / (counts.sum() + 2 * tail))
    starts = np.cumsum([0, *map(len, edges)])
    return Histogram(columns, starts, np.concatenate(edges), np.concatenate(levels))
