"""The backtracking line search that the optimizers share (Nocedal and Wright, 2006, chapter 3)."""

import numpy as np

from pymc_tpa.support.arguments import Array

FIRST_STEP = 0.1  # Of each coordinate's scale, so that a climb stays in the basin where it starts.
_IDLE_STEPS = 3  # One small step may be a line search; three are a peak.
_ARMIJO = 1e-4  # The share of the promised rise that a step must deliver.


def is_accepted(promised: Array, rise: Array) -> Array:
    """Whether each step made enough of the rise that its slope ``promised``."""
    return np.isfinite(rise) & (rise >= _ARMIJO * promised)


def change_of_length(accepted: Array, promised: Array, rise: Array) -> Array:
    """The factor for each next step: to the top of a parabola after a fall, and longer after a rise."""
    return np.where(accepted, 4, np.clip(top_of_a_parabola(promised, rise), 0.1, 0.5))


def top_of_a_parabola(promised: Array, rise: Array) -> Array:
    """Its place, in units of a step that ``promised`` one rise and made another."""
    return np.nan_to_num(0.5 * promised / (promised - rise))


def goes_on(x: Array, idle_steps: Array) -> Array:
    """Whether each climb has neither come to rest nor run off to infinity."""
    return (idle_steps < _IDLE_STEPS) & (np.abs(x).max(1) < 1e100)


def dot(a: Array, b: Array) -> Array:
    """The inner product of each pair of rows."""
    return np.einsum("ij,ij->i", a, b)
