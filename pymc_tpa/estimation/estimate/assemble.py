"""Turn finished work into an `Evidence`."""

import sys
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from platform import python_version
from typing import Any

import numpy as np
import xarray as xr

from pymc_tpa.estimation.estimate.integrands import Integrand
from pymc_tpa.estimation.estimate.work import Work
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.diagnostic import Diagnostic
from pymc_tpa.sampling.integral import Integral
from pymc_tpa.sampling.tally import Tally
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import quoted
from pymc_tpa.tpa.ratio import Ratio

_WEIGHTS_KEPT = 2000
_NO_RUNS = Ratio(np.empty(0), 0, np.inf, np.inf)


def assemble(work: Work, asked: dict[str, Any], *, with_draws: bool = True) -> Evidence:
    problem = work.problem
    states = work.progress.integrals
    joint = _Part(problem.joint, states[0] if problem.joint.layout.dim else None)
    off_the_bounds = problem.on_bounds.variance(problem.joint, joint.draws)
    corrections = {text: -mass for text, mass in problem.mass.known.items()}
    diagnostics = dict(joint.diagnostics)
    variance = joint.center_se**2
    widening = joint.allowance**2
    for (integrand, sign), state in zip(problem.masses, [*states[bool(problem.joint.layout.dim) :], None]):
        prior = _Part(integrand, state if integrand.layout.dim else None)
        text = f"the prior mass of {quoted(problem.mass.suspects)}"
        corrections[text] = corrections.get(text, 0.0) + sign * (prior.log_center + prior.ratio.log_ratio)
        # The joint integral has the same equalities as the prior's, so its Jacobian belongs with that correction.
        corrections[text] += (problem.joint.log_jacobian - integrand.log_jacobian) * (sign < 0)
        label = "prior" if sign < 0 else "missing data"
        diagnostics |= {f"{label} {name}": diagnostic for name, diagnostic in prior.diagnostics.items()}
        variance = variance + prior.center_se**2 + prior.ratio.se**2
        widening = widening + prior.allowance**2
    variance += problem.approximation_variance(joint.draws) + problem.mass.variance + off_the_bounds
    posterior = problem.posterior(joint.draws) if with_draws else xr.Dataset()
    tally = joint.tally
    shares = tally.batches[-1].summary.mode_shares if tally else np.ones(1)
    return Evidence(
        log_center=float(joint.log_center + sum(corrections.values())),
        center_se=float(variance**0.5),
        ratio=joint.ratio,
        diagnostics=diagnostics,
        corrections=problem.in_density | corrections,
        improper=problem.improper,
        n_modes=len(shares) * (tally.batches[-1].summary.mirror_images if tally else 1),
        priors=problem.priors,
        settings=_settings(work, asked, tally),
        complete=all(state.is_complete for state in states),
        notes=problem.notes + (work.conflict.notes(joint.draws, problem.mass.measured) if work.conflict else ()),
        likelihood_calls=work.ledger.points_of_users_code,
        _allowance=float(widening**0.5),
        _distinct_shares=shares,
        _ensembles=_ensembles(tally),
        _weights=_weights(tally),
        _groups=({"posterior": posterior} if posterior.data_vars else {}) | problem.data,
        _work=work,
    )


def ruled_out(work: Work, asked: dict[str, Any]) -> Evidence:
    """The result for a statement under which the data are impossible."""
    problem = work.problem
    facts = {"improper": problem.improper, "priors": problem.priors, "_groups": problem.data, "_work": work}
    return replace(from_quadrature(-np.inf, 0.0, _settings(work, asked, None), **facts), notes=problem.notes)


def _settings(work: Work, asked: dict[str, Any], tally: Tally | None) -> dict[str, Any]:
    problem = work.problem
    settings = asked | {"step": work.method.step, "center": work.method.center, "random_seed": work.progress.seed}
    if problem.likelihood_potentials:
        settings["likelihood_potentials"] = problem.likelihood_potentials
    if tally is not None and problem.joint.summed_out:
        settings["summed_out"] = problem.joint.summed_out.names
    if problem.observations:
        settings["observations"] = problem.observations
    return settings | {"backend": work.backend, **_choices(tally), "versions": versions()}


