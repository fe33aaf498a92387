"""Fit a proposal by tempering, and then take the mean weight of fresh, independent draws.

The proposal is a defensive mixture, with parts on every scale from the posterior's to beyond the prior's. The draws
of those parts are also where other peaks are looked for.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymc_tpa.density.interface import Space
from pymc_tpa.density.model.draws import prior_spread
from pymc_tpa.sampling.diagnostic import Diagnostic, at_most, failures
from pymc_tpa.sampling.few.other_peaks import Lookout
from pymc_tpa.sampling.few.proposals import Mixture, StudentT, between, clustered, of_the_prior
from pymc_tpa.support.arguments import Array

MAX_DIM = 6
_FITTING_POINTS = 150  # For each coordinate, and one more.
_MOST_FITS = 30
_KEPT = 0.1  # The effective share of the points that tempering leaves.
_POWERS = np.append(0.7 ** np.arange(30), 0.1 ** np.arange(5, 31))
_EFFICIENT = 0.6  # The effective share at which one part is enough.
_WIDE_POINTS = 1500  # For each coordinate.
_FEWEST_POINTS = 1000
_MOST_POINTS = 40_000  # At the default precision.
_ATTEMPTS = 3
_LARGEST_WEIGHT = 0.25  # One draw's share of the sum, over the standard error that is asked for at most.
_USUAL_ERROR = 0.025
_FARTHEST = 5.0  # Spreads of the prior. Beyond that, the prior is in conflict with the data.
_FAR_BETTER = 24.0  # Nats, beside two for each coordinate.


@dataclass(frozen=True, eq=False)
class Target:
    """The log of prior × likelihood and of the likelihood alone, and draws of the ``prior``. See `Lookout`."""

    log_f: Callable[[Array], Array]
    log_likelihood: Callable[[Array], Array]
    space: Space
    prior: Array
    bounded: Array
    is_a_regression: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    """The log integral, its standard error, the checks that it passed, and the highest point that was drawn."""

    value: float
    error: float
    diagnostics: dict[str, Diagnostic]
    top: Array


def importance_estimate(target: Target, variance: float, rng: np.random.Generator) -> Estimate | None:
    """An estimate with at most this ``variance``; None if any check fails."""
    spread = prior_spread(target.prior)
    prior = of_the_prior(np.median(target.prior, axis=0), spread)
    try:
        with np.errstate(all="ignore"):
            fit = _tempered_fit(target, prior, rng)
            return fit and _sampled(target, prior, *fit, variance, rng)
    except np.linalg.LinAlgError:
        return None


def _weights(log_weights: Array) -> Array:
    """Relative to the largest along the last axis, with 0 where the density is undefined."""
    log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
    return np.exp(log_weights - log_weights.max(-1, keepdims=True))


def _efficiency(weights: Array) -> Array:
    return weights.mean(-1) ** 2 / (weights**2).mean(-1)


def _tempered_fit(target: Target, prior: Mixture, rng: np.random.Generator) -> tuple[Mixture, float] | None:
    """A proposal, and the effective share of its draws. Each fit is to weights under the largest power that is safe."""
    count = _FITTING_POINTS * (target.space.dim + 1)
    proposal = prior
    untempered = 0
    for _ in range(_MOST_FITS):
        x = proposal.draw(count, rng)
        weights = _weights(_POWERS[:, None] * (target.log_f(x) - proposal.log_density(x)))
        efficiency = _efficiency(weights)
        if not efficiency[-1] > _KEPT:
            return None
        power = np.argmax(efficiency > _KEPT)
        untempered = 0 if power else untempered + 1
        if untempered < 2 or efficiency[0] > _EFFICIENT:
            proposal = Mixture([StudentT.fitted(x, weights[power])], np.ones(1))
        else:
            proposal = clustered(x, weights[0], rng)
        if untempered > 2 or (untempered == 2 and len(proposal.parts) == 1):
            return proposal, float(efficiency[0])
    return None


def _sampled(
    target: Target, prior: Mixture, fit: Mixture, efficiency: float, variance: float, rng: np.random.Generator
) -> Estimate | None:
    dim = target.space.dim
    wide_count = _WIDE_POINTS * dim
    error_asked = min(variance**0.5, _USUAL_ERROR)
    for attempt in range(_ATTEMPTS):
        count = int(max(2**attempt * 1.5 * (1 / efficiency - 1) / error_asked**2, _FEWEST_POINTS))
        if count > _MOST_POINTS * min(_USUAL_ERROR / error_asked, 5) ** 2:
            return None
        wide = between(fit.parts[0], prior)
        x = np.vstack([fit.draw(count, rng), wide.draw(wide_count, rng)])
        heights = target.log_f(x)
        log_weights = heights - fit.blended(wide, wide_count / len(x)).log_density(x)
        weights = _weights(log_weights)
        if np.isnan(heights[:count]).any() or not np.isfinite(weights).all():
            return None
        # The two samples have fixed sizes, so their variances add.
        error = np.sqrt(count * weights[:count].var() + wide_count * weights[count:].var()) / weights.sum()
        checks = {"weights": at_most(1 / weights.sum(), _LARGEST_WEIGHT * error_asked, "")}
        if error <= error_asked and not failures(checks):
            break
        fit = clustered(x, weights, rng)
    else:
        return None
    value = np.nanmax(log_weights) + np.log(weights.mean())
    spread = prior.parts[0].factor.diagonal()
    lookout = Lookout(
        target.space, fit.parts[0], x[np.nanargmax(heights)], spread, target.bounded, target.is_a_regression
    )
    checks |= {
        "modes": at_most(lookout.other_peaks(target.log_f, x[count:], heights[count:], wide, value, rng), 0, ""),
        "conflict": at_most(np.abs(prior.parts[0].whitened(fit.parts[0].center)).max(), _FARTHEST, ""),
        "better fit": at_most(lookout.gain(target.log_likelihood), _FAR_BETTER + 2 * dim, ""),
    }
    return None if failures(checks) else Estimate(float(value), float(error), checks, lookout.top)
