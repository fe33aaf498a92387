"""A model of a few parameters whose graph is rewritten once, and then serves for any values of its shared data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import graph_inputs

from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.interface import Space
from pymc_tpa.density.model.anatomy import free_ancestors, is_improper
from pymc_tpa.density.model.arguments import start_values
from pymc_tpa.density.model.draws import can_draw, prior_points
from pymc_tpa.density.model.layout import has_two_bounds, is_discrete, transform_names
from pymc_tpa.density.model.regression import is_a_regression
from pymc_tpa.density.priors.transforms import added_transforms
from pymc_tpa.density.priors.trust import Verdict
from pymc_tpa.estimation.estimate.first_rows import FirstRows
from pymc_tpa.estimation.estimate.integrands import Terms
from pymc_tpa.estimation.estimate.problem import judged
from pymc_tpa.sampling.few.importance import MAX_DIM, Estimate, Target, importance_estimate
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.flags import building

_PRIOR_DRAWS = 64
_NATS = 1e-6  # By which two evaluations may differ, beside their rounding.
_ROUNDING = 1e-11


def has_plain_prior(model: Any, verdicts: Mapping[Any, Verdict]) -> bool:
    """Whether the free variables are few, real, independent, and proved to have a mass of 1 as they are written."""
    return (
        len(model.free_RVs) <= MAX_DIM
        and not any(hasattr(rv.tag, "tpa_curve") for rv in model.observed_RVs)
        and all(
            verdicts[rv] == Verdict()
            and not (is_discrete(rv) or is_improper(model, rv) or added_transforms(model, rv))
            and "circular" not in transform_names(model, rv)
            and free_ancestors(model, [rv]) == [rv]
            and can_draw(model, rv)
            and model.rvs_to_initial_values.get(rv) is None
            for rv in model.free_RVs
        )
    )


def agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, _ROUNDING, _NATS, equal_nan=True)


class Template:
    """The density of a ``model`` with a plain prior, whose Potentials are all likelihood; or of its first ``rows``."""

    @building()
    def __init__(self, model: Any, rows: FirstRows | None = None) -> None:
        terms = Terms(model, *judged(model), start_values(model, None, 0))
        terms.likelihood_potentials = [each.name for each in model.potentials]
        if rows is not None:
            rows.impose(terms, terms.likelihood_potentials, ())
        self.layout = terms.layout(terms.variables)
        self._graph = terms.with_open_data(self.layout) if self.layout.dim <= MAX_DIM else None
        self._likelihood = np.flatnonzero([terms.is_likelihood(each) for each in terms.variables])
        self._bounded = self.layout.mask([has_two_bounds(model, rv) for rv in self.layout.rvs])
        self._is_a_regression = is_a_regression(model)
        leaves = graph_inputs(model.free_RVs)
        self._of_the_prior = [leaf for leaf in leaves if isinstance(leaf, SharedVariable) and hasattr(leaf, "dtype")]
        self._prior: tuple[Sequence[Array], Array] | None = None

    def present(self) -> Graph | None:
        """The graph of the terms for the present data; None if NumPy cannot take it, or it has too many parameters."""
        graph = None if self._graph is None or self._graph.has_foreign_code else self._graph.with_present_data()
        return graph if graph is not None and graph.program is not None else None

    def prior_draws(self) -> Array:
        """Flat points, which are drawn anew only if the prior has changed with the data."""
        now = [leaf.get_value() for leaf in self._of_the_prior]
        if self._prior is None or not all(map(np.array_equal, now, self._prior[0])):
            self._prior = now, prior_points(self.layout, _PRIOR_DRAWS, stream(0))
        return self._prior[1]

    def estimate(self, variance: float, rng: np.random.Generator) -> Estimate | None:
        """The log evidence of the present data; None if the general method must find it."""
        if (graph := self.present()) is None:
            return None
        if self.layout.dim:
            target = Target(
                lambda x: graph.vectors(x).sum(1),
                lambda x: graph.vectors(x)[:, self._likelihood].sum(1),
                Space(self.layout.blocks, has_gradient=True, compiled=False, evaluation=graph.cost.numba),
                self.prior_draws(),
                self._bounded,
                self._is_a_regression,
            )
            found = importance_estimate(target, variance, rng)
        else:
            value = float(graph.vectors(np.empty((1, 0))).sum())
            found = Estimate(value, 0.0, {}, np.empty(0)) if value < np.inf else None
        return found if found is not None and _is_pytensors(graph, found.top) else None


def _is_pytensors(graph: Graph, point: Array) -> bool:
    """Whether NumPy has PyTensor's own value at this ``point``."""
    values, _ = graph.reference(point[None], *graph.scalars)
    return bool(values) and agree(values[0][0], graph.vectors(point[None])[0])
