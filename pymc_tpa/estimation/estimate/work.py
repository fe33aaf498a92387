"""The integrals of one model: begun or resumed, and brought to a goal."""

import json
import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path

from pymc_tpa.density.evaluation.calls.ledger import Ledger, OutOfTime, open_ledger
from pymc_tpa.density.evaluation.choice import Choice
from pymc_tpa.estimation.estimate.calling import usual_points
from pymc_tpa.estimation.estimate.conflict import Conflict
from pymc_tpa.estimation.estimate.integral import Integrator
from pymc_tpa.estimation.estimate.integrands import Integrand
from pymc_tpa.estimation.estimate.options import Method, Resources
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.estimation.estimate.progress import Report, log, reporting
from pymc_tpa.estimation.estimate.resuming import identify, resumed
from pymc_tpa.estimation.estimate.session import Session
from pymc_tpa.estimation.storage import checkpoints as checkpoint
from pymc_tpa.estimation.storage.checkpoints import Progress
from pymc_tpa.sampling.integral import Goal, Integral
from pymc_tpa.sampling.modes.integrability import Unbounded
from pymc_tpa.sampling.modes.search import NowhereFinite
from pymc_tpa.sampling.pilot.task import Request
from pymc_tpa.support.arguments import stream
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import quoted
from pymc_tpa.support.execution.blas import one_blas_thread

_TEMPERING = 9  # Names a random stream.
_JOINT_SHARE = 0.6  # Of the error, when the prior's mass is estimated too.


