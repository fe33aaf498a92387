"""One map of all the entries, fitted to all the draws. Where no map is good, annealing then does the rest."""

import numpy as np

from pymc_tpa.maps.fit.selection import Sample, fit_map, fitting_cost
from pymc_tpa.modes.region import Region
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.refit import from_axes
from pymc_tpa.pilot.rounds import Fit


def one_map(fit: Fit, budget: float) -> Maps | None:
    """That map, in place of several or of a latent one, if its misfit at held-out draws is of the same order."""
    maps, task = fit.maps, fit.maps.task
    sizes = np.array([len(found.draws) for found in fit.rounds])
    fitting = fitting_cost(sizes.max(), maps.target.dim)
    if (len(sizes) == 1 and maps.latent is None) or (fitting > budget and not fit.is_rough):
        return None
    task.budget.charge(fitting)
    rows = fit.rows_by_mass(sizes.max())
    draws = fit.draws.take(rows)
    held = np.concatenate([found.sample.held for found in fit.rounds])[rows]
    space = task.budget.space
    sample = Sample(draws.x, draws.log_f, draws.score if space.has_gradient else None, held)
    rivals = [fit_map(sample, task.starts.structure(space)), *([] if maps.latent else from_axes(maps, sample))]
    misfits = [
        np.nan_to_num(np.var(draws.log_f[held] - part.log_density(draws.x[held])), nan=np.inf) for part in rivals
    ]
    fitted, misfit = rivals[np.argmin(misfits)], min(misfits)
    # Several maps may hide a mode that this one would straddle, so only those that fit badly give way.
    may_give_way = fit.is_rough or (maps.latent is not None and not fit.modes.any())
    is_as_good = misfit < 2 * (maps.target.cost / space.cost) ** 0.5 * fit.mean("misfit")
    # One rough region hides no mode, and a few wild weights can make up its rival's variance. A round then decides.
    is_worth_a_round = fit.is_rough and len(sizes) == 1
    if not (is_worth_a_round or (may_give_way and is_as_good)):
        return None
    step_size = float(np.exp(maps.shares @ np.log(fit.moves.step_sizes)))
    return Maps(task, [Region(fitted, draws.x, fit.log_mass, sum(region.hits for region in maps.regions), step_size)])
