"""How much does a population remember of an earlier state?"""

import numpy as np
from scipy import special

from pymc_tpa.sampling.balls.target import Points
from pymc_tpa.support.arguments import Array

FORGOTTEN = 0.05  # A correlation with the parent that adds a few per cent to the count's variance.
_HIGH_SHARE = 0.1
_TAIL = 0.03  # A share of the points that is too small to tell a correlation.
_MOST_WATCHED = 300  # The largest of more correlations is mostly noise.


def autocorrelation(before: Points, after: Points, parents: Array) -> float:
    """The largest correlation between two states in any of several statistics, less chance's share.

    They are the coordinates, the density, the radius, and whether a point is in each component. Of very many
    coordinates, the ``parents`` and a spread of the others are watched. The result is at least the share of the points
    that have not moved.
    """
    dim = before.x.shape[1]
    watched = np.union1d(np.arange(0, dim, dim // _MOST_WATCHED + 1), parents)
    # Components may overlap in every coordinate, and yet not exchange points. Their shares then stay as they began.
    shares = np.bincount(before.label) / len(before)
    labels = np.flatnonzero((shares > _TAIL) & (shares < 1 - _TAIL))
    first, second = (
        np.column_stack([points.label[:, None] == labels, points.x[:, watched], points.log_f, points.radius])
        for points in (before, after)
    )

    # A few points in a heavy tail would otherwise decide the correlation.
    low, middle, high = np.quantile(first, [_TAIL, 0.5, 1 - _TAIL], axis=0)
    width = np.maximum(high - low, 1e-300)
    first = np.clip((first - middle) / width, -1.2, 1.2)
    second = np.clip((second - middle) / width, -1.2, 1.2)
    first -= first.mean(0)
    second -= second.mean(0)
    correlations = np.nan_to_num((first * second).sum(0) / np.sqrt((first**2).sum(0) * (second**2).sum(0)))

    chance = -special.ndtri(0.5 / len(correlations)) / len(before) ** 0.5
    largest = np.max(correlations - chance * (1 - correlations**2))
    return float(max(largest, correlations[-1], unmoved_share(before, after)))


def persistence_of_high_weights(before: Points, after: Points) -> float:
    """The correlation between two states in whether a point's weight is among the highest.

    Such points are the slowest to be left, and so, for a reversible kernel, the slowest to be reached.
    """
    is_high = [points.log_w > np.quantile(points.log_w, 1 - _HIGH_SHARE) for points in (before, after)]
    return float((np.mean(is_high[0] & is_high[1]) / _HIGH_SHARE - _HIGH_SHARE) / (1 - _HIGH_SHARE))


def unmoved_share(before: Points, after: Points) -> float:
    """The share of the points that are exactly where they were."""
    return float(np.mean((before.x == after.x).all(1)))


def cycles_to_forget(correlation: float) -> float:
    """The number of cycles after which a point has forgotten its start, if one cycle leaves this ``correlation``."""
    return float(np.log(FORGOTTEN) / np.log(np.clip(correlation, FORGOTTEN, 0.999)))
