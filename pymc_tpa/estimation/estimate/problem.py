"""A user's model, checked and turned into the integrals whose ratio is its evidence."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pymc_tpa.density.assumptions.equalities import free_ancestors_directly
from pymc_tpa.density.assumptions.improper import improper_priors
from pymc_tpa.density.assumptions.validity import checked_mass
from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.model.arguments import given_starts, start_values
from pymc_tpa.density.model.atoms import kinds_of_observations
from pymc_tpa.density.model.describe import priors
from pymc_tpa.density.model.draws import constrain
from pymc_tpa.density.model.groups import Labels, data_groups, observed_values
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.potentials import potentials_of_the_prior
from pymc_tpa.density.model.reported import reported_values
from pymc_tpa.density.model.restricted import unwrapped
from pymc_tpa.density.model.snapshot import Data, shallow_copy
from pymc_tpa.density.priors.extras import check_kalman_filters, generative
from pymc_tpa.density.priors.screening import screen, screen_size
from pymc_tpa.density.priors.trust import Judge, Verdict
from pymc_tpa.estimation.estimate.first_rows import FirstRows
from pymc_tpa.estimation.estimate.fits import Fitted, read_fit
from pymc_tpa.estimation.estimate.integrands import Integrand, Terms
from pymc_tpa.estimation.estimate.statements import OnBounds, cannot_fit, loose_variables
from pymc_tpa.support.arguments import Array, flag
from pymc_tpa.support.errors import quoted
from pymc_tpa.support.flags import building

_NUMBERS_KEPT = 20_000_000


def judged(model: Any) -> tuple[Judge, dict[Any, Verdict]]:
    """A judge of the model, and its verdict on each variable."""
    judge = Judge(model)
    return judge, {rv: judge(rv) for rv in model.basic_RVs}


class Problem:
    """``joint`` is prior × likelihood. ``masses`` are the integrals, each with its sign, that normalize the prior."""

    @building()
    def __init__(
        self,
        model: Any,
        idata: Any,
        initvals: Any,
        prior_potentials: Any,
        allow_improper: bool,
        seed: int,
        rows: FirstRows | None = None,
        graphs: dict[str, Graph] | None = None,
    ) -> None:
        given = unwrapped(model)
        model = shallow_copy(given.model)
        self.bambi = given.bambi
        self.model = model
        self.conditions = given.conditions
        self.snapshot = Data(model)
        # The prior is judged on a model that has one term for each variable.
        whole = generative(model)
        potentials = potentials_of_the_prior(whole, prior_potentials, given)
        judge, verdicts = judged(whole)
        improper = screen(whole, verdicts, allow_improper)
        points = start_values(model, initvals, seed)
        screen_size(model, points[0])
        self.labels = Labels.of(model)
        self.data = data_groups(model, self.labels)
        observed = {name: np.asarray(values, float) for name, values in self.data.get("observed_data", {}).items()}
        self.inputs = observed, given.conditions, given_starts(model, initvals)
        self.likelihood_potentials = [each.name for each in whole.potentials if each not in potentials]
        self.approximations = [rv.tag.tpa_curve for rv in model.observed_RVs if hasattr(rv.tag, "tpa_curve")]
        for approximation in self.approximations:
            approximation.check_range()
        layout = Layout.of(model, model.free_RVs, points[0])
        self.fitted: Fitted | None = None if idata is None else read_fit(idata, layout, self.data, self.bambi)
        of_prior = Terms(whole, judge, verdicts, points if whole is model else start_values(whole, None, seed))
        terms = of_prior if whole is model else Terms(model, *judged(model), points)
        if hidden := {rv.name for rv in of_prior.constants} - {rv.name for rv in terms.constants}:
            raise ValueError(f"PyMC gets the constant of {quoted(hidden)} wrong. Do not marginalize its parents.")
        check_kalman_filters(layout, terms.graphs)
        self.priors = priors(whole, potentials, given.conditions)
        self.improper = improper_priors(whole, improper, potentials, of_prior.points[0])
        self.mass = checked_mass(whole, verdicts, potentials, of_prior.points[0])
        terms.known = of_prior.known = graphs
        terms.likelihood_potentials = self.likelihood_potentials
        if rows is not None:
            rows.impose(terms, self.likelihood_potentials, self.mass.given)
        self._rows = rows
        self._bounds = given.bounds
        self._observed = observed_values(model)
        self.observations = None if self.likelihood_potentials else kinds_of_observations(model, self._observed)
        self.on_bounds = OnBounds(terms, given.equalities, self.mass.measured)
        self._integrate(terms, of_prior, improper, given.equalities)
        self.loose: list[Any] = []
        if given.equalities and self.masses:
            self.loose, at_fault = loose_variables(self.joint, self.masses[0][0])
            if at_fault:
                terms.graphs |= {rv: 0 * self.model.rvs_to_values[rv] for rv in at_fault}
                self._integrate(terms, of_prior, improper, given.equalities)
        self._constants = terms.constants
        self.in_density = self._constants_in_density()

    @classmethod
    def of(cls, model: Any, options: Mapping[str, Any], **sharing: Any) -> "Problem":
        """The problem for these options of `evidence`, with the ``rows`` or the ``graphs`` of a series."""
        given = options.get("idata"), options.get("initvals"), options.get("prior_potentials")
        return cls(model, *given, flag("allow_improper", options.get("allow_improper", False)), 0, **sharing)

    def _integrate(self, terms: Terms, of_prior: Terms, improper: Sequence[str], equalities: Sequence[Any]) -> None:
        """Make the `joint` integrand and the `masses`."""
        adjust = self.on_bounds.off_the_bounds
        self.joint = terms.integrand(terms.variables, improper, equalities, adjust, self.fitted)
        self.masses = [
            (of_prior.integrand(variables, improper, equalities if sign < 0 else (), adjust), sign)
            for variables, sign in ((self.mass.measured, -1), (self.mass.given, 1))
            if variables
        ]

    @building()
    def is_ruled_out(self) -> bool:
        """Whether the data, or their present first rows, are impossible under the model's statement."""
        if not self.conditions:
            return False
        observed = self._observed if self._rows is None else self._rows.observed()
        return cannot_fit(self.joint, self._bounds, observed) or self.on_bounds.has_no_likelihood(self.joint)

    @property
    def integrands(self) -> list[Integrand]:
        """Those that have something to integrate over, the joint one first."""
        return [part for part in (self.joint, *(part for part, _ in self.masses)) if part.layout.dim]

    def with_integrands(self, integrands: list[Integrand]) -> "Problem":
        """This problem, with others in place of its `integrands`."""
        problem = copy.copy(self)
        new = dict(zip(self.integrands, integrands))
        problem.joint = new.get(self.joint, self.joint)
        problem.masses = [(new.get(part, part), sign) for part, sign in self.masses]
        return problem

    def _constants_in_density(self) -> dict[str, float]:
        """The corrections that are part of the density, at the initial point."""
        if not self._constants:
            return {}
        values = self.joint.at_initial_point(self.model.replace_rvs_by_values([t for _, t in self._constants.values()]))
        return {f"{text} of '{rv.name}'": value for (rv, (text, _)), value in zip(self._constants.items(), values)}

    @property
    def notes(self) -> tuple[str, ...]:
        notes = self.bambi.notes if self.bambi else ()
        if self.loose:
            notes += (
                f"Given the statement, {quoted(rv.name for rv in self.loose)} has no proper prior. The evidence does "
                "not depend on it, and the posterior has no draws of it.",
            )
        return notes

    def posterior(self, points: Array) -> xr.Dataset:
        """Draws of the free variables and Deterministics, as four chains. Large Deterministics mean fewer draws."""
        variables = [*self.model.free_RVs, *self.model.deterministics]
        layout = self.joint.layout
        if self.loose:
            variables = [
                each for each in variables if not free_ancestors_directly(self.model, [each]) & set(self.loose)
            ]
        values_at = reported_values(layout, variables)
        if self.model.deterministics:
            size = sum(values.size for values in values_at(points[:1]).values())
            points = points[: max(_NUMBERS_KEPT // max(size, 1), 100)]
        draws = values_at(points[: len(points) // 4 * 4])
        draws = self.bambi.reported(draws) if self.bambi else draws
        chains = {name: values.reshape(4, len(values) // 4, *values.shape[1:]) for name, values in draws.items()}
        return self.labels.dataset(chains, ("chain", "draw"))

    def approximation_variance(self, points: Array) -> float:
        """The variance that estimated normalizing constants in the likelihood add to the log evidence."""
        by_curve: dict[int, list[Any]] = {}
        for term in self.approximations:
            by_curve.setdefault(id(term.curve), []).append(term)
        variance = 0.0
        for terms in by_curve.values():
            betas = [next(iter(constrain(self.joint.layout, points, [term.beta]).values())) for term in terms]
            variance += terms[0].variance(betas)
        return variance


class Outline(NamedTuple):
    """What decides whether two models can be compared: their ``improper`` priors, and their kinds of observations."""

    improper: dict[str, str]
    observations: dict[str, int] | None


@building()
def preflight(model: Any, options: Mapping[str, Any]) -> Outline:
    """The model's outline, after the checks of `Problem` that need no compiling."""
    if model is None:
        raise ValueError("Expected a model or a result, and got None.")
    given = unwrapped(model)
    model = generative(given.model)
    potentials = potentials_of_the_prior(model, options.get("prior_potentials"), given)
    names = screen(model, judged(model)[1], bool(options.get("allow_improper")))
    improper = improper_priors(model, names, potentials, start_values(model, None, 0)[0]) if names else {}
    is_all_observed = len(potentials) == len(model.potentials)
    return Outline(improper, kinds_of_observations(model, observed_values(model)) if is_all_observed else None)
