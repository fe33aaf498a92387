"""Hold the maps against the fold and a second opinion, and give any mass that they lack a map of its own."""

import logging
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.laplace import ROUGH
from pymc_tpa.maps.fit.affine import fit_diagonal
from pymc_tpa.maps.mixture import Map
from pymc_tpa.model.draws import prior_spread
from pymc_tpa.modes.integrability import is_rounding_noise
from pymc_tpa.modes.region import Region
from pymc_tpa.modes.search import region_around
from pymc_tpa.modes.second_opinion import MAX_ENTRIES, second_opinion
from pymc_tpa.pilot.candidates.latent_map import marginal_of, with_latent
from pymc_tpa.pilot.improve import improved
from pymc_tpa.pilot.lost_mass.cut_modes import cut_off
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.rounds import Fit, drawn
from pymc_tpa.pilot.settings import SETTINGS

_log = logging.getLogger("pymc.tpa")
_REPAIRS = 2
_WITNESSES = 3  # Distinct points; one or two may be the luck that Markov's inequality allows.


def covered(fit: Fit, prior: Array) -> tuple[Fit, float]:
    """``fit``, repaired if need be, and the share of the mass that is still out of its reach.

    The second opinion starts on the range of these draws of the ``prior``.
    """
    fit, cut = _with_cut_modes(fit)
    fit, lost = _with_second_opinion(fit, prior)
    return fit, cut + lost


def _with_cut_modes(fit: Fit) -> tuple[Fit, float]:
    for repairs in range(_REPAIRS + 1):
        maps, (x, lost) = fit.maps, cut_off(fit)
        lost *= len(x) >= _WITNESSES
        can_repair = repairs < _REPAIRS and len(maps.theta) and not maps.task.spent()
        if lost < 2 * maps.task.tolerated_share or not can_repair:
            break
        fit = improved(drawn(_with_region(maps, x[:, maps.theta], fit.log_mass + np.log(lost)), fit))
    return fit, lost


def _with_second_opinion(fit: Fit, prior: Array) -> tuple[Fit, float]:
    maps, task, theta = fit.maps, fit.maps.task, fit.maps.theta
    if not 0 < len(theta) <= MAX_ENTRIES:
        return fit, 0.0
    marginal = None if maps.latent is None else marginal_of(maps, maps.latent)

    def log_margin(x: Array) -> Array:
        if marginal is None:
            return task.density(x, "value")[0]
        modes, heights = marginal.modes(x, tolerance=ROUGH)
        return np.where(task.fold.holds(marginal.whole(x, modes)), heights + task.fold.log_copies, -np.inf)

    work = task.brief.effort * max(SETTINGS.opinion_share * task.budget.work, SETTINGS.unnoticed)
    # Far from the mass, Newton's method takes several times its usual steps.
    cost = task.budget.space.cost if marginal is None else marginal.cost * (1 if marginal.split.quadratic else 3)
    population = second_opinion(log_margin, task.fold.into(prior)[:, theta], work / cost, task.rng)
    for repairs in range(_REPAIRS + 1):
        if population is None or len(fit.maps.theta) != len(theta):
            return fit, 0.0
        maps, usual = fit.maps, fit.rounds[int(np.argmax(fit.maps.shares))].sample.x[-SETTINGS.chains :]
        log_w = log_margin(usual) - special.logsumexp(maps.margin.log_parts(usual), axis=1)
        log_w, log_q = log_w[np.isfinite(log_w)], special.logsumexp(maps.margin.log_parts(population.x), axis=1)
        reachable = np.quantile(log_w, 0.9) + SETTINGS.out_of_reach + np.std(log_w)
        out, lost = population.beyond(log_q, reachable, fit.log_mass if marginal is None else float(np.mean(log_w)))
        x = np.unique(population.x[out], axis=0)
        x = x if marginal else x[~is_rounding_noise(task.density, x, log_margin(x))]
        lost *= len(x) >= _WITNESSES
        _log.debug("A second opinion gives ln Z %.2f, and %.4f out of reach", population.log_mass, lost)
        if lost < 2 * task.tolerated_share or repairs == _REPAIRS or task.budget.late():
            break
        fit = improved(drawn(_with_region(maps, x, fit.log_mass + np.log(lost)), fit))
    return fit, lost


def _with_region(maps: Maps, theta: Array, log_mass: float) -> Maps:
    """``maps``, with one more around these values of θ."""
    task = maps.task
    if maps.latent is None:
        region = region_around(task.density, maps.structure, theta, prior_spread(theta), task.rng)
        return replace(maps, regions=[*maps.regions, replace(region, log_mass=log_mass)])
    marginal = marginal_of(maps, maps.latent)
    modes = marginal.modes(theta)[0]
    region = Region(
        Map((fit_diagonal(theta, None, ~maps.structure.discrete),)), marginal.whole(theta, modes), log_mass, 2.0
    )
    return with_latent(replace(maps, regions=[*maps.regions, region]), marginal, theta, task.budget.work, 0.0)
