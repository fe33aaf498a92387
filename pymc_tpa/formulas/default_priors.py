"""The model of a set of terms, with the default priors of R's BayesFactor and of JASP.

Each block of coefficients is Normal(0, g·σ²), with its own g ~ InverseGamma(½, r²/2).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import quoted
from pymc_tpa.formulas.columns import tidy
from pymc_tpa.formulas.design import Design, Term
from pymc_tpa.formulas.values import Factor

FAMILIES = ("gaussian", "bernoulli", "poisson")
JEFFREYS_PRIOR = "Jeffreys prior"
# What stands for σ: the standard deviation of the logistic error behind a binary response, and one e-fold of a rate.
_UNITS = {"bernoulli": np.pi / 3**0.5, "poisson": 1.0}
_POISSON_INTERCEPT = 10.0  # Its prior standard deviation.


@dataclass(frozen=True)
class Scales:
    fixed: float
    group: float
    covariates: float


def response_of(design: Design, family: str) -> tuple[Array, str]:
    """The response as numbers, and any remark on how it was coded."""
    y, name, success = design.y, design.response.name, design.response.level
    if not isinstance(y, Factor) and y.ndim != 1:
        raise ValueError(f"The response '{name}' must be one column.")
    if len(np.unique(y.codes if isinstance(y, Factor) else y)) < 2:
        raise ValueError(f"The response '{name}' is the same in every row.")
    if family == "bernoulli":
        return _successes(name, y if isinstance(y, Factor) else Factor.of(y, np.unique(y)), success)
    if success is not None:
        raise ValueError(f"The response names the level '{success}', which needs `family=\"bernoulli\"`.")
    if not isinstance(y, Factor) and (family == "gaussian" or np.all((y >= 0) & (y == np.round(y)))):
        return (y if family == "gaussian" else y.astype(int)), ""
    wanted = {"gaussian": "numbers", "poisson": "counts"}[family]
    raise ValueError(f"The response '{name}' must hold {wanted} for `family=\"{family}\"`.")


def _successes(name: str, y: Factor, success: str | None) -> tuple[Array, str]:
    if success is None and len(y.levels) != 2:
        raise ValueError(
            f"The response '{name}' must hold two values for `family=\"bernoulli\"`, and has {len(y.levels):,}. Name "
            f"the one that counts as 1, as in {name}['{y.levels[-1]}']."
        )
    level = y.levels[y.order[-1]] if success is None else tidy(success)
    if level not in y.levels:
        raise ValueError(f"The response '{name}' has no level '{level}'. It has {quoted(y.levels[:20])}.")
    return (y.codes == y.levels.index(level)).astype(int), f"'{level}' counts as 1"


class _Names:
    """Names that PyMC and ArviZ accept, and that clash with none before them."""

    def __init__(self) -> None:
        self._taken = {"chain", "draw", "Intercept", "sigma", JEFFREYS_PRIOR}

    def __call__(self, name: str) -> str:
        name = re.sub(":+", ":", name.replace("/", "÷")).strip(":") or "_"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def build(design: Design, terms: Sequence[Term], family: str, scales: Scales) -> Any:
    """Submodels of one shape have one graph, whatever their columns, and so share the compiled code."""
    (y, _), named = response_of(design, family), _Names()
    with pm.Model(model=None) as model:
        if family == "gaussian":
            unit = pm.HalfFlat("sigma", initval=y.std())
            pm.Potential(JEFFREYS_PRIOR, -pt.log(unit))
            mean = pm.Flat("Intercept", initval=y.mean())
        else:
            unit = _UNITS[family]
            mean = (
                pm.Logistic("Intercept", 0, 1)
                if family == "bernoulli"
                else pm.Normal("Intercept", 0, _POISSON_INTERCEPT)
            )

        def block(name: str, r: float, shape: Any, suffix: str, dims: Any = None) -> Any:
            g = pm.InverseGamma(named(f"g_{name}"), 0.5, r**2 / 2)
            return pm.Normal(named(name + suffix), 0, unit * pt.sqrt(g), shape=shape, dims=dims)

        def levels(name: str, labels: list[str]) -> str:
            model.add_coord(dim := named(f"{name}_level"), labels)
            return dim

        for term in (term for term in terms if term.contrasts is not None):
            coefficients = block(term.name, scales.fixed, term.columns.shape[1], "_contrasts")
            pm.Deterministic(
                named(term.name), pt.dot(term.contrasts, coefficients), dims=levels(term.name, term.levels)
            )
            mean = mean + pt.dot(term.columns, coefficients)
        covariates = [term for term in terms if term.contrasts is None]
        together = [covariates] * bool(covariates) if family == "gaussian" else [[term] for term in covariates]
        for some in together:
            columns = np.hstack([term.columns - term.columns.mean(0) for term in some])
            orthogonal, triangle = np.linalg.qr(columns / len(y) ** 0.5)
            name = "covariates" if family == "gaussian" else some[0].name
            coefficients = block(name, scales.covariates, columns.shape[1], "_whitened")
            ends = np.cumsum([term.columns.shape[1] for term in some])
            for term, rows in zip(some, np.split(np.linalg.inv(triangle), ends[:-1])):
                pm.Deterministic(named(term.name), pt.dot(rows[0] if len(rows) == 1 else rows, coefficients))
            mean = mean + pt.dot(orthogonal * len(y) ** 0.5, coefficients)
        for group in design.groups:
            width, dim = group.columns.shape[1], levels(group.name, group.levels)
            if width == 1:
                mean = mean + block(group.name, scales.group, None, "", dim)[group.codes] * group.columns[:, 0]
            else:
                effects = block(group.name, scales.group, (len(group.levels), width), "")
                mean = mean + (effects[group.codes] * group.columns).sum(1)
        mean, name = mean + design.offset, named(design.response.name)
        if family == "gaussian":
            pm.Normal(name, mean, unit, observed=y)
        elif family == "bernoulli":
            pm.Bernoulli(name, logit_p=mean, observed=y)
        else:
            pm.Poisson(name, pt.exp(mean), observed=y)
    return model
