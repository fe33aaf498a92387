"""Buy better maps while they pay, then look for lost mass in the tails."""

import logging
from collections.abc import Callable
from dataclasses import replace

from pymc_tpa.pilot.candidates.curvature import from_curvature
from pymc_tpa.pilot.candidates.one_map import one_map
from pymc_tpa.pilot.candidates.pieces import pieces
from pymc_tpa.pilot.lost_mass.tail_maps import open_share, with_tails
from pymc_tpa.pilot.maps import Maps
from pymc_tpa.pilot.price import Quality
from pymc_tpa.pilot.rounds import Fit, drawn
from pymc_tpa.pilot.sampling import STATES_KEPT
from pymc_tpa.pilot.settings import SETTINGS

_log = logging.getLogger("pymc.tpa")
# Maps that may be better than a fit's, for about so many microseconds at most; None if it has none at that price.
Candidate = Callable[[Fit, float], Maps | None]
_ROUNDS_SAVED = 3
CANDIDATES: tuple[Candidate, ...] = (from_curvature, one_map, pieces)


def improved(fit: Fit) -> Fit:
    """``fit``, once no candidate pays and no tail holds mass out of reach, or once the budget is spent.

    Whatever is left of the budget, the tails are probed once; and twice, if one would otherwise fail a check.
    """
    task, offers, probes = fit.maps.task, list(CANDIDATES), 0
    # The curvature can spare most of the rounds, so it is offered before the first.
    fit = _bought(from_curvature, fit) or fit
    for turn in range(SETTINGS.max_turns):
        fit = _steadied(fit, 1 if fit.maps.latent else SETTINGS.rounds_in_a_turn)
        if task.spent() and fit.is_rough:
            return _bought(one_map, fit) or fit
        would_fail = open_share(fit) >= SETTINGS.too_much_left
        is_probed = probes >= (2 if would_fail else 1)
        if fit.is_tame or task.budget.late() or (task.spent() and is_probed):
            break
        offers = [] if task.spent() else offers
        while offers and not (better := _bought(offers[0], fit)):
            offers.pop(0)
        if offers and better:
            # A candidate that has gained little has no more to give.
            gained_little = better.price > fit.price / 2
            fit, offers = better, offers[1:] if gained_little else offers
        elif turn < SETTINGS.rounds_in_a_turn and not probes and _is_moving(fit):
            continue
        elif len((probed := with_tails(fit)).regions) > len(fit.maps.regions):
            fit, probes = drawn(probed, fit), probes + 1
            offers = [from_curvature, one_map] if fit.maps.latent else [pieces]
        elif fit.is_hopeless:
            break
        else:
            regions = [replace(region, tail=None) for region in probed.regions]
            return _steadied(replace(fit, maps=replace(fit.maps, regions=regions)), SETTINGS.last_rounds)
    return fit


def _is_moving(fit: Fit) -> bool:
    """Whether θ's map has just changed so much that the draws do not yet show where its tails begin."""
    has_changed = fit.maps.heaviest.gain > SETTINGS.jumping_misfit
    return fit.maps.latent is not None and has_changed and not (fit.is_settled or fit.maps.task.spent())


def _steadied(fit: Fit, most: int) -> Fit:
    """``fit`` after rounds until it has settled, but at ``most`` so many. They grow while the chains mix slowly."""
    task, length = fit.maps.task, STATES_KEPT
    for turn in range(most):
        several_stay_rough = turn > 1 and fit.is_rough and len(fit.rounds) > 1
        if fit.rounds and (fit.is_settled or task.spent() or several_stay_rough):
            break
        if turn and fit.mean("memory") > SETTINGS.settled_memory and (fit.steady or turn > 1):
            length = min(2 * length, 4 * STATES_KEPT * task.brief.effort)
        fit = drawn(fit.maps, fit, length)
    return fit


def _bought(candidate: Candidate, fit: Fit) -> Fit | None:
    """The fit with the ``candidate``'s maps, if a share of their saving pays for them and they prove cheaper."""
    task = fit.maps.task
    saving = min(fit.price - Quality(0, fit.maps.target.cost).price(task.brief.variance), fit.capped_price)
    # Poor maps also take further rounds, unless a latent map has left no tail to follow.
    is_last_map = fit.maps.latent is not None and fit.rounds and not any(region.tail for region in fit.maps.regions)
    if not is_last_map or fit.is_rough:
        saving += _ROUNDS_SAVED * fit.round_cost * min(fit.quality.misfit, 2)
    # New maps are tried by a round, unless they stand in for the first.
    budget = task.brief.effort * SETTINGS.share * saving - (fit.round_cost if fit.rounds else 0)
    if (maps := candidate(fit, budget)) is None:
        return None
    trial = drawn(maps, fit)
    pays = trial.price < fit.price or not fit.rounds
    _log.debug("%s: %s", candidate.__name__, "kept" if pays else "dropped")
    return trial if pays else None
