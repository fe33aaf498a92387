"""Importance sampling from a mixture that is fitted to all the values so far, and stretched along the ridges.

Without a gradient, the scout of a tail cannot keep to a thin ridge. This sees one stretch beyond the values.
"""

import numpy as np

from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, Found
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.transports.interface import Composition
from pymc_tpa.sampling.transports.knothe_rosenblatt import KnotheRosenblatt
from pymc_tpa.sampling.transports.normal_mixture_fit import Values, fit_normal_mixture, stretched

_FEWEST_DRAWS = 300
_DRAWS_FOR_A_COORDINATE = 120


def stretch(state: State) -> list[Found] | None:
    """Those draws; None unless values have been kept, and the search's own maps were not good enough."""
    if len(state.values) < 2:
        return None
    mixture = fit_normal_mixture(Values.join(state.values).over(state.log_mass), state.task.rng)
    if mixture is None:
        return None
    values = stretched_draws(state.task, mixture)
    shares = np.exp(np.minimum(values.log_f - values.log_q - state.log_mass, 100)) / len(values.x)
    return [Found("tails", ANYWHERE, values.x, values.log_f, shares).take(np.flatnonzero(shares > 0))]


def stretched_draws(task: Task, mixture: KnotheRosenblatt) -> Values:
    """The values at new draws of the stretched ``mixture``."""
    wider = Composition((stretched(mixture),))
    x = wider.forward(
        task.rng.standard_normal((_FEWEST_DRAWS + _DRAWS_FOR_A_COORDINATE * task.space.dim, task.space.dim))
    )[0]
    log_f = task.density(x, "value")[0]
    return Values(x, np.where(np.isnan(log_f), -np.inf, log_f), wider.log_density(x))
