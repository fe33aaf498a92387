"""Some terms of a model, as a density to integrate."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pytensor.graph.replace import clone_replace

from pymc_tpa.compat import as_tensor
from pymc_tpa.core.arguments import Array
from pymc_tpa.estimate.fits import Fitted
from pymc_tpa.evaluation.density import Graph, ModelDensity
from pymc_tpa.model.draws import jittered, prior_points
from pymc_tpa.model.graph import flat_graph
from pymc_tpa.model.hierarchy import levels
from pymc_tpa.model.interpret import interpreted
from pymc_tpa.model.layout import Layout, has_two_bounds, is_discrete
from pymc_tpa.model.terms import log_densities
from pymc_tpa.model.ties import find_ties
from pymc_tpa.model.walls import find_margins
from pymc_tpa.modes.starts import Starts
from pymc_tpa.priors.constants import missing_constant
from pymc_tpa.priors.screening import screen_terms
from pymc_tpa.priors.trust import Judge, Verdict
from pymc_tpa.priors.validity import guard


@dataclass(frozen=True, eq=False)
class Integrand:
    """Some terms of the model, as a density of the free variables among them."""

    layout: Layout
    terms: dict[Any, Any]
    density: ModelDensity
    starts: Starts

    def at_initial_point(self, graphs: Sequence[Any]) -> list[float]:
        flat, values = self.layout.symbolic()
        function = interpreted([flat], clone_replace([as_tensor(graph).sum() for graph in graphs], values))
        with np.errstate(all="ignore"):
            return [float(value) for value in function(self.layout.initial)]

    def nowhere_finite(self) -> ValueError:
        culprits = []
        for variable, term in self.terms.items():
            try:
                [value] = self.at_initial_point([term])
            except Exception as error:
                culprits.append(f"'{variable.name}' raises {type(error).__name__}: {str(error).splitlines()[0]}")
            else:
                culprits += [] if np.isfinite(value) else [f"'{variable.name}' gives {value}"]
        return ValueError(
            "The log density is NaN or infinite wherever it was tried. At the initial point, "
            f"{'; '.join(culprits) or self.density.last_failure}. Check the data against the distribution's support "
            "with `model.debug()`, or pass a valid point as `initvals`."
        )

    def unbounded(self, entry: int) -> ValueError:
        return ValueError(
            f"The density does not fall off in '{self.density.space.name_of(entry)}', so it does not integrate and "
            "the model has no evidence. Give that variable a proper prior, and check any Potential on it."
        )


class Terms:
    """The log density of each variable and Potential of a model, with what PyMC's own lacks."""

    def __init__(
        self, model: Any, judge: Judge, verdicts: Mapping[Any, Verdict], points: list[dict[str, Array]]
    ) -> None:
        self.model, self.points, self.variables = model, points, [*model.basic_RVs, *model.potentials]
        self.constants = {rv: found for rv in model.basic_RVs if (found := missing_constant(model, rv))}
        self.graphs = dict(zip(self.variables, log_densities(model, self.variables)))
        screen_terms(self.graphs)
        self._guards = {rv: guard(model, verdict.conditions) for rv, verdict in verdicts.items()}
        screen_terms({rv: test for rv, test in self._guards.items() if test is not None})
        self._supports = {rv: (judge.ranges(rv).low, judge.ranges(rv).high) for rv in model.free_RVs if is_discrete(rv)}

    def integrand(
        self, variables: list[Any], improper: Collection[str], equalities: Sequence[Any], fitted: Fitted | None = None
    ) -> Integrand:
        model = self.model
        rvs = [rv for rv in model.free_RVs if rv in variables]
        layout = Layout.of(model, rvs, self.points[0])
        free, layout = layout, replace(layout, ties=find_ties(layout, equalities)) if equalities else layout
        terms = {variable: self.graphs[variable] for variable in variables}
        extra = [term for rv, (_, term) in self.constants.items() if rv in variables]
        valid = [self._guards[rv] for rv in variables if self._guards.get(rv) is not None]
        extra = model.replace_rvs_by_values(extra) if extra else []
        flat, outputs = flat_graph(layout, terms, extra, valid, self._supports)
        given = np.array([Layout.of(model, rvs, point).initial for point in self.points])
        draws = np.empty((0, layout.dim)) if fitted is None else fitted.x
        unheld = layout.mask([rv.name in improper for rv in rvs])
        bounded = layout.mask([has_two_bounds(model, rv) for rv in rvs])
        draw_prior, draw_nearby = partial(prior_points, free), partial(jittered, free)
        margins = find_margins(layout, [terms[each] for each in variables if each in model.potentials])
        starts = Starts(draw_prior, draw_nearby, given, draws, levels(layout), unheld, bounded, margins)
        starts = starts if layout.ties is None else starts.with_idle(layout.ties.pivots)
        return Integrand(layout, terms, ModelDensity(Graph(flat, outputs, layout.initial), layout.blocks), starts)
