"""The kinds of response: how each is read, its likelihood, and the priors of its own parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_tpa.analysis.formulas.blocks import JEFFREYS_PRIOR
from pymc_tpa.analysis.formulas.columns import tidy
from pymc_tpa.analysis.formulas.design import Design
from pymc_tpa.analysis.formulas.values import Factor, Value
from pymc_tpa.density.model.describe import stated
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import quoted

GAUSSIAN_PRIORS = {"sigma": "flat, times Jeffreys' prior", JEFFREYS_PRIOR: "1 / sigma", "Intercept": "flat"}
_LOGISTIC_SD = np.pi / 3**0.5
_LOG_RATE_SD = 10.0
_MAX_CATEGORIES = 100
PROPORTIONS = ("p", "prop", "proportion")


@dataclass(frozen=True, eq=False)
class Response:
    """The values ``y``, out of so many ``trials`` or among these ``levels``; and a remark on how they were coded."""

    y: Array
    remark: str = ""
    trials: Array | None = None
    levels: tuple[str, ...] = ()


# From the response's name and the terms' sum, a function that adds the likelihood to the model in context.
Observe = Callable[[str, Any], Any]


@dataclass(frozen=True)
class Family:
    """``begin`` adds the family's own variables, whose ``names`` are taken, and returns what stands for σ.

    ``unit`` and ``priors`` say the same in words.
    """

    read: Callable[[Design, str], Response]
    begin: Callable[[Response], tuple[Any, Observe]]
    likelihood: str
    unit: str
    priors: dict[str, str]
    names: tuple[str, ...] = ()


def response_of(design: Design, family: str) -> Response:
    """The response as this ``family`` takes it."""
    y = design.y
    name = design.response.name
    success = design.response.level
    is_proportion = design.response.callee in PROPORTIONS and not isinstance(y, Factor)
    if is_proportion and family != "binomial":
        raise ValueError(f"The response '{name}' counts successes, which needs `family=\"binomial\"`.")
    if not isinstance(y, Factor) and y.ndim != 1 and not is_proportion:
        raise ValueError(f"The response '{name}' must be one column.")
    if not is_proportion and len(np.unique(y.codes if isinstance(y, Factor) else y)) < 2:
        raise ValueError(f"The response '{name}' is the same in every row.")
    if success is not None and family not in ("bernoulli", "binomial"):
        raise ValueError(f"The response names the level '{success}', which needs `family=\"bernoulli\"`.")
    return FAMILIES[family].read(design, family)


def _numbers(design: Design, family: str) -> Response:
    if isinstance(design.y, Factor):
        hint = 'For two values use `family="bernoulli"`, and for ordered ones "cumulative".'
        raise ValueError(f"The response '{design.response.name}' must hold numbers for `family=\"{family}\"`. {hint}")
    return Response(design.y)


def _counts(design: Design, family: str) -> Response:
    y = design.y
    if isinstance(y, Factor) or not np.all((y >= 0) & (y == np.round(y))):
        raise ValueError(f"The response '{design.response.name}' must hold counts for `family=\"{family}\"`.")
    return Response(y.astype(int))


def _as_factor(y: Value) -> Factor:
    return y if isinstance(y, Factor) else Factor.of(y, np.unique(y))


def _later_level(y: Factor) -> str:
    """The last level in the factor's order; or else the largest number, or the last in the alphabet."""
    numbers = pd.to_numeric(y.levels, errors="coerce")
    return y.levels[y.order[-1] if y.is_ranked or np.isnan(numbers).any() else np.argmax(numbers)]


def _successes(design: Design, family: str) -> Response:
    y = _as_factor(design.y)
    name = design.response.name
    success = design.response.level
    if success is None and len(y.levels) != 2:
        counted = " Write counts out of n as p(successes, n)." * (family == "binomial")
        raise ValueError(
            f"The response '{name}' must hold two values for `family=\"{family}\"`, and has {len(y.levels):,}. Name "
            f"the one that counts as 1, as in {name}['{y.levels[-1]}'].{counted}"
        )
    level = _later_level(y) if success is None else tidy(success)
    if level not in y.levels:
        raise ValueError(f"The response '{name}' has no level '{level}'. It has {quoted(y.levels[:20])}.")
    return Response((y.codes == y.levels.index(level)).astype(int), f"'{level}' counts as 1", np.ones(len(y), int))


def _successes_in_trials(design: Design, family: str) -> Response:
    if isinstance(design.y, Factor) or design.y.ndim == 1:
        return _successes(design, family)
    successes, trials = design.y.T
    if not np.all((design.y == np.round(design.y)).all(1) & (successes >= 0) & (successes <= trials)):
        raise ValueError(f"In '{design.response.name}', the successes must be whole numbers from 0 to the trials.")
    return Response(successes.astype(int), f"{successes.sum():,.0f} of {trials.sum():,.0f} trials", trials.astype(int))