@dataclass(frozen=True, eq=False)
class Work:
    problem: Problem
    method: Method
    progress: Progress
    ledger: Ledger

    @classmethod
    def begin(cls, problem: Problem, method: Method, seed: int, seeded: bool, path: Path | None) -> "Work":
        """New work, or that of the checkpoint at ``path``, whose seed is used unless the caller ``seeded``."""
        integrands = problem.integrands
        if method.step == "nuts" and not all(
            i.density.space.has_gradient or i.density.space.mask("discrete").all() for i in integrands
        ):
            raise ValueError('`step="nuts"` needs a gradient, and an Op in this model has none. Use `step="auto"`.')
        blocks = [[astuple(block) for block in integrand.layout.blocks] for integrand in integrands]
        states = [Integral(integrand.fingerprint()) for integrand in integrands]
        fresh = Progress(seed, json.dumps([(method.step, method.center), blocks]), states)
        ledger = open_ledger()
        ledger.points_for_a_result = usual_points(problem.joint.layout.dim)
        if path is None or not path.exists() or not states:
            return cls(problem, method, fresh, ledger)
        stored = checkpoint.read(path)
        found = resumed(problem, fresh, stored, method.backend)
        if found is None:
            raise ValueError(
                f"The checkpoint {path} belongs to another model, statement or data, or to another `step`, `center` "
                "or `initvals`. Name a new `checkpoint`, or remove this one."
            )
        work = cls(found[0], method, found[1], ledger)
        if seeded and work.progress.seed != seed:
            raise ValueError(
                f"The checkpoint {path} was made with `random_seed={work.progress.seed}`. Pass that or none, "
                "or name a new `checkpoint`."
            )
        # Only now, as the model had to be known again by calls that were really made.
        ledger.take_over(stored.calls)
        calls = f" and {ledger.points} calls" if stored.calls else ""
        log.info("Resuming from %s, which holds %d runs%s.", path, work.progress.integrals[0].runs, calls)
        return work

    @property
    def backend(self) -> str:
        """The back end of the count."""
        lost = self.progress.integrals[0].lost_to_numpy if self.problem.joint.layout.dim else 0.0
        return Choice(self.problem.joint.density, self.method.backend, lost).present.backend

    @cached_property
    def conflict(self) -> Conflict | None:
        """What is known of a conflict between the prior and the data; None if the model lacks either."""
        key = self.progress.integrals[0].key if self.progress.integrals else 0
        return Conflict.of(self.problem.joint, self.method.backend, stream(self.progress.seed, key, _TEMPERING))

    def after(self, other: "Work") -> "Work":
        """This new work, with what it can take over from ``other``, which is of the same model at another value.

        That is the choice of a back end. If the two have one problem, only its rows differ, and so the integrals of
        the prior are done already. The joint integral always gets a pilot of its own.
        """
        if other.progress.identity != self.progress.identity:
            return self
        states = self.progress.integrals
        theirs = other.fork().progress.integrals
        for state, their in zip(states, theirs):
            state.lost_to_numpy = their.lost_to_numpy
        if other.problem is self.problem:
            states = states[:1] + theirs[1:]
        return replace(self, progress=replace(self.progress, integrals=states))

    def fork(self) -> "Work":
        """A copy that can advance while this one stays as it is."""
        states = [state.copy() for state in self.progress.integrals]
        return replace(self, progress=replace(self.progress, integrals=states))

    def advance(self, goal: Goal, resources: Resources) -> bool:
        """Count up to ``goal``; return whether the user interrupted. An interrupt with nothing to show is raised."""
        integrands = self.problem.integrands
        saver = checkpoint.Saver(self._write, resources.checkpoint)

        def save(now: bool = False) -> None:
            if resources.checkpoint is not None:
                identify(self.problem, self.progress)
                saver(now)

        others = len(integrands) - 1
        goals = (
            [goal.share(_JOINT_SHARE), *[goal.share((1 - _JOINT_SHARE) / others)] * others] if others > 0 else [goal]
        )
        request = Request(self.method.step, self.method.center == "flat")
        try:
            with one_blas_thread(), reporting(resources.progressbar, resources.quiet) as report:
                session = Session(
                    self.progress.seed, resources.cores, resources.executor, resources.deadline, report, save
                )
                self.ledger.on_progress = partial(self._after_calls, report, saver)
                # The prior comes first: it is the quicker, and a result needs both.
                for integrand, state, part in reversed(list(zip(integrands, self.progress.integrals, goals))):
                    self._integrate(integrand, state, session, request, part)
        except (KeyboardInterrupt, OutOfTime) as stop:
            if not all(state.batches for state in self.progress.integrals):
                raise
            return isinstance(stop, KeyboardInterrupt)
        finally:
            # The few calls that turn the runs into a result are made whatever the time.
            self.ledger.deadline = math.inf
            self.ledger.on_progress = lambda: None
            if self.ledger.points or any(state.pilot is not None for state in self.progress.integrals):
                save(now=True)
        return False

    def _write(self, path: Path) -> None:
        checkpoint.write(replace(self.progress, calls=self.ledger.stored()), path)

    def _after_calls(self, report: Report, save: Callable[[], None]) -> None:
        report(calls=self.ledger.points)
        save()

    def _integrate(self, integrand: Integrand, state: Integral, session: Session, request: Request, goal: Goal) -> None:
        """Bring one integral to its ``goal``. It begins anew if its back end differs from PyTensor at its draws."""
        starts = integrand.all_starts
        if integrand is self.problem.joint and self.conflict:
            starts = self.conflict.all_starts
        if summed := integrand.summed_out:
            summed.density.separable.refresh()
            _advance(Integrator(summed, summed.starts(starts), state, session), integrand, request, goal)
            if not summed.agrees_with(integrand.density, state.batches[0].ensembles[0].draws):
                raise RuntimeError(
                    f"The sum over {quoted(summed.names)} does not agree with the model's own density. This is a fault "
                    "of pymc-tpa. Please report it, and sum those out in the model, as with `pm.Mixture`."
                )
            return
        for _ in integrand.density.choices:
            # A pilot that has to be repeated starts on the back end that it first started on.
            is_repeated = state.pilot is None and state.lost_before_pilots
            lost = state.lost_before_pilots[0] if is_repeated else state.lost_to_numpy
            density = Choice(integrand.density, self.method.backend, lost)
            _advance(Integrator(density, starts, state, session), integrand, request, goal)
            if density.present.check(state.batches[0].ensembles[0].draws):
                return
            state.begin_again(None, [])
            state.lost_before_pilots = []


def _advance(integrator: Integrator, integrand: Integrand, request: Request, goal: Goal) -> None:
    """Advance the ``integrator``, and put what stops it in the words of the model."""
    try:
        replace(integrator, completed=integrand.completed).advance(request, goal)
    except NowhereFinite:
        raise integrand.nowhere_finite() from None
    except Unbounded as error:
        raise integrand.unbounded(integrator.density.space.name_of(error.coordinate)) from None
