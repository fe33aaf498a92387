"""Hold the maps against a second opinion, and give any mass that they lack a map of its own."""

import logging
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.model.draws import prior_spread
from pymc_tpa.modes.integrability import is_rounding_noise
from pymc_tpa.modes.search import Modes, region_around
from pymc_tpa.modes.second_opinion import second_opinion
from pymc_tpa.modes.starts import Starts
from pymc_tpa.pilot.rounds import Fit, fit_regions
from pymc_tpa.pilot.settings import SETTINGS

_log = logging.getLogger("pymc.tpa")


def cover(density: Budgeted, starts: Starts, modes: Modes, fit: Fit, effort: int, rng: np.random.Generator) -> Fit:
    """``fit``, repaired if need be, with the share of the mass that is still out of its reach."""
    folded, space = modes.fold.apply(density), density.space
    work = effort * max(SETTINGS.opinion_share * density.work, SETTINGS.opinion_floor)
    prior = modes.fold.into(modes.prior)
    population = second_opinion(lambda x: folded(x)[0], prior, work / space.cost, rng)
    if population is None:
        return fit
    for repairs in range(SETTINGS.repairs + 1):
        log_w = fit.draws[int(np.argmax(fit.mixture.log_weights))].log_w
        log_total = float(special.logsumexp([region.log_mass for region in fit.regions]))
        log_q = special.logsumexp(fit.mixture.log_parts(population.x), axis=1)
        out, lost = population.beyond(log_q, np.quantile(log_w, 0.9) + SETTINGS.out_of_reach + np.std(log_w), log_total)
        x = np.unique(population.x[out], axis=0)
        x = x[~is_rounding_noise(folded, x, folded(x)[0])]
        lost *= len(x) >= SETTINGS.fewest_witnesses
        _log.debug(
            "A second opinion gives ln Z %.2f, and %.4f out of reach at %d points", population.log_mass, lost, len(x)
        )
        if lost < SETTINGS.worth_a_repair or repairs == SETTINGS.repairs or density.late():
            break
        region = region_around(folded, starts.structure(space), x, prior_spread(x), rng)
        more = replace(modes, regions=[*fit.regions, replace(region, log_mass=log_total + np.log(lost))])
        fit = fit_regions(density, starts, more, effort, rng)
    return replace(fit, lost_share=lost)
