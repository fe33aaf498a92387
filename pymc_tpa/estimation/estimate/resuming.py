"""Is a checkpoint this job's? Its digests say so. Where those cannot be compared, a new pilot must agree."""

import json
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from pymc_tpa.density.assumptions.equalities import find_constraints
from pymc_tpa.density.evaluation.choice import Choice
from pymc_tpa.density.model.digest import digest
from pymc_tpa.estimation.estimate.conflict import Conflict
from pymc_tpa.estimation.estimate.integrands import Integrand
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.estimation.storage.checkpoints import Progress
from pymc_tpa.sampling.checks.of_the_count import SIGMAS
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.integral import Identity, Integral
from pymc_tpa.sampling.pilot.run import run_pilot
from pymc_tpa.sampling.pilot.task import Request
from pymc_tpa.sampling.work import Counted
from pymc_tpa.support.arguments import stream
from pymc_tpa.support.execution.blas import one_blas_thread

_RECIPE = 2  # Raise it with any change to the graphs that this package builds, or to their digest.
_POINTS = 200  # The most by which a density is known again.
_POINTS_IF_FOREIGN = 8  # Each is a call that is made again.
_NUMBERS = 200_000  # The most coordinates in all those points.
_PIVOT_GUESSES = 64
_PIVOTS_TRIED = 16


def identify(problem: Problem, progress: Progress) -> None:
    """Give an identity to each integral that has a pilot and lacks one."""
    for integrand, state in zip(problem.integrands, progress.integrals):
        if state.identity is None and state.pilot is not None:
            plan = state.pilot.plan
            with np.errstate(all="ignore"):
                most = _POINTS_IF_FOREIGN if integrand.density.space.has_foreign_code else _POINTS
                x = plan.to_model(plan.x[: max(min(most, _NUMBERS // plan.x.shape[1]), 2)], stream(0))
                x = integrand.completed(x, stream(0))
                identity = Identity(x, integrand.density(x, "value")[0], pivots=integrand.pivots_of_format_2)
            state.identity = _with_digests(identity, problem, integrand)


def resumed(problem: Problem, fresh: Progress, stored: Progress, backend: str) -> tuple[Problem, Progress] | None:
    """The problem and the progress with which to go on; None if ``stored`` is of another job.

    Which parts of a prior need measuring may differ between releases, so those integrals may begin anew.
    """
    method, layouts = json.loads(stored.identity)
    own_method, own_layouts = json.loads(fresh.identity)
    if (method, layouts[:1]) != (own_method, own_layouts[:1]):
        return None
    # Format 2 held a variable at another distance from its bound, which all the integrals must share.
    identities = [state.identity for state in stored.integrals if state.identity is not None]
    has_older_pivots = any(identity.inputs is None or identity.pivots is not None for identity in identities)

    integrands = problem.integrands
    states = list(fresh.integrals)
    for index, integrand in enumerate(problem.integrands):
        old = stored.integrals[index] if layouts[index : index + 1] == own_layouts[index : index + 1] else states[index]
        if has_older_pivots and integrand.layout.constraints is not None:
            integrand = integrands[index] = _with_older_pivots(integrand, old.identity)
        if old.identity is None:
            continue
        if _is_same(problem, integrand, old, old.identity, backend):
            identity = replace(old.identity, pivots=integrand.pivots_of_format_2)
            states[index] = replace(old, identity=_with_digests(identity, problem, integrand))
        elif index == 0 or stored.integrals[0].identity is None:
            return None
    return problem.with_integrands(integrands), replace(fresh, seed=stored.seed, integrals=states)


def _with_digests(identity: Identity, problem: Problem, integrand: Integrand) -> Identity:
    return replace(
        identity,
        inputs=digest(problem.inputs),
        graph=digest({variable.name: graph for variable, graph in integrand.terms.items()}),
        libraries=f"recipe {_RECIPE}, pymc {version('pymc')}, pytensor {version('pytensor')}",
    )


def _is_same(problem: Problem, integrand: Integrand, state: Integral, old: Identity, backend: str) -> bool:
    new = _with_digests(old, problem, integrand)
    if old.inputs is not None and old.inputs != new.inputs:
        return False
    if old.libraries == new.libraries:
        # No digest sees into a user's own Op, and so the values are compared too.
        return old.graph == new.graph and _has_the_values(integrand, old)
    # The key of format 2 holds the text of each statement.
    if old.inputs is None and problem.conditions and state.key != integrand.fingerprint():
        return False
    return _has_the_values(integrand, old) and (not state.batches or _has_the_mass(integrand, state, backend))


def _has_the_values(integrand: Integrand, identity: Identity) -> bool:
    """Whether the density is as it was at the points of its ``identity``."""
    rounding = 1e-6 if any(rv.dtype == "float32" for rv in integrand.layout.rvs) else identity.rounding
    return np.allclose(integrand.density(identity.x, "value")[0], identity.log_f, rtol=rounding, atol=100 * rounding)


def _has_the_mass(integrand: Integrand, state: Integral, backend: str) -> bool:
    """Whether a new pilot finds the mass that the stored runs did.

    Values at the old draws cannot show that, as when a constraint has been moved outwards.
    """
    with one_blas_thread(), np.errstate(all="ignore"):
        conflict = Conflict.of(integrand, backend, stream(0))
        starts = integrand.all_starts if conflict is None else conflict.all_starts
        density = Counted(Choice(integrand.density, backend, 0.0))
        new = run_pilot(density, starts, Request(), stream(0)).plan.summary
    tally = state.tally()
    excess = new.log_integral - tally.log_integral
    # A pilot that fails its checks gives only a lower bound.
    gap = excess if failures(new.diagnostics) else abs(excess)
    return bool(gap <= SIGMAS * np.sqrt(tally.variance + tally.allowance**2 + 2 * new.error**2))


def _with_older_pivots(integrand: Integrand, identity: Identity | None) -> Integrand:
    """The integrand with the pivots of work that format 2 began, which it left standard normal but did not store."""
    constraints = integrand.layout.constraints
    assert constraints is not None
    coordinates = np.arange(integrand.layout.dim)
    if identity is None:
        return integrand.with_pivots(np.isin(coordinates, constraints.pivots))
    if identity.pivots is not None:
        return integrand.with_pivots(np.isin(coordinates, identity.pivots))
    rng = stream(0)
    without_constraints = replace(integrand.layout, constraints=None)
    distance_from_normal = np.abs(identity.x.mean(0)) + np.abs(identity.x.std(0) - 1)
    tried: set[frozenset[int]] = set()
    for _ in range(_PIVOT_GUESSES):
        priority = 0.1 * rng.standard_normal(len(coordinates)) - distance_from_normal
        pivots = frozenset(find_constraints(without_constraints, integrand.equalities, priority).pivots)
        if pivots not in tried and len(tried) < _PIVOTS_TRIED:
            tried.add(pivots)
            candidate = integrand.with_pivots(priority)
            if _has_the_values(candidate, identity):
                return candidate
    return integrand
