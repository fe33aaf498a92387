"""The maps of a model with latent structure: θ's modes, its margin, and the latent entries given θ."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.conditional import (
    afresh,
    conditional_variance,
    conditional_weights,
    edge_variance,
    interpolated,
)
from pymc_tpa.latent.correction import corrected, noisy_margin, with_warps
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.locate import around_draws, locate
from pymc_tpa.latent.margin import (
    Weighted,
    adapt_margin,
    covering,
    draw_parents,
    widened_margin,
)
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.latent.split import Split
from pymc_tpa.maps.curvature.conditional import Latent
from pymc_tpa.maps.curvature.joint import Joint
from pymc_tpa.maps.fit.selection import MAX_DENSE
from pymc_tpa.maps.mixture import Mixture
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
    located = around_draws(samples, split.parents) if samples else locate(marginal, starts, prior, budget, rng)
    if located is None:
        return None
    margin, settled, draws, lost = located.maps, True, None, 0.0
    if dim:
        # Where maps fitted to draws were poor, θ's margin is apt to be hard too.
        patience = effort * (SETTINGS.patience if samples else 1)
        margin, draws, settled, lost = _laplace_margin(marginal, margin, prior, budget, patience, effort, rng)
        if not np.isfinite(draws.log_w).any():
            return None
    marginal.learning = False
    latent, budget = _given_theta(marginal, margin, draws, located.scattered, budget, rng)
    if not split.quadratic:
        margin, latent, settled = corrected(marginal, margin, latent, budget, effort, rng)
    elif draws is not None and draws.is_sparing and draws.misfit(margin) > SETTINGS.good_margin:
        # The count will take thousands of evaluations, so a better margin now pays.
        target = marginal if latent.fresh else noisy_margin(density, latent, margin, rng)
        margin, _, settled = adapt_margin(margin, target, dim, SETTINGS.most_draws, SETTINGS.rounds * effort, rng)
    if (checked := _checked(density, latent, margin, split.quadratic, rng)) is None:
        return None
    shares: Array = np.ones(1)
    if draws is not None and located.scattered:
        shares = np.bincount(located.maps.log_parts(draws.theta).argmax(1), draws.weights, len(located.hits))
    unseen = float(shares[located.hits < 2].sum())
    if unseen > SETTINGS.most_unseen and density.space.dim <= MAX_DENSE:
        return None
    return LatentFit(
        Joint(margin, checked[0]), split.quadratic, checked[1], np.sort(shares)[::-1], unseen, settled, lost
    )


def _laplace_margin(
    marginal: Marginal,
    margin: Mixture,
    prior: Array,
    budget: float,
    patience: int,
    effort: int,
    rng: np.random.Generator,
) -> tuple[Mixture, Weighted, bool, float]:
    """Maps of θ, the draws behind them, whether those settled, and the mass that a second opinion finds beyond."""
    parents, affordable, lost = marginal.split.parents, patience * budget / marginal.cost / 2, 0.0
    count = int(np.clip(affordable, SETTINGS.fewest_draws, SETTINGS.most_draws * patience))
    adapt = partial(
        adapt_margin, target=marginal, dim=len(parents), count=count, rounds=SETTINGS.rounds * effort, rng=rng
    )
    margin, draws, settled = adapt(margin)
    if np.isfinite(draws.log_w).any() and (population := second_opinion(marginal, prior[:, parents], affordable, rng)):
        lost, repaired = covering(margin, population, draws)
        if repaired is not None:
            margin, draws, settled = adapt(repaired)
            lost = covering(margin, population, draws)[0]
    _log.debug("θ has %d maps, from %d draws, which lack %.4f", len(margin), len(draws.theta), lost)
    return margin, draws, settled, lost


def _given_theta(
    marginal: Marginal,
    margin: Mixture,
    draws: Weighted | None,
    scattered: bool,
    budget: float,
    rng: np.random.Generator,
) -> tuple[Latent, float]:
    """Polynomials if few or more Hessians make them good enough, and else fresh factors; and the budget that it
    took.
    """
    for spent in (budget, max(budget, SETTINGS.rich_interpolation * marginal.cost)):
        latent = interpolated(marginal, margin, spent, rng)
        if draws is None or (not scattered and _reaches(marginal.density, latent, marginal.split, draws, rng)):
            return latent, spent
    return afresh(latent, marginal.split.quadratic), spent


def _checked(
    density: Budgeted, latent: Latent, margin: Mixture, quadratic: bool, rng: np.random.Generator
) -> tuple[Latent, float] | None:
    """``latent`` and the variance of ln w given θ; None if that is too large, in θ's bulk or at its edge."""
    dim = len(latent.parents)
    variance = conditional_variance(density, latent, draw_parents(margin, SETTINGS.test_draws, dim, rng), rng)
    _log.debug("Given θ, ln w has variance %.3f, with %s factors", variance, "fresh" if latent.fresh else "fitted")
    if not variance < SETTINGS.most_variance + SETTINGS.most_variance_for_an_entry * density.space.dim:
        return None
    for again in (True, False) if dim and not quadratic else ():
        at_edge = edge_variance(density, latent, margin, rng)
        _log.debug("At the edge of θ's margin, the variance is %.2f", at_edge)
        if at_edge < SETTINGS.edge_variance * (1 + variance):
            break
        if not again:
            return None
        latent = with_warps(density, latent, widened_margin(margin, dim, 0.3, SETTINGS.interpolated_width), False, rng)
    if not latent.fresh:
        # It may be the largest part of a checkpoint, and is now of no use.
        hessian = latent.hessian
        latent = replace(latent, hessian=replace(hessian, basis=hessian.basis[:0], sketches=hessian.sketches[:0]))
    return latent, variance


def defended(joint: Joint) -> Joint:
    """With wider copies of θ's maps beside them."""
    if not (dim := len(joint.parents)):
        return joint
    return replace(joint, margin=widened_margin(joint.margin, dim, SETTINGS.defensive_share, SETTINGS.defensive_width))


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
