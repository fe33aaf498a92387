"""Draw with the maps and refit the maps to the draws, in rounds, until neither changes."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from pymc_tpa.ball.bridge import Bridge
from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.mixture import Mixture, draw_columns
from pymc_tpa.maps.selection import Sample, fit_map
from pymc_tpa.maps.splitting import split
from pymc_tpa.pilot.search import Region, Unbounded
from pymc_tpa.steps.metropolis import Setting
from pymc_tpa.steps.moves import Moves

_log = logging.getLogger("pymc.tpa")
_MAX_ROUNDS = 14
_MAX_PIECES = 10
_NEGLIGIBLE = 11.0
_TAME = 0.06


@dataclass(frozen=True, eq=False)
class Fit:
    """The regions, posterior draws by region, moves that suit them, and whether the rounds settled."""

    regions: list[Region]
    draws: list[Points]
    moves: Moves
    settled: bool

    @property
    def mixture(self) -> Mixture:
        return _mixture(self.regions)

    def modes(self) -> list[tuple[float, float]]:
        """The share and the hits of each mode. Regions whose draws overlap make one mode."""
        mixture, count = self.mixture, len(self.regions)
        claimed = np.eye(count)
        if count > 1:
            claimed = np.array([special.softmax(mixture.log_parts(part.x[:256]), axis=1).mean(0) for part in self.draws])
        mode = connected_components(claimed > 0.01)[1]
        shares, hits = np.bincount(mode, np.exp(mixture.log_weights)), np.bincount(mode, [r.hits for r in self.regions])
        return sorted(zip(shares.tolist(), hits.tolist()), reverse=True)


@dataclass(frozen=True, eq=False)
class _Survey:
    """What one round saw of one region. ``memory`` is the largest correlation of a chain's end with its start."""

    draws: Points
    held: Array
    log_mass: float
    error: float
    misfit: float
    memory: float


def _mixture(regions: list[Region]) -> Mixture:
    log_weights = np.maximum(special.log_softmax([region.log_mass for region in regions]), -30)
    return Mixture(tuple(region.map for region in regions), special.log_softmax(log_weights))


def settle(
    density: Density, regions: list[Region], effort: int, hurried: Callable[[], bool], rng: np.random.Generator
) -> Fit:
    """Adapt ``regions`` to the posterior. Each keeps chains of its own, so that a small mode is fitted too."""
    discrete = density.space.mask("discrete")
    moves = Moves(np.empty(0), "none" if discrete.all() else "hmc", block=float(discrete.any()), keep_label=True)
    previous, length, splits, settled = np.nan, 10, 1 + effort, False
    for index in range(_MAX_ROUNDS):
        target = Target(density, _mixture(regions))
        moves = replace(moves, step_sizes=np.array([region.step_size for region in regions]))
        surveys, moves = _survey(target, regions, moves, length, effort, rng)
        log_z = float(special.logsumexp([survey.log_mass for survey in surveys]))
        kept = [
            (replace(region, x=survey.draws.x[::-1], log_mass=survey.log_mass, step_size=float(size)), survey)
            for region, survey, size in zip(regions, surveys, moves.step_sizes)
            if not survey.log_mass + min(3 * survey.error, 10) < log_z - _NEGLIGIBLE * (1 if index else 3)
        ]
        regions, surveys = [region for region, _ in kept], [survey for _, survey in kept]
        shares = np.exp(_mixture(regions).log_weights)
        misfit, memory = (float(shares @ [getattr(s, name) for s in surveys]) for name in ("misfit", "memory"))
        error = float(np.linalg.norm(shares * [survey.error for survey in surveys]))
        fit = Fit(regions, [survey.draws for survey in surveys], moves, False)
        _check_bounded(fit)
        if misfit < _TAME and memory < 0.3:
            settled = True
            break
        refitted = [_refit(density, region, survey) for region, survey in zip(regions, surveys)]
        regions, gain = [region for region, _ in refitted], float(shares @ [gain for _, gain in refitted])
        _log.debug(
            "round %d: %d regions, ln Z %.3f ± %.3f, var ln w %.2f, memory %.2f, gain %.3f, step %.2f, length %d",
            *(index, len(regions), log_z, error, misfit, memory, gain, shares @ [r.step_size for r in regions], length),
        )
        fit = replace(fit, regions=regions)
        steady = gain < 0.06 + 0.1 * min(misfit, 20) and abs(log_z - previous) < 0.03 + 4 * min(error, 1)
        settled, previous = steady and memory < 0.5, log_z
        if hurried():
            break
        if splits and (steady or index >= 4) and _is_awkward(target, moves, misfit, memory, effort):
            pieces = _split(density, regions, surveys, shares, rng)
            splits = splits - 1 if len(pieces) > len(regions) else 0
            if len(pieces) > len(regions):
                regions, settled = pieces, False
        if settled:
            break
        if memory > 0.5 and index:
            length = min(2 * length, 40 * effort)
    return replace(fit, settled=settled, moves=replace(moves, step_sizes=np.array([r.step_size for r in fit.regions])))


