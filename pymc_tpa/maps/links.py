"""Dependence among integers with few values, such as the states of a hidden chain: a Chow-Liu tree."""

from dataclasses import dataclass
from typing import Any

import numba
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
