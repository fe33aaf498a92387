"""The maps of a model with latent structure: θ's modes, its margin, and the latent entries given θ."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.latent.conditional import (
    afresh,
    conditional_variance,
    conditional_weights,
    interpolated,
    paired_margin,
    reshaped,
)
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import (
    LogDensity,
    Weighted,
    adapt_margin,
    draw_parents,
    monomials,
    recentered,
    widened_margin,
)
from pymc_tpa.latent.peaks import Peak, find_peaks
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.latent.split import Split, with_steps
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.modes.starts import Starts

_log = logging.getLogger("pymc.tpa")


@dataclass(frozen=True, eq=False)
class LatentFit:
    """The maps; the variance of ln w given θ; the shares of the modes, and of those that one climb alone found."""

    joint: Joint
    variance: float
    mode_shares: Array
    unseen_share: float
    settled: bool


def fit_latent(
    density: Budgeted, split: Split, starts: Starts, effort: int, rng: np.random.Generator
) -> LatentFit | None:
    """None if the structure turns out to give no good map."""
    marginal, dim = Marginal(density, split, rng), len(split.parents)
    budget = effort * max(SETTINGS.stage_gradients * density.space.gradient_cost, SETTINGS.stage_floor)
    origins = [starts.given, starts.fitted[:2], split.point[None], starts.prior(effort * SETTINGS.most_climbs, rng)]
    peaks = find_peaks(marginal, np.concatenate(origins), budget)
    if not peaks:
        return None
    peaks = _heavy(peaks)
    _log.debug(
        "%d parents, %d colours, basis %d, peaks %s, work %.1f",
        dim,
        marginal.hessian.colours,
        len(marginal.hessian.basis),
        [(round(p.height, 1), p.hits) for p in peaks],
        density.work / 1e6,
    )
    _follow(marginal, peaks)
    margin, settled, draws = Mixture((Map(()),), np.zeros(1)), True, None
    if dim:
        margin = _normal_at(peaks, marginal, rng)
        count = int(np.clip(budget / marginal.cost / 2, SETTINGS.fewest_draws, SETTINGS.most_draws * effort))
        modes = margin
        margin, draws, settled = adapt_margin(margin, marginal, dim, count, SETTINGS.rounds * effort, rng)
        _log.debug(
            "margin: %d maps, %d draws, misfit %.2f, settled %s, work %.1f",
            len(margin),
            len(draws.theta),
            draws.misfit(margin),
            settled,
            density.work / 1e6,
        )
        if not np.isfinite(draws.log_w).any():
            return None
    marginal.learning = False
    for budget in (budget, max(budget, SETTINGS.rich_interpolation * marginal.cost)):  # noqa: B020
        latent = interpolated(marginal, margin, budget, rng)
        if draws is None or (len(peaks) == 1 and _reaches(density, latent, split, draws, rng)):
            break
    else:
        latent = afresh(latent, split.quadratic)
    if not split.quadratic:
        margin, latent, settled = _corrected(marginal, margin, latent, budget, effort, rng)
    elif draws is not None and count < SETTINGS.most_draws and draws.misfit(margin) > SETTINGS.good_margin:
        # The count will take thousands of evaluations, so a better margin now pays.
        target = marginal if latent.fresh else _noisy_margin(density, latent, margin, rng)
        margin, _, settled = adapt_margin(margin, target, dim, SETTINGS.most_draws, SETTINGS.rounds * effort, rng)
    variance = conditional_variance(density, latent, draw_parents(margin, SETTINGS.test_draws, dim, rng), rng)
    _log.debug(
        "fresh %s, %d polynomials, variance given θ %.3f, work %.1f",
        latent.fresh,
        len(latent.mean),
        variance,
        density.work / 1e6,
    )
    if not variance < SETTINGS.most_variance + SETTINGS.most_variance_for_an_entry * density.space.dim:
        return None
    shares = np.ones(1)
    if draws is not None and len(peaks) > 1:
        shares = np.bincount(modes.log_parts(draws.theta).argmax(1), draws.weights, len(peaks))
    unseen = float(sum(share for share, peak in zip(shares, peaks) if peak.hits < 2))
    margin = widened_margin(margin, dim, SETTINGS.defensive_share, SETTINGS.defensive_width) if dim else margin
    return LatentFit(Joint(margin, latent), variance, np.sort(shares)[::-1], unseen, settled)


def _log_mass(peak: Peak) -> float:
    return peak.height + float(np.log(peak.scales).sum())


def _heavy(peaks: list[Peak]) -> list[Peak]:
    best = max(map(_log_mass, peaks))
    return [peak for peak in peaks if _log_mass(peak) > best - SETTINGS.negligible]


def _follow(marginal: Marginal, peaks: list[Peak]) -> None:
    """Start Newton's method from the mode of the nearest peak, with steps that suit the first."""
    tops, modes = np.array([peak.theta for peak in peaks]), np.array([peak.mode for peak in peaks])
    marginal.guess = lambda theta: modes[(((theta[:, None] - tops) / peaks[0].scales) ** 2).sum(2).argmin(1)]
    diagonal = marginal.fits(tops[:1]).precision[0]
    marginal.hessian = with_steps(marginal.hessian, diagonal, marginal.split.quadratic)


