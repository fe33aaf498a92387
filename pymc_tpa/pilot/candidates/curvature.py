"""A map of the latent entries from the model's curvature, which leaves only θ to be fitted to draws."""

import logging
from dataclasses import replace

import numpy as np

from pymc_tpa.latent.interpolation import conditional_variance, conditional_weights, fewest_draws
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import recentering_cost
from pymc_tpa.latent.regions import regions_of_theta
from pymc_tpa.latent.settings import SETTINGS as LATENT
from pymc_tpa.latent.split import Split, find_split, splitting_cost
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.fit.selection import MAX_SPLINES
from pymc_tpa.pilot.candidates.latent_map import marginal_of, warping_cost, with_latent
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.price import Quality
from pymc_tpa.pilot.rounds import Fit, drawn, first_fit
from pymc_tpa.pilot.settings import SETTINGS

_log = logging.getLogger("pymc.tpa")
_STEP_SIZE = 0.8  # To begin with.


def from_curvature(fit: Fit, budget: float) -> Maps | None:
    """The maps, if the model splits in a new way; or the present ones, if their latent map is worth fitting again."""
    maps, latent, space = fit.maps, fit.maps.latent, fit.maps.task.budget.space
    is_smooth = space.has_gradient and not (space.mask("discrete") | space.mask("circular")).any()
    if maps.task.brief.flat or not is_smooth or splitting_cost(space) > budget:
        return None
    if (marginal := _marginal(maps)) is None:
        return None
    if not marginal.split.quadratic and _hierarchy_suffices(fit):
        return None
    if latent is not None and not _differs(marginal.split, latent):
        return _fitted_again(fit, latent, budget)
    least = fewest_draws(len(marginal.split.parents)) * marginal.cost
    places_itself = marginal.split.quadratic and recentering_cost(marginal) < budget
    if fit.rounds or places_itself or least < fit.round_cost / len(maps.regions):
        return _with_split(maps, marginal, fit.price, budget)
    # Such dear Hessians are better spent on better draws than the search has made. Those are kept in any case.
    alone = Maps(maps.task, [maps.heaviest])
    trial = drawn(alone, first_fit(alone))
    better = replace(trial.maps.regions[0], log_mass=maps.heaviest.log_mass)
    maps = Maps(maps.task, [better if region is maps.heaviest else region for region in maps.regions])
    marginal = _marginal(maps)
    return (marginal and _with_split(maps, marginal, trial.price, budget)) or maps


def _hierarchy_suffices(fit: Fit) -> bool:
    """Whether the model is a small hierarchy, and its maps have not proved dear.

    The layer for hierarchies is right all the way down a funnel's neck. Laplace's approximation can fail there unseen.
    """
    task = fit.maps.task
    is_small = fit.maps.latent is None and bool(task.starts.levels) and task.budget.space.dim <= MAX_SPLINES
    return is_small and (not fit.rounds or fit.price < SETTINGS.share * task.usual_fit)


def _marginal(maps: Maps) -> Marginal | None:
    """Laplace's margin under the split that the heaviest region's draws show, if there is one."""
    draws, budget = maps.heaviest.x[: SETTINGS.chains], maps.task.budget
    if (split := find_split(budget, draws, maps.task.rng)) is None:
        return None
    _log.debug(
        "θ is %s; L has %d nonzeros, in %d colours",
        sorted({budget.space.name_of(entry) for entry in split.parents}),
        len(split.hessian.triangle.rows),
        split.hessian.colours,
    )
    return Marginal(budget, split, lambda theta: draws[0, split.hessian.entries], maps.task.rng)


def _differs(split: Split, latent: Latent) -> bool:
    """Whether θ has changed, other than by losing a few entries that chance may put on either side."""
    gained, lost = np.setdiff1d(split.parents, latent.parents), np.setdiff1d(latent.parents, split.parents)
    return len(gained) > 0 or len(lost) > 2


def _with_split(maps: Maps, marginal: Marginal, price: float, budget: float) -> Maps | None:
    """Maps for a new split, unless the latent one alone already costs more than ``price``."""
    task, dim = maps.task, len(marginal.split.parents)
    count = min(2 * SETTINGS.region_chains, task.budget.space.room // 4)
    # The more entries θ has, the more their products matter, and the more regressions it takes to get those right.
    if fewest_draws(dim) * (1 + dim / 20) * marginal.cost > budget:
        return None
    if not (regions := regions_of_theta(marginal, maps.regions, budget, task.rng)):
        return None
    maps = with_latent(Maps(task, regions), marginal, np.empty((0, dim)), SETTINGS.first_hessians * budget, budget)
    # The chains start afresh, since those before may not have arrived.
    for label, region in enumerate(regions):
        points = maps.target.reference(maps.target.shell(count), task.rng, np.full(count, label))
        if not (usable := np.isfinite(points.log_w) & (points.log_w >= np.median(points.log_w))).any():
            return None
        regions[label] = replace(region, x=points.x[usable], step_size=_STEP_SIZE)
    maps = replace(maps, regions=regions)
    assert maps.latent is not None
    variance = conditional_variance(maps.latent, maps.heaviest.x[:, maps.theta], task.rng)
    return maps if Quality(variance, maps.target.cost).price(task.brief.variance) < price else None


def _fitted_again(fit: Fit, latent: Latent, budget: float) -> Maps | None:
    """The maps with a new regression, if the old one is to blame for the misfit and one as rich is affordable."""
    maps, marginal = fit.maps, marginal_of(fit.maps, latent)
    as_rich = max(fewest_draws(len(maps.theta)), LATENT.draws_for_a_coefficient * len(latent.polynomials.factors))
    price = as_rich * marginal.cost + warping_cost(maps.task, latent)
    if not fit.rounds or not len(maps.theta) or price > budget:
        return None
    # Fresh factors may have been chosen only because the regression was in the wrong place.
    distances = np.median(maps.heaviest.x[:, maps.theta] - latent.polynomials.middle, axis=0) / latent.polynomials.width
    blame = float(np.abs(distances).max() > 3) if latent.fresh else min(_share_of_regression(fit, latent), 1)
    # Only the regression's share of the misfit can be saved.
    if blame < SETTINGS.share or price > (budget := blame * budget):
        return None
    draws = fit.draws
    worst = np.unique(draws.x[np.argsort(-draws.log_w)[: len(draws) // 10]][:, maps.theta], axis=0)
    return with_latent(maps, marginal, maps.task.rng.permutation(worst), budget, budget)


def _share_of_regression(fit: Fit, latent: Latent) -> float:
    """The share of the misfit that the latent map causes at the draws, beyond what it does amid its regression."""
    rng, variances = fit.maps.task.rng, []
    for sample in (found.sample.take(np.s_[-4 * LATENT.test_draws :]) for found in fit.rounds):
        z = rng.standard_normal((len(sample.x), len(latent.hessian.entries)))
        variances.append(np.var(np.minimum(sample.log_f - conditional_weights(latent, sample.x, z), 100)) / 2)
    amid = conditional_variance(latent, np.tile(latent.polynomials.middle, (LATENT.test_draws, 1)), rng)
    return float((fit.maps.shares @ variances - amid) / fit.mean("misfit"))
