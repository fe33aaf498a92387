"""The integral of the prior as PyMC writes it: in closed form where possible, else a part to be estimated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.graph import ancestors
from scipy import special

from pymc_tpa.model.interpret import interpreted, value_of
from pymc_tpa.model.screening import distributions_in, is_improper, kinds_of, quoted

_HUGE = np.float64(1e30)
_ONE_SIDED_OR_BOUNDED = {"log", "log_exp_m1", "logodds", "interval"}


@dataclass(frozen=True)
class PriorMass:
    """``known`` holds log masses by description. The prior of the ``unknown`` terms has a mass to be estimated."""

    known: dict[str, float]
    unknown: list[Any]
    suspects: list[str]


def prior_mass(
    model: Any, shapes: dict[str, tuple[int, ...]], potentials: Sequence[Any], invalid: Sequence[Any]
) -> PriorMass:
    """Split the prior's log mass into closed forms and the terms that must be integrated.

    ``potentials`` belong to the prior, and the ``invalid`` variables have no density for some of their parents.
    """
    closed, suspects = {}, [*potentials, *invalid]
    for rv in model.free_RVs:
        if rv in invalid or is_improper(model, rv) or _keeps_its_mass(model, rv):
            continue
        found = _closed_form(model, rv, shapes[rv.name])
        if found is None:
            suspects.append(rv)
        else:
            closed[rv] = found
    suspects = [suspect for suspect in suspects if not _is_part_of_improper_prior(model, suspect)]
    involved = _free_ancestors(model, suspects)
    known = {text: mass for rv, (text, mass) in closed.items() if rv not in involved and abs(mass) > 1e-12}
    unknown = involved + [s for s in suspects if s in potentials]
    return PriorMass(known, unknown, [suspect.name for suspect in suspects])


def _free_ancestors(model: Any, variables: Sequence[Any]) -> list[Any]:
    found = set(ancestors(variables))
    return [rv for rv in model.free_RVs if rv in found]


def _is_part_of_improper_prior(model: Any, suspect: Any) -> bool:
    """A Potential on an improper variable shapes a prior that has no mass to divide by."""
    improper = [rv.name for rv in _free_ancestors(model, [suspect]) if is_improper(model, rv)]
    if improper and suspect in model.free_RVs:
        raise ValueError(
            f"The prior of '{suspect.name}' does not integrate to 1 and depends on the improper {quoted(improper)}, "
            "so its mass is undefined. Use `pm.Truncated` in place of a transform, or a proper prior."
        )
    return bool(improper)


def _added_transforms(model: Any, rv: Any) -> list[Any]:
    """The transforms of ``rv`` other than its distribution's own, which maps onto the whole support."""
    transform = model.rvs_to_transforms.get(rv)
    chain = [] if transform is None else list(getattr(transform, "transform_list", [transform]))
    if chain and _same(chain[0], _default_transform(rv.owner.op, rv)):
        return chain[1:]
    return chain


def _same(first: Any, second: Any) -> bool:
    if type(first) is not type(second):
        return False
    if hasattr(first, "args_fn"):
        if first.args_fn.__qualname__ != second.args_fn.__qualname__:
            return False
        fixed_bounds = "Interval.__init__" in first.args_fn.__qualname__
        return not fixed_bounds or first.args_fn() == second.args_fn()
    return getattr(first, "zerosum_axes", None) == getattr(second, "zerosum_axes", None)


def _keeps_its_mass(model: Any, rv: Any) -> bool:
    parts = distributions_in(model, rv)
    # A log density that the user wrote may lack its constant.
    if any(kinds_of(part) & {"CustomDistRV", "CustomSymbolicDistRV"} and _has_own_logp(part) for part in parts):
        return False
    if "_LKJCholeskyCovRV" in kinds_of(rv) and not _is_positive(rv.owner.inputs[-1]):
        return False
    return not _added_transforms(model, rv) and not _default_cuts_support(model, rv)


def _has_own_logp(variable: Any) -> bool:
    from pymc.logprob.abstract import _logprob

    return type(variable.owner.op) in _logprob.registry


def _is_positive(sd_dist: Any) -> bool:
    transform = _default_transform(sd_dist.owner.op, sd_dist)
    if getattr(transform, "name", None) == "interval":
        lower = transform.args_fn(*sd_dist.owner.inputs)[0]
        return isinstance(lower, pt.TensorConstant) and bool(np.all(lower.data >= 0))
    return getattr(transform, "name", None) in ("log", "logodds")


def _default_cuts_support(model: Any, rv: Any) -> bool:
    """A shifted Wald variable has a log transform, whatever the shift."""
    if "WaldRV" not in kinds_of(rv) or model.rvs_to_transforms.get(rv) is None:
        return False
    shift = rv.owner.inputs[-1]
    return bool(_free_ancestors(model, [shift])) or bool(np.any(value_of(shift) < 0))


def _closed_form(model: Any, rv: Any, shape: tuple[int, ...]) -> tuple[str, float] | None:
    added = _added_transforms(model, rv)
    if len(added) != 1 or kinds_of(rv) & {"CustomDistRV", "CustomSymbolicDistRV"} or _default_cuts_support(model, rv):
        return None
    if getattr(rv.owner.op, "ndim_supp", None) != 0 or len(distributions_in(model, rv)) > 1:
        return None
    [transform] = added
    alone = transform is model.rvs_to_transforms[rv]
    if transform.name == "ordered" and _exchangeable(model, rv):
        own = getattr(_default_transform(rv.owner.op, rv), "name", None)
        if (alone and own == "log") if getattr(transform, "positive", False) else True:
            return f"the order of '{rv.name}'", -float(np.prod(shape[:-1]) * special.gammaln(shape[-1] + 1))
    if alone and transform.name in _ONE_SIDED_OR_BOUNDED and _free_ancestors(model, [rv]) == [rv]:
        mass = _mass_between_bounds(rv, transform, shape)
        return None if mass is None else (f"the bounds that the transform puts on '{rv.name}'", mass)
    return None


def _exchangeable(model: Any, rv: Any) -> bool:
    for parameter in rv.owner.op.dist_params(rv.owner):
        if parameter.ndim and not parameter.type.broadcastable[-1]:
            if _free_ancestors(model, [parameter]):
                return False
            values = value_of(parameter)
            if not np.all(values == values[..., :1]):
                return False
    return True


def _mass_between_bounds(rv: Any, transform: Any, shape: tuple[int, ...]) -> float | None:
    try:
        ends = [transform.backward(pt.full(shape, end), *rv.owner.inputs) for end in (-_HUGE, _HUGE)]
        cdfs = [pm.logcdf(rv, pt.clip(end, -_HUGE, _HUGE), warn_rvs=False) for end in ends]
    except NotImplementedError:
        return None
    with np.errstate(all="ignore"):
        first, second = np.exp(interpreted([], cdfs)())
    mass = np.abs(first - second)
    # A small difference of two distribution functions has lost its digits.
    return float(np.log(mass).sum()) if np.all(mass > 1e-4) else None
