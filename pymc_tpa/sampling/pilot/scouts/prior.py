"""Importance sampling from the prior, whose draws get to places that no chain does.

The paths of an unstable process are an example: they explode, along a ridge that is too thin for floating point.
"""

from dataclasses import replace

import numpy as np

from pymc_tpa.sampling.modes.landscape import is_rounding_noise
from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, Found
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.weights import sum_without_luck

_NEGLIGIBLE = 10.0  # Nats below the known mass.


def weigh_the_prior(state: State) -> list[Found] | None:
    """The draws of the prior that stand for real mass; None if there are none, or the prior cannot be drawn from."""
    task = state.task
    if task.starts.weighted_prior is None:
        return None
    least = state.log_mass - _NEGLIGIBLE
    x, log_weights = task.starts.weighted_prior(least, None)
    if state.found and np.isfinite(log_weights).any():
        # A repair is fitted to the points that were found, so only new ones can tell whether it worked.
        x, log_weights = task.starts.weighted_prior(least, task.rng)
    shares = np.exp(np.minimum(log_weights - state.log_mass, 100)) / len(x)
    if not shares.any():
        return None
    x = task.domain.into(x[shares > 0])
    found = Found("coverage", ANYWHERE, x, task.density(x, "value")[0], shares[shares > 0])
    # A draw's weight is its likelihood, which is sound even where rounding errors decide its prior density.
    is_illegible = is_rounding_noise(task.density, found.x, found.log_f)
    legible = found.take(np.flatnonzero(~is_illegible))
    return [replace(legible, out_of_reach=sum_without_luck(found.shares[is_illegible]))]
