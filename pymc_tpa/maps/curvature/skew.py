"""A monotone warp of each latent entry, for conditionals that are not normal.

Its slope is linear between knots at the integers from -4 to 4, and constant beyond. Five coefficients give the
value at 0, and the log slopes at the knots as a cubic.
"""

import numba
import numpy as np

from pymc_tpa.core.arguments import Array

REACH = 4
# The cubic levels off towards the last knots, where few draws fall.
_POSITIONS = 3 * np.tanh(np.arange(-REACH, REACH + 1) / 3)
CUBIC = np.vander(_POSITIONS, 4, increasing=True)
COEFFICIENTS = 5
_MAX_LOG_SLOPE = 3.0
# Of a tail's log slope below the middle's. A tail that is too heavy costs a little time; one too light loses mass.
_MOST_NARROWING = 0.8


def knot_slopes(coefficients: Array) -> Array:
    """From coefficients by point, kind and entry, the slopes by point, knot and entry."""
    log_slopes = CUBIC @ coefficients[:, 1:]
    np.maximum(log_slopes, coefficients[:, 1:2] - _MOST_NARROWING, out=log_slopes)
    return np.exp(np.clip(log_slopes, -_MAX_LOG_SLOPE, _MAX_LOG_SLOPE, out=log_slopes), out=log_slopes)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def warp(points: Array, shifts: Array, slopes: Array, inverse: bool) -> tuple[Array, Array, Array]:
    """The warp or its inverse; the warp's slope; and the derivative of that."""
    image, slope, bend = np.empty(points.shape), np.empty(points.shape), np.empty(points.shape)
    for n in range(points.shape[0]):
        shift, table = shifts[n % len(shifts)], slopes[n % len(slopes)]
        for j in range(points.shape[1]):
            given = points[n, j] - shift[j] if inverse else points[n, j]
            side, left, passed, knot = 1 if given > 0 else -1, abs(given), 0.0, 0
            inner, change = table[REACH, j], 0.0
            while knot < REACH:
                change = table[REACH + side * (knot + 1), j] - inner
                width, height = 1.0, inner + change / 2
                if not left > (height if inverse else width):
                    break
                left -= height if inverse else width
                passed += width if inverse else height
                inner, change, knot = inner + change, 0.0, knot + 1
            part = 2 * left / (inner + np.sqrt(inner * inner + 2 * change * left)) if inverse else left
            slope[n, j], bend[n, j] = inner + change * part, side * change
            image[n, j] = (
                side * (passed + part) if inverse else shift[j] + side * (passed + part * (inner + change * part / 2))
            )
    return image, slope, bend
