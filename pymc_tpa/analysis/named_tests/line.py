"""Integrals over parts of the real line. They are taken over asinh(u), in which a Cauchy tail falls exponentially."""

from collections.abc import Sequence

import numpy as np

from pymc_tpa.analysis.named_tests.quadrature import TOLERANCE, Distribution, Integrals, LogIntegrand, log_integrals
from pymc_tpa.support.arguments import Array

Range = tuple[float, float]
WHOLE_LINE: Range = (-np.inf, np.inf)
_FARTHEST = 1e100  # Its square is still a float.
_AROUND_A_PEAK = np.array([-7.0, -2.5, 2.5, 7.0])  # Widths.


def around(center: Array | float, width: Array | float) -> Array:
    """The points at which to cut an integral near each peak, along a new last axis."""
    return np.expand_dims(center, -1) + np.expand_dims(width, -1) * _AROUND_A_PEAK


def _stretched(log_f: LogIntegrand, count: int) -> LogIntegrand:
    """The integrand over asinh(u), for several ranges of each of ``count`` integrals."""

    def stretched(owner: Array, v: Array) -> Array:
        return log_f(owner % count, np.sinh(v)) + np.log(np.cosh(v))

    return stretched


def _edges(cuts: Array, ranges: Sequence[Range]) -> Array:
    """For each range in turn, a row of edges for each row of ``cuts``."""
    ends = np.broadcast_to([-np.inf, np.inf], (len(cuts), 2))
    points = np.sort(np.hstack([cuts, ends]))
    return np.arcsinh(np.vstack([points.clip(*np.clip(each, -_FARTHEST, _FARTHEST)) for each in ranges]))


def integrated(
    log_f: LogIntegrand, cuts: Array, ranges: Sequence[Range] = (WHOLE_LINE,), tolerance: float = TOLERANCE
) -> tuple[Array, Array]:
    """The log of each integral over the union of the ``ranges``, and its error. Each has a row of ``cuts``."""
    parts: Integrals = log_integrals(_stretched(log_f, len(cuts)), _edges(cuts, ranges), tolerance)
    values = parts.values.reshape(len(ranges), -1)
    return np.logaddexp.reduce(values), parts.errors.reshape(values.shape).max(0)


def distribution(log_f: LogIntegrand, cuts: Array, ranges: Sequence[Range] = (WHOLE_LINE,)) -> Distribution:
    """The distribution on the union of the ``ranges`` for one integrand, with one row of ``cuts``."""
    found = Distribution.of(_stretched(log_f, 1), _edges(cuts, ranges))
    return Distribution(np.sinh(found.points), found.levels)
