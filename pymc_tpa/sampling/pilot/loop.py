"""The pilot's one loop, which every integral goes through."""

import logging

from pymc_tpa.sampling.pilot.fits.choice import Chooser
from pymc_tpa.sampling.pilot.missed_mass import scouted, with_missed_mass
from pymc_tpa.sampling.pilot.refit import refitted
from pymc_tpa.sampling.pilot.state import State
from pymc_tpa.sampling.pilot.twins import without_twins
from pymc_tpa.sampling.pilot.window import sampled

_log = logging.getLogger("pymc.tpa")
MOST_SCOUTINGS = 5
_MOST_WINDOWS = 20  # Ordinary models take one to four.


def adapted(state: State) -> State:
    """``state`` once its maps stop improving and no scout finds mass beyond them, or once its work is spent."""
    choose = Chooser()
    for window in range(1, _MOST_WINDOWS + 1):
        state = refitted(sampled(without_twins(state)))
        _log.debug("Window %d: %s", window, state)
        is_last = window == _MOST_WINDOWS or state.task.is_spent
        if not is_last:
            state, has_new_maps = choose(state)
            if has_new_maps:
                continue
        if state.has_stopped_improving:
            state = scouted(state)
            if is_last or not state.misses_mass or state.scoutings == MOST_SCOUTINGS:
                break
            state = with_missed_mass(state)
        elif is_last:
            break
    return state
