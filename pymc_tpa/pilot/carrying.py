"""Carry a plan over to a posterior with a few more data, by moving its maps to the new mean and spread."""

from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.mixture import Map, Mixture, draw_columns
from pymc_tpa.modes.integrability import overflow_share
from pymc_tpa.pilot.forecast import choose_center
from pymc_tpa.pilot.plan import Plan
from pymc_tpa.pilot.price import Quality
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.task import Task
from pymc_tpa.pilot.tuning import tune
from pymc_tpa.steps.metropolis import Setting


def carried(task: Task, plan: Plan) -> Plan | None:
    """The plan for this ``task``; None if the maps would then fit too poorly, and need a pilot."""
    if task.budget.space.mask("discrete").any() or task.brief.flat or (maps := _portable(task, plan)) is None:
        return None
    log_f = task.density(plan.x)[0]
    weights = special.softmax(np.nan_to_num(log_f - plan.log_f, nan=-np.inf))
    if not 1 / np.sum(weights**2) > SETTINGS.region_chains:
        return None
    x = plan.x[task.rng.choice(len(weights), max(len(weights), SETTINGS.points[0]), p=weights)]
    # Behind fresh factors a force is dear, and proposals from the maps do the work.
    moves = replace(plan.moves, local="none" if isinstance(maps, Joint) else "hmc", jumps=1, cycles=2)
    target, points = _shifted(task, maps, plan.x, x)
    points = moves(Setting(target, target.shell(len(x)), task.rng), points)
    target, points = _shifted(task, maps, plan.x, points.x)
    if not np.var(points.log_w) < SETTINGS.jumping_misfit / 2:
        return None
    moves, pool, memory = tune(task, target, replace(moves, local="hmc"), points, len(target.mixture) > 1)
    center, forecast, value, error = choose_center(task, target, moves, pool)
    overflow, work = overflow_share(task.budget, pool.x), task.budget.work
    findings = replace(
        plan.findings, memory=memory, log_evidence=value, error=error, overflow_share=overflow, work=work
    )
    return Plan(plan.fold, target.mixture, moves, center, pool.label, pool.x, pool.log_f, forecast, findings)


def _portable(task: Task, plan: Plan) -> Mixture | Joint | None:
    """The plan's maps, in a form that follows the data. A latent map does if it takes fresh factors of a quadratic."""
    if isinstance(maps := plan.mixture, Mixture):
        return maps
    latent = maps.latent.with_fresh_factors(maps.latent.hessian.without_basis())
    fresh = Joint(maps.margin, latent).bound(task.budget.for_parts)
    is_cheap = Quality(0, Target(task.density, fresh).cost).price(task.brief.variance) < SETTINGS.short_round
    return fresh if latent.quadratic and is_cheap else None


def _shifted(task: Task, maps: Mixture | Joint, before: Array, x: Array) -> tuple[Target, Points]:
    """The ``maps``, moved from the draws ``before`` to ``x``; and those as points."""
    if isinstance(maps, Joint):
        maps = Joint(_moved(maps.margin, before[:, maps.parents], x[:, maps.parents]), maps.latent)
    else:
        maps = _moved(maps, before, x)
    target = Target(task.density, maps)
    return target, target.locate(draw_columns(maps.log_parts(x), task.rng), x)


def _moved(mixture: Mixture, before: Array, x: Array) -> Mixture:
    scale = x.std(0) / before.std(0)
    shift, maps = x.mean(0) - scale * before.mean(0), []
    for part in mixture.maps:
        first, *rest = part.layers
        if isinstance(first, Diagonal):
            maps.append(Map((Diagonal(shift + scale * first.shift, scale * first.scale), *rest)))
        else:
            maps.append(Map((Diagonal(shift, scale), first, *rest)))
    return Mixture(tuple(maps), mixture.log_weights)
