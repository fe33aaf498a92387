"""A map of the latent coordinates from the model's curvature, which leaves only θ to be fitted to draws."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from pymc_tpa.sampling.curvature.interpolation import conditional_variance, fewest_draws, modes_by_map
from pymc_tpa.sampling.curvature.laplace import Marginal
from pymc_tpa.sampling.curvature.latent import Latent
from pymc_tpa.sampling.curvature.split import find_split, splitting_cost
from pymc_tpa.sampling.modes.regions import Region
from pymc_tpa.sampling.pilot.fits.latent_map import latent_map
from pymc_tpa.sampling.pilot.fits.regions_of_theta import regions_of_theta
from pymc_tpa.sampling.pilot.refit import free_part_of, sample_of, transport_for
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.transports.interface import Composition, Subset
from pymc_tpa.sampling.transports.mixture import Mixture
from pymc_tpa.sampling.weights import resampled
from pymc_tpa.support.arguments import Array

_log = logging.getLogger("pymc.tpa")
_FIRST_SHARE = 0.04  # Of the budget, for the Hessians of a first map. Its chains have yet to show where θ is.
_MOST_DRAWS = 600  # For θ's transport.
_WORTH_A_NEW_MAP = 1.0  # A variance of the log weights. Below it, a second latent map does not repay its Hessians.
_ALWAYS_TO_BLAME = 1.5  # A variance of the log weights given θ.


def from_the_curvature(state: State, budget: float) -> State | None:
    """The state with a new latent map; None unless the density is smooth, splits, and has one mode of u given θ."""
    task = state.task
    space = task.space
    if task.request.flat or not space.is_smooth or space.mask("circular").any() or splitting_cost(space) > budget:
        return None
    if state.values:
        # Among so few coordinates, a map that is fitted to those takes fewer expensive calls than Hessians do.
        return None
    if state.latent is not None and not _is_to_blame(state, state.latent):
        return None
    task.counted.charge(splitting_cost(space) / 2)
    draws = state.heaviest.x[:128]
    split = find_split(task.counted, draws, task.scales_of_hierarchies, task.rng)
    if split is None:
        return None
    _log.debug("θ is %s, quadratic %s", sorted({space.name_of(each) for each in split.parents}), split.quadratic)
    marginal = Marginal(task.counted, split, lambda theta: draws[0, split.hessian.latent], task.rng)
    # The more coordinates θ has, the more their products matter, and the more Hessians it takes to get those right.
    if fewest_draws(len(split.parents)) * (1 + len(split.parents) / 20) * marginal.cost > budget:
        return None
    if state.latent is not None and np.array_equal(split.parents, state.latent.parents):
        return _fitted_again(state, state.latent, marginal, budget)
    return _fitted_first(state, marginal, budget)


def _is_to_blame(state: State, latent: Latent) -> bool:
    """Whether the ``latent`` map causes much of the log weights' variance, or may be why some mass is still missed."""
    assert state.window is not None
    if state.misses_mass:
        return True
    if state.variance < _WORTH_A_NEW_MAP:
        return False
    theta = state.window.by_mass(min(48, state.task.space.room // 4), state.task.rng).x[:, latent.parents]
    return conditional_variance(latent, theta, state.task.rng) > min(state.variance / 2, _ALWAYS_TO_BLAME)


def _fitted_first(state: State, marginal: Marginal, budget: float) -> State | None:
    """The state with a latent map for a new split. Its chains start afresh, since the old may not have arrived."""
    task = state.task
    theta = marginal.split.parents
    regions = regions_of_theta(marginal, state.regions, budget, task.rng)
    if not regions:
        return None
    log_weights = special.log_softmax([region.log_mass for region in regions])
    of_theta = Mixture(tuple(region.transport for region in regions), log_weights)
    latent = latent_map(task, marginal, of_theta, np.empty((0, len(theta))), _FIRST_SHARE * budget, budget)
    offer = replace(state, regions=_of_all(regions, of_theta, theta), latent=latent, window=None)

    count = min(64, task.space.room // 4)
    started = []
    for label, region in enumerate(offer.regions):
        points = offer.target.draw(offer.target.shell(count), task.rng, np.full(count, label))
        is_usable = np.isfinite(points.log_w) & (points.log_w >= np.median(points.log_w))
        if not is_usable.any():
            return None
        started.append(replace(region, x=points.x[is_usable]))
    offer = replace(offer, regions=tuple(started))
    if state.window is None or not state.window.is_mixing:
        return offer
    # Chains that mix have the posterior's draws, at which the offer must do well too.
    return _with_theta_refitted(replace(offer, window=state.window))


def _fitted_again(state: State, old: Latent, marginal: Marginal, budget: float) -> State | None:
    """The state with a latent map for where θ has turned out to be, and for where the old map did worst."""
    assert state.window is not None
    theta = old.parents
    as_many_as_before = 2 * len(old.polynomials.factors) * marginal.cost
    if not len(theta) or (old.fresh and old.quadratic) or as_many_as_before > budget:
        return None
    if not old.quadratic:
        marginal.guess = partial(modes_by_map, old)
    draws = state.window.draws
    worst = draws.x[np.argsort(-draws.log_w)[: len(draws) // 10]]
    troubled = np.unique(np.concatenate([worst, *(found.x for found in state.found)])[:, theta], axis=0)
    transports = tuple(free_part_of(state, region.transport) for region in state.regions)
    of_theta = Mixture(transports, state.reference.log_weights)
    latent = latent_map(state.task, marginal, of_theta, state.task.rng.permutation(troubled), budget, budget)
    return _with_theta_refitted(replace(state, regions=_of_all(list(state.regions), of_theta, theta), latent=latent))


def _with_theta_refitted(offer: State) -> State:
    """The ``offer``, with θ's transport fitted to the window's draws behind the new latent map, if that does better.

    The errors of an old map are noise in θ's density and gradient, so the transport that was fitted behind it is poor.
    """
    window = offer.window
    assert window is not None
    if len(offer.regions) > 1:
        return offer
    rows = resampled(window.shares, min(len(window.draws), _MOST_DRAWS), offer.task.rng)
    draws = window.draws.take(rows)
    points = offer.target.locate(np.zeros(len(draws), int), draws.x, (draws.log_f, draws.score))
    sample = sample_of(offer.target, points, window.held_out[rows])
    transport = min(offer.heaviest.transport, transport_for(offer, sample), key=sample.divergence)
    return replace(offer, regions=(replace(offer.heaviest, transport=transport),))


def _of_all(regions: list[Region], of_theta: Mixture, theta: Array) -> tuple[Region, ...]:
    """The ``regions``, each with its transport of θ as one of all the coordinates."""
    pairs = zip(regions, of_theta.components)
    return tuple(replace(region, transport=Composition((Subset(theta, own),))) for region, own in pairs)
