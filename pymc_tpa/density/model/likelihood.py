"""Any Python function as the likelihood of a PyMC model."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob_helper
from pytensor.graph import ancestors
from pytensor.graph.replace import graph_replace

from pymc_tpa.density.evaluation.calls.python_likelihood import PythonGradient, PythonLikelihood
from pymc_tpa.density.evaluation.failures import is_foreign, ops_in
from pymc_tpa.density.model.anatomy import kind_of, op_of
from pymc_tpa.support.arguments import flag
from pymc_tpa.support.compat import as_tensor


def likelihood(
    name: str,
    function: Callable[..., Any],
    *variables: Any,
    vectorized: bool = False,
    gradient: Callable[..., Any] | None = None,
    model: Any = None,
) -> Any:
    """Add a log likelihood that is a Python function to a model, and return its term.

    Parameters
    ----------
    name : str
        The term's name.
    function : callable
        It gets one NumPy value for each variable, and returns the log likelihood with all its constants. ``-inf``
        says that the point is impossible; NaN or an exception stops the run. It must give the same value whenever it
        gets the same point. It is never called outside the support of the priors.
    *variables
        The model's variables, expressions of them, or ``pm.Data``.
    vectorized : bool
        Whether each value has a leading axis of points, and the function returns one number for each point.
    gradient : callable, optional
        It gets the same values, and returns the gradient of the log likelihood: an array for one variable, and a
        tuple with an array for each if there are several. It is called only where the log likelihood is finite.
    model : pymc.Model, optional
        By default, the model in context.

    Returns
    -------
    pytensor.tensor.TensorVariable
        A Potential that is known to be likelihood, and so needs no ``prior_potentials``.

    Examples
    --------
    >>> import pymc as pm
    >>> from pymc_tpa import evidence
    >>> with pm.Model() as model:
    ...     term = likelihood("fit", lambda rate: -2 * rate, pm.Exponential("rate", 1))
    >>> round(evidence(model, random_seed=1, quiet=True).log_evidence)
    -1
    """
    if not isinstance(name, str) or not callable(function):
        raise ValueError('Give a name, a function and its variables, as in `likelihood("fit", function, a, b)`.')
    if gradient is not None and not callable(gradient):
        raise ValueError(f"`gradient` must be a function, not {gradient!r}.")
    model = model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ValueError("There is no model: call `likelihood` inside `with model:`, or pass one as `model`.")
    values = [_as_input(name, each) for each in variables]
    behind = set(ancestors(values))
    parents = [rv for rv in model.root.free_RVs if rv in behind]
    if not values:
        raise ValueError(f"The likelihood '{name}' has no variables. List them after its function.")

    is_vectorized = flag("vectorized", vectorized)
    slopes = None if gradient is None else PythonGradient(name, gradient, is_vectorized)
    op = PythonLikelihood(name, function, is_vectorized, slopes)
    return pm.Potential(name, op(_is_in_the_support(model.root, parents), *values), model=model)


def is_likelihood(potential: Any) -> bool:
    """Whether this Potential is a term from `likelihood`."""
    while kind_of(potential) == "Identity":
        potential = potential.owner.inputs[0]
    return isinstance(op_of(potential), PythonLikelihood)


def called_only_if_possible(terms: list[Any], conditions: list[Any]) -> list[Any]:
    """The ``terms``, whose likelihoods are not called where another term is -inf or one of the ``conditions`` fails.

    Their sum is then -inf already, so it does not change.
    """
    calls = [each for each in ancestors(terms) if isinstance(op_of(each), PythonLikelihood)]
    if not calls:
        return terms
    cheap = [term for term in terms if not any(map(is_foreign, ops_in([term])))]
    is_possible = _all_of([*(pt.neq(term, -np.inf) for term in cheap), *conditions])
    guarded = {each: each.owner.op(is_possible, *each.owner.inputs[1:]) for each in calls}
    return list(graph_replace(terms, guarded))


def _as_input(name: str, variable: Any) -> Any:
    try:
        return pt.as_tensor(as_tensor(variable) if hasattr(variable, "type") else variable)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise ValueError(
            f"The likelihood '{name}' takes the model's variables, and got {variable!r:.60}. Pass the variable itself, "
            "and bind other arguments to the function with `functools.partial`."
        ) from error


def _is_in_the_support(model: Any, parents: list[Any]) -> Any:
    """A test of the ``parents`` that no transform keeps in their support, for PyMC's own samplers."""
    tests = []
    for rv in (rv for rv in parents if model.rvs_to_transforms[rv] is None):
        # `pm.logp` would copy the parents of a distribution that has no density of its own.
        with suppress(NotImplementedError):
            tests.append(pt.all(as_tensor(_logprob_helper(rv, rv)) > -np.inf))
    return _all_of(tests)


def _all_of(tests: list[Any]) -> Any:
    return pt.all(pt.stack(tests)) if tests else pt.constant(np.True_)
