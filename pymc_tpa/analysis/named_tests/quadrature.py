"""Many integrals in one dimension at once, on the log scale, by an adaptive Clenshaw-Curtis rule.

Every term is positive, so a far tail has the same relative error as a whole. The rule has nodes at both ends of a
panel. A peak that the nodes miss therefore leaves its highest neighbour alone in the sum, and that panel is split.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_tpa.support.arguments import Array

TOLERANCE = 1e-6  # Of the rule with half the nodes. The whole rule is far better wherever the integrand is smooth.
_ORDER = 24
_PARTS = 4  # Into which a panel is split.
_INSET = 1e-10  # Of a panel's width. At its very end a density may be infinite, or belong to the next panel.
_ROUNDING = 1e-14  # Of the size of a logarithm.
_MOST_SPLITS = 150
_MOST_PANELS = 2000  # For each integral, beside those that it began with.
_PANELS_AT_ONCE = 200
_POINTS_IN_A_PANEL = 129

# From the integral to which each panel belongs, and a row of points for each panel, to the log integrand there.
LogIntegrand = Callable[[Array, Array], Array]


def _weights(order: int) -> Array:
    """The weights on (0, 1) that integrate each Chebyshev polynomial up to this ``order`` exactly."""
    degrees = np.arange(order + 1)
    moments = np.zeros(order + 1)
    moments[::2] = 1 / (1 - degrees[::2] ** 2)
    return np.linalg.solve(np.cos(np.pi * np.outer(degrees, degrees) / order), moments)


_NODES = np.clip((1 - np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)) / 2, _INSET, 1 - _INSET)
_WHOLE_RULE = _weights(_ORDER)
_HALF_RULE = _weights(_ORDER // 2)


@dataclass(frozen=True, eq=False)
class Integrals:
    """The log of each integral, its relative error, and the ``left`` end and the ``width`` of all the panels."""

    values: Array
    errors: Array
    left: Array
    width: Array


def log_integrals(log_f: LogIntegrand, edges: Array, tolerance: float = TOLERANCE) -> Integrals:
    """The integral over each row of ``edges``, which ascend, and should include every place where a peak may be."""
    count = len(edges)
    widths = np.diff(edges)
    owner, place = np.nonzero(widths > 0)
    left = edges[owner, place]
    width = widths[owner, place]
    most_panels = len(owner) + _MOST_PANELS * count
    totals = np.full(count, -np.inf)
    errors = np.full(count, -np.inf)
    finished = []
    with np.errstate(all="ignore"):
        for split in range(_MOST_SPLITS + 1):
            masses, gaps = _on_panels(log_f, owner, left, width)
            so_far = totals.copy()
            np.logaddexp.at(so_far, owner, masses)
            allowed = so_far + np.log(tolerance + _ROUNDING * np.abs(np.nan_to_num(so_far)))
            may_split = split < _MOST_SPLITS and len(owner) < most_panels
            is_rough = (gaps > allowed[owner]) & may_split
            is_done = ~is_rough
            np.logaddexp.at(totals, owner[is_done], masses[is_done])
            np.logaddexp.at(errors, owner[is_done], gaps[is_done])
            finished.append((left[is_done], width[is_done]))
            if not is_rough.any():
                break
            owner = np.repeat(owner[is_rough], _PARTS)
            left = (left[is_rough, None] + width[is_rough, None] * np.arange(_PARTS) / _PARTS).ravel()
            width = np.repeat(width[is_rough] / _PARTS, _PARTS)
        relative = np.where(np.isfinite(totals), np.exp(errors - totals) + _ROUNDING * np.abs(totals), 0.0)
    return Integrals(totals, relative, *np.concatenate(finished, axis=1))


def _finite_or_zero(log_values: Array) -> Array:
    """A single point has no mass, so one at which the integrand is infinite or undefined counts as 0."""
    return np.where(np.isfinite(log_values), log_values, -np.inf)


def _on_panels(log_f: LogIntegrand, owner: Array, left: Array, width: Array) -> tuple[Array, Array]:
    """The log mass of each panel, and the log of its difference from that by the rule with half the nodes."""
    points = left[:, None] + width[:, None] * _NODES
    values = np.empty(points.shape)
    for start in range(0, len(points), _PANELS_AT_ONCE):
        some = slice(start, start + _PANELS_AT_ONCE)
        values[some] = _finite_or_zero(log_f(owner[some], points[some]))
    top = np.maximum(values.max(1), np.finfo(float).min)
    f = np.exp(values - top[:, None])
    whole = f @ _WHOLE_RULE
    half = f[:, ::2] @ _HALF_RULE
    log_unit = top + np.log(width)
    return log_unit + np.log(whole), log_unit + np.log(np.abs(whole - half))


@dataclass(frozen=True, eq=False)
class Distribution:
    """A distribution function, which has the ``levels`` at the ``points`` and is linear between them."""

    points: Array
    levels: Array

    @classmethod
    def of(cls, log_f: LogIntegrand, edges: Array) -> "Distribution":
        """The distribution whose density is proportional to the integrand, on the union of the rows of ``edges``."""
        panels = log_integrals(log_f, edges)
        order = np.argsort(panels.left)
        shares = np.linspace(_INSET, 1 - _INSET, _POINTS_IN_A_PANEL)
        points = panels.left[order, None] + panels.width[order, None] * shares
        with np.errstate(all="ignore"):
            values = _finite_or_zero(log_f(np.zeros(len(points), int), points))
        f = np.exp(values - values.max())
        masses = np.zeros(points.shape)
        masses[:, 1:] = (f[:, 1:] + f[:, :-1]) * np.diff(points)
        levels = np.cumsum(masses)
        return cls(points.ravel(), levels / levels[-1])

    def quantile(self, levels: Array) -> Array:
        return np.interp(levels, self.levels, self.points)


def stratified(count: int, rng: np.random.Generator) -> Array:
    """Uniform levels in random order, one from each of ``count`` equal parts. Their quantiles are nearly exact."""
    return (rng.permutation(count) + rng.random(count)) / count
