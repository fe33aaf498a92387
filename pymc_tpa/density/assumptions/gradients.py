"""Hold a gradient that the user wrote against differences of the density.

A wrong one cannot change the integral, but it would lead the search for modes astray, with no sign.
"""

import numpy as np

from pymc_tpa.density.interface import Density
from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.support.arguments import Array

_STEPS = (1e-4, 1e-5)  # Of the prior's spread. A difference counts only where both give the same.
_TOLERANCE = 0.02
_POINTS = 2
_MOST_COORDINATES = 20


def require_right_gradient(density: Density, draws: Array) -> None:
    """Raise a ValueError if a coordinate's gradient is wrong at each of a few of the prior's ``draws``."""
    space = density.space
    spread = prior_spread(draws)
    log_f, gradients = density(draws[: 4 * _POINTS])
    rows = np.flatnonzero(np.isfinite(log_f))[:_POINTS]
    real = np.flatnonzero(~space.mask("discrete"))
    for coordinate in real[:: len(real) // _MOST_COORDINATES + 1] if len(rows) else ():
        steps = np.outer(_STEPS, [1, -1]) * spread[coordinate]
        moved = draws[rows] + steps[..., None, None] * (np.arange(space.dim) == coordinate)
        values = density(moved.reshape(-1, space.dim), "value")[0].reshape(*steps.shape, len(rows))
        coarse, fine = (values[:, 0] - values[:, 1]) / (2 * steps[:, :1])
        given = gradients[rows, coordinate]
        if np.all(
            np.abs(given - fine) > _TOLERANCE * (np.abs(fine) + 1 / spread[coordinate]) + 10 * np.abs(coarse - fine)
        ):
            raise ValueError(
                f"`gradient` does not match the log likelihood, in '{space.name_of(coordinate)}'. It must be the "
                "derivative in each variable as the function gets it. Mend it, or leave it out."
            )
