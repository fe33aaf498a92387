"""The pilot of one integral, stage by stage. Each stage takes the frozen output of the one before."""

import numpy as np

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.latent.fit import fit_latent
from pymc_tpa.latent.settings import SETTINGS as LATENT
from pymc_tpa.latent.split import find_split
from pymc_tpa.modes.search import search
from pymc_tpa.modes.starts import Starts
from pymc_tpa.modes.symmetry import Fold
from pymc_tpa.pilot.latent_plan import latent_plan
from pymc_tpa.pilot.plan import Brief, Plan, fix_plan
from pymc_tpa.pilot.rounds import fit_regions


def make_plan(density: Budgeted, starts: Starts, brief: Brief, rng: np.random.Generator) -> Plan:
    """All that the count depends on is fixed here, from draws that it does not use."""
    density.announce("Finding the structure")
    split = None if brief.flat else find_split(density, starts.given[0], LATENT.fewest_latent, rng)
    if split is not None:
        density.announce("Fitting to the curvature")
        if latent := fit_latent(density, split, starts, brief.effort, rng):
            density.announce("Tuning the moves")
            return latent_plan(density, latent, Fold(np.empty(0, int), np.empty(0), ()), brief, rng)
    density.announce("Searching for modes")
    modes = search(density, starts, brief.effort, rng)
    density.announce("Fitting to draws")
    fit = fit_regions(density, starts, modes, brief.effort, rng)
    density.announce("Tuning the moves")
    return fix_plan(density, modes, fit, brief, rng)
