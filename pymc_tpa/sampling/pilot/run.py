"""The pilot from end to end: changes of variables, the search for modes, the loop, and the plan."""

import logging
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from pymc_tpa.density.assumptions.change import changed
from pymc_tpa.density.assumptions.numerical_check import NumericalCheck
from pymc_tpa.sampling.checks.of_the_pilot import MOST_MISSED
from pymc_tpa.sampling.count.plan import Plan
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.modes.search import Modes, find_modes
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.pilot.loop import MOST_SCOUTINGS, adapted
from pymc_tpa.sampling.pilot.reparametrization import find_changes, through
from pymc_tpa.sampling.pilot.scouts.interface import Found
from pymc_tpa.sampling.pilot.state import ROUGH, State
from pymc_tpa.sampling.pilot.task import Request, Task
from pymc_tpa.sampling.pilot.tuning import planned
from pymc_tpa.sampling.transports.normal_mixture_fit import Values
from pymc_tpa.sampling.work import Counted, stage_budget

_log = logging.getLogger("pymc.tpa")
STAGES = ("Searching for modes", "Fitting maps", "Tuning the moves")
_FALSE_ASSUMPTIONS = 2  # After so many, no symmetry or constraint is assumed at all.
_KEPT_STARTS = 8  # Of an earlier plan's draws, for a new search.


@dataclass(frozen=True, eq=False)
class Pilot:
    """A ``plan``, and what a further pilot must not forget: the ``modes`` under its maps, and what scouts ``found``.

    It ``has_given_up`` if a further one would only fail again. Where calls are expensive, it keeps their ``values``.
    """

    plan: Plan
    modes: Modes
    found: tuple[Found, ...]
    has_given_up: bool
    values: tuple[Values, ...] = ()


def run_pilot(
    density: Counted, starts: Starts, request: Request, rng: np.random.Generator, earlier: Pilot | Modes | None = None
) -> Pilot:
    """A pilot of the ``density``. It goes on from an ``earlier`` one, or from modes that are known already.

    If a symmetry or a constraint proves false at the posterior's draws, the pilot is run again. Those draws then stay
    among the points at which any such assumption is checked.
    """
    for _ in range(_FALSE_ASSUMPTIONS):
        if starts.numerical_check is None:
            break
        pilot = _run_once(density, starts, request, rng, earlier)
        numerical_check, holds = _checked(pilot.plan, starts.numerical_check, rng)
        if holds:
            return pilot
        _log.info("A symmetry or a constraint does not hold at the posterior's draws. Going on without it.")
        starts = replace(starts, numerical_check=numerical_check)
        earlier = None
    return _run_once(density, replace(starts, numerical_check=None), request, rng, earlier)


def _run_once(
    density: Counted, starts: Starts, request: Request, rng: np.random.Generator, earlier: Pilot | Modes | None
) -> Pilot:
    density.announce("Searching for modes")
    if isinstance(earlier, Pilot):
        changes = earlier.plan.changes
        starts = reduce(lambda starts, change: through(change, starts), changes, starts)
    else:
        changes, starts = find_changes(density, starts, rng)
    density = replace(density, density=changed(density.density, changes))
    modes = _modes(density, starts, request, rng, earlier)

    density.announce("Fitting maps")
    limit = density.work + request.effort * stage_budget(density.space)
    state = State(Task(density, modes.domain, starts, modes.prior, request, limit, rng), tuple(modes.regions))
    if isinstance(earlier, Pilot) and modes is earlier.modes:
        # What was out of reach is an extrapolation, which the scouts make anew.
        found = tuple(replace(each, out_of_reach=0.0) for each in earlier.found)
        state = replace(state, latent=earlier.plan.reference.bound(density).latent, found=found, values=earlier.values)
    if not modes.has_all:
        # The result will be a lower bound whatever is done, so one window of one mode is enough.
        state = State(replace(state.task, limit=0.0), (state.heaviest,))
    state = adapted(state)

    density.announce("Tuning the moves")
    plan = planned(state, changes, modes)
    regions = [replace(region, x=region.x[: len(plan.x) // 4].copy()) for region in state.regions]
    return Pilot(
        plan, replace(modes, regions=regions), state.found, _would_fail_again(state, modes, plan), state.values
    )


def _would_fail_again(state: State, modes: Modes, plan: Plan) -> bool:
    """Whether modes were left out, the last repair still misses mass, or a check fails on maps that stay rough."""
    if not modes.has_all or (state.scoutings == MOST_SCOUTINGS and state.missed_share() > MOST_MISSED):
        return True
    has_worked_long = state.task.counted.work > state.task.stage_budget / 2
    return has_worked_long and state.variance > ROUGH and bool(failures(plan.summary.diagnostics))


def _modes(
    density: Counted, starts: Starts, request: Request, rng: np.random.Generator, earlier: Pilot | Modes | None
) -> Modes:
    """The modes that are known, unless their search left some doubt; and otherwise those of a new search."""
    if isinstance(earlier, Modes):
        return earlier
    if earlier is not None and earlier.plan.summary.diagnostics["modes"].passed:
        return earlier.modes
    if earlier is not None:
        starts = replace(starts, fitted=np.concatenate([starts.fitted, earlier.plan.x[:_KEPT_STARTS]]))
    return find_modes(density, starts, request.effort, rng, request.is_rough)


def _checked(plan: Plan, numerical_check: NumericalCheck, rng: np.random.Generator) -> tuple[NumericalCheck, bool]:
    """The ``numerical_check`` with the plan's draws among its points, and whether the plan's assumptions pass it."""
    if not plan.changes and not plan.domain.symmetries:
        return numerical_check, True
    x = plan.x
    for change in reversed(plan.changes):
        x = change.forward(x)[0]
    numerical_check = numerical_check.with_draws(x, rng)
    inner = numerical_check
    for change in plan.changes:
        if not change.is_true(inner, rng):
            return numerical_check, False
        inner = inner.behind(change)
    return numerical_check, all(symmetry.is_true(inner, rng) for symmetry in plan.domain.symmetries)
