"""First maps of θ: one at each of its modes, or around draws that are already at hand."""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.laplace import Marginal
from pymc_tpa.latent.margin import (
    LogDensity,
    recentered,
)
from pymc_tpa.latent.peaks import Peak, find_peaks, has_one_mode, with_mirror_images
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.latent.split import with_steps
from pymc_tpa.maps.affine import Diagonal
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.modes.starts import Starts

_log = logging.getLogger("pymc.tpa")


@dataclass(frozen=True, eq=False)
class Located:
    """First maps of θ, one for each mode or piece; the starts that led to each; and whether they need fresh
    Hessians.
    """

    maps: Mixture
    hits: Array
    scattered: bool


def locate(marginal: Marginal, starts: Starts, prior: Array, budget: float, rng: np.random.Generator) -> Located | None:
    split = marginal.split
    peaks = find_peaks(marginal, np.concatenate([starts.given, starts.fitted[:2], split.point[None], prior]), budget)
    if not peaks or not (split.quadratic or has_one_mode(marginal, peaks[0], prior, rng)):
        return None
    peaks = _heavy(with_mirror_images(marginal, starts.audit, _heavy(peaks), rng))
    _log.debug("θ has %d entries, and peaks %s", len(split.parents), [(round(p.height, 1), p.hits) for p in peaks])
    if len(peaks) > SETTINGS.max_modes:
        return None
    _follow(marginal, peaks)
    if not _falls_off(marginal, peaks[0], starts.improper):
        return None
    maps = _normal_at(peaks, marginal, rng) if len(split.parents) else Mixture((Map(()),), np.zeros(1))
    return Located(maps, np.array([peak.hits for peak in peaks]), len(peaks) > 1)


def _falls_off(marginal: Marginal, peak: Peak, improper: Array) -> bool:
    """Along each entry of θ that no prior holds in. If not, the search in all entries finds the cause, and names it."""
    parents = marginal.split.parents
    reach = SETTINGS.far * np.where(marginal.density.space.mask("transformed")[parents], 1, 1e3 * peak.scales)
    steps = np.diag(reach)[improper[parents]]
    return bool(np.all(marginal(peak.theta + np.concatenate([steps, -steps])) < peak.height - SETTINGS.negligible))


def around_draws(samples: list[tuple[Array, float, float]], parents: Array) -> Located:
    structure, maps = Structure(np.zeros(len(parents), bool), [1] * len(parents)), []
    for x, _, _ in samples:
        maps.append(
            fit_map(Sample(x[:, parents], np.zeros(len(x)), None, np.arange(len(x)) % 4 == 0), structure, rich=False)
        )
    _, log_weights, hits = map(np.array, zip(*((0, *each[1:]) for each in samples)))
    return Located(Mixture(tuple(maps), special.log_softmax(np.maximum(log_weights, -4))), hits, True)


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
