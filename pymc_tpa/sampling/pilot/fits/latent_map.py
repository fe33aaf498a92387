"""Build the latent map for one split, and spend on its Hessians and warps for as long as they pay."""

import logging

import numpy as np

from pymc_tpa.sampling.curvature.extent import DEPTH, extent_of
from pymc_tpa.sampling.curvature.interpolation import (
    Errors,
    conditional_variance,
    conditional_weights,
    fewest_draws,
    interpolated,
)
from pymc_tpa.sampling.curvature.laplace import Marginal
from pymc_tpa.sampling.curvature.latent import Latent
from pymc_tpa.sampling.curvature.warp_fit import reshaped, warping_draws
from pymc_tpa.sampling.pilot.cost import SHARE_TO_SPEND, cost_of_a_fit, cost_with, local_step_cost
from pymc_tpa.sampling.pilot.state import ROUGH
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.transports.mixture import Mixture
from pymc_tpa.support.arguments import Array, stream

_log = logging.getLogger("pymc.tpa")
_VARIANCE_OF_THETA = 0.5  # Of the log weights, which θ's own transport leaves as a rule.
_FEWEST_TEST_DRAWS = 48  # They give a variance to a fifth.
_MOST_TEST_DRAWS = 160  # With fewer, one wild weight can hide what a step has gained.
_MOST_WARP_STEPS = 10


def latent_map(task: Task, marginal: Marginal, of_theta: Mixture, troubled: Array, first: float, most: float) -> Latent:
    """The cheaper of two maps, for θ as it is spread under ``of_theta`` and for some ``troubled`` values of it.

    One interpolates Hessians, which take ``first`` microseconds, or up to ``most`` if that pays. The other takes a
    fresh Hessian at each θ.
    """
    extent = extent_of(marginal, of_theta, troubled, task.rng)
    first = max(first, fewest_draws(len(marginal.split.parents)) * marginal.cost)
    for spent in (first, 4 * first):
        latent, fresh, errors_of = interpolated(marginal, extent, spent, task.rng)
        errors = errors_of(latent)
        cost = _cost_with_errors(task, latent, errors)
        fresh_cost = _cost(task, fresh, 0.0)
        if fresh_cost < cost and not latent.quadratic:
            fresh_cost = _cost_with_errors(task, fresh, errors_of(fresh))
        _log.debug(
            "%d polynomials leave %.2f, and miss %.4f: %.1f s, or %.1f s with fresh Hessians",
            *(len(latent.log_precision), *errors, cost / 1e6, fresh_cost / 1e6),
        )
        # Without an exact marginal, more Hessians are better spent once chains have shown where θ is.
        is_promising = latent.quadratic and errors.variance < ROUGH / 2
        saving = min(cost, fresh_cost) - _cost(task, latent, 0.0)
        if not is_promising or 4 * first > min(SHARE_TO_SPEND * saving, most) or task.is_spent:
            break
    latent = fresh if fresh_cost < cost else latent
    return latent if latent.quadratic else _warped(task, latent, of_theta)


def _weight_cost(task: Task, latent: Latent) -> float:
    return task.space.cost + latent.cost(task.space.gradient_cost)


def _cost(task: Task, latent: Latent, variance: float) -> float:
    """The cost to finish with ``latent``, if it leaves this ``variance`` of the log weights given θ."""
    # With no force θ is left to independence proposals, which fare the worse the more coordinates it has.
    variance += _VARIANCE_OF_THETA * max(local_step_cost(task, latent) / 6, 1)
    return cost_with(task, variance, _weight_cost(task, latent), local_step_cost(task, latent))


def _cost_with_errors(task: Task, latent: Latent, errors: Errors) -> float:
    """The same with these ``errors``, and with the repairs that any missed mass will need."""
    cost = _cost(task, latent, errors.variance)
    if errors.missed <= task.tolerated_share / 2:
        return cost
    # Fresh Hessians of a quadratic miss nothing, which is worth the time of a whole fit.
    return cost + (cost_of_a_fit(task) if latent.quadratic else 2 * _cost(task, latent, 0.0))


def _warped(task: Task, latent: Latent, of_theta: Mixture) -> Latent:
    """``latent`` after steps on its warps, for as long as each saves more than it costs."""
    rng = task.rng
    count = warping_draws(len(latent.parents))
    theta = of_theta.forward(of_theta.draw_labels(count, rng), rng.standard_normal((count, len(latent.parents))))[0]
    # θ's first transport may reach over a cliff, where no warp is of any use.
    log_w = conditional_weights(latent, theta, np.zeros((count, len(latent.hessian.latent))))
    log_w = np.maximum(log_w - of_theta.log_density(theta), -1e100)
    theta = np.resize(theta[log_w >= np.quantile(log_w, 0.9) - DEPTH], theta.shape)

    tests = theta[: np.clip(task.space.room // 4, _FEWEST_TEST_DRAWS, _MOST_TEST_DRAWS)]
    seed = int(rng.integers(2**53))
    step_cost = count * _weight_cost(task, latent)
    variance = conditional_variance(latent, tests, stream(seed))
    expected = variance / 2
    for _ in range(_MOST_WARP_STEPS):
        if _cost(task, latent, variance) - _cost(task, latent, expected) < step_cost or task.is_spent:
            break
        trial = reshaped(latent, theta, rng)
        found = conditional_variance(trial, tests, stream(seed))
        _log.debug("Warps take the variance given θ from %.2f to %.2f", variance, found)
        if not found < variance:
            break
        # The next step is taken to gain half as much as this one, in proportion.
        expected = found * (1 + found / variance) / 2
        latent = trial
        variance = found
    return latent
