"""A monotone warp of each latent entry, for conditionals that are not normal.

Its slope is linear between knots at the integers from -4 to 4, and constant beyond. Five coefficients give the
value at 0, and the log slopes at the knots as a cubic.
"""

import numpy as np

from pymc_tpa.core.arguments import Array

REACH = 4
# The cubic levels off towards the last knots, where few draws fall.
_POSITIONS = 3 * np.tanh(np.arange(-REACH, REACH + 1) / 3)
CUBIC = np.vander(_POSITIONS, 4, increasing=True)
COEFFICIENTS = 5


def running_area(heights: Array) -> Array:
    """The area up to each row of ``heights`` that are one apart, by the trapezoid rule."""
    return heights.cumsum(0) - (heights + heights[0]) / 2


# From the slopes at the knots to the warp's values there, by the trapezoid rule.
_AREAS = running_area(np.eye(2 * REACH + 1))
_AREAS -= _AREAS[REACH].copy()
_MAX_LOG_SLOPE = 3.0
# Of a tail's log slope below the middle's. A tail that is too heavy costs a little time; one too light loses mass.
_MOST_NARROWING = 0.8


def knot_slopes(coefficients: Array) -> Array:
    """From coefficients by point, kind and entry, the slopes by point, knot and entry."""
    log_slopes = CUBIC @ coefficients[:, 1:]
    np.maximum(log_slopes, coefficients[:, 1:2] - _MOST_NARROWING, out=log_slopes)
    return np.exp(np.clip(log_slopes, -_MAX_LOG_SLOPE, _MAX_LOG_SLOPE, out=log_slopes), out=log_slopes)


def warp(points: Array, shifts: Array, slopes: Array, inverse: bool) -> tuple[Array, Array, Array]:
    """The warp or its inverse; the warp's slope; and the derivative of that."""
    heights, (tables, knots, size) = _AREAS @ slopes, slopes.shape
    given = points - shifts if inverse else points
    if inverse:
        knot = (given[:, None] >= heights[:, 1:]).sum(1)
    else:
        knot = np.clip(np.nan_to_num(given) + REACH, 0, 2 * REACH).astype(np.intp)
    at = (np.arange(tables)[:, None] * knots + knot) * size + np.arange(size)
    start, left = heights.take(at), slopes.take(at)
    past = given - (start if inverse else knot - REACH)
    bend = np.where((past < 0) | (knot == 2 * REACH), 0, slopes.take(at + size, mode="clip") - left)
    if inverse:
        part = 2 * past / (left + np.sqrt(left * left + 2 * bend * past))
        return knot - REACH + part, left + bend * part, bend
    slope = left + bend * past
    return shifts + start + past * (left + slope) / 2, slope, bend
