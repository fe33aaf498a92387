"""Bambi models: the PyMC model inside, and the difference between its variables and those that Bambi reports."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_tpa.core.arguments import Array

DEFAULT_PRIORS = "Bambi chose the priors of"


def is_bambi(model: Any) -> bool:
    return any(kind.__module__ == "bambi.models" and kind.__name__ == "Model" for kind in type(model).__mro__)


class Bambi:
    """A built copy of a Bambi model; the user's own stays as it was."""

    def __init__(self, model: Any) -> None:
        self._spec = copy.copy(model)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            self._spec.build()
            self._components = list(self._spec.backend.distributional_components.values())
            scaled = self._scaled_priors()
            self.reference_levels = self._reference_levels()
        self.model = self._spec.backend.model
        self.notes: tuple[str, ...] = ()
        if scaled:
            self.notes = (
                f"{DEFAULT_PRIORS} {', '.join(scaled)} by default, scaling them to the data. A Bayes factor depends "
                "on such priors, and these use the data twice. Set them with `priors=`, or use `compare_terms`, whose "
                "default priors are made for testing.",
            )

    def _scaled_priors(self) -> list[str]:
        owners: dict[str, Any] = {}
        for name, component in self._spec.backend.components.items():
            terms = getattr(component.component, "terms", None)
            owners |= {name: component.component} if terms is None else terms
        # Of the other parameters, only these two have defaults that look at the data.
        terms = {name: owner for name, owner in owners.items() if hasattr(owner, "data") or name in ("sigma", "kappa")}
        priors = {name: getattr(owner, "prior", None) for name, owner in terms.items()}
        return [name for name, prior in priors.items() if self._spec.auto_scale and getattr(prior, "auto_scale", False)]

    def _reference_levels(self) -> dict[str, list[str]]:
        """For each dim of a factor's coefficients, the levels that have none."""
        response, coords = self._spec.response_component.term, self._spec.backend.model.coords
        levels = {dim: response.levels or () for dim in coords if dim.endswith("_reduced_dim")}
        for term in (term for component in self._components for term in component.component.terms.values()):
            inner = getattr(term, "term", None)
            parts: Any = getattr(getattr(inner, "expr", inner), "components", ())
            if len(parts) == 1 and getattr(parts[0], "levels", None) is not None and term.coords:
                levels[list(term.coords)[-1]] = parts[0].levels
        kept = {dim: set(map(str, coords.get(dim) or ())) for dim in levels}
        return {dim: [str(level) for level in own if str(level) not in kept[dim]] for dim, own in levels.items()}

    @cached_property
    def _centerings(self) -> list[tuple[str, list[str], Array]]:
        """Each intercept, its slopes, and the means of their predictors."""
        found = []
        for component in self._components:
            design, terms = component.design_matrix_without_intercept, component.component
            if design is not None and terms.intercept_term is not None:
                names = [term.alias or term.name for term in (terms.intercept_term, *terms.common_terms.values())]
                found.append((names[0], names[1:], design.mean(0)))
        return found

    def __getstate__(self) -> dict[str, Any]:
        # Bambi's own model holds the frames of its caller.
        return {name: getattr(self, name) for name in ("model", "notes", "reference_levels", "_centerings")}

    def _shifts(self, draws: dict[str, Array]) -> dict[str, Array]:
        """For each intercept, its value for centered predictors less the one that Bambi reports."""
        shifts = {}
        for intercept, slopes, means in self._centerings:
            if all(name in draws for name in (intercept, *slopes)):
                count, levels = len(draws[intercept]), draws[intercept][0].size
                stacked = np.concatenate([draws[name].reshape(count, -1, levels) for name in slopes], axis=1)
                shifts[intercept] = np.einsum("j,ijk->ik", means, stacked).reshape(draws[intercept].shape)
        return shifts

    def reported_graphs(self) -> dict[str, Any]:
        """The intercepts as ``Model.fit`` gives them, in terms of the model's variables."""
        graphs = {}
        for name, slopes, means in self._centerings:
            intercept = self.model[name]
            stacked = pt.concatenate([self.model[slope].reshape((-1, intercept.size)) for slope in slopes])
            graphs[name] = intercept - pt.dot(means, stacked).reshape(intercept.shape, ndim=intercept.ndim)
        return graphs

    def reported(self, draws: dict[str, Array]) -> dict[str, Array]:
        """Draws of the PyMC model, with intercepts as ``Model.fit`` gives them."""
        return draws | {name: draws[name] - shift for name, shift in self._shifts(draws).items()}

    def internal(self, draws: dict[str, Array]) -> dict[str, Array]:
        """Draws from ``Model.fit``, as draws of the PyMC model: intercepts centered, and offsets put back."""
        draws = draws | {name: draws[name] + shift for name, shift in self._shifts(draws).items()}
        for rv in self.model.free_RVs:
            stem = rv.name.removesuffix("_offset")
            if rv.name not in draws and stem in draws and f"{stem}_sigma" in draws:
                effect, sigma = draws[stem], draws[f"{stem}_sigma"]
                if sigma.ndim < effect.ndim:
                    sigma = np.expand_dims(sigma, tuple(range(1, 1 + effect.ndim - sigma.ndim)))
                draws[rv.name] = effect / sigma
        return draws
