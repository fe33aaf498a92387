"""From the pilot's last state to the plan of the count: the moves, the center, and what bears on trust."""

import logging
import zlib

import numpy as np

from pymc_tpa.density.assumptions.change import Change
from pymc_tpa.sampling.checks import of_the_pilot as checks
from pymc_tpa.sampling.count.center import Center
from pymc_tpa.sampling.count.plan import Forecast, Plan, Summary
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.modes.integrability import overflow_share
from pymc_tpa.sampling.modes.restarts.interface import MOST_SCREENED_COORDINATES
from pymc_tpa.sampling.modes.search import Modes
from pymc_tpa.sampling.modes.separation import separate_shares
from pymc_tpa.sampling.pilot.centers import choose_center
from pymc_tpa.sampling.pilot.flat_center import flat_center, levelled
from pymc_tpa.sampling.pilot.moves import choose_moves
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.support.arguments import Array

_log = logging.getLogger("pymc.tpa")
_HURRIED = 0.05  # The share of its budget that a stage gets once a check has failed, and a bound will do.
_SMALLEST_MODE = 1e-3  # Relative to the largest; smaller ones are sampled but not reported.


def planned(state: State, changes: tuple[Change, ...], modes: Modes) -> Plan:
    """The plan for these maps, behind these ``changes``, which began at the search's ``modes``."""
    task = state.task
    target = levelled(state.target) if task.request.flat else state.target
    diagnostics = {
        "pilot": checks.pilot(state.has_converged),
        "modes": checks.modes(_unseen_share(state, modes)),
        "coverage": checks.coverage(_missed_share(state, "coverage")),
        "tails": checks.tails(_missed_share(state, "tails"), _worst_tail(state)),
    }

    def budget() -> float:
        return task.stage_budget * (_HURRIED if failures(diagnostics) else 1)

    moves, points, autocorrelation, unreached = choose_moves(state, target, budget())
    diagnostics["mixing"] = checks.mixing(autocorrelation)
    diagnostics["reach"] = checks.reach(unreached)
    diagnostics["overflow"] = checks.overflow(overflow_share(task.counted, points.x))
    center, forecast, log_integral, error = choose_center(
        state, target, moves, points, budget(), may_repeat=not failures(diagnostics)
    )
    if task.request.flat:
        center, log_center = flat_center(target, task.rng)
        log_ratio = max(log_integral - log_center, 0.1)
        forecast = Forecast(log_ratio, 0.05, 1.0, (1 + log_ratio) * moves.cost(target))

    summary = Summary(
        digest=zlib.crc32(points.log_w.tobytes() + repr((center.radius, forecast, str(moves))).encode()),
        radius=center.radius,
        log_volume=center.log_volume(target.dim),
        is_flat=task.request.flat,
        log_integral=log_integral,
        error=error,
        diagnostics=diagnostics,
        missed_share=max(state.missed_share(), unreached or 0.0),
        mode_shares=_mode_shares(state),
        mirror_images=task.domain.mirror_modes(points.x),
        maps=_maps_in_words(state, center),
        moves=str(moves),
        pilot_work=task.counted.work / task.space.cost,
        run_work=forecast.cost / task.space.cost,
    )
    _log.debug("%s; %d repeats; %s; %s", moves, center.repeats, summary.maps, forecast)
    reference = target.reference.bound(None)
    return Plan(changes, task.domain, reference, moves, center, points.label, points.x, forecast, summary)


def _missed_share(state: State, check: str) -> float | None:
    """The share of the mass that this ``check``'s scouts find beyond the maps; None if none of them could look."""
    return state.missed_share(check) if any(found.check == check for found in state.found) else None


def _worst_tail(state: State) -> str:
    """The quoted name of the variable in whose tail most mass is missed."""
    tails = [(share, found.parents[0]) for found, share in zip(state.found, state.missed_shares) if found.parents]
    return f"'{state.task.space.name_of(max(tails)[1])}'" if tails else "a parameter"


def _maps_in_words(state: State, center: Center) -> str:
    words = f"{len(state.regions)} fitted to draws"
    if state.latent is not None:
        names = ", ".join(dict.fromkeys(state.task.space.name_of(parent) for parent in state.latent.parents))
        hessians = "fresh" if state.latent.fresh else "interpolated"
        count = state.task.space.dim - len(state.latent.parents)
        latent = f"one from the curvature for {count:,} coordinates, with {hessians} Hessians"
        words = f"{words} of {names}, and {latent}" if names else latent
    return words + (f"; annealed over {len(center.path)} temperatures" if center.path else "")


def _unseen_share(state: State, modes: Modes) -> float:
    """Good and Turing's estimate of the mass of the modes that no start reached: that of those reached once.

    It is all the mass if the search left ``modes`` out, or if the chains have wandered to a higher one than it found.
    """
    assert state.window is not None
    typical = np.quantile(state.window.draws.log_f, 0.5, weights=state.window.shares, method="inverted_cdf")
    # Among many coordinates, the climbs and the warm-up stop short of the top.
    has_wandered = typical > modes.highest + 1 and state.task.space.dim <= MOST_SCREENED_COORDINATES
    if has_wandered or not modes.has_all:
        return 1.0
    hits = np.bincount(state.modes, [component.hits for component in state.regions])[state.modes]
    return float(state.reference.weights[(hits > 0) & (hits < 1.99)].sum())


def _mode_shares(state: State) -> Array:
    """The share of each mode that is worth reporting, largest first."""
    window = state.window
    assert window is not None
    found = []
    for mode in np.unique(state.modes):
        labels = np.flatnonzero(state.modes == mode)
        weights = state.reference.weights[labels]
        if state.latent is not None or len(state.values) == 1:
            # A straight path between two draws of the latent coordinates says nothing of valleys in θ. And if the
            # search's own maps were good enough, none straddles two modes, and expensive calls are spared.
            found.append(weights.sum())
        else:
            draws = [window.draws.take(np.flatnonzero(window.draws.label == label)) for label in labels]
            found.extend(separate_shares(state.task.density, draws, weights, state.task.rng))
    shares = np.sort(found)[::-1]
    shares = shares[shares > _SMALLEST_MODE * shares[0]]
    return shares / shares.sum()
