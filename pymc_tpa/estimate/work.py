"""The integrals of one model: begun or resumed, and brought to a goal."""

import json
import zlib
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from pymc_tpa.core.arguments import stream
from pymc_tpa.counting.state import Goal, Integral, Progress
from pymc_tpa.estimate.integral import Integrator, Session
from pymc_tpa.estimate.integrands import Integrand
from pymc_tpa.estimate.options import Method, Resources
from pymc_tpa.estimate.problem import Problem
from pymc_tpa.estimate.progress import log, reporting
from pymc_tpa.evaluation.choice import Choice
from pymc_tpa.execution.blas import one_blas_thread
from pymc_tpa.modes.integrability import Unbounded
from pymc_tpa.modes.starts import NowhereFinite
from pymc_tpa.pilot.plan import Brief
from pymc_tpa.storage import checkpoints as checkpoint

_JOINT_SHARE = 0.6  # Of the error, when the prior's mass is estimated too.


@dataclass(frozen=True, eq=False)
class Work:
    problem: Problem
    method: Method
    progress: Progress

    @classmethod
    def begin(cls, problem: Problem, method: Method, seed: int, seeded: bool, path: Path | None) -> "Work":
        """New work, or that of the checkpoint at ``path``, whose seed is used unless the caller ``seeded``."""
        integrands = _integrands(problem)
        if method.step == "nuts" and not all(
            i.density.space.has_gradient or i.density.space.mask("discrete").all() for i in integrands
        ):
            raise ValueError('`step="nuts"` needs a gradient, and an Op in this model has none. Use `step="auto"`.')
        blocks = [[astuple(block) for block in integrand.layout.blocks] for integrand in integrands]
        states = [Integral(_fingerprint(integrand)) for integrand in integrands]
        fresh = Progress(seed, json.dumps([(method.step, method.center), blocks]), states)
        if path is None or not path.exists():
            return cls(problem, method, fresh)
        stored = checkpoint.read(path)
        work = cls(problem, method, replace(fresh, seed=stored.seed, integrals=_matched(stored, fresh)))
        if len(work.progress.integrals) != len(states) or not work._same_densities():
            raise ValueError(
                f"The checkpoint {path} belongs to another model, other data, or another `step` or `center`. "
                "Name a new `checkpoint`, or remove this one."
            )
        if seeded and work.progress.seed != seed:
            raise ValueError(
                f"The checkpoint {path} was made with `random_seed={work.progress.seed}`. Pass that or none, "
                "or name a new `checkpoint`."
            )
        log.info("Resuming from %s, which holds %d runs.", path, work.progress.integrals[0].done)
        return work

    def _same_densities(self) -> bool:
        """A density is known by its values, which any change to the model or its data moves."""
        for integrand, state in zip(_integrands(self.problem), self.progress.integrals):
            if state.plan is not None:
                rounding = 1e-6 if any(rv.dtype == "float32" for rv in integrand.layout.rvs) else state.rounding
                log_f = state.plan.target(integrand.density).density(state.plan.x)[0]
                if not np.allclose(log_f, state.plan.log_f, rtol=rounding, atol=100 * rounding):
                    return False
        return True

    @property
    def backend(self) -> str:
        """The back end of the count."""
        lost = self.progress.integrals[0].lost_to_numpy if self.problem.joint.layout.dim else 0.0
        return Choice(self.problem.joint.density, self.method.backend, lost).present.backend

    def fork(self) -> "Work":
        """A copy that can advance while this one stays as it is."""
        states = [replace(state, ensembles=list(state.ensembles)) for state in self.progress.integrals]
        return replace(self, progress=replace(self.progress, integrals=states))

    def advance(self, goal: Goal, resources: Resources) -> bool:
        """Count up to ``goal``; return whether the user interrupted. An interrupt with nothing to show is raised."""
        save, integrands = checkpoint.Saver(self.progress, resources.checkpoint), _integrands(self.problem)
        others = len(integrands) - 1
        goals = (
            [goal.share(_JOINT_SHARE), *[goal.share((1 - _JOINT_SHARE) / others)] * others] if others > 0 else [goal]
        )
        brief = Brief(self.method.step, self.method.center == "flat", goal.variance)
        try:
            with one_blas_thread(), reporting(resources.progressbar, resources.quiet) as report:
                session = Session(
                    self.progress.seed, resources.cores, resources.executor, resources.deadline, report, save
                )
                # The prior comes first: it is the quicker, and a result needs both.
                for integrand, state, part in reversed(list(zip(integrands, self.progress.integrals, goals))):
                    density = Choice(integrand.density, self.method.backend, state.lost_to_numpy)
                    _integrate(integrand, Integrator(density, integrand.starts, brief, state, session), part)
        except KeyboardInterrupt:
            if not all(state.ensembles for state in self.progress.integrals):
                raise
            return True
        finally:
            if any(state.plan is not None for state in self.progress.integrals):
                save(now=True)
        return False


def _matched(stored: Progress, fresh: Progress) -> list[Integral]:
    """The stored state of each integral; none if the job is another.

    Which parts of a prior need measuring may differ between releases, so those integrals may begin anew.
    """
    (method, layouts), (own_method, own_layouts) = json.loads(stored.identity), json.loads(fresh.identity)
    if (method, layouts[:1]) != (own_method, own_layouts[:1]):
        return []
    kept = [*zip(layouts, stored.integrals), *[(None, None)] * len(own_layouts)]
    return [old if layout == own else new for own, new, (layout, old) in zip(own_layouts, fresh.integrals, kept)]  # type: ignore[misc]


def _integrands(problem: Problem) -> list[Integrand]:
    return [part for part in (problem.joint, *(part for part, _ in problem.masses)) if part.layout.dim]


def _fingerprint(integrand: Integrand) -> int:
    """A key for the random streams. A Bayes factor takes two results as independent, even if they had one seed."""
    x = integrand.layout.initial + 0.3 * stream(0).random((2, integrand.layout.dim))
    values = " ".join(f"{value:.6g}" for value in integrand.density(x)[0])
    return zlib.crc32(f"{values} {[variable.name for variable in integrand.terms]}".encode())


def _integrate(integrand: Integrand, integrator: Integrator, goal: Goal) -> None:
    try:
        integrator.advance(goal)
    except NowhereFinite:
        raise integrand.nowhere_finite() from None
    except Unbounded as error:
        raise integrand.unbounded(error.entry) from None
