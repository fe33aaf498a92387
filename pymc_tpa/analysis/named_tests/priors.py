"""The prior of an effect: a default one, or any PyMC distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import ancestors

from pymc_tpa.analysis.named_tests import line
from pymc_tpa.analysis.named_tests.effects import REAL, Effect, Support
from pymc_tpa.density.evaluation.rewrites import simplified
from pymc_tpa.density.model.anatomy import is_distribution
from pymc_tpa.density.model.interpret import interpreted, rowwise
from pymc_tpa.density.model.typed import as_typed
from pymc_tpa.density.model.widening import widened
from pymc_tpa.support.arguments import Array, number
from pymc_tpa.support.flags import building

_DRAWS = 2000
_FEW_CUTS = 9
_MASS_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Prior:
    """A log density on the real line, the ``cuts`` that show an integral where its mass is, and its ``words``.

    A default prior has a ``scale``.
    """

    log_density: Callable[[Array], Array]
    cuts: Array
    words: str
    scale: float | None = None


def cauchy(scale: float) -> Prior:
    """The Cauchy prior about 0."""
    cuts = scale * np.array([-1e4, -30, -3, 0, 3, 30, 1e4])
    words = f"a Cauchy prior of scale {scale:.3g}"
    return Prior(lambda u: -np.log(np.pi * scale) - np.log1p((u / scale) ** 2), cuts, words, scale)


def checked_scale(name: str, value: Any) -> float:
    return number(name, value, 1e-3, 1e3, closed=True)


def chosen_prior(
    prior: Any, scale: Any, usual_scale: float, default: Callable[[float], Prior], effect: Effect
) -> Prior:
    """The prior that the arguments ``prior`` and ``prior_scale`` ask for."""
    scale = checked_scale("prior_scale", scale)
    if prior is None:
        return default(scale)
    if scale != usual_scale:
        raise ValueError("Give `prior` or `prior_scale`, not both: the scale is that of the default prior.")
    return informed("prior", prior, effect)


@building()
def informed(argument: str, dist: Any, effect: Effect) -> Prior:
    """The PyMC distribution ``dist`` as a prior. Its mass is measured, which shows that the cuts have found it all."""
    if getattr(dist, "owner", None) is None or not is_distribution(dist) or dist.ndim:
        raise ValueError(
            f"`{argument}` must be a PyMC distribution of one number, such as pm.Normal.dist(0.3, 0.1), not "
            f"{dist!r:.100}."
        )
    [dist] = widened([dist])
    support = effect.support
    log_density = _log_density(argument, dist, support)
    as_it_is = log_density if support is REAL else _log_density(argument, dist, REAL)
    words = as_typed(pm.Model(model=None), dist)
    draws = _draws(dist)
    outside = [(-np.inf, support.low), (support.high, np.inf)]
    for count in (_FEW_CUTS, _DRAWS):
        points = np.quantile(draws, np.linspace(0, 1, count))
        cuts = np.append(support.to_line(points[(support.low < points) & (points < support.high)]), 0.0)
        [inside], _ = line.integrated(lambda _, u: log_density(u), cuts[None])
        [beyond], _ = line.integrated(lambda _, u: as_it_is(u), points[None], outside)
        total = np.logaddexp(inside, beyond)
        if abs(total) < _MASS_TOLERANCE:
            was_cut = bool(np.exp(beyond) > _MASS_TOLERANCE)
            return Prior(log_density, cuts, f"the prior {words}" + f" cut to the range of {effect.symbol}" * was_cut)
    raise ValueError(
        f"The density of `{argument}`, {words}, integrates to {np.exp(total):.6g}, and not to 1. Give a proper, "
        "continuous distribution with valid parameters. For a single value, give a narrow normal one."
    )


def _log_density(argument: str, dist: Any, support: Support) -> Callable[[Array], Array]:
    """The log density of the point on the line that the ``support`` maps to a value of ``dist``."""
    if not dist.dtype.startswith("float"):
        raise ValueError(f"`{argument}` must be continuous. For a single value, give a narrow normal distribution.")
    u = pt.scalar(dtype="float64")
    value, log_slope = support.symbolic(u)
    graph = pm.logp(dist, value, warn_rvs=False) + log_slope
    if any(map(is_distribution, ancestors(graphs := simplified(widened([graph]))))):
        raise ValueError(f"The parameters of `{argument}` are random. Give numbers, or use `hypothesis` on a model.")
    evaluate = rowwise([u], graphs)
    return lambda points: evaluate(points.ravel())[0].reshape(points.shape)


def _draws(dist: Any) -> Array:
    """Finite draws, which only show where to look; 0 if the distribution cannot be drawn from."""
    try:
        [draws] = interpreted([], [change_dist_size(dist, _DRAWS)])()
    except (NotImplementedError, ValueError):
        return np.zeros(1)
    return draws[np.isfinite(draws)] if np.isfinite(draws).any() else np.zeros(1)
