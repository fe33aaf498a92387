"""A user's model, checked and turned into the integrals whose ratio is its evidence."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import quoted
from pymc_tpa.estimate.fits import Fitted, read_fit
from pymc_tpa.estimate.integrands import Terms
from pymc_tpa.model.arguments import named_potentials, start_values
from pymc_tpa.model.describe import improper_priors, priors
from pymc_tpa.model.draws import constrain
from pymc_tpa.model.groups import Labels, data_groups
from pymc_tpa.model.layout import Layout
from pymc_tpa.model.restricted import unwrapped
from pymc_tpa.priors.extras import check_kalman_filters, generative
from pymc_tpa.priors.mass import prior_mass
from pymc_tpa.priors.screening import screen, screen_size
from pymc_tpa.priors.trust import Judge, Verdict

_NUMBERS_KEPT = 20_000_000


def _judged(model: Any) -> tuple[Judge, dict[Any, Verdict]]:
    judge = Judge(model)
    return judge, {rv: judge(rv) for rv in model.basic_RVs}


class Problem:
    """``joint`` is prior × likelihood. ``masses`` are the integrals, each with its sign, that normalize the prior."""

    def __init__(
        self, model: Any, idata: Any, initvals: Any, prior_potentials: Any, allow_improper: bool, seed: int
    ) -> None:
        given = unwrapped(model)
        self.bambi, self.model = given.bambi, (model := given.model)
        # The prior is judged on a model that has one term for each variable.
        whole = generative(model)
        potentials, (judge, verdicts) = named_potentials(whole, prior_potentials, given.conditions), _judged(whole)
        improper = screen(whole, verdicts, allow_improper)
        points = start_values(model, initvals, seed)
        screen_size(model, points[0])
        self.labels = Labels.of(model)
        self.data = data_groups(model, self.labels)
        self.likelihood_potentials = [each.name for each in whole.potentials if each not in potentials]
        self.approximations = [rv.tag.tpa_curve for rv in model.observed_RVs if hasattr(rv.tag, "tpa_curve")]
        for approximation in self.approximations:
            approximation.check_range()
        layout = Layout.of(model, model.free_RVs, points[0])
        self.fitted: Fitted | None = None if idata is None else read_fit(idata, layout, self.data, self.bambi)
        of_prior = Terms(whole, judge, verdicts, points if whole is model else start_values(whole, None, seed))
        terms = of_prior if whole is model else Terms(model, *_judged(model), points)
        if hidden := {rv.name for rv in of_prior.constants} - {rv.name for rv in terms.constants}:
            raise ValueError(f"PyMC gets the constant of {quoted(hidden)} wrong. Do not marginalize its parents.")
        check_kalman_filters(layout, terms.graphs)
        self.priors = priors(whole, potentials, given.conditions)
        self.improper = improper_priors(whole, improper, potentials, of_prior.points[0])
        self.mass = prior_mass(whole, verdicts, potentials, of_prior.points[0])
        self.joint = terms.integrand(terms.variables, improper, given.equalities, self.fitted)
        parts = ((self.mass.measured, -1), (self.mass.given, 1))
        self.masses = [
            (of_prior.integrand(variables, improper, given.equalities if sign < 0 else ()), sign)
            for variables, sign in parts
            if variables
        ]
        self._constants = terms.constants
        self.in_density = self._constants_in_density()

    def _constants_in_density(self) -> dict[str, float]:
        """The corrections that are part of the density, at the initial point."""
        if not self._constants:
            return {}
        values = self.joint.at_initial_point(self.model.replace_rvs_by_values([t for _, t in self._constants.values()]))
        return {f"{text} of '{rv.name}'": value for (rv, (text, _)), value in zip(self._constants.items(), values)}

    @property
    def notes(self) -> tuple[str, ...]:
        return self.bambi.notes if self.bambi else ()

    def posterior(self, points: Array) -> xr.Dataset:
        """Draws of the free variables and Deterministics, as four chains. Large Deterministics mean fewer draws."""
        variables, layout = [*self.model.free_RVs, *self.model.deterministics], self.joint.layout
        if self.model.deterministics:
            size = sum(values.size for values in constrain(layout, points[:1], variables).values())
            points = points[: max(_NUMBERS_KEPT // max(size, 1), 100)]
        draws = constrain(layout, points[: len(points) // 4 * 4], variables) if variables else {}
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


def preflight(model: Any, options: Mapping[str, Any]) -> dict[str, str]:
    """Make the checks of `Problem` that need no compiling, and describe the model's improper priors."""
    if model is None:
        raise ValueError("Expected a model or a result, and got None.")
    given = unwrapped(model)
    model = generative(given.model)
    potentials = named_potentials(model, options.get("prior_potentials", ()), given.conditions)
    improper = screen(model, _judged(model)[1], bool(options.get("allow_improper")))
    return improper_priors(model, improper, potentials, start_values(model, None, 0)[0]) if improper else {}
