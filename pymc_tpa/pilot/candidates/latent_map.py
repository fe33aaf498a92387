"""Build the map of the latent entries for one split, spending on Hessians and warps while they pay."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.latent.extent import extent_of
from pymc_tpa.latent.interpolation import (
    Errors,
    conditional_variance,
    conditional_weights,
    fewest_draws,
    interpolated,
    modes_by_map,
)
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.settings import SETTINGS as LATENT
from pymc_tpa.latent.split import Split
from pymc_tpa.latent.warps import reshaped, warping_draws
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.mixture import Mixture
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.price import Quality
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.task import Task

_log = logging.getLogger("pymc.tpa")
_MISFIT_OF_THETA = 0.5  # What its maps leave as a rule, whatever that of the latent entries is.
_ROUNDS = 4000  # The evaluations with which θ's maps are then fitted.
_LOST_MASS = 3.0  # Times its price, which a map that misses mass pays again for the maps that its tails will need.


def marginal_of(maps: Maps, latent: Latent) -> Marginal:
    """Laplace's margin, with Newton's method started from the ``latent`` map."""
    split, anywhere = (
        Split(latent.parents, latent.hessian, latent.quadratic),
        maps.heaviest.x[0, latent.hessian.entries],
    )
    guess = (lambda theta: anywhere) if latent.quadratic else partial(modes_by_map, latent)
    return Marginal(maps.task.budget, split, guess, maps.task.rng)


def with_latent(maps: Maps, marginal: Marginal, troubled: Array, first: float, budget: float) -> Maps:
    """``maps``, with a latent map for where θ is now and for some ``troubled`` values of it.

    Its polynomials take Hessians for ``first`` microseconds, and more if that pays. Fresh factors may prove cheaper.
    """
    task, extent = maps.task, extent_of(marginal, maps.margin, troubled, maps.task.rng)
    first = max(first, fewest_draws(len(marginal.split.parents)) * marginal.cost)
    for spent in (first, 4 * first):
        latent, fresh, errors_of = interpolated(marginal, extent, spent, task.rng)
        variance, missed = errors = errors_of(latent)
        ideal, price, exact = _price(task, latent, 0), _full_price(task, latent, errors), _price(task, fresh, 0)
        if exact < price and not latent.quadratic:
            task.budget.charge(spent / 4)
            exact = _full_price(task, fresh, errors_of(fresh))
        _log.debug(
            "%d polynomials leave %.2f, and miss %.4f; price %.1f s, or %.1f s with fresh factors",
            *(len(latent.log_precision), variance, missed, price / 1e6, exact / 1e6),
        )
        # Without an exact margin, more Hessians are better spent once chains have shown where θ is.
        promising = latent.quadratic and variance < SETTINGS.bridge_suffices / 2
        if not promising or 4 * first > min(SETTINGS.share * (min(price, exact) - ideal), budget) or task.spent():
            break
    latent = fresh if exact < price else latent
    return replace(maps, latent=latent if latent.quadratic else _warped(task, latent, maps.margin))


def _cost(task: Task, latent: Latent) -> float:
    return task.budget.space.cost + latent.cost(task.budget.space.gradient_cost)


def warping_cost(task: Task, latent: Latent) -> float:
    """Rough microseconds for the usual steps on the warps of a map like ``latent``."""
    return 0.0 if latent.quadratic else LATENT.warp_steps / 2 * warping_draws(len(latent.parents)) * _cost(task, latent)


def _price(task: Task, latent: Latent, variance: float) -> float:
    """The price of finishing with ``latent``, if it leaves this ``variance`` of ln w."""
    cost, force = _cost(task, latent), 1 + len(latent.parents) if latent.newton else 1
    # With a dear force θ is left to proposals from its maps, which fare the worse the more entries it has.
    misfit = variance + _MISFIT_OF_THETA * max(force / 6, 1)
    return _ROUNDS * cost + Quality(misfit, cost, 2 * force).price(task.brief.variance)


def _full_price(task: Task, latent: Latent, errors: Errors) -> float:
    """The price with these ``errors``, and with the maps that any mass which is missed will need."""
    price = _price(task, latent, errors.variance)
    if errors.missed <= LATENT.tolerated_mass:
        return price
    # Fresh factors of a quadratic miss nothing, which is worth the time of a whole fit.
    return price + (task.usual_fit if latent.quadratic else _LOST_MASS * _price(task, latent, 0))


def _warped(task: Task, latent: Latent, margin: Mixture) -> Latent:
    """``latent`` after steps on its warps, for as long as each saves more than it costs."""
    dim, rng = len(latent.parents), task.rng
    count, seed = warping_draws(dim), int(rng.integers(2**53))
    theta = margin.forward(margin.draw_labels(count, rng), rng.standard_normal((count, dim)))[0]
    # θ's first map may reach over a cliff, where no warp is of any use.
    log_w = conditional_weights(latent, theta, np.zeros((count, len(latent.hessian.entries))))
    log_w = np.maximum(log_w - special.logsumexp(margin.log_parts(theta), axis=1), -1e100)
    theta = np.resize(theta[log_w >= np.quantile(log_w, 0.9) - LATENT.depth], (count, dim))
    test, cost = theta[: LATENT.test_draws], count * _cost(task, latent)
    variance, fall = conditional_variance(latent, test, stream(seed)), 0.5
    for _ in range(LATENT.warp_steps):
        # The next step is taken to gain half as much, in proportion, as the last.
        if _price(task, latent, variance) - _price(task, latent, (1 - fall) * variance) < cost or task.spent():
            break
        task.budget.charge(cost)
        trial = reshaped(latent, theta, rng)
        found = conditional_variance(trial, test, stream(seed))
        _log.debug("Warps take the variance given θ from %.2f to %.2f", variance, found)
        if not found < variance:
            break
        latent, variance, fall = trial, found, (1 - found / variance) / 2
    return latent
