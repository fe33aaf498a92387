"""Some terms of a model, as a density to integrate."""

import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from pytensor.graph.replace import clone_replace

from pymc_tpa.density.assumptions.equalities import INSIDE, EqualityConstraints, find_constraints
from pymc_tpa.density.assumptions.gradients import require_right_gradient
from pymc_tpa.density.assumptions.inequalities import find_inequalities
from pymc_tpa.density.assumptions.numerical_check import NumericalCheck
from pymc_tpa.density.assumptions.validity import guard
from pymc_tpa.density.evaluation.calls.python_likelihood import PythonGradient
from pymc_tpa.density.evaluation.density import ModelDensity
from pymc_tpa.density.evaluation.failures import ops_in
from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.model.anatomy import has_known_parts
from pymc_tpa.density.model.blame import Blame
from pymc_tpa.density.model.draws import affordable_draws, can_draw, jittered, prior_points
from pymc_tpa.density.model.graph import flat_graph, terms_graph
from pymc_tpa.density.model.guards import Supports
from pymc_tpa.density.model.hierarchy import cholesky_factors, levels
from pymc_tpa.density.model.interpret import interpreted
from pymc_tpa.density.model.layout import Layout, has_two_bounds, is_discrete
from pymc_tpa.density.model.prior_terms import PriorTerms
from pymc_tpa.density.model.terms import log_densities
from pymc_tpa.density.priors.constants import missing_constant
from pymc_tpa.density.priors.screening import screen_terms
from pymc_tpa.density.priors.transforms import added_transforms
from pymc_tpa.density.priors.trust import Judge, Verdict
from pymc_tpa.estimation.estimate.fits import Fitted
from pymc_tpa.estimation.estimate.summing import SummedOut, summed_out
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.compat import as_tensor
from pymc_tpa.support.flags import building

_PRIOR_DRAWS = 128


class NoEvidence(ValueError):
    """The integral is infinite."""


