"""The pilot of one integral, stage by stage. Each stage takes the frozen output of the one before."""

import logging
from dataclasses import replace

import numpy as np

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.claims.change import changed
from pymc_tpa.latent.fit import fit_latent
from pymc_tpa.latent.split import find_split
from pymc_tpa.modes.search import search
from pymc_tpa.modes.starts import Starts
from pymc_tpa.pilot.changes import find_changes
from pymc_tpa.pilot.coverage import cover
from pymc_tpa.pilot.latent_plan import latent_plan
from pymc_tpa.pilot.plan import Brief, Plan, fix_plan, reported_shares
from pymc_tpa.pilot.rounds import Fit, fit_regions

_log = logging.getLogger("pymc.tpa")
_AUDITS = 2  # After so many failures, no claim is made at all.
# How many stages are done when each begins.
STAGES = {
    "Finding the structure": 0,
    "Searching for modes": 1,
    "Fitting maps to the curvature": 2,
    "Fitting maps to draws": 2,
    "Looking for lost mass": 3,
    "Tuning the moves": 4,
}


def make_plan(density: Budgeted, starts: Starts, brief: Brief, rng: np.random.Generator) -> Plan:
    """All that the count depends on, fixed from draws that it does not use.

    If a claim fails its audit at those draws, they stay as witnesses, and the pilot goes on without that claim.
    """
    for _ in range(_AUDITS):
        assert starts.audit is not None
        plan = _planned(density, starts, brief, rng)
        audit, passed = plan.audited(starts.audit, rng)
        if passed:
            return plan
        _log.info("A symmetry or a wall does not hold at the posterior's draws. Going on without it.")
        starts = replace(starts, audit=audit)
    return _planned(density, replace(starts, audit=None), brief, rng)


def _planned(density: Budgeted, starts: Starts, brief: Brief, rng: np.random.Generator) -> Plan:
    density.announce("Finding the structure")
    changes, starts = find_changes(density, starts, rng)
    density = replace(density, density=changed(density.density, changes))
    plan = _from_curvature(density, starts, brief, rng) or _from_draws(density, starts, brief, rng)
    return replace(plan, changes=changes)


def _from_curvature(
    density: Budgeted, starts: Starts, brief: Brief, rng: np.random.Generator, seen: Fit | None = None
) -> Plan | None:
    """Where there is such structure. Any will do if the maps that were ``seen`` are poor."""
    split = None if brief.flat else find_split(density, starts.given[0], rng)
    if split is None or not (
        split.quadratic and len(split.parents) if seen else split.is_worthwhile(density.space, starts.bounded)
    ):
        return None
    density.announce("Fitting maps to the curvature")
    fit = fit_latent(density, split, starts, seen.samples() if seen else None, brief.effort, rng)
    density.announce("Tuning the moves")
    return latent_plan(density, fit, brief, rng) if fit else None


def _from_draws(density: Budgeted, starts: Starts, brief: Brief, rng: np.random.Generator) -> Plan:
    density.announce("Searching for modes")
    modes = search(density, starts, brief.effort, rng)
    density.announce("Fitting maps to draws")
    fit = fit_regions(density, starts, modes, brief.effort, rng)
    density.announce("Looking for lost mass")
    fit = cover(density, starts, modes, fit, brief.effort, rng)
    # A fold would have to be found again for θ alone.
    awkward = fit.is_awkward and modes.fold.apply(density) is density and not modes.crowded
    if awkward and (plan := _from_curvature(density, starts, brief, rng, fit)):
        return replace(plan, findings=replace(plan.findings, mode_shares=reported_shares(fit, density, rng)))
    density.announce("Tuning the moves")
    return fix_plan(density, modes, fit, brief, rng)
