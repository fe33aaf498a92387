"""The modes of θ's margin, by quasi-Newton climbs from several starts."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from pymc_tpa.claims.audit import Audit
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.model.draws import prior_spread
from pymc_tpa.modes.climb import climb
from pymc_tpa.modes.mirrors import mirror_images
from pymc_tpa.modes.peaks import no_valley
from pymc_tpa.modes.starts import from_margins


@dataclass(eq=False)
class Peak:
    """A mode of θ and that of u there, the spread of each entry of θ given the others, and the climbs that ended
    here.
    """

    theta: Array
    mode: Array
    height: float
    scales: Array
    hits: int = 1


def find_peaks(marginal: Marginal, starts: Array, budget: float) -> list[Peak]:
    """Highest first. The first few ``starts`` are always tried, and the rest while the work is within ``budget``."""
    peaks: list[Peak] = []
    density, parents, limit = marginal.density, marginal.split.parents, marginal.density.work + budget
    for index, start in enumerate(starts if len(parents) else starts[:1]):
        confirmed = bool(peaks) and max(peaks, key=lambda peak: peak.height).hits > 1
        if (density.late() and peaks) or (
            density.work > limit
            and index >= SETTINGS.fewest_climbs
            and (confirmed or density.work > limit + 3 * budget)
        ):
            break
        marginal.start_from(marginal.split.point[marginal.hessian.entries])
        found = _climb(marginal, start[parents], peaks)
        if isinstance(found, Peak):
            found.hits += not len(parents)
            peaks.append(found)
    return sorted(peaks, key=lambda peak: -peak.height)


def with_mirror_images(
    marginal: Marginal, audit: Audit | None, peaks: list[Peak], rng: np.random.Generator
) -> list[Peak]:
    """``peaks``, and their images under the changes of sign and the swaps that move θ."""
    parents, scales = marginal.split.parents, np.full(marginal.density.space.dim, np.inf)
    scales[parents] = peaks[0].scales
    images, orbits = mirror_images(
        marginal.density, audit, np.array([_whole(marginal, peak) for peak in peaks]), scales, rng
    )
    # A climb that reached one image counts for them all.
    hits = (
        np.bincount(orbits[: len(peaks)], [peak.hits for peak in peaks], orbits.max() + 1)[orbits].astype(int).clip(1)
    )
    peaks = [replace(peak, hits=count) for peak, count in zip(peaks, hits)]
    for image, count in zip(images[: SETTINGS.max_modes], hits[len(peaks) :]):
        marginal.start_from(image[marginal.hessian.entries])
        if found := _climb(marginal, image[parents], peaks):
            peaks.append(replace(found, hits=count))
    return peaks


def _whole(marginal: Marginal, peak: Peak) -> Array:
    top = np.empty(marginal.density.space.dim)
    top[marginal.split.parents], top[marginal.hessian.entries] = peak.theta, peak.mode
    return top


def has_one_mode(marginal: Marginal, peak: Peak, prior: Array, rng: np.random.Generator) -> bool:
    """Whether climbs in u alone all lead to this mode: from prior draws, and where the slope leads elsewhere."""
    density, entries, top = marginal.density, marginal.hessian.entries, _whole(marginal, peak)

    def given_theta(x: Array) -> tuple[Array, Array]:
        log_f, score = density(x)
        score[:, marginal.split.parents] = 0
        return log_f, score

    x = np.tile(top, (SETTINGS.concavity_points, 1))
    x[:, entries] = from_margins(prior[:, entries], len(x), rng)
    x = top + (x - top) * np.minimum(10 ** rng.uniform(-1, 1, (len(x), 1)), 1)
    (log_f, score), height = given_theta(x), density(top[None])[0][0]
    excess = np.einsum("ij,ij->i", score, top - x) / np.maximum(height - log_f, 1e-9)
    count = int(np.clip(SETTINGS.climbing_time / density.space.cost, *SETTINGS.latent_climbs))
    suspects = np.union1d(np.argsort(excess)[: count // 4], np.arange(count))
    if not len(suspects := suspects[np.isfinite(log_f[suspects])]):
        return True
    ends, heights = climb(given_theta, x[suspects], prior_spread(prior), SETTINGS.latent_climb_steps)  # type: ignore[arg-type]
    return bool(
        np.all(heights < height + 0.5) and no_valley(density, top, ends, np.minimum(heights, height) - 0.5).all()
    )


class _Arrived(Exception):
    """The climb has come to a known peak."""


def _climb(marginal: Marginal, start: Array, known: list[Peak]) -> Peak | None:
    best = Peak(start, marginal.guess(start), -np.inf, np.ones(len(start)))
    unit = np.maximum(np.abs(start), 1.0)

    def height_at(theta: Array) -> float:
        [fits] = marginal.each(theta[None], lambda rows, fits: fits)
        if fits.log_margin[0] > best.height:
            best.theta, best.mode, best.height = theta.copy(), fits.mode[0], float(fits.log_margin[0])
            marginal.start_from(best.mode)
        return float(fits.log_margin[0])

    def descent(scaled: Array) -> tuple[float, Array]:
        theta = scaled * unit
        if not np.isfinite(height := height_at(theta)):
            return -best.height + 1e3 + abs(best.height), np.zeros(len(theta))
        for peak in known:
            if height >= best.height and _leads_to(marginal, theta, height, peak):
                peak.hits += 1
                raise _Arrived
        steps = SETTINGS.slope_step * unit
        slopes = (marginal(theta + np.diag(steps)) - height) / SETTINGS.slope_step
        return -height, -np.where(np.isfinite(slopes), slopes, 0)

    if not np.isfinite(height_at(start)):
        return None
    for _ in range(SETTINGS.restarts if len(start) else 0):
        before, tolerance = best.height, SETTINGS.climb_tolerance / max(abs(best.height), 1)
        try:
            options = {"maxfun": SETTINGS.climb_evaluations, "ftol": tolerance, "gtol": 0, "maxcor": 30, "maxls": 8}
            optimize.minimize(descent, best.theta / unit, jac=True, method="L-BFGS-B", options=options)
        except _Arrived:
            return None
        unit = best.scales = _axis_scales(marginal, best)
        if best.height < before + SETTINGS.settled_height or marginal.density.late():
            break
    for peak in known:
        if _leads_to(marginal, best.theta, best.height, peak, near=np.inf):
            peak.hits += 1
            return None
    return best


def _leads_to(marginal: Marginal, theta: Array, height: float, peak: Peak, near: float = SETTINGS.near_a_peak) -> bool:
    """Whether ``theta`` is not far below ``peak``, and no valley lies between them."""
    if not peak.height - near - len(theta) < height < peak.height + SETTINGS.settled_height:
        return False
    guess = marginal.guess
    marginal.start_from(peak.mode)
    between = marginal(theta + np.array([[0.2], [0.47], [0.77]]) * (peak.theta - theta))
    marginal.guess = guess
    return bool(np.all(between > min(height, peak.height) - 0.5))


def _axis_scales(marginal: Marginal, peak: Peak) -> Array:
    """For each entry, about the distance along its axis over which the log margin falls by a half."""
    scales, entries = 0.1 * peak.scales, np.arange(len(peak.theta))
    for _ in range(8):
        steps = np.diag(scales)[entries]
        drop = peak.height - marginal(peak.theta + np.concatenate([steps, -steps])).reshape(2, -1).mean(0)
        factor = np.clip(np.sqrt(0.5 / np.maximum(drop, 1e-9)), 0.05, 10)
        scales[entries] *= factor
        if not len(entries := entries[np.abs(np.log(factor)) > 1.2]):
            break
    return scales
