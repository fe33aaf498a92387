"""Data sets from a model's own prior, and the model with such data in place of its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs
from pytensor.graph.replace import graph_replace

from pymc_tpa.density.model.anatomy import free_ancestors, is_improper, observed_half
from pymc_tpa.density.model.arguments import start_values
from pymc_tpa.density.model.describe import stated_words
from pymc_tpa.density.model.draws import can_draw, constrain
from pymc_tpa.density.model.groups import observed_values
from pymc_tpa.density.model.interpret import interpreted
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.restricted import Restricted
from pymc_tpa.density.model.snapshot import shallow_copy
from pymc_tpa.density.priors.transforms import added_transforms
from pymc_tpa.estimation.estimate.evidence import evidence_in_series
from pymc_tpa.estimation.estimate.first_rows import FirstRows
from pymc_tpa.estimation.estimate.problem import Problem
from pymc_tpa.support.arguments import Array, seed_of
from pymc_tpa.support.compat import as_tensor, like
from pymc_tpa.support.errors import quoted
from pymc_tpa.support.flags import building

_FEWEST_RUNS = 1000
_MOST_RUNS = 4000  # A result keeps so many draws.


def has_own_prior(model: Any) -> bool:
    """Whether data can come from the model's prior. The Bayes factor of default models is free of their flat ones."""
    return all(stated_words(rv) for rv in model.free_RVs if is_improper(model, rv))


def checked_truth(truth: Any, model: Any) -> dict[str, Array]:
    """The values that ``truth`` gives to some free variables, in their shapes."""
    if truth is None:
        return {}
    names = [rv.name for rv in model.free_RVs]
    if not isinstance(truth, Mapping) or not set(truth) <= set(names):
        raise ValueError(f"`truth` must be a dict of values for some of the first model's variables, {quoted(names)}.")
    initial = _initial_values(model)
    try:
        return {
            name: np.broadcast_to(value, initial[name].shape).astype(model[name].dtype) for name, value in truth.items()
        }
    except (TypeError, ValueError):
        raise ValueError("Each value in `truth` must be numbers, in the shape of its variable.") from None


def _initial_values(model: Any) -> dict[str, Array]:
    layout = Layout.of(model, model.free_RVs, start_values(model, None, 0)[0])
    return {name: rows[0] for name, rows in constrain(layout, layout.initial[None], model.free_RVs).items()}


def require_simulable(model: Any) -> None:
    """Raise unless each observed variable can be drawn anew, with all else as it is."""
    if missing := [rv.name for rv in model.free_RVs if observed_half(model, rv) is not None]:
        raise ValueError(
            f"The stand-in data have missing values, in {quoted(missing)}. Fill them with any valid value."
        )
    if mute := [rv.name for rv in model.observed_RVs if not can_draw(model, rv)]:
        raise ValueError(f"Data cannot be drawn from {quoted(mute)}. Give the CustomDist a `random` or a `dist`.")
    data = {leaf for rv in model.observed_RVs for leaf in graph_inputs([model.rvs_to_values[rv]])}
    for rv in model.observed_RVs:
        parameters = rv.owner.op.dist_params(rv.owner) if hasattr(rv.owner.op, "dist_params") else []
        if any(isinstance(leaf, SharedVariable) and leaf in data for leaf in graph_inputs(parameters)):
            raise ValueError(
                f"The parameters of '{rv.name}' depend on the observed data, which a simulation cannot follow. "
                "Simulate the studies yourself, and pass them to `compare_each`."
            )


