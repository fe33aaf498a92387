"""Fit the normal site that stands for the data of each child in a hierarchy."""

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.shrinkage import Level, Linear, Shrinkage

_MAX_JACOBIAN = 8_000_000


_VARIES = 0.12


def fit_shrinkage(x: Array, level: Level) -> Shrinkage | None:
    """None if the prior's scale hardly varies, or has too many parents to differentiate."""
    some = x[:: max(len(x) // 200, 1)]
    log_scales = level.prior(some)[1]
    if len(level.parents) * x.shape[1] > _MAX_JACOBIAN or not np.max(log_scales.std(0)) > _VARIES:
        return None
    # The prior is made linear where it is narrowest, since that is where it must be right.
    anchor = some[np.argmin(log_scales.mean(1))]
    nudged = np.tile(anchor, (len(level.parents) + 1, 1))
    steps = 0.01 * x[:, level.parents].std(0)
    nudged[np.arange(1, len(nudged)), level.parents] += steps
    location, log_scale = (_linear(values, steps, anchor[level.parents]) for values in level.prior(nudged))
    y = (x if level.walk is None else level.walk.inverse(x)[0])[:, level.children]
    mean, variance = location(x[:, level.parents]), np.exp(2 * log_scale(x[:, level.parents]))
    floor = _floor(log_scales, log_scale(some[:, level.parents]))
    variance /= 1 + floor * variance
    y = y * variance**0.5 if level.unscaled else y
    best = np.full(len(level.children), -np.inf), np.zeros(len(level.children)), np.zeros(len(level.children))
    unit = 1 / np.median(variance, axis=0)
    for width in (np.arange(-10, 13, 2.0), (-1, -0.5, 0.5, 1), (-0.25, -0.12, 0.12, 0.25)):
        for precision in unit * np.exp(width)[:, None]:
            fit, site = _site(y, mean, variance, precision)
            best = tuple(np.where(fit > best[0], new, old) for new, old in zip((fit, precision, site), best))  # type: ignore[assignment]
        unit = best[1]
    return Shrinkage(level.children, level.parents, location, log_scale, best[1], best[2], level.unscaled, floor)


def _floor(log_scales: Array, linear: Array) -> float:
    """The precision that the prior has beyond that of its ``linear`` log scales, where those are far too wide."""
    capped = linear > log_scales + 1
    return float(np.median(np.exp(-2 * log_scales[capped]) - np.exp(-2 * linear[capped]))) if capped.any() else 0.0


def _linear(values: Array, steps: Array, anchor: Array) -> Linear:
    jacobian = (values[1:] - values[0]) / steps[:, None]
    stored = jacobian != 0
    stored[-1, 0] = True  # The last row fixes the matrix's shape.
    rows, columns = np.nonzero(stored)
    return Linear(values[0] - anchor @ jacobian, rows, columns, jacobian[rows, columns])


def _site(y: Array, mean: Array, variance: Array, precision: Array) -> tuple[Array, Array]:
    """For a given precision, the best site, and the log likelihood up to a common factor on the scale."""
    share = 1 / (1 + precision * variance)
    weight, rest, pulled = 1 / (share * variance), y - share * mean, 1 - share
    site = (weight * pulled * rest).sum(0) / (weight * pulled**2).sum(0)
    return np.log(weight).mean(0) - np.log((weight * (rest - pulled * site) ** 2).mean(0)), site
