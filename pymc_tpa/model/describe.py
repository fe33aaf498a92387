"""A model's priors in words, for reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors

from pymc_tpa.compat import as_tensor
from pymc_tpa.model.anatomy import bare, is_distribution, parameters
from pymc_tpa.model.interpret import value_of
from pymc_tpa.model.layout import transform_names

_VALUES_SHOWN = 5


def stated(variable: Any, words: str) -> Any:
    """``variable``, marked as a prior that this package wrote and describes in these ``words``.

    It needs no `allow_improper`, and a Potential needs no `prior_potentials`.
    """
    variable.tag.tpa_prior = words
    return variable


def stated_words(variable: Any) -> str:
    return str(getattr(variable.tag, "tpa_prior", ""))


def called(model: Any, conditions: Sequence[str]) -> str:
    """What to call a model in prose: by its formula or its name, and its conditions. It may be empty."""
    name = next(filter(None, map(stated_words, model.observed_RVs)), model.name)
    return ", with ".join(filter(None, [name, " and ".join(conditions)]))


def priors(model: Any, potentials: Sequence[Any], conditions: Sequence[str]) -> dict[str, str]:
    described = {rv.name: _law(model, rv) for rv in model.free_RVs}
    described |= {each.name: stated_words(each) or "a Potential, as part of the prior" for each in potentials}
    return described | dict.fromkeys(conditions, "a statement, on which the prior is conditioned")


def family_of(rv: Any) -> str:
    op = getattr(rv.owner.op, "core_op", rv.owner.op)
    return str(getattr(op, "_print_name", (type(op).__name__,))[0])


def _in_full(model: Any, rv: Any) -> str:
    """As PyMC prints a distribution, but with the values of its arrays, or their range."""
    return f"{family_of(rv)}({', '.join(_parameter(model, each) for each in parameters(rv))})"


def _parameter(model: Any, graph: Any) -> str:
    inner, named = bare(graph), set(model.named_vars.values())
    if inner in named:
        return str(inner.name)
    if is_distribution(inner):
        return _in_full(model, inner)
    if parents := [rv.name for rv in model.basic_RVs if rv in set(ancestors([graph], model.basic_RVs))]:
        return f"f({', '.join(parents)})"
    values = value_of(as_tensor(graph)).astype(float).ravel()
    if not values.size or np.ptp(values) == 0:
        return f"{values[0]:.3g}" if values.size else "[]"
    if values.size <= _VALUES_SHOWN:
        return f"[{', '.join(f'{value:.3g}' for value in values)}]"
    return f"[{values.size} values from {values.min():.3g} to {values.max():.3g}]"


def _law(model: Any, rv: Any) -> str:
    try:
        law = stated_words(rv) or pm.printing.str_for_dist(rv).removeprefix(f"{rv.name} ~ ")
        law = _in_full(model, rv) if "<constant>" in law else law
    except Exception:
        law = family_of(rv)
    inputs = set(ancestors([rv], blockers=[other for other in model.free_RVs if other is not rv]))
    scalars = [
        data for data in model.data_vars if data in inputs and isinstance(data, SharedVariable) and data.ndim == 0
    ]
    remarks = ["ordered"] * ("ordered" in transform_names(model, rv))
    return ", ".join([law, *remarks, *(f"{data.name} = {float(data.get_value()):g}" for data in scalars)])
