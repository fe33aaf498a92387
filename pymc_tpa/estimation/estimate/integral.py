"""The log integral of one density: a pilot, a count and its checks; and once more with more effort if a check fails."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from pymc_tpa.estimation.estimate.counter import PIECES, Completion, Counter
from pymc_tpa.estimation.estimate.progress import Status
from pymc_tpa.estimation.estimate.session import PILOT_STREAM, Chosen, Session
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.integral import Goal, Integral
from pymc_tpa.sampling.modes.integrability import Unbounded
from pymc_tpa.sampling.modes.search import Modes, NowhereFinite
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.sampling.pilot.flat_center import NoFlatCenter
from pymc_tpa.sampling.pilot.run import STAGES, Pilot, run_pilot
from pymc_tpa.sampling.pilot.task import Request
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import stream

_log = logging.getLogger("pymc.tpa")
_EFFORTS = (1, 3)  # Of each attempt's pilot.
_INCURABLE = {"undefined", "flatness", "overflow"}  # No effort mends what these checks find.


@dataclass(eq=False)
class Integrator:
    """Advances the ``state`` of the integral of a ``density``. If its ``modes`` are known, they spare the search."""

    density: Chosen
    starts: Starts
    state: Integral
    session: Session
    modes: Modes | None = None
    pieces: int = PIECES
    completed: Completion | None = None

    def advance(self, request: Request, goal: Goal) -> None:
        """Bring the state to this ``goal``, or as near as the deadline allows. It ends with one ensemble or more."""
        state = self.state
        if self._has_reached(goal):
            return
        request = replace(request, variance=goal.variance)
        if state.goal != goal:
            state.goal = goal
            state.quota = None
            state.is_finished = False
        pilot = state.pilot or self._repeated_pilots(request)
        for _ in _EFFORTS:
            state.pilot = pilot
            failed = failures(pilot.plan.summary.diagnostics)
            if state.batches or not self._should_try_again(pilot, failed):
                Counter(self.density, pilot.plan, state, self.session, self.pieces, self.completed).count(goal)
                failed = failures(state.tally().diagnostics)
                if not self._should_try_again(pilot, failed):
                    break
            _log.info("Trying again with more effort, as these checks failed: %s.", ", ".join(failed))
            estimate = state.tally().log_integral if state.batches else pilot.plan.summary.log_integral
            pilot = self._pilot(state.attempt + 1, request, pilot)
            state.begin_again(pilot, [*state.earlier, estimate])
        state.lost_to_numpy = self.density.lost
        state.is_finished = state.is_complete and not self.session.is_late

    def _has_reached(self, goal: Goal) -> bool:
        """Whether the runs that are done meet this ``goal``, so that not even a pilot is needed."""
        state = self.state
        if not state.is_finished:
            return False
        if goal.runs is not None:
            return state.runs >= goal.runs
        return state.goal == goal or (goal.variance is not None and state.tally().variance <= goal.variance)

    def _should_try_again(self, pilot: Pilot, failed: list[str]) -> bool:
        """Whether more effort could mend the checks that ``failed``, and is allowed."""
        is_curable = bool(set(failed) - _INCURABLE) and not pilot.has_given_up
        return is_curable and self.state.attempt < len(_EFFORTS) - 1 and not self.session.is_late

    def _repeated_pilots(self, request: Request) -> Pilot:
        """The pilot of the present attempt, after those of any attempts before it.

        For work from a checkpoint, the seed repeats them as they were. If it does not, as under other versions of the
        libraries, the new plan's runs become a batch of their own.
        """
        state = self.state
        lost_by_now = state.lost_to_numpy
        pilot = self._pilot(0, request, None)
        for attempt in range(1, state.attempt + 1):
            pilot = self._pilot(attempt, request, pilot)
        self.density.lost = max(self.density.lost, lost_by_now)
        if not state.batch_of(pilot.plan.summary).ensembles:
            state.quota = None
        return pilot

    def _pilot(self, attempt: int, request: Request, earlier: Pilot | None) -> Pilot:
        session = self.session
        before = self.state.lost_before_pilots
        before += [self.density.lost] * (attempt + 1 - len(before))
        self.density.lost = max(self.density.lost, before[attempt])

        def announce(stage: str) -> None:
            session.progress(Status(stage, STAGES.index(stage), len(STAGES), "stages"))

        request = replace(request, effort=_EFFORTS[attempt])
        rng = stream(session.seed, self.state.key, attempt, PILOT_STREAM)
        with ThreadPoolExecutor(session.cores) as threads, np.errstate(all="ignore"):
            counted = Counted(self.density, session.deadline, threads, session.cores, announce)
            try:
                return run_pilot(counted, self.starts, request, rng, earlier or self.modes)
            except (NowhereFinite, Unbounded, NoFlatCenter):
                raise
            except (ArithmeticError, LookupError, ValueError, AssertionError) as fault:
                # Callers take a ValueError for a fault in the user's input.
                raise RuntimeError(
                    f"pymc-tpa failed in its pilot: {fault!r}. This is a fault of pymc-tpa, whatever the model. Please "
                    "report it with the traceback above. Another `random_seed` may get past it."
                ) from fault
