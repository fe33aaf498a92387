"""Fit a region's map anew to the draws of a round, and keep the best map."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.affine import spread
from pymc_tpa.maps.fit.axes import POINTS_ON_AN_AXIS, fit_axes
from pymc_tpa.maps.fit.selection import MAX_SPLINES, Sample, fit_map, fitting_cost
from pymc_tpa.maps.fit.values import fit_to_values
from pymc_tpa.maps.mixture import Map
from pymc_tpa.modes.region import Region
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.sampling import Round
from pymc_tpa.pilot.settings import SETTINGS


def refitted(maps: Maps, region: Region, found: Round, step_size: float) -> tuple[Region, Round, float]:
    """The region with the better of its map and a new one, the round as it is under that, and the gain in ln q."""
    region = replace(region, x=found.draws.x[::-1], log_mass=found.log_mass, step_size=step_size)
    good = found.memory < SETTINGS.measurable_memory and found.misfit < (
        SETTINGS.close if region.gain < SETTINGS.tame else SETTINGS.tame
    )
    if good or not len(maps.theta):
        return region, found, 0.0
    maps.task.budget.charge(fitting_cost(*found.sample.x.shape))
    # The density of these draws is the region's share of the whole.
    log_shares = special.log_softmax(maps.margin.log_parts(found.sample.x), axis=1)[:, found.draws.label[0]]
    own = replace(found.sample, log_f=found.sample.log_f + log_shares)
    held = own.take(own.held)

    @cache
    def log_w(part: Map) -> Array:
        return np.clip(held.log_f - part.log_density(held.x), -1e100, 1e100)

    def gain_of(part: Map) -> float:
        return float(np.mean(np.clip(log_w(region.map) - log_w(part), -1e6, 1e6)))

    fitted = fit_map(found.sample, maps.structure)
    best = fitted if gain_of(fitted) > 0 else region.map
    # The values of the density tell nothing of a wall.
    is_smooth = found.walled < SETTINGS.walled and not maps.structure.discrete.any()
    if is_smooth:
        rivals = [regressed] if (regressed := fit_to_values(own, fitted)) else []
        if not rivals and len(maps.regions) == 1 and region.gain > SETTINGS.steady_gain:
            rivals = from_axes(maps, own)
        # The mean and half the variance both tell the divergence. The first is noisy, and the second can be blind.
        best = min([best, *rivals], key=lambda part: np.var(log_w(part)) / 2 - gain_of(part))
    gain, before, after = max(gain_of(best), 0), float(np.var(log_w(region.map))), float(np.var(log_w(best)))
    misfit = found.misfit * min(after / max(before, 1e-300), 1)
    return replace(region, map=best, gain=gain), replace(found, misfit=misfit), gain


def from_axes(maps: Maps, sample: Sample) -> list[Map]:
    """Warps of θ that are read off the density, alone and with correlations behind them; none if they are dear."""
    dim = len(maps.theta)
    is_cheap = dim <= MAX_SPLINES and dim * POINTS_ON_AN_AXIS * maps.target.cost < SETTINGS.short_round
    if not is_cheap or maps.structure.levels or maps.structure.discrete.any():
        return []
    spline = fit_axes(maps.log_margin, np.median(sample.x, axis=0), spread(sample.x))[0]
    return [Map((spline,)), fit_map(sample, replace(maps.structure, outer=(spline,)), rich=False)]
