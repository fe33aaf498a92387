"""Turn regions of all the entries into regions of θ, one for each hill of Laplace's margin."""

from dataclasses import replace

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import recentered, recentering_cost
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.mixture import Map
from pymc_tpa.modes.peaks import group, no_valley
from pymc_tpa.modes.region import Region
from pymc_tpa.modes.settings import SETTINGS as SEARCH


def regions_of_theta(
    marginal: Marginal, regions: list[Region], budget: float, rng: np.random.Generator
) -> list[Region]:
    """The regions with maps of θ; none if the latent entries have no mode given θ, or more than one."""
    parents = marginal.split.parents
    # A region may straddle two modes of u, and only a few of its chains may be in the second.
    most = SETTINGS.test_points if marginal.split.quadratic else SEARCH.most_climbs
    count = max(int(np.clip(budget / 20 / marginal.cost, 2, most) / len(regions)), 1)
    x = np.concatenate([np.resize(region.x, (count, region.x.shape[1])) for region in regions])
    theta = x[:, parents]
    modes, heights = marginal.modes(theta, x[:, marginal.hessian.entries])
    best = count * np.arange(len(regions)) + heights.reshape(-1, count).argmax(1)
    heaviest = best[np.argmax([region.log_mass for region in regions])]
    floor = heights.max() - SEARCH.negligible - 2 * len(parents)
    if np.isinf(heights[heaviest]) or _has_valleys(marginal, theta[heights > floor], modes[heights > floor]):
        return []
    spread = regions[heaviest // count].x[:, parents].std(0) + 1e-150
    marginal.guess = lambda new: modes[best][(((new[:, None] - theta[best]) / spread) ** 2).sum(2).argmin(1)]
    hills = group(lambda new, wanted: (marginal(new), new), theta[best], heights[best], len(regions))
    hills = [rows for rows in hills if np.isfinite(heights[best[rows[0]]])]
    affordable = len(hills) * recentering_cost(marginal) < budget
    found = []
    for rows in hills:
        part = _normal_map(regions[rows[0]].x[:, parents])
        part = recentered(part, marginal, budget / 2 / len(hills), rng) if affordable and len(parents) else part
        middle, log_det, _ = part.forward(np.zeros((1, len(parents))))
        height = max(marginal(middle)[0], heights[best[rows[0]]])
        log_mass, hits = height + log_det[0] + len(parents) / 2 * np.log(2 * np.pi), sum(regions[i].hits for i in rows)
        found.append(replace(regions[rows[0]], map=part, log_mass=log_mass, hits=hits, tail=None, gain=np.inf))
    return [region for region in found if region.log_mass > max(each.log_mass for each in found) - SEARCH.negligible]


def _has_valleys(marginal: Marginal, theta: Array, modes: Array) -> bool:
    """Whether Newton's method from the first of the ``modes`` ends, for some θ, across a valley from that θ's own."""
    if marginal.split.quadratic:
        return False
    own = marginal.whole(theta, modes)
    shared = marginal.whole(theta, marginal.modes(theta, np.broadcast_to(modes[0], modes.shape))[0])
    floors = np.minimum(marginal.density(own)[0], marginal.density(shared)[0]) - SEARCH.reported_valley
    return not no_valley(marginal.density, own, shared, floors).all()


def _normal_map(theta: Array) -> Map:
    count, dim = theta.shape
    sample = Sample(theta, np.zeros(count), None, np.arange(count) % 4 == 0)
    return fit_map(sample, Structure(np.zeros(dim, bool), [1] * dim), rich=False) if dim else Map(())
