"""Refuse, by name, the models that have no evidence or whose evidence this method cannot reach."""

from typing import Any

import numpy as np
from pytensor.graph import ancestors
from pytensor.tensor.random.type import RandomGeneratorType

from pymc_tpa.model.layout import is_discrete, transform_names

MAX_DIM = 20_000
MAX_DISCRETE = 2_000

_MINIBATCH = "Evidence needs the whole data set: pass all of it, without Minibatch or `total_size`."
_ANYWHERE = {
    "SimulatorRV": "is a Simulator, whose density is random. Write its likelihood, for example as a Potential.",
    "MinibatchRandomVariable": f"has a `total_size`, which rescales its likelihood. {_MINIBATCH}",
}
_SUMS = "is an unobserved vector of counts with a fixed sum. Write it as a chain of Binomial variables."
_ATOMS = "mixes atoms with a density, which PyMC's log density cannot weigh against each other when unobserved."
_UNOBSERVED = {
    "MultinomialRV": _SUMS,
    "DirichletMultinomialRV": _SUMS,
}
_UNOBSERVED_CONTINUOUS = {
    "CensoredRV": f"{_ATOMS} Give the uncensored variable the prior, and clip it in a Deterministic.",
    "_HurdleRV": f"{_ATOMS} Write it as a Bernoulli variable times a positive one.",
    "DiracDeltaRV": "is a constant with no density. Use the number itself, or `pm.Data`.",
}
_CONSTRAINED = {"WishartRV", "DirichletRV", "StickBreakingWeightsRV", "ZeroSumNormalRV"}


def distributions_in(model: Any, rv: Any) -> list[Any]:
    """``rv`` and the unnamed random variables that it is built from, such as a mixture's components."""
    named = [variable for variable in model.basic_RVs if variable is not rv]
    return [
        variable
        for variable in ancestors([rv], blockers=named)
        if variable is rv or (variable.owner and variable not in named and _is_distribution(variable))
    ]


def kinds_of(variable: Any) -> set[str]:
    """Names of the classes of the Op behind ``variable``, and of the Op that it wraps, if any."""
    op = variable.owner.op
    wrapped = [getattr(op, name) for name in ("core_op", "base_rv_op") if hasattr(op, name)]
    return {kind.__name__ for part in (op, *wrapped) for kind in type(part).__mro__}


def _is_distribution(variable: Any) -> bool:
    return bool(kinds_of(variable) & {"RandomVariable", "SymbolicRandomVariable"}) and hasattr(variable, "dtype")


def _is_clipped(rv: Any) -> bool:
    """Whether a CustomDist's formula censors a random variable."""
    if "CustomSymbolicDistRV" not in kinds_of(rv):
        return False
    nodes = [variable.owner for variable in ancestors(rv.owner.op.inner_outputs) if variable.owner]
    clips = [node for node in nodes if type(getattr(node.op, "scalar_op", None)).__name__ == "Clip"]
    return any(part.owner and _is_distribution(part) for node in clips for part in ancestors(node.inputs[:1]))


def is_improper(model: Any, rv: Any) -> bool:
    return any(kinds_of(part) & {"FlatRV", "HalfFlatRV"} for part in distributions_in(model, rv))


def screen(model: Any, allow_improper: bool) -> tuple[str, ...]:
    """Raise if the model is of a kind that has no evidence; otherwise name its improper variables."""
    for rv in model.basic_RVs:
        refusals = dict(_ANYWHERE)
        if rv in model.free_RVs:
            refusals |= _UNOBSERVED | ({} if is_discrete(rv) else _UNOBSERVED_CONTINUOUS)
        elif is_improper(model, rv):
            raise ValueError(f"The observed variable '{rv.name}' has an improper distribution. Give it a proper one.")
        for part in distributions_in(model, rv):
            for kind in kinds_of(part) & refusals.keys():
                raise ValueError(f"'{rv.name}' {refusals[kind]}")
        if rv in model.free_RVs and not is_discrete(rv) and _is_clipped(rv):
            raise ValueError(f"'{rv.name}' {_UNOBSERVED_CONTINUOUS['CensoredRV']}")
        if rv in model.free_RVs and kinds_of(rv) & _CONSTRAINED and not transform_names(model, rv):
            raise ValueError(
                f"'{rv.name}' lies on a surface of no volume, and has no transform onto it. Keep its default "
                "transform; for a covariance matrix use LKJCholeskyCov."
            )
        if "circular" in transform_names(model, rv) and len(transform_names(model, rv)) > 1:
            raise ValueError(f"'{rv.name}' chains a circular transform with another. Use one of them alone.")
    improper = tuple(rv.name for rv in model.free_RVs if is_improper(model, rv))
    if improper and not allow_improper:
        raise ValueError(
            f"The prior of {quoted(improper)} is improper, so the evidence has an arbitrary constant. Use a proper "
            "prior. If all the models that you compare share this one for a nuisance parameter, pass "
            "`allow_improper=True`."
        )
    return improper


def screen_terms(terms: dict[Any, Any]) -> None:
    """Raise if the log density of a variable or Potential is itself random."""
    for variable, term in terms.items():
        if any(isinstance(part.type, RandomGeneratorType) for part in ancestors([term])):
            raise ValueError(
                f"The log density of '{variable.name}' is random, through a Minibatch or an unnamed random "
                f"variable. Name every random variable in the model. {_MINIBATCH}"
            )


def screen_size(model: Any, point: dict[str, Any]) -> None:
    """Raise if the model has too many parameters."""
    discrete = [rv for rv in model.free_RVs if is_discrete(rv)]
    for kind, rvs, limit in (("parameters", model.free_RVs, MAX_DIM), ("discrete parameters", discrete, MAX_DISCRETE)):
        sizes = {rv.name: np.size(point[model.rvs_to_values[rv].name]) for rv in rvs}
        if sum(sizes.values()) > limit:
            raise ValueError(
                f"The model has {sum(sizes.values()):,} {kind}, and the limit is {limit:,}. "
                f"Marginalize or shrink '{max(sizes, key=sizes.__getitem__)}'."
            )


def quoted(names: Any) -> str:
    return ", ".join(f"'{name}'" for name in names)
