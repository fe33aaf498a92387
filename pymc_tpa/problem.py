"""A user's model, checked and turned into the integrals whose ratio is its evidence."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pytensor.graph.replace import clone_replace

from pymc_tpa.compat import as_tensor
from pymc_tpa.core.arguments import Array
from pymc_tpa.errors import quoted
from pymc_tpa.model.bambi import Bambi, is_bambi
from pymc_tpa.model.density import ModelDensity
from pymc_tpa.model.describe import improper_priors, priors
from pymc_tpa.model.draws import constrain, jittered, prior_points
from pymc_tpa.model.fits import Fitted, read_fit
from pymc_tpa.model.graph import flat_graph
from pymc_tpa.model.groups import Labels, data_groups
from pymc_tpa.model.hierarchy import levels
from pymc_tpa.model.interpret import interpreted
from pymc_tpa.model.layout import Layout, has_two_bounds, is_discrete
from pymc_tpa.model.terms import log_densities
from pymc_tpa.pilot.search import Starts
from pymc_tpa.priors.constants import missing_constant
from pymc_tpa.priors.extras import check_kalman_filters, generative
from pymc_tpa.priors.mass import prior_mass
from pymc_tpa.priors.screening import screen, screen_size, screen_terms
from pymc_tpa.priors.trust import Judge, Verdict
from pymc_tpa.priors.validity import guard

_MAX_INITVALS = 1000
_NUMBERS_KEPT = 20_000_000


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


class _Terms:
    """The log density of each variable and Potential of a model, with what PyMC's own lacks."""

    def __init__(
        self, model: Any, judge: Judge, verdicts: Mapping[Any, Verdict], points: list[dict[str, Array]]
    ) -> None:
        self.model, self.points, self.variables = model, points, [*model.basic_RVs, *model.potentials]
        self.constants = {rv: found for rv in model.basic_RVs if (found := missing_constant(model, rv))}
        self.graphs = dict(zip(self.variables, log_densities(model, self.variables)))
        screen_terms(self.graphs)
        self._guards = {rv: guard(model, verdict.conditions) for rv, verdict in verdicts.items()}
        self._supports = {rv: (judge.ranges(rv).low, judge.ranges(rv).high) for rv in model.free_RVs if is_discrete(rv)}

    def integrand(self, variables: list[Any], improper: Collection[str], fitted: Fitted | None = None) -> Integrand:
        model = self.model
        rvs = [rv for rv in model.free_RVs if rv in variables]
        layout = Layout.of(model, rvs, self.points[0])
        terms = {variable: self.graphs[variable] for variable in variables}
        extra = [term for rv, (_, term) in self.constants.items() if rv in variables]
        valid = [self._guards[rv] for rv in variables if self._guards.get(rv) is not None]
        extra = model.replace_rvs_by_values(extra) if extra else []
        flat, outputs = flat_graph(layout, terms, extra, valid, self._supports)
        given = np.array([Layout.of(model, rvs, point).initial for point in self.points])
        draws = np.empty((0, layout.dim)) if fitted is None else fitted.x
        unheld = layout.mask([rv.name in improper for rv in rvs])
        bounded = layout.mask([has_two_bounds(model, rv) for rv in rvs])
        draw_prior, draw_nearby = partial(prior_points, layout), partial(jittered, layout)
        starts = Starts(draw_prior, draw_nearby, given, draws, levels(layout), unheld, bounded)
        return Integrand(layout, terms, ModelDensity(flat, outputs, layout.blocks), starts)


def _judged(model: Any) -> tuple[Judge, dict[Any, Verdict]]:
    judge = Judge(model)
    return judge, {rv: judge(rv) for rv in model.basic_RVs}