def simulated(
    given: Restricted, truth: Mapping[str, Array], count: int, options: dict[str, Any], rng: np.random.Generator
) -> list[Array]:
    """For each observed variable, its data in ``count`` studies. Each has parameters of its own, from the prior."""
    model = given.model
    improper = [rv.name for rv in model.free_RVs if is_improper(model, rv)]
    if unset := [name for name in improper if name not in truth and not stated_words(model[name])]:
        raise ValueError(f"No data can be drawn from the improper prior of {quoted(unset)}. Give values in `truth`.")
    initial = _initial_values(model) if improper else {}
    fixed = {name: initial[name] for name in improper} | dict(truth)
    known = {name: np.broadcast_to(value, (count, *np.shape(value))) for name, value in fixed.items()}
    if len(known) < len(model.free_RVs) and not _is_drawn_as_written(given, options):
        known = _by_a_count(given, fixed, count, options, rng) | known
    with building():
        inputs = {model[name]: as_tensor(model[name]).type() for name in known}
        replacements = {rv: like(rv, variable) for rv, variable in inputs.items()}
        graphs = graph_replace(model.observed_RVs, replacements, strict=False) if inputs else model.observed_RVs
        draw = interpreted(list(inputs.values()), graphs, seed=int(rng.integers(2**31)))
    try:
        with np.errstate(all="ignore"):
            studies = [draw(*(rows[study] for rows in known.values())) for study in range(count)]
    except ValueError as error:
        raise ValueError(
            f"Data cannot be drawn at some values of the prior or of `truth`: {str(error).splitlines()[0]}. Narrow "
            "the priors that are vague, or check `truth`."
        ) from error
    found = [np.stack(own) for own in zip(*studies)]
    for (rv, values), own in zip(observed_values(model).items(), found):
        if own.shape[1:] != values.shape:
            raise ValueError(f"Draws of '{rv.name}' have the shape {own.shape[1:]}, and its data {values.shape}.")
    return found


def _is_drawn_as_written(given: Restricted, options: dict[str, Any]) -> bool:
    """Whether PyMC's own draws are of the prior, which no Potential, statement or transform has reshaped."""
    model = given.model
    proper = [rv for rv in model.free_RVs if not is_improper(model, rv)]
    is_direct = all(can_draw(model, rv) and not added_transforms(model, rv) for rv in proper)
    return is_direct and not given.conditions and not Problem.of(given, options).mass.measured


def _by_a_count(
    given: Restricted, fixed: Mapping[str, Array], count: int, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Array]:
    """Draws of the free variables, from the posterior given no rows."""
    model = given.model
    children = [rv for rv in model.free_RVs if rv.name not in fixed]
    has_fixed_parents = any(rv.name in fixed for rv in free_ancestors(model, children))
    if has_fixed_parents or any(is_improper(model, rv) for rv in model.free_RVs):
        raise ValueError(
            "This prior has a statement, a Potential or a transform that reshapes it, and so cannot be drawn from with "
            "some of its variables improper or fixed. Give every free variable a value in `truth`, or none."
        )
    rows = FirstRows([0])
    problem = Problem.of(given, options, rows=rows)
    asked = {name: value for name, value in options.items() if name not in ("precision", "epsilon", "delta")}
    runs = int(np.clip(2 * count, _FEWEST_RUNS, _MOST_RUNS))
    result = evidence_in_series(problem, asked | {"runs": runs, "random_seed": seed_of(rng)}, None)
    if not result.reliable:
        raise ValueError(f"The prior cannot be drawn from reliably. {' '.join(result._causes)}")
    points = np.resize(
        rng.permutation(result._work.progress.integrals[0].tally().draws), (count, problem.joint.layout.dim)
    )
    return constrain(problem.joint.layout, points, model.free_RVs)


@building()
def with_settable_data(given: Restricted) -> tuple[Restricted, list[Any]]:
    """A copy whose observed data are new shared variables; and those."""
    model = given.model
    data = {rv: pytensor.shared(values, rv.name, shape=values.shape) for rv, values in observed_values(model).items()}
    values = dict(model.rvs_to_values) | {rv: like(rv, variable) for rv, variable in data.items()}
    copy = shallow_copy(model, rvs_to_values=values, values_to_rvs={value: rv for rv, value in values.items()})
    return replace(given, model=copy), list(data.values())
