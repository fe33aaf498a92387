"""Offer each kind of fit a share of the work that it could save, and take the first that saves any."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from pymc_tpa.sampling.pilot.cost import SHARE_TO_SPEND, cost_of_a_fit, cost_to_finish, cost_with
from pymc_tpa.sampling.pilot.fits.all_values import to_all_values
from pymc_tpa.sampling.pilot.fits.axes import along_the_axes
from pymc_tpa.sampling.pilot.fits.curvature import from_the_curvature
from pymc_tpa.sampling.pilot.fits.single import single_transport
from pymc_tpa.sampling.pilot.scouts.earlier_draws import draws_to_recall
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.window import SHORT_WINDOW

_log = logging.getLogger("pymc.tpa")

# A fit returns a state with other maps, for about so many microseconds at most; or None if it has none to offer.
Fit = Callable[[State, float], State | None]
FITS: tuple[Fit, ...] = (from_the_curvature, to_all_values, along_the_axes, single_transport)
_NOISE = 0.1  # In a variance of the log weights.
_MORE_MASS = 0.25  # Nats, beyond the noise of a few rounds of importance sampling.
_WORTH_A_WINDOW = 0.75  # New maps take one more window, so they must cut the cost to this share.


class _Taken(NamedTuple):
    """The ``fit`` whose offer was taken, the ``cost`` to finish without it, and the ``work`` done before it."""

    fit: Fit
    cost: float
    work: float


class Chooser:
    """Remembers the work that each fit has spent in vain, which comes out of its later budgets.

    Work is in vain if its offer is declined, or if the next window shows the offer to be worse than what it replaced.
    """

    def __init__(self) -> None:
        self._wasted = dict.fromkeys(FITS, 0.0)
        self._taken: _Taken | None = None

    def __call__(self, state: State) -> tuple[State, bool]:
        """The ``state`` with maps that are clearly cheaper to finish with, if a fit finds any; and whether one did."""
        task = state.task
        cost = cost_to_finish(state)
        if self._taken is not None and cost > self._taken.cost:
            self._wasted[self._taken.fit] += task.counted.work - self._taken.work
        self._taken = None
        saving = min(cost, cost_of_a_fit(task)) - cost_with(task, 0.0, task.space.cost)
        for fit in FITS:
            before = task.counted.work
            budget = task.request.effort * SHARE_TO_SPEND * saving - 2 * self._wasted[fit]
            offer = fit(state, budget) if budget > 0 and not task.is_spent else None
            if offer is not None:
                _log.debug(
                    "%s: variance %.2f, and %.2f s to finish in place of %.2f",
                    *(fit.__name__, offer.variance, cost_to_finish(offer) / 1e6, cost / 1e6),
                )
                if _is_better(offer, state):
                    self._taken = _Taken(fit, cost, before)
                    earlier_draws = (*state.earlier_draws, *draws_to_recall(state))
                    return replace(offer, earlier_draws=earlier_draws, suspects=None), True
                # The maps that stay were not fitted to the offer's draws, which may show mass that they miss.
                if len(offer.earlier_draws) > len(state.earlier_draws):
                    state = replace(state, earlier_draws=offer.earlier_draws)
            self._wasted[fit] += task.counted.work - before
        return state, False


def _is_better(offer: State, state: State) -> bool:
    """Whether the ``offer`` is clearly cheaper, or has drawn more mass; or is exact given θ at little more cost."""
    if len(offer.values) > len(state.values) and offer.log_mass > state.log_mass + _MORE_MASS:
        return True
    cost = cost_to_finish(state)
    is_exact = offer.latent is not None and offer.latent.quadratic
    if is_exact and offer.variance < state.variance / 2 - _NOISE:
        return cost_to_finish(offer) < cost + SHORT_WINDOW
    return cost_to_finish(offer) < _WORTH_A_WINDOW * cost