def from_count(state: Integral, settings: dict[str, Any], **facts: Any) -> Evidence:
    """The result of one integral that has no PyMC model. ``facts`` are the fields that describe its model."""
    tally = state.tally()
    summary = tally.batches[-1].summary
    shares = summary.mode_shares
    return Evidence(
        log_center=tally.log_center,
        center_se=tally.other_se,
        ratio=tally.ratio(),
        diagnostics=tally.diagnostics,
        corrections={},
        n_modes=len(shares),
        settings=settings | {"moves": summary.moves, "versions": versions()},
        complete=state.is_complete,
        notes=(),
        _allowance=tally.allowance,
        _distinct_shares=shares,
        _ensembles=_ensembles(tally),
        _weights=_weights(tally),
        **facts,
    )


def from_quadrature(value: float, error: float, settings: dict[str, Any], **facts: Any) -> Evidence:
    """The same, for an integral that needed no runs."""
    return Evidence(log_center=value, center_se=error, settings=settings, **_uncounted(), **facts)


@cache
def _uncounted() -> dict[str, Any]:
    public = {"ratio": _NO_RUNS, "diagnostics": {}, "corrections": {}, "n_modes": 1, "complete": True, "notes": ()}
    private = {"_distinct_shares": np.ones(1), "_ensembles": _ensembles(None), "_weights": _weights(None)}
    return public | private | {"_allowance": 0.0}


class _Part:
    """One integral's estimate. With no free variables it is the density itself, and exact."""

    def __init__(self, integrand: Integrand, state: Integral | None) -> None:
        self.tally = state.tally() if state else None
        self.diagnostics: dict[str, Diagnostic] = {}
        self.allowance = 0.0
        if state is None or self.tally is None:
            self.log_center = float(integrand.density(np.empty((1, 0)))[0][0])
            self.center_se = 0.0
            self.ratio = _NO_RUNS
            self.draws = np.empty((4, 0))
            if not np.isfinite(self.log_center):
                raise integrand.nowhere_finite()
            return
        self.log_center = self.tally.log_center
        self.center_se = self.tally.other_se
        self.ratio = self.tally.ratio()
        self.draws = self.tally.draws
        self.diagnostics = self.tally.diagnostics
        self.allowance = self.tally.allowance


def _ensembles(tally: Tally | None) -> Array:
    """The runs and the count of each ensemble."""
    rows = [
        (ensemble.runs, len(ensemble.betas))
        for batch in (tally.batches if tally else ())
        for ensemble in batch.ensembles
    ]
    return np.array(rows, np.int64).reshape(-1, 2)


def _weights(tally: Tally | None) -> dict[str, Array]:
    """Some of the center's log weights, less their mean's, for the plot of diagnostics."""
    if tally is None:
        return {"reference": np.empty(0), "posterior": np.empty(0)}
    batch = tally.batches[0]
    sides = {"reference": batch.bridge.at_reference, "posterior": batch.bridge.at_posterior}
    return {side: weights[:_WEIGHTS_KEPT] - batch.mean_weight[0] for side, weights in sides.items()}


def _choices(tally: Tally | None) -> dict[str, str]:
    """The maps and moves that the pilot chose, and where the work went, in words."""
    if tally is None:
        return {"maps": "none", "moves": "none", "work": "none"}
    summary = tally.batches[-1].summary
    pilot = round(sum(batch.summary.pilot_work for batch in tally.batches), -2)
    count = round(sum(batch.summary.run_work * batch.runs for batch in tally.batches), -2)
    work = f"that of {pilot:,.0f} evaluations in the pilot, and of {count:,.0f} in the count"
    return {"maps": summary.maps, "moves": summary.moves, "work": work}


def versions() -> dict[str, str]:
    return dict(_versions())


@cache
def _versions() -> dict[str, str]:
    found = {"python": python_version()}
    for package in ("pymc-tpa", "pymc", "pytensor", "arviz", "numpy", "scipy", "numba"):
        try:
            # Reading a package's metadata takes longer than a small count.
            found[package] = getattr(sys.modules.get(package.replace("-", "_")), "__version__", None) or version(
                package
            )
        except PackageNotFoundError:
            found[package] = "unknown"
    return found
