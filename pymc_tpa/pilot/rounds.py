"""Draw with the maps and refit the maps to the draws, in rounds, until neither changes."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from pymc_tpa.ball.budget import Budgeted
from pymc_tpa.ball.density import Density
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.ball.weights import resampled
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.selection import Sample, Structure, fit_map
from pymc_tpa.maps.fit.splitting import split
from pymc_tpa.maps.mixture import Mixture, draw_columns
from pymc_tpa.modes.integrability import Unbounded
from pymc_tpa.modes.region import Region, Tail
from pymc_tpa.modes.search import Modes
from pymc_tpa.modes.separation import separate_shares
from pymc_tpa.modes.starts import Starts
from pymc_tpa.pilot.sampling import STATES_KEPT, Round, draw_round
from pymc_tpa.pilot.settings import SETTINGS
from pymc_tpa.pilot.tail_maps import tail_map
from pymc_tpa.pilot.tail_probes import probe_tails
from pymc_tpa.steps.moves import MAX_LEAPS, Moves
from pymc_tpa.steps.sweep import sweep_length

_log = logging.getLogger("pymc.tpa")


@dataclass(frozen=True, eq=False)
class Fit:
    """The regions, posterior draws by region, moves that suit them, and whether the rounds settled."""

    regions: list[Region]
    draws: list[Points]
    moves: Moves
    settled: bool
    lost_share: float = 0.0

    @property
    def is_awkward(self) -> bool:
        pieces = len(self.regions) - len(np.unique(self.mode_of())) + 1
        return not self.settled or self.lost_share > SETTINGS.worth_a_repair or pieces >= SETTINGS.awkward_maps

    def samples(self) -> list[tuple[Array, float, float]]:
        """The draws of each region, its log weight, and the starts that led to it or to one that it overlaps."""
        mode = self.mode_of()
        hits = np.bincount(mode, [region.hits for region in self.regions])[mode]
        return [(part.x, weight, count) for part, weight, count in zip(self.draws, self.mixture.log_weights, hits)]

    @property
    def mixture(self) -> Mixture:
        return _mixture(self.regions)

    def mode_of(self) -> Array:
        """The group of each region. Regions whose draws overlap make one group, which is as a rule one mode."""
        mixture = self.mixture
        if len(mixture) == 1:
            return np.zeros(1, int)
        claims = [special.softmax(mixture.log_parts(part.x[:: len(part) // 300]), axis=1) for part in self.draws]
        overlap, weights = np.array([claim.mean(0) for claim in claims]), np.exp(mixture.log_weights)
        # A small, wide region may straddle two modes, so it joins only the heavier region that it overlaps most.
        upwards = overlap * (weights > weights[:, None])
        linked = (upwards == upwards.max(1, keepdims=True)) & (upwards > SETTINGS.light_overlap)
        return connected_components(
            linked | ((overlap > SETTINGS.heavy_overlap) & (np.minimum.outer(weights, weights) > SETTINGS.heavy_region))
        )[1]

    def unseen_share(self) -> float:
        """The mass of the groups that only one start reached."""
        mode = self.mode_of()
        hits = np.bincount(mode, [region.hits for region in self.regions])
        return float(np.exp(self.mixture.log_weights)[hits[mode] < 1.99].sum())

    def mode_shares(self, density: Density, rng: np.random.Generator) -> Array:
        """The share of each mode, largest first."""
        weights, mode, shares = np.exp(self.mixture.log_weights), self.mode_of(), []
        for rows in (np.flatnonzero(mode == group) for group in np.unique(mode)):
            draws = [self.draws[i] for i in rows]
            shares.append(separate_shares(density, draws, weights[rows], rng))
        return np.sort(np.concatenate(shares))[::-1]


def _mixture(regions: list[Region]) -> Mixture:
    log_weights = np.maximum(special.log_softmax([region.log_mass for region in regions]), -30)
    return Mixture(tuple(region.map for region in regions), special.log_softmax(log_weights))


def fit_regions(density: Budgeted, starts: Starts, modes: Modes, effort: int, rng: np.random.Generator) -> Fit:
    # Sweeps of the integers come on top of the usual moves.
    hurried = density.allowance(effort * (1 + sweep_length(density.space) / 50))
    return settle(modes.fold.apply(density), starts.structure(density.space), modes.regions, effort, hurried, rng)


def settle(
    density: Density,
    structure: Structure,
    regions: list[Region],
    effort: int,
    hurried: Callable[[], bool],
    rng: np.random.Generator,
) -> Fit:
    """Adapt ``regions`` to the posterior. Each keeps chains of its own, so that a small mode is fitted too."""
    rounds, idle = _Rounds(density, structure, regions, effort, rng), 0
    for turn in range(SETTINGS.max_rounds):
        steady = rounds.draw_and_refit()
        settled = steady and rounds.memory < SETTINGS.settled_memory and not rounds.is_creeping
        if turn >= SETTINGS.rounds_before_despair and rounds.is_hopeless:
            return rounds.as_one()
        if rounds.is_tame or hurried() or idle == SETTINGS.max_idle_rounds:
            return rounds.fit((rounds.is_tame or settled) and not rounds.has_open_tail)
        idle += 1
        if (steady or idle > SETTINGS.idle_before_growth) and (grown := rounds.tail_maps() or rounds.pieces()):
            rounds.regions, idle = grown, 0
        elif settled:
            return rounds.fit(True)
        elif rounds.memory > 0.5 and idle > 1:
            rounds.length = min(2 * rounds.length, 4 * STATES_KEPT * effort)
    rounds.draw_and_refit()
    return rounds.fit(False)


class _Rounds:
    def __init__(
        self, density: Density, structure: Structure, regions: list[Region], effort: int, rng: np.random.Generator
    ) -> None:
        regions = [replace(region, origin=index) for index, region in enumerate(regions)]
        self.density, self.structure, self.regions, self.effort, self.rng = density, structure, regions, effort, rng
        local = "none" if structure.discrete.all() else "hmc"
        self.moves = Moves(np.empty(0), local, block=float(structure.discrete.any()), keep_label=True)
        self.latest: list[Round] = []
        self.log_z, self.length, self.splits = np.nan, STATES_KEPT, 1 + effort
        self.gain = np.inf
        self.followed: dict[int, set[Tail]] = {}
        # Draws that run this far from where they began are on a density that does not integrate.
        self.horizon = 1e30 * max(1.0, *(float(np.abs(region.x).max()) for region in regions))

    @property
    def target(self) -> Target:
        return Target(self.density, _mixture(self.regions))

    @property
    def shares(self) -> Array:
        return np.exp(_mixture(self.regions).log_weights)

    @property
    def misfit(self) -> float:
        return float(self.shares @ [found.misfit for found in self.latest])

    @property
    def memory(self) -> float:
        return float(self.shares @ [found.memory for found in self.latest])

    @property
    def is_tame(self) -> bool:
        """Whether the maps are so good that nothing is left to learn; in a funnel, the draws cannot tell."""
        funnels = any(region.map.parents for region in self.regions)
        return self.misfit < SETTINGS.tame and self.memory < 0.3 and not funnels

    @property
    def is_creeping(self) -> bool:
        """Whether walls hold the chains to tiny steps, and the maps are too poor to jump by.

        The draws then spread so slowly that two rounds agree, with much of the mass still unseen.
        """
        walled = self.shares @ [found.walled for found in self.latest] > SETTINGS.walled_share
        tiny = self._sized_moves().leaps(self.target) == MAX_LEAPS
        return bool(walled and tiny and self.misfit > SETTINGS.jumping_misfit)

    @property
    def is_hopeless(self) -> bool:
        """Whether the maps fit so badly, and improve so little, that the regions' masses cannot be told."""
        dim, poor = (
            len(self.structure.discrete),
            self.misfit > SETTINGS.hopeless_misfit + 0.05 * len(self.structure.discrete),
        )
        return (
            poor
            and self.gain < 0.1 * self.misfit
            and dim <= SETTINGS.most_annealed
            and not self.structure.discrete.any()
        )

    def as_one(self) -> Fit:
        """One map for all regions, and annealing for the rest. If the moves cannot cross between them, that shows."""
        sample = reduce(Sample.join, (found.sample for found in self.latest))
        weights = np.concatenate(
            [np.full(len(found.draws), share**0.5 / len(found.draws)) for found, share in zip(self.latest, self.shares)]
        )
        sample = sample.take(resampled(weights, min(len(weights), SETTINGS.merged_draws), self.rng))
        step, hits = (
            float(np.exp(self.shares @ np.log(self.moves.step_sizes[: len(self.regions)]))),
            sum(r.hits for r in self.regions),
        )
        self.regions = [Region(fit_map(sample, self.structure), sample.x, self.log_z, hits, step)]
        for _ in range(SETTINGS.rounds_before_despair + 1):
            self.draw_and_refit()
        return self.fit(self.memory < SETTINGS.settled_memory and not self.is_creeping)

    def _sized_moves(self) -> Moves:
        return replace(self.moves, step_sizes=np.array([region.step_size for region in self.regions]))

    def fit(self, settled: bool) -> Fit:
        return Fit(self.regions, [found.draws for found in self.latest], self._sized_moves(), settled)

    def draw_and_refit(self) -> bool:
        """One round. Returns whether it left the maps and the mass as they were."""
        latest, self.moves = draw_round(
            self.target, self.regions, self._sized_moves(), self.length, self.effort, self.rng
        )
        previous, self.log_z = self.log_z, float(special.logsumexp([found.log_mass for found in latest]))
        floor = self.log_z - SETTINGS.negligible * (3 if np.isnan(previous) else 1)
        kept = [i for i, found in enumerate(latest) if not found.log_mass + min(3 * found.error, 10) < floor]
        self.latest = [latest[i] for i in kept]
        self.regions = [
            replace(self.regions[i], x=found.draws.x[::-1], log_mass=found.log_mass, step_size=self.moves.step_sizes[i])
            for i, found in zip(kept, self.latest)
        ]
        reach = np.median(np.abs(self.latest[int(np.argmax(self.shares))].draws.x), axis=0)
        if not reach.max() < self.horizon:
            raise Unbounded(int(np.argmax(reach)))
        refitted = [self._refit(region, found) for region, found in zip(self.regions, self.latest)]
        self.regions, gain = [region for region, _ in refitted], float(self.shares @ [gain for _, gain in refitted])
        self.gain = gain
        error = float(np.linalg.norm(self.shares * [found.error for found in self.latest]))
        _log.debug(
            "shares %s, ln Z %.3f ± %.3f, misfit %.2f, memory %.2f, gain %.3f, steps %s",
            *(
                self.shares.round(4)[:12].tolist(),
                self.log_z,
                error,
                self.misfit,
                self.memory,
                gain,
                self.moves.step_sizes.round(2)[:12].tolist(),
            ),
        )
        agrees = abs(self.log_z - previous) < SETTINGS.agreement + 4 * min(error, 1)
        return agrees and gain < SETTINGS.steady_gain + 0.1 * min(self.misfit, 20)

    def _refit(self, region: Region, found: Round) -> tuple[Region, float]:
        """The region with the better of its map and a new one, and the gain in held-out log density."""
        if found.memory < 0.3 and found.misfit < (0.5 if region.stable else SETTINGS.tame):
            return region, 0.0
        fitted, held = fit_map(found.sample, self.structure), found.draws.take(found.sample.held)
        gain = float(np.mean(np.clip(fitted.log_density(held.x) - (held.log_f - held.log_own), -1e6, 1e6)))
        return replace(region, map=fitted if gain > 0 else region.map, stable=gain < SETTINGS.stable_gain), max(
            gain, 0.0
        )

    @property
    def has_open_tail(self) -> bool:
        """Whether a tail that was still yielding much has not been followed to its end."""
        return any(r.tail and r.log_unreached > self.log_z + np.log(SETTINGS.too_much_left) for r in self.regions)

    def _tails(self) -> list[tuple[int, Tail]]:
        """The open tails and the new ones, each with the region that reaches furthest into it."""
        tails, mode = [(i, r.tail) for i, r in enumerate(self.regions) if r.tail], self.fit(False).mode_of()
        for i in [i for i, share in enumerate(self.shares) if share > SETTINGS.probed_share and self.regions[i].hits]:
            # The refit may have changed the map since the draws were made.
            draws, known = self.latest[i].draws, self.followed.setdefault(self.regions[i].origin, set())
            draws = self.target.locate(np.full(len(draws), i), draws.x, (draws.log_f, draws.score))
            for tail in probe_tails(self.target, i, draws, known, self.rng):
                known.add(tail)
                depths = [np.quantile(tail.depth(found.draws.x), 0.9) for found in self.latest]
                eligible = (self.shares > 0.003) & (mode == mode[i])
                tails.append((int(np.argmax(np.where(eligible, depths, -np.inf))), tail))
        return tails[: SETTINGS.max_regions]

    def tail_maps(self) -> list[Region]:
        """The regions, with one more at each tail that has mass beyond their reach; or none."""
        if len(self.regions) >= SETTINGS.max_regions:
            return []
        main = self.latest[int(np.argmax(self.shares))].draws.log_w
        # Chains pass freely in and out of points whose weights are below this.
        reachable, found = np.median(main) + 2 + 2 * min(float(np.std(main)), 2), []
        for i, tail in self._tails():
            new = tail_map(
                self.target, self.regions[i], self.latest[i].sample, tail, self.structure, reachable, self.rng
            )
            share = 0.0 if new is None else np.exp(new.log_unreached - self.log_z)
            _log.debug("%s of region %d has %.4f out of reach", tail, i, share)
            found += [new] if new is not None and share > SETTINGS.worth_a_tail_map else []
        self.regions = [replace(region, tail=None) for region in self.regions]
        found.sort(key=lambda region: -region.log_unreached)
        return [*self.regions, *found][: SETTINGS.max_regions] if found else []

    def pieces(self) -> list[Region]:
        """The regions, with those that fit worst cut into pieces that fit better; or none."""
        # Over many real entries, small misfits add up harmlessly. Integers have no gradient to make up for them.
        dim, stiff = len(self.structure.discrete), self._sized_moves().leaps(self.target) > SETTINGS.stiff_leaps
        reals = dim - self.structure.discrete.sum()
        awkward = self.memory > 0.3 or stiff or self.misfit > (0.8 + 0.04 * reals) / self.effort
        if not (awkward and self.splits and dim <= SETTINGS.most_cut and len(self.regions) < SETTINGS.max_pieces):
            return []
        trouble = self.shares * [found.misfit + found.memory for found in self.latest]
        cut = {
            i: self._cut(i)
            for i in np.argsort(-trouble)[:2]
            if trouble[i] > SETTINGS.worth_cutting and self.regions[i].tail is None
        }
        regions = [piece for i, region in enumerate(self.regions) for piece in cut.get(i, [region])]
        self.splits = self.splits - 1 if len(regions) > len(self.regions) else 0
        return regions if len(regions) > len(self.regions) else []

    def _cut(self, index: int) -> list[Region]:
        region, sample = self.regions[index], self.latest[index].sample
        found = split(sample, region.map, self.structure, self.rng)
        if found is None or found[1] < 0.04 + 0.1 * min(self.latest[index].misfit, 5):
            return [region]
        labels = draw_columns(found[0].log_parts(sample.x), self.rng)
        return [
            replace(
                region, map=part, stable=False, x=sample.x[labels == label][::-1], log_mass=region.log_mass + log_weight
            )
            for label, (part, log_weight) in enumerate(zip(found[0].maps, found[0].log_weights))
            if (labels == label).any()
        ]
