"""One ensemble: a set of runs, and its draws for the center. It is the unit of parallel work and of saving."""

import math
from dataclasses import dataclass

import numpy as np

from pymc_tpa.ball.density import Density
from pymc_tpa.ball.geometry import Balls
from pymc_tpa.ball.live import descend
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.counting.undefined import count_touching, probe
from pymc_tpa.pilot.plan import Plan
from pymc_tpa.steps.metropolis import Setting


@dataclass(frozen=True)
class Order:
    """Do ``runs`` runs after the ``done`` of earlier ensembles, and keep ``keep`` of the posterior draws."""

    key: tuple[int, ...]
    done: int
    runs: int
    center_draws: int
    keep: int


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

        family = (order.done + np.arange(order.runs)) % len(plan.x)
        used, copies = np.unique(family, return_inverse=True)
        live = target.locate(plan.labels[used], plan.x[used]).take(copies)
        # What little a draw recalls of its initial point adds up when many share one, so these move for longer.
        sharing = (order.done + order.runs) / len(plan.x)
        for _ in range(1 + math.ceil(math.log(max(sharing / 12, 1), 200))):
            live = move(live, target.shell(order.runs))
        draws = plan.to_model(live.x[: order.keep], rng)
        probed = probe(target.density, live, probes := order.runs // 8, rng)
        descent = descend(live, family, plan.center.radius, move, rng)
        at_reference, undefined = plan.center.weigh_reference(target, plan.moves, order.center_draws, rng)
        at_posterior = plan.center.weigh_posterior(target, plan.moves, descent.live, rng)
        undefined = np.concatenate([undefined, probed])
        return Ensemble(
            runs=order.runs,
            betas=descent.betas,
            family=np.tile(descent.family.astype(np.int32), 1 + plan.center.repeats),
            surplus=np.pad(descent.surplus, (0, len(plan.x) - len(descent.surplus))),
            ranks=descent.ranks,
            at_reference=at_reference,
            at_posterior=at_posterior,
            undefined=count_touching(target.density, descent.live, undefined, rng),
            tried=order.center_draws + probes,
            draws=draws,
        )
