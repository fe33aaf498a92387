"""The one number by which maps are compared: the microseconds that it would take to finish with them."""

from scipy import special

from pymc_tpa.sampling.count.quota import DEFAULT_VARIANCE
from pymc_tpa.sampling.curvature.latent import Latent
from pymc_tpa.sampling.kernels.mixing import cycles_to_forget
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.task import Task

LEAST_LOG_RATIO = 0.25  # The least λ. It leaves 200 shrinks at the default precision, for the checks to go on.
SHARE_TO_SPEND = 0.3  # Of the work that a better map could save.
_OVERHEAD = 5.0  # Microseconds of Python for each point, in a population of the usual size.
_WINDOW = 3000  # The evaluations in a window, or in the tuning that ends the pilot.


def cost_to_finish(state: State) -> float:
    """The microseconds for the rest of the pilot, and for the count. Missed mass costs up to a whole fit more."""
    target = state.target
    cost = cost_with(state.task, state.variance, target.cost, local_step_cost(state.task, state.latent))
    return cost + cost_of_a_fit(state.task) * min(state.missed_share() / state.task.standard_error, 1)


def cost_with(task: Task, variance: float, weight_cost: float, step_cost: float = 1.0) -> float:
    """The same for maps that leave this ``variance`` of ln w, and whose weight takes so many microseconds."""
    trajectory = (2 + min(variance, 100) ** 0.5 / 2) * step_cost
    # The share of independence proposals that is rejected, if the log weights are normal.
    rejected = float(special.erf(variance**0.5 / 2))
    draw = min(cycles_to_forget(rejected), 2.5 * (trajectory + 1))
    # For each unit of variance the center takes one draw of the reference, or a trajectory once annealing is needed.
    center = variance * (1 + trajectory * min(variance / 3, 1))
    # A run takes about two draws, and half of the variance that is asked for is the count's.
    count = (2 * LEAST_LOG_RATIO * draw + center) / ((task.request.variance or DEFAULT_VARIANCE) / 2)
    # Poor maps also take further windows.
    pilot = _WINDOW * (1 + 2 * min(variance, 2))
    return (count + pilot) * (weight_cost + _OVERHEAD)


def local_step_cost(task: Task, latent: Latent | None) -> float:
    """The weights that do the work of one leapfrog step.

    With no force, a coordinate takes a random walk: θ behind fresh Hessians, and each one if there is no gradient.
    """
    return task.space.calls_for_a_slope + (len(latent.parents) if latent is not None and latent.fresh else 0.0)


def cost_of_a_fit(task: Task) -> float:
    """Rough microseconds for a first fit by NUTS: its gradients, and its wait for the compiler."""
    return 200_000 * task.space.gradient_cost + 5e6
