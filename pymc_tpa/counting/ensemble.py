"""One ensemble: a set of runs, and its draws for the center. It is the unit of parallel work and of saving."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pymc_tpa.ball.density import Density
from pymc_tpa.ball.geometry import Balls
from pymc_tpa.ball.live import descend
from pymc_tpa.ball.target import Points, Target
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.counting.undefined import count_touching, probe
from pymc_tpa.pilot.plan import Plan
from pymc_tpa.steps.metropolis import Setting


@dataclass(frozen=True)
class Order:
    """Do ``runs`` runs after the ``done`` of earlier ensembles, and keep ``keep`` of the posterior draws.

    Each of the plan's points starts a chain, whose next ``links`` states are the first draws of as many runs.
    """

    key: tuple[int, ...]
    done: int
    runs: int
    center_draws: int
    keep: int
    links: int = 1


@dataclass(frozen=True, eq=False)
class Ensemble:
    """See `Descent` and `Center` for the fields. ``undefined`` counts the ``tried`` points where f was NaN or +inf."""

    runs: int
    betas: Array
    family: Array
    surplus: Array
    ranks: Array
    at_reference: Array
    at_posterior: Array
    undefined: int
    tried: int
    draws: Array


@dataclass(frozen=True, eq=False)
class Job:
    density: Density
    plan: Plan
    seed: int

    def __call__(self, order: Order) -> Ensemble:
        with np.errstate(all="ignore"):
            return self._run(order, stream(self.seed, *order.key))

    def _run(self, order: Order, rng: np.random.Generator) -> Ensemble:
        plan, target = self.plan, self.plan.target(self.density)

        def move(points: Points, balls: Balls) -> Points:
            return plan.moves(Setting(target, balls, rng), points)

        live, family, passed = _first_draws(plan, target, order, rng)
        draws = plan.to_model(live.x[: order.keep], rng)
        probed = probe(target.density, live, probes := order.runs // 8, rng)
        descent = descend(live, family, plan.center.radius, move, rng)
        at_reference, undefined = plan.center.weigh_reference(target, plan.moves, order.center_draws, rng)
        at_posterior = plan.center.weigh_posterior(target, plan.moves, descent.live, rng)
        undefined = np.concatenate([undefined, probed])
        return Ensemble(
            runs=order.runs,
            betas=descent.betas,
            family=np.append(np.tile(descent.family, 1 + plan.center.repeats), passed.family).astype(np.int32),
            surplus=np.pad(descent.surplus, (0, len(plan.x) - len(descent.surplus))),
            ranks=descent.ranks,
            at_reference=at_reference,
            at_posterior=np.append(at_posterior, passed.log_w),
            undefined=count_touching(target.density, descent.live, undefined, rng),
            tried=order.center_draws + probes,
            draws=draws,
        )


class _Passed(NamedTuple):
    """The weights of the states in the center that chains have passed through, and the family of each."""

    log_w: Array
    family: Array


def _first_draws(plan: Plan, target: Target, order: Order, rng: np.random.Generator) -> tuple[Points, Array, _Passed]:
    """A posterior draw for each run, the index of the plan's point that it descends from, and the states on the way.

    The plan's points may hold too little of a tail that chains are slow to enter. Runs that each moved once from
    those points would all share that error, however many they were. Along a chain it fades, at the same cost.
    """
    chains = math.ceil(order.runs / order.links)
    family = (order.done // order.links + np.arange(chains)) % len(plan.x)
    used, copies = np.unique(family, return_inverse=True)
    points = target.locate(plan.labels[used], plan.x[used]).take(copies)
    setting, cycle = Setting(target, target.shell(chains), rng), replace(plan.moves, cycles=1)
    passed, weighed = [_Passed(np.empty(0), family[:0])], plan.center.states_weighed(plan.moves)

    def move(points: Points) -> Points:
        for turn in range(plan.moves.cycles):
            points = cycle(setting, points)
            if turn < weighed:
                inside = points.radius <= plan.center.radius
                passed.append(_Passed(points.log_w[inside], family[inside]))
        return points

    # What little a draw recalls of its initial point adds up when many share one, so these move for longer.
    sharing = (order.done + order.runs) / len(plan.x)
    for _ in range(order.links * math.ceil(math.log(max(sharing / 12, 1), 200))):
        points = move(points)
    live = Points.join([points := move(points) for _ in range(order.links)]).take(np.arange(order.runs))
    return live, np.resize(family, order.runs), _Passed(*map(np.concatenate, zip(*passed)))
