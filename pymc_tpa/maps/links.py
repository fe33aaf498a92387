"""Dependence among integers with few values, such as the states of a hidden chain: a Chow-Liu tree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.schema import Schema
from pymc_tpa.maps.layers import Pull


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

    SCHEMA = Schema("links", "children parents lows sizes levels")

    def _places(self, x: Array) -> tuple[Array, Array]:
        """Each child's distance from its lowest value, and whether that is within its range."""
        places = x[:, self.children] - self.lows[self.children]
        return places, (places >= 0) & (places < self.sizes[self.children])

    def _states(self, x: Array) -> Array:
        """The number of each entry's value, or of the nearest in its range."""
        return np.clip(np.nan_to_num(x - self.lows), 0, np.maximum(self.sizes - 1, 0)).astype(np.intp)

    def _bins(self, states: Array) -> tuple[Array, Array]:
        """Where each child's value begins on the uniform side, and its width there."""
        links, sizes = np.arange(len(self.children)), self.sizes[self.children]
        start, end = (self.levels[links, states[:, self.parents], states[:, self.children] + i] for i in (0, 1))
        return sizes * start, sizes * (end - start)

    def forward(self, inner: Array) -> tuple[Array, Any, Pull]:
        (places, inside), states, outer = self._places(inner), self._states(inner), np.array(inner, float)
        sizes = self.sizes[self.children]
        # Each child's value for every value of its parent, so that the walk down the tree has only to choose.
        options = np.zeros((len(sizes), self.levels.shape[1], len(inner)), np.int8)
        for value in range(1, int(sizes.max())):
            edges = np.where(value < sizes[:, None], sizes[:, None] * self.levels[:, :, value], np.inf)
            options += edges[..., None] <= places.T[:, None]
        options, rows = np.where(inside.T[:, None], options, states.T[self.children, None]), np.arange(len(inner))
        for child, parent, own in zip(self.children, self.parents, options):
            states[:, child] = own[states[:, parent], rows]
        start, width = self._bins(states)
        moved = self.lows[self.children] + states[:, self.children] + (places - start) / width
        outer[:, self.children] = np.where(inside, moved, inner[:, self.children])
        # Integers feel no force, so there is nothing to pull back.
        return outer, -np.log(np.where(inside, width, 1)).sum(1), lambda score: score

    def inverse(self, outer: Array) -> tuple[Array, Any]:
        (places, inside), states, inner = self._places(outer), self._states(outer), np.array(outer, float)
        start, width = self._bins(states)
        moved = self.lows[self.children] + start + (places - states[:, self.children]) * width
        inner[:, self.children] = np.where(inside, moved, outer[:, self.children])
        return inner, -np.log(np.where(inside, width, 1)).sum(1)