def _ranks(design: Design, family: str) -> Response:
    y = _as_factor(design.y)
    name = design.response.name
    if not y.is_ranked:
        raise ValueError(
            f"The levels of the response '{name}' have no order. Code them as numbers, or make the column "
            "`pd.Categorical(values, levels, ordered=True)`."
        )
    if len(y.levels) > _MAX_CATEGORIES:
        raise ValueError(
            f"The response '{name}' has {len(y.levels):,} values, and `family=\"{family}\"` takes {_MAX_CATEGORIES} at "
            'most. Merge some, or use `family="gaussian"`.'
        )
    levels = tuple(y.levels[place] for place in y.order)
    return Response(np.argsort(y.order)[y.codes], f"ordered as {' < '.join(levels)}", levels=levels)


def _gaussian(response: Response) -> tuple[Any, Observe]:
    sigma = stated(pm.HalfFlat("sigma", initval=response.y.std()), GAUSSIAN_PRIORS["sigma"])
    stated(pm.Potential(JEFFREYS_PRIOR, -pt.log(sigma)), GAUSSIAN_PRIORS[JEFFREYS_PRIOR])
    intercept = stated(pm.Flat("Intercept", initval=response.y.mean()), GAUSSIAN_PRIORS["Intercept"])
    return sigma, lambda name, terms: pm.Normal(name, intercept + terms, sigma, observed=response.y)


def _bernoulli(response: Response) -> tuple[Any, Observe]:
    intercept = pm.Logistic("Intercept", 0, 1)
    return _LOGISTIC_SD, lambda name, terms: pm.Bernoulli(name, logit_p=intercept + terms, observed=response.y)


def _binomial(response: Response) -> tuple[Any, Observe]:
    intercept = pm.Logistic("Intercept", 0, 1)
    y = response.y
    n = response.trials
    return _LOGISTIC_SD, lambda name, terms: pm.Binomial(name, n, logit_p=intercept + terms, observed=y)


def _poisson(response: Response) -> tuple[Any, Observe]:
    intercept = pm.Normal("Intercept", 0, _LOG_RATE_SD)
    return 1.0, lambda name, terms: pm.Poisson(name, pt.exp(intercept + terms), observed=response.y)


def _negative_binomial(response: Response) -> tuple[Any, Observe]:
    intercept = pm.Normal("Intercept", 0, _LOG_RATE_SD)
    y = response.y
    alpha = pm.Deterministic("alpha", pm.HalfNormal("dispersion", 1) ** -2)
    return 1.0, lambda name, terms: pm.NegativeBinomial(name, mu=pt.exp(intercept + terms), alpha=alpha, observed=y)


def _cumulative(response: Response) -> tuple[Any, Observe]:
    pm.modelcontext(None).add_coord("category", response.levels)
    shares = pm.Dirichlet("shares", np.ones(len(response.levels)), dims="category")
    # Each side is summed by itself, as 1 less the other would lose a small share.
    below = pt.cumsum(shares)[:-1]
    above = pt.cumsum(shares[::-1])[::-1][1:]
    cuts = pm.Deterministic("cutpoints", pt.log(below) - pt.log(above))
    return _LOGISTIC_SD, lambda name, terms: pm.OrderedLogistic(name, terms, cuts, compute_p=False, observed=response.y)


_ON_LOG_ODDS = "π/√3, the standard deviation of the logistic error"
_ON_LOG_RATE = "1, one e-fold of the mean"
_UNIFORM_CHANCE = {"Intercept": "standard logistic, which is uniform on the probability"}
_WIDE_RATE = {"Intercept": f"normal, with mean 0 and standard deviation {_LOG_RATE_SD:g}"}
FAMILIES = {
    "gaussian": Family(
        _numbers,
        _gaussian,
        "normal",
        "the residual standard deviation σ",
        {"Intercept": "flat", "σ": "Jeffreys' prior, 1/σ"},
    ),
    "bernoulli": Family(_successes, _bernoulli, "Bernoulli, with a logit link", _ON_LOG_ODDS, _UNIFORM_CHANCE),
    "binomial": Family(_successes_in_trials, _binomial, "binomial, with a logit link", _ON_LOG_ODDS, _UNIFORM_CHANCE),
    "poisson": Family(_counts, _poisson, "Poisson, with a log link", _ON_LOG_RATE, _WIDE_RATE),
    "negativebinomial": Family(
        _counts,
        _negative_binomial,
        "negative binomial, with a log link and the variance μ + μ²/α",
        _ON_LOG_RATE,
        _WIDE_RATE | {"Dispersion": "1/√α is half-normal, with scale 1"},
        ("alpha", "dispersion"),
    ),
    "cumulative": Family(
        _ranks,
        _cumulative,
        "ordinal, with a cumulative logit link",
        _ON_LOG_ODDS,
        {"Cut points": "those of category probabilities that are uniform on the simplex, where all terms are 0"},
        ("shares", "cutpoints", "category"),
    ),
}
