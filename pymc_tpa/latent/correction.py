"""Where u is not normal, correct its warps and θ's margin in turn."""

import logging

import numpy as np

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import stream
from pymc_tpa.latent.conditional import (
    afresh,
    conditional_variance,
    interpolated,
    paired_margin,
    reshaped,
)
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import (
    LogDensity,
    adapt_margin,
    draw_parents,
    monomials,
    recentered,
    widened_margin,
)
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.mixture import Mixture

_log = logging.getLogger("pymc.tpa")


def noisy_margin(density: Density, latent: Latent, margin: Mixture, rng: np.random.Generator) -> LogDensity:
    heaviest = margin.maps[int(np.argmax(margin.log_weights))]
    return paired_margin(density, latent, heaviest.forward(np.zeros((1, len(latent.parents))))[0][0], rng)


def corrected(
    marginal: Marginal, margin: Mixture, latent: Latent, budget: float, effort: int, rng: np.random.Generator
) -> tuple[Mixture, Latent, bool]:
    """Correct the shape of the conditionals, and θ's margin with it: Laplace's may be off by several deviations."""
    density, dim = marginal.density, len(latent.parents)
    for turn in range(SETTINGS.corrections):
        latent = with_warps(density, latent, margin, rough=not turn and bool(dim), rng=rng)
        if not dim:
            return margin, latent, True
        if len(margin) > 1:
            continue
        target = noisy_margin(density, latent, margin, rng)
        part, step = recentered(margin.maps[0], target, dim, SETTINGS.most_draws // 2, rng)
        margin = Mixture((part,), np.zeros(1))
        _log.debug("θ moved by %.2f, work %.1f", step, density.work / 1e6)
        if step > SETTINGS.large_step * dim and turn + 1 < SETTINGS.corrections:
            marginal.guess = lambda theta, fitted=latent: fitted.polynomials(theta)[:, : len(fitted.mean)] @ fitted.mean  # type: ignore[misc]
            new = interpolated(marginal, margin, budget, rng)
            latent = afresh(new, False) if latent.fresh else new
        elif turn:
            break
    margin, draws, settled = adapt_margin(
        margin, noisy_margin(density, latent, margin, rng), dim, SETTINGS.most_draws, SETTINGS.rounds * effort, rng
    )
    _log.debug("misfit of θ %.2f", draws.misfit(margin))
    return margin, latent, settled


def with_warps(density: Budgeted, latent: Latent, margin: Mixture, rough: bool, rng: np.random.Generator) -> Latent:
    """Steps on the warps for as long as they pay. The first few need no precision, and so few draws."""
    dim = len(latent.parents)
    most = len(monomials(dim, min(len(latent.mean), max(SETTINGS.skew_polynomials, 2 * dim + 1))))
    wide = widened_margin(margin, dim, 0.25, SETTINGS.interpolated_width) if dim else margin
    test, seed = draw_parents(margin, SETTINGS.test_draws, dim, rng), int(rng.integers(2**53))
    variance, terms = conditional_variance(density, latent, test, stream(seed)), len(latent.skew) or 1
    for _ in range(SETTINGS.skew_steps):
        if variance < SETTINGS.good_conditional or density.late():
            break
        count = int(
            np.clip(
                SETTINGS.warp_time / density.space.cost, *(SETTINGS.draws_for_a_warp * max(terms, 2) * np.array([1, 4]))
            )
        )
        trial = reshaped(density, latent, draw_parents(wide, count, dim, rng), terms, rng)
        found = conditional_variance(density, trial, test, stream(seed))
        _log.debug("%d terms take the variance from %.3f to %.3f", terms, variance, found)
        if found > SETTINGS.worthwhile_fall * variance:
            wanted = dim + 1 if terms == 1 else most
            if terms >= wanted or (terms > 1 and (rough or found > variance)):
                return trial if found < variance else latent
            terms = wanted
        if found < variance:
            latent, variance = trial, found
    return latent