def _normal_at(peaks: list[Peak], target: LogDensity, rng: np.random.Generator) -> Mixture:
    maps, masses = [], []
    for peak in peaks:
        part = Map((Diagonal(peak.theta, 0.7 * peak.scales),))
        for _ in range(SETTINGS.recenterings):
            part, step = recentered(part, target, len(peak.theta), 0, rng)
            if step < SETTINGS.small_step * len(peak.theta):
                break
        maps.append(part)
        masses.append(peak.height + part.forward(np.zeros((1, len(peak.theta))))[1][0])
    return Mixture(tuple(maps), special.log_softmax(np.maximum(special.log_softmax(masses), -4)))


def _reaches(density: Density, latent: Latent, split: Split, draws: Weighted, rng: np.random.Generator) -> bool:
    """Whether the interpolated map is nearly as good as a fresh one, in the bulk of θ and in its tails."""
    rows = np.flatnonzero(draws.weights > SETTINGS.tolerated_mass / len(draws.weights))
    rows = rows[-min(SETTINGS.most_draws, SETTINGS.test_numbers // (len(latent.hessian.triangle.rows) + 1)) :]
    theta, weights = draws.theta[rows], draws.weights[rows] / draws.weights[rows].sum()
    z = rng.standard_normal(len(latent.hessian.entries))
    # Unless ln f is quadratic, Laplace's value is the weight at z = 0 only.
    loss = draws.log_f[rows] - conditional_weights(density, latent, theta, z * split.quadratic)
    tolerated = SETTINGS.tolerated_variance if split.quadratic else SETTINGS.tolerated_before_warps
    lost = weights @ ~(np.abs(loss) < SETTINGS.out_of_reach)
    _log.debug("interpolation loses %.4f, and %.3f on average", lost, weights @ np.minimum(loss**2, 9))
    return bool(lost < SETTINGS.tolerated_mass and weights @ np.minimum(loss**2, 9) < tolerated)


def _noisy_margin(density: Density, latent: Latent, margin: Mixture, rng: np.random.Generator) -> LogDensity:
    heaviest = margin.maps[int(np.argmax(margin.log_weights))]
    return paired_margin(density, latent, heaviest.forward(np.zeros((1, len(latent.parents))))[0][0], rng)


def _corrected(
    marginal: Marginal, margin: Mixture, latent: Latent, budget: float, effort: int, rng: np.random.Generator
) -> tuple[Mixture, Latent, bool]:
    """Correct the shape of the conditionals, and θ's margin with it: Laplace's may be off by several deviations."""
    density, dim = marginal.density, len(latent.parents)
    for turn in range(SETTINGS.corrections):
        latent = _with_warps(density, latent, margin, rough=not turn and bool(dim), rng=rng)
        if not dim:
            return margin, latent, True
        if len(margin) > 1:
            continue
        target = _noisy_margin(density, latent, margin, rng)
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
        margin, _noisy_margin(density, latent, margin, rng), dim, SETTINGS.most_draws, SETTINGS.rounds * effort, rng
    )
    _log.debug("misfit of θ %.2f", draws.misfit(margin))
    return margin, latent, settled


def _with_warps(density: Budgeted, latent: Latent, margin: Mixture, rough: bool, rng: np.random.Generator) -> Latent:
    """Steps on the warps for as long as they pay. The first few need no precision, and so few draws."""
    dim = len(latent.parents)
    most = len(monomials(dim, min(len(latent.mean), max(SETTINGS.skew_polynomials, 2 * dim + 1))))
    wide = widened_margin(margin, dim, 0.25, SETTINGS.interpolated_width) if dim else margin
    test, seed = draw_parents(margin, SETTINGS.test_draws, dim, rng), int(rng.integers(2**53))
    variance, terms = conditional_variance(density, latent, test, stream(seed)), len(latent.skew) or 1
    for _ in range(SETTINGS.skew_steps):
        if variance < SETTINGS.good_conditional or density.late():
            break
        count = max(SETTINGS.draws_for_a_warp * terms, SETTINGS.fewest_for_warps * (1 if dim else 3))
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
