"""Bambi models: the PyMC model inside, and the difference between its variables and those that Bambi reports."""

import copy
import warnings
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array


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
        self.model = self._spec.backend.model
        self.notes: tuple[str, ...] = ()
        if scaled:
            self.notes = (
                f"Bambi chose the priors of {', '.join(scaled)} by default, scaling them to the data. A Bayes factor "
                "depends on such priors, and these use the data twice. Set them with `priors=`.",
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

    def _shifts(self, draws: dict[str, Array]) -> dict[str, Array]:
        """For each intercept, its value for centered predictors less the one that Bambi reports."""
        shifts = {}
        for component in self._components:
            design, terms = component.design_matrix_without_intercept, component.component
            if design is None or terms.intercept_term is None:
                continue
            intercept, *slopes = (
                term.alias or term.name for term in (terms.intercept_term, *terms.common_terms.values())
            )
            if all(name in draws for name in (intercept, *slopes)):
                count, levels = len(draws[intercept]), draws[intercept][0].size
                stacked = np.concatenate([draws[name].reshape(count, -1, levels) for name in slopes], axis=1)
                shifts[intercept] = np.einsum("j,ijk->ik", design.mean(0), stacked).reshape(draws[intercept].shape)
        return shifts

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
