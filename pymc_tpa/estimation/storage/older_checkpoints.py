"""Read checkpoint formats 1 to 4, which held their pilots whole.

Their finished runs and draws are kept, as one batch. Their maps are not needed: further runs come from a new pilot,
and pool with the old ones exactly.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from pymc_tpa.density.assumptions.fundamental_domains import Flip, FundamentalDomain, Relabelling
from pymc_tpa.density.assumptions.planes import Gaps
from pymc_tpa.density.assumptions.roots import Roots
from pymc_tpa.density.assumptions.rotations import Rotation
from pymc_tpa.density.interface import Block
from pymc_tpa.sampling.checks import of_the_pilot as checks
from pymc_tpa.sampling.count.batch import Batch
from pymc_tpa.sampling.count.center import Center, FlatCenter
from pymc_tpa.sampling.count.ensemble import Ensemble
from pymc_tpa.sampling.count.plan import Summary
from pymc_tpa.sampling.integral import Goal, Identity, Integral
from pymc_tpa.tpa.guarantee import Guarantee

LAST_WITH_MAPS = 4
_ROUNDING_OF_FORMAT_1 = 1e-7  # Its densities took the logarithms of some constants in single precision.
# The records that are still needed: the runs, and what relates a pilot's coordinates to the model's.
_RECORDS: dict[str, Any] = {
    "goal": Goal,
    "guarantee": Guarantee,
    "ensemble": Ensemble,
    "block": Block,
    "fold": FundamentalDomain,
    "flip": Flip,
    "relabelling": Relabelling,
    "gaps": Gaps,
    "roots": lambda entries: Roots(entries),
    "rotation": Rotation,
}


def integrals_of(state: Any, arrays: Any, version: int) -> tuple[int, str, list[Integral]]:
    """The seed, the identity and the integrals of the job in a document's ``state``."""
    job = _decoded(state, arrays)
    return job.seed, job.identity, [_integral(old, version) for old in job.integrals]


def _decoded(value: Any, arrays: Any) -> Any:
    """``value``, with each record that is no longer known as a plain namespace."""
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "fields" in value:
        # Format 1 named the classes of its day.
        kind = value["kind"] if "kind" in value else value["class"].lower()
        fields = {name: _decoded(item, arrays) for name, item in value["fields"].items()}
        return _RECORDS.get(kind, SimpleNamespace)(**fields)
    [(kind, items)] = value.items()
    return {"list": list, "tuple": tuple}[kind](_decoded(item, arrays) for item in items)


def _integral(old: Any, version: int) -> Integral:
    integral = Integral(old.key, goal=old.goal, earlier=old.earlier, lost_to_numpy=getattr(old, "lost_to_numpy", 0.0))
    if old.plan is not None:
        integral.identity = _identity(old, version)
    if old.ensembles:
        integral.batches = [Batch(_summary(old.plan, version), tuple(old.ensembles))]
        integral.is_finished = integral.runs >= old.wanted
    return integral


def _identity(old: Any, version: int) -> Identity:
    """The pilot's draws and their log densities, in the model's own coordinates; and any digests."""
    x = old.plan.x
    log_f = old.plan.log_f - old.plan.fold.log_copies
    for change in reversed(getattr(old.plan, "changes", ())):
        x, log_factor, _ = change.forward(x)
        log_f = log_f - log_factor
    rounding = _ROUNDING_OF_FORMAT_1 if version == 1 else old.rounding
    digests = getattr(old, "identity", None)
    return Identity(x, log_f, rounding, pivots=getattr(old, "pivots", None), **(vars(digests) if digests else {}))


def _summary(plan: Any, version: int) -> Summary:
    findings = plan.findings

    def share(name: str) -> float | None:
        """Before format 4, a share that was not measured was stored as 0. So a 0 cannot vouch for a check."""
        value = getattr(findings, name, None)
        return value if value or version >= 4 else None

    center = (FlatCenter if plan.center.flat else Center)(plan.center.radius)
    return Summary(
        digest=-1,
        radius=center.radius,
        log_volume=center.log_volume(plan.x.shape[1]),
        is_flat=plan.center.flat,
        log_integral=findings.log_evidence,
        error=findings.error,
        diagnostics={
            "pilot": checks.pilot(findings.settled),
            "modes": checks.modes(findings.unseen_share),
            "coverage": checks.coverage(share("lost_share")),
            "tails": checks.tails(share("tail_share"), "a parameter"),
            "mixing": checks.mixing(findings.memory),
            "reach": checks.reach(None),
            "overflow": checks.overflow(findings.overflow_share),
        },
        missed_share=share("tail_share") or 0.0,
        mode_shares=np.asarray(findings.mode_shares),
        mirror_images=plan.fold.mirror_modes(plan.x),
        maps="those of an earlier release",
        moves="those of an earlier release",
        pilot_work=0.0,
        run_work=0.0,
    )