class Problem:
    """``joint`` is prior × likelihood. ``masses`` are the integrals, each with its sign, that normalize the prior."""

    def __init__(
        self, model: Any, idata: Any, initvals: Any, prior_potentials: Any, allow_improper: bool, seed: int
    ) -> None:
        self.bambi = Bambi(model) if is_bambi(model) else None
        self.model = model = self.bambi.model if self.bambi else _pymc_model(model)
        # The prior is judged on a model that has one term for each variable.
        whole = generative(model)
        potentials, (judge, verdicts) = _named_potentials(whole, prior_potentials), _judged(whole)
        improper = screen(whole, verdicts, allow_improper)
        points = _initial_points(model, initvals, seed)
        screen_size(model, points[0])
        self.labels = Labels.of(model)
        self.data = data_groups(model, self.labels)
        self.likelihood_potentials = [each.name for each in whole.potentials if each not in potentials]
        self.approximations = [rv.tag.tpa_curve for rv in model.observed_RVs if hasattr(rv.tag, "tpa_curve")]
        for approximation in self.approximations:
            approximation.check_range()
        layout = Layout.of(model, model.free_RVs, points[0])
        self.fitted: Fitted | None = None if idata is None else read_fit(idata, layout, self.data, self.bambi)
        of_prior = _Terms(whole, judge, verdicts, points if whole is model else _initial_points(whole, None, seed))
        terms = of_prior if whole is model else _Terms(model, *_judged(model), points)
        if hidden := {rv.name for rv in of_prior.constants} - {rv.name for rv in terms.constants}:
            raise ValueError(f"PyMC gets the constant of {quoted(hidden)} wrong. Do not marginalize its parents.")
        check_kalman_filters(layout, terms.graphs)
        self.priors = priors(whole, potentials)
        self.improper = improper_priors(whole, improper, potentials, of_prior.points[0])
        self.mass = prior_mass(whole, verdicts, potentials, of_prior.points[0])
        self.joint = terms.integrand(terms.variables, improper, self.fitted)
        parts = ((self.mass.measured, -1), (self.mass.given, 1))
        self.masses = [(of_prior.integrand(variables, improper), sign) for variables, sign in parts if variables]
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
    model = Bambi(model).model if is_bambi(model) else _pymc_model(model)
    model = generative(model)
    potentials = _named_potentials(model, options.get("prior_potentials", ()))
    improper = screen(model, _judged(model)[1], bool(options.get("allow_improper")))
    return improper_priors(model, improper, potentials, _initial_points(model, None, 0)[0]) if improper else {}


def _pymc_model(model: Any) -> Any:
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
        if model is None:
            raise ValueError("There is no model: pass one as `model`, or call this inside `with model:`.")
    if not isinstance(model, pm.Model) and not any(
        k.__name__ == "BaseModel" and "pymc" in k.__module__ for k in type(model).__mro__
    ):
        hint = " Pass a fit as `idata=`, beside its model." if hasattr(model, "posterior") else ""
        raise ValueError(f"`model` must be a PyMC or Bambi model, not a {type(model).__name__}.{hint}")
    if model.parent is not None and len(model.basic_RVs) != len(model.root.basic_RVs):
        raise ValueError(f"The model '{model.name}' is part of a larger one. Pass the outermost model, `model.root`.")
    return model.root


def _named_potentials(model: Any, names: Any) -> list[Any]:
    known = {potential.name: potential for potential in model.potentials}
    names = [names] if isinstance(names, str) or hasattr(names, "owner") else names
    if not isinstance(names, Sequence | set | frozenset):
        raise ValueError(f"`prior_potentials` must be a list of names of Potentials, not {names!r}.")
    names = [str(getattr(name, "name", name)) for name in names]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"`prior_potentials` names {quoted(unknown)}, but the model's Potentials are: {quoted(known) or 'none'}."
        )
    return [potential for name, potential in known.items() if name in names]


def _initial_points(model: Any, initvals: Any, seed: int) -> list[dict[str, Array]]:
    """The model's own initial point, or one for each of ``initvals``."""
    given = [initvals] if initvals is None or isinstance(initvals, Mapping) else initvals
    if not isinstance(given, Sequence) or not all(item is None or isinstance(item, Mapping) for item in given):
        raise ValueError(
            f"`initvals` must be a dict from variable names to values, or a list of such, not {initvals!r}."
        )
    if len(given) > _MAX_INITVALS:
        raise ValueError(f"`initvals` has {len(given):,} entries, and the limit is {_MAX_INITVALS:,}.")
    known = {variable.name for variable in (*model.free_RVs, *model.value_vars)}
    points = []
    for overrides in given or [None]:
        if unknown := [name for key in overrides or {} if (name := getattr(key, "name", key)) not in known]:
            raise ValueError(f"`initvals` names {quoted(unknown)}, which is not among the model's free variables.")
        try:
            with np.errstate(all="ignore"):
                point = make_initial_point_fn(model=model, overrides=overrides)(seed % 2**32) if known else {}
        except Exception as error:
            source = f"`initvals` for {quoted(overrides)}" if overrides else "The model's initial point"
            raise ValueError(f"{source} cannot be evaluated: {str(error).splitlines()[0]}") from error
        if overrides and (bad := [name for name, value in point.items() if not np.isfinite(value).all()]):
            raise ValueError(f"`initvals` puts {quoted(bad)} outside its support. Give a value inside.")
        # An ordered variable with no initval starts at a tie, which its transform sends to -inf.
        points.append({name: np.where(np.isfinite(value), value, 0) for name, value in point.items()})
    return points