def _is_awkward(target: Target, moves: Moves, misfit: float, memory: float, effort: int) -> bool:
    """Whether the maps fit badly enough to try more of them. In many dimensions small misfits add up harmlessly."""
    return memory > 0.3 or moves.leaps(target) > 8 or misfit > (0.3 + 0.04 * target.dim) / effort


def _survey(
    target: Target, regions: list[Region], moves: Moves, length: int, effort: int, rng: np.random.Generator
) -> tuple[list[_Survey], Moves]:
    weights = np.exp(target.mixture.log_weights)
    total = effort * (128 if target.dim <= 150 else 256) * min(len(regions), 4) ** 0.5
    total = total if target.density.space.cost < 400 or target.dim > 150 else total / 2
    counts = np.maximum(total * weights**0.5 / np.sum(weights**0.5), 32).astype(int)
    label = np.repeat(np.arange(len(regions)), counts)
    x = np.concatenate([np.resize(region.x, (count, target.dim)) for region, count in zip(regions, counts)])
    points, setting, states = target.locate(label, x), Setting(target, target.shell(len(x)), rng), []
    for step in range(-max(length // 3, 3), length):
        points, feedback = moves.cycle(setting, points)
        moves = moves.adapted(target, feedback)
        if step >= 0 and step % (length // 10) == 0:
            states.append(points)
    reference = target.reference(target.shell(4 * len(x)), rng, np.repeat(label, 4))
    surveys = []
    for region, log_weight in enumerate(target.mixture.log_weights):
        rows = np.flatnonzero(label == region)
        draws, chain = Points.join([state.take(rows) for state in states]), np.tile(np.arange(len(rows)), len(states))
        log_w = np.maximum(draws.log_w, -1e100)
        value, error = Bridge(reference.log_w[reference.label == region], log_w, chain).estimate()
        # ln w is constant where q is right but for the mass that it wastes beyond a wall.
        misfit = max(float(np.var(log_w)), float(np.mean(log_w) - value))
        memory = persistence(states[0].take(rows), states[-1].take(rows))
        surveys.append(_Survey(draws, chain % 4 == 0, value + log_weight, error, misfit, memory))
    return surveys, moves


def persistence(before: Points, after: Points) -> float:
    """The largest correlation between the two states in any entry or the radius, less what chance would give."""
    first, second = (np.column_stack([points.x, points.radius]) for points in (before, after))
    low, middle, high = np.quantile(first, [0.03, 0.5, 0.97], axis=0)
    first, second = (np.clip((part - middle) / np.maximum(high - low, 1e-300), -1.2, 1.2) for part in (first, second))
    first, second = first - first.mean(0), second - second.mean(0)
    scale = np.sqrt((first**2).sum(0) * (second**2).sum(0))
    correlation = np.where(scale > 0, (first * second).sum(0) / scale, 1)
    chance = -special.ndtri(0.5 / first.shape[1]) / len(first) ** 0.5
    return float(max(np.max(correlation - chance * (1 - correlation**2)), correlation[-1], 0))


def _sample(density: Density, survey: _Survey) -> Sample:
    draws = survey.draws
    return Sample(draws.x, draws.log_f, draws.score if density.space.has_gradient else None, survey.held)


def _refit(density: Density, region: Region, survey: _Survey) -> tuple[Region, float]:
    """The region with the better of its map and a new one, and the gain in held-out log density."""
    if survey.misfit < _TAME and survey.memory < 0.3:
        return region, 0.0
    space, held = density.space, survey.draws.take(survey.held)
    fitted = fit_map(_sample(density, survey), space.mask("discrete"), [block.size for block in space.blocks])
    gain = float(np.mean(np.clip(fitted.log_density(held.x) - (held.log_f - held.log_own), -1e6, 1e6)))
    return (replace(region, map=fitted), gain) if gain > 0 else (region, 0.0)


def _split(
    density: Density, regions: list[Region], surveys: list[_Survey], shares: Array, rng: np.random.Generator
) -> list[Region]:
    """Replace the regions that matter most and fit worst by pieces, where those fit better."""
    space, pieces = density.space, {index: [region] for index, region in enumerate(regions)}
    trouble = shares * [survey.misfit + survey.memory for survey in surveys]
    for index in np.argsort(-trouble)[:2]:
        region, sample = regions[index], _sample(density, surveys[index])
        if sum(map(len, pieces.values())) >= _MAX_PIECES or trouble[index] < 0.05 or space.dim > 300:
            break
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            found = split(sample, region.map, space.mask("discrete"), [block.size for block in space.blocks], rng)
        if found is not None and found[1] > 0.04:
            labels = draw_columns(found[0].log_parts(sample.x), rng)
            pieces[index] = [
                replace(region, map=part, x=sample.x[labels == label][::-1], log_mass=region.log_mass + log_weight)
                for label, (part, log_weight) in enumerate(zip(found[0].maps, found[0].log_weights))
                if (labels == label).any()
            ]
    return [piece for parts in pieces.values() for piece in parts]


def _check_bounded(fit: Fit) -> None:
    heaviest = fit.draws[int(np.argmax([region.log_mass for region in fit.regions]))]
    reach = np.median(np.abs(heaviest.x), axis=0)
    if not reach.max() < 1e30:
        raise Unbounded(int(np.argmax(reach)))