@dataclass(frozen=True, eq=False)
class Integrand:
    """Some terms of the model, as a density of the free variables among them.

    Some of the terms are the ``likelihood``, and the ``prior`` has the others. ``apart`` gives each in a column.
    ``with_pivots`` gives it with the pivots of an older checkpoint, from each coordinate's priority.
    """

    layout: Layout
    terms: dict[Any, Any]
    density: ModelDensity
    starts: Starts
    equalities: Sequence[Any]
    likelihood: list[Any]
    prior: PriorTerms
    apart: Callable[[Array], Array]
    with_pivots: Callable[[Array], "Integrand"]
    find_summed_out: Callable[[Array], SummedOut | None]
    pivots_of_format_2: Array | None = None

    @cached_property
    def summed_out(self) -> SummedOut | None:
        """The density without the integers that are cheaper summed out, if it has any."""
        return self.find_summed_out(self.prior_draws)

    def completed(self, x: Array, rng: np.random.Generator) -> Array:
        """The points ``x``, with draws of the integers that were summed out if they lack those."""
        return x if x.shape[1] == self.layout.dim or self.summed_out is None else self.summed_out.completed(x, rng)

    @cached_property
    def prior_draws(self) -> Array:
        """Flat points, the same for every seed."""
        return self.starts.prior(
            affordable_draws(self.layout, min(_PRIOR_DRAWS, self.density.space.room // 10)), stream(0)
        )

    @property
    def log_jacobian(self) -> float:
        """What to add to the log integral, so that it does not depend on which coordinates are solved for."""
        return 0.0 if self.layout.constraints is None else self.layout.constraints.log_jacobian

    @property
    def all_starts(self) -> Starts:
        """The `starts`, with the weighted draws of the prior if PyMC's draws are of that very prior."""
        model = self.layout.model
        is_exact = self.layout.constraints is None and all(
            can_draw(model, rv) and has_known_parts(model, rv) and not added_transforms(model, rv)
            for rv in self.layout.rvs
        )
        return replace(self.starts, weighted_prior=self._weighted_prior) if is_exact else self.starts

    def _weighted_prior(self, least: float, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """Draws of the prior, and the sum of the terms that they leave out; -inf where that is below ``least``."""
        x = self.prior_draws if rng is None else self.starts.prior(len(self.prior_draws), rng)
        rvs = self.layout.rvs
        log_f = self.density(x, "value")[0]
        drawn = self.prior(x)[0][:, [variable in rvs for variable in self.prior.variables]].sum(1)
        # The difference is cheap, but has no digits left on a path that has exploded.
        may_count = np.isfinite(log_f) & (log_f - drawn + 1e-9 * np.abs(drawn) > least)
        log_weights = np.where(may_count, log_f - drawn, -np.inf)
        if np.any(may_count & (np.abs(drawn) > 1e8)):
            others = [variable not in rvs for variable in self.terms]
            log_weights[may_count] = self.apart(x[may_count])[:, np.flatnonzero(others)].sum(1)
        return x, np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)

    def fingerprint(self) -> int:
        """A key for the random streams. A Bayes factor takes two results as independent, even if they had one seed."""
        x = self.layout.initial + 0.3 * stream(0).random((2, self.layout.dim))
        values = " ".join(f"{value:.6g}" for value in self.density(x)[0])
        return zlib.crc32(f"{values} {[variable.name for variable in self.terms]}".encode())

    @building()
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

    def unbounded(self, name: str) -> ValueError:
        if self.likelihood:
            return NoEvidence(
                f"The density does not fall off in '{name}', so it does not integrate and the model has no evidence. "
                "If the model can fit some of the data exactly, as when values repeat, give the noise a prior that "
                "vanishes at 0, such as a log-normal, or model the rounding. Otherwise give that variable a proper "
                "prior, and check any Potential on it."
            )
        if self.equalities:
            return NoEvidence(
                f"Given the equality, the prior does not fall off in '{name}': its density there is infinite, so the "
                "Bayes factor has no limit. Test an interval, as in 'abs(b) < 0.1'; give that variable a prior that "
                "vanishes at its bounds; or write the null as a model of its own."
            )
        return NoEvidence(
            f"The prior does not fall off in '{name}', so it does not integrate and the model has no evidence. Give "
            "that variable a proper prior, and check any Potential on it."
        )


class Terms:
    """The log density of each variable and Potential of a model, with what PyMC's own lacks.

    The graphs of integrands are looked for among the ``known`` ones, if there are any, and added to them.
    """

    known: dict[str, Graph] | None = None
    likelihood_potentials: Collection[str] = ()

    def __init__(
        self, model: Any, judge: Judge, verdicts: Mapping[Any, Verdict], points: list[dict[str, Array]]
    ) -> None:
        self.model = model
        self.points = points
        self.variables = [*model.basic_RVs, *model.potentials]
        self.constants = {rv: found for rv in model.basic_RVs if (found := missing_constant(model, rv))}
        self.graphs = dict(zip(self.variables, log_densities(model, self.variables)))
        screen_terms(self.graphs)
        self.guards = {rv: guard(model, verdict.conditions) for rv, verdict in verdicts.items()}
        screen_terms({rv: test for rv, test in self.guards.items() if test is not None})
        self._supports = {rv: (judge.ranges(rv).low, judge.ranges(rv).high) for rv in model.free_RVs if is_discrete(rv)}

    @building()
    def integrand(
        self,
        variables: list[Any],
        improper: Collection[str],
        equalities: Sequence[Any],
        adjust: Callable[[EqualityConstraints], EqualityConstraints] = lambda constraints: constraints,
        fitted: Fitted | None = None,
        priority: Array | None = None,
    ) -> Integrand:
        """The integrand of ``variables``. The ``equalities`` get pivots by this ``priority``, and then ``adjust``."""
        model = self.model
        free = self.layout(variables)
        layout = replace(free, constraints=adjust(find_constraints(free, equalities, priority))) if equalities else free
        terms = {variable: self.graphs[variable] for variable in variables}
        likelihood = [each for each in variables if self.is_likelihood(each)]
        prior = PriorTerms(layout, {each: terms[each] for each in terms if each not in likelihood}, self._supports)
        graph = flat_graph(layout, *self._parts(variables), self.known)
        density = ModelDensity(graph, layout.blocks, Blame(layout, prior) if graph.has_users_code else None)
        density.try_users_code(layout.initial[None])
        given = np.array([Layout.of(model, free.rvs, point).initial for point in self.points])
        draws = np.empty((0, layout.dim)) if fitted is None else fitted.x
        unheld = layout.mask([rv.name in improper for rv in free.rvs])
        bounded = layout.mask([has_two_bounds(model, rv) for rv in free.rvs])
        draw_prior = partial(prior_points, free)
        draw_nearby = partial(jittered, free)
        inequalities = find_inequalities(layout, [terms[each] for each in variables if each in model.potentials])
        starts = Starts(
            draw_prior,
            draw_nearby,
            given,
            draws,
            levels(layout),
            unheld,
            bounded,
            inequalities,
            roots=cholesky_factors(layout),
        )
        starts = starts if layout.constraints is None else starts.with_idle(layout.constraints.pivots)
        resolution = max(
            np.finfo(each).eps for each in ("float64", *(rv.dtype for rv in free.rvs if not is_discrete(rv)))
        )
        apart = self.apart(layout, variables)
        starts = replace(starts, numerical_check=NumericalCheck.at_the_prior(apart, starts.prior, float(resolution)))

        def with_pivots(priority: Array) -> Integrand:
            older = self.integrand(variables, improper, equalities, _as_in_format_2, fitted, priority)
            return replace(older, pivots_of_format_2=older.layout.constraints and older.layout.constraints.pivots)

        summed = partial(summed_out, layout, self._parts(variables), density)
        integrand = Integrand(layout, terms, density, starts, equalities, likelihood, prior, apart, with_pivots, summed)
        density.check(integrand.prior_draws)
        if graph.has_users_code and any(isinstance(op, PythonGradient) for op in ops_in(graph.outputs)):
            with np.errstate(all="ignore"):
                require_right_gradient(density, integrand.prior_draws)
        return integrand

    def is_likelihood(self, variable: Any) -> bool:
        return variable in self.model.observed_RVs or variable.name in self.likelihood_potentials

    def layout(self, variables: list[Any]) -> Layout:
        return Layout.of(self.model, [rv for rv in self.model.free_RVs if rv in variables], self.points[0])

    def apart(self, layout: Layout, variables: list[Any]) -> Callable[[Array], Array]:
        """A function that gives the terms of the density in columns, first those of ``variables`` in their order."""
        graph = cache(lambda: Graph(*terms_graph(layout, *self._parts(variables)), layout.initial))
        return lambda x: graph().refresh().vectors(x)

    def with_open_data(self, layout: Layout) -> Graph:
        """The graph of the same columns for all the variables, in which the data stay inputs."""
        return Graph(*terms_graph(layout, *self._parts(self.variables), frozen=False), layout.initial)

    def _parts(self, variables: list[Any]) -> tuple[dict[Any, Any], list[Any], list[Any], Supports]:
        """The terms of ``variables``, the constants that those lack, their guards, and the supports of the integers."""
        extra = [term for rv, (_, term) in self.constants.items() if rv in variables]
        valid = [self.guards[rv] for rv in variables if self.guards.get(rv) is not None]
        terms = {variable: self.graphs[variable] for variable in variables}
        return terms, self.model.replace_rvs_by_values(extra) if extra else [], valid, self._supports


def _as_in_format_2(constraints: EqualityConstraints) -> EqualityConstraints:
    return replace(constraints, distances=INSIDE * np.sign(constraints.distances))
