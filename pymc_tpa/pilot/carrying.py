"""Carry a plan over to a posterior with a few more data, by moving its maps to the new mean and spread."""

from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.mixture import Map, Mixture, draw_columns
from pymc_tpa.modes.integrability import overflow_share
from pymc_tpa.pilot.forecast import choose_center
from pymc_tpa.pilot.plan import Plan
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.task import Task
from pymc_tpa.pilot.tuning import tune
from pymc_tpa.steps.metropolis import Setting


def carried(task: Task, plan: Plan) -> Plan | None:
    """The plan for this ``task``; None if the maps would then fit too poorly, and need a pilot."""
    if not isinstance(plan.mixture, Mixture) or task.budget.space.mask("discrete").any() or task.brief.flat:
        return None
    log_f = task.density(plan.x)[0]
    weights = special.softmax(np.nan_to_num(log_f - plan.log_f, nan=-np.inf))
    if not 1 / np.sum(weights**2) > SETTINGS.region_chains:
        return None
    x = plan.x[task.rng.choice(len(weights), max(len(weights), SETTINGS.points[0]), p=weights)]
    moves = replace(plan.moves, local="hmc", jumps=1, cycles=2)
    target, points = _shifted(task, plan, x)
    points = moves(Setting(target, target.shell(len(x)), task.rng), points)
    target, points = _shifted(task, plan, points.x)
    if not np.var(points.log_w) < SETTINGS.jumping_misfit / 2:
        return None
    moves, pool, memory = tune(task, target, moves, points, len(target.mixture) > 1)
    center, forecast, value, error = choose_center(task, target, moves, pool)
    overflow, work = overflow_share(task.budget, pool.x), task.budget.work
    findings = replace(
        plan.findings, memory=memory, log_evidence=value, error=error, overflow_share=overflow, work=work
    )
    return Plan(plan.fold, target.mixture, moves, center, pool.label, pool.x, pool.log_f, forecast, findings)


def _shifted(task: Task, plan: Plan, x: Array) -> tuple[Target, Points]:
    """The plan's maps, moved from its own draws to ``x``; and those as points."""
    scale = x.std(0) / plan.x.std(0)
    shift, maps = x.mean(0) - scale * plan.x.mean(0), []
    assert isinstance(plan.mixture, Mixture)
    for part in plan.mixture.maps:
        first, *rest = part.layers
        if isinstance(first, Diagonal):
            maps.append(Map((Diagonal(shift + scale * first.shift, scale * first.scale), *rest)))
        else:
            maps.append(Map((Diagonal(shift, scale), first, *rest)))
    target = Target(task.density, Mixture(tuple(maps), plan.mixture.log_weights))
    return target, target.locate(draw_columns(target.mixture.log_parts(x), task.rng), x)
