"""The maps of a model with latent structure: θ's modes, its margin, and the latent entries given θ."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.latent.conditional import (
    afresh,
    conditional_variance,
    conditional_weights,
    edge_variance,
    interpolated,
    paired_margin,
    reshaped,
)
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import (
    LogDensity,
    Weighted,
    adapt_margin,
    covering,
    draw_parents,
    monomials,
    recentered,
    widened_margin,
)
from pymc_tpa.latent.peaks import Peak, find_peaks, has_one_mode, with_mirror_images
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.latent.split import Split, with_steps
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.fit.selection import MAX_DENSE, Sample, Structure, fit_map
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.modes.second_opinion import second_opinion
from pymc_tpa.modes.starts import Starts

_log = logging.getLogger("pymc.tpa")


@dataclass(frozen=True, eq=False)
class LatentFit:
    """The maps; whether u is normal, and the variance of ln w given θ;
    the shares of the modes, and of those that one climb alone found."""

    joint: Joint
    quadratic: bool
    variance: float
    mode_shares: Array
    unseen_share: float
    settled: bool
    lost_share: float


@dataclass(frozen=True, eq=False)
class _Located:
    """First maps of θ, one for each mode or piece; the starts that led to each; and whether they need fresh
    Hessians.
    """

    maps: Mixture
    hits: Array
    scattered: bool


def _locate(
    marginal: Marginal, starts: Starts, prior: Array, budget: float, rng: np.random.Generator
) -> _Located | None:
    split = marginal.split
    peaks = find_peaks(marginal, np.concatenate([starts.given, starts.fitted[:2], split.point[None], prior]), budget)
    if not peaks or not (split.quadratic or has_one_mode(marginal, peaks[0], prior, rng)):
        return None
    peaks = _heavy(with_mirror_images(marginal, _heavy(peaks)))
    _log.debug("θ has %d entries, and peaks %s", len(split.parents), [(round(p.height, 1), p.hits) for p in peaks])
    if len(peaks) > SETTINGS.max_modes:
        return None
    _follow(marginal, peaks)
    if not _falls_off(marginal, peaks[0], starts.improper):
        return None
    maps = _normal_at(peaks, marginal, rng) if len(split.parents) else Mixture((Map(()),), np.zeros(1))
    return _Located(maps, np.array([peak.hits for peak in peaks]), len(peaks) > 1)


def _falls_off(marginal: Marginal, peak: Peak, improper: Array) -> bool:
    """Along each entry of θ that no prior holds in. If not, the search in all entries finds the cause, and names it."""
    parents = marginal.split.parents
    reach = SETTINGS.far * np.where(marginal.density.space.mask("transformed")[parents], 1, 1e3 * peak.scales)
    steps = np.diag(reach)[improper[parents]]
    return bool(np.all(marginal(peak.theta + np.concatenate([steps, -steps])) < peak.height - SETTINGS.negligible))


def _around(samples: list[tuple[Array, float, float]], parents: Array) -> _Located:
    structure, maps = Structure(np.zeros(len(parents), bool), [1] * len(parents)), []
    for x, _, _ in samples:
        maps.append(
            fit_map(Sample(x[:, parents], np.zeros(len(x)), None, np.arange(len(x)) % 4 == 0), structure, rich=False)
        )
    _, log_weights, hits = map(np.array, zip(*((0, *each[1:]) for each in samples)))
    return _Located(Mixture(tuple(maps), special.log_softmax(np.maximum(log_weights, -4))), hits, True)


def fit_latent(
    density: Budgeted,
    split: Split,
    starts: Starts,
    samples: list[tuple[Array, float, float]] | None,
    effort: int,
    rng: np.random.Generator,
) -> LatentFit | None:
    """None if the structure gives no good map. With ``samples`` of regions, θ's modes are not searched for again."""
    marginal, dim = Marginal(density, split, rng), len(split.parents)
    budget = effort * max(SETTINGS.stage_gradients * density.space.gradient_cost, SETTINGS.stage_floor)
    prior = starts.prior(effort * SETTINGS.most_climbs, rng)
    located = _around(samples, split.parents) if samples else _locate(marginal, starts, prior, budget, rng)
    if located is None:
        return None
    margin, settled, draws, lost = located.maps, True, None, 0.0
    if dim:
        # Where maps fitted to draws were poor, θ's margin is apt to be hard too.
        patience = effort * (SETTINGS.patience if samples else 1)
        count = int(
            np.clip(patience * budget / marginal.cost / 2, SETTINGS.fewest_draws, SETTINGS.most_draws * patience)
        )
        margin, draws, settled = adapt_margin(margin, marginal, dim, count, SETTINGS.rounds * effort, rng)
        if not np.isfinite(draws.log_w).any():
            return None
        population = second_opinion(marginal, prior[:, split.parents], patience * budget / 2 / marginal.cost, rng)
        for repairs in range(2 * (population is not None)):
            lost, repaired = covering(margin, population, draws)
            if repaired is None or repairs:
                break
            margin, draws, settled = adapt_margin(repaired, marginal, dim, count, SETTINGS.rounds * effort, rng)
        _log.debug(
            "θ has %d maps, from %d draws, which lack %.4f; ln Z %.3f misfit %.2f",
            len(margin),
            len(draws.theta),
            lost,
            draws.log_mass,
            draws.misfit(margin),
        )
    marginal.learning = False
    for budget in (budget, max(budget, SETTINGS.rich_interpolation * marginal.cost)):  # noqa: B020
        latent = interpolated(marginal, margin, budget, rng)
        if draws is None or (not located.scattered and _reaches(density, latent, split, draws, rng)):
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
    for again in (True, False) if dim and not split.quadratic else ():
        at_edge = edge_variance(density, latent, margin, rng)
        _log.debug("At the edge of θ's margin, the variance is %.2f", at_edge)
        if at_edge < SETTINGS.edge_variance * (1 + variance):
            break
        if not again:
            return None
        latent = _with_warps(density, latent, widened_margin(margin, dim, 0.3, SETTINGS.interpolated_width), False, rng)
    shares = np.ones(1)
    if draws is not None and located.scattered:
        shares = np.bincount(located.maps.log_parts(draws.theta).argmax(1), draws.weights, len(located.hits))
    unseen = float(shares[located.hits < 2].sum())
    if unseen > SETTINGS.most_unseen and density.space.dim <= MAX_DENSE:
        return None
    shares = np.ones(1) if samples else shares
    return LatentFit(Joint(margin, latent), split.quadratic, variance, np.sort(shares)[::-1], unseen, settled, lost)


def defended(joint: Joint) -> Joint:
    """With wider copies of θ's maps beside them."""
    if not (dim := len(joint.parents)):
        return joint
    return replace(joint, margin=widened_margin(joint.margin, dim, SETTINGS.defensive_share, SETTINGS.defensive_width))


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
