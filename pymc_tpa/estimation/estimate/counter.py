"""The count under one plan: fix the number of runs, and have their ensembles done."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pymc_tpa.estimation.estimate.progress import Status
from pymc_tpa.estimation.estimate.session import COUNT_STREAM, FIRST_PHASE_STREAM, Chosen, Session
from pymc_tpa.sampling.count.ensemble import Ensemble, Job, Order
from pymc_tpa.sampling.count.plan import Plan
from pymc_tpa.sampling.count.quota import (
    FEWEST_RUNS,
    affordable_runs,
    ensemble_size,
    require_within_limit,
    runs_for,
    runs_for_a_bound,
)
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.integral import Goal, Integral, Quota
from pymc_tpa.sampling.kernels.pymc_steps import SINGLE_CALL, PyMCStep
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.execution import workers
from pymc_tpa.tpa.guarantee import Guarantee

PIECES = 4  # The fewest ensembles of a count that has the cores to itself.
_COUNT_SHARE = 0.8  # Of the tolerance of a guarantee; the center has the rest.
_SHORTFALL = 1.15  # Of the variance that was asked for, above which more runs are made.
_KEPT_DRAWS = 4000
_KEPT_NUMBERS = 5_000_000
# Of the variance. Repairs leave up to 0.8 standard errors, and with a shortfall that stays within a fifth of the goal.
_ROOM_FOR_MISSED = 1 / 3
# Runs that share an initial point start along one chain. Longer or fewer chains than these would leave Python too
# small a population to move at once.
_MOST_LINKS = 16
_FEWEST_CHAINS = 32
_COMPLETING = 1  # Names a random stream of each order.
# From draws of the density that is counted, to those of all the model's variables.
Completion = Callable[[Array, np.random.Generator], Array]


@dataclass(eq=False)
class Counter:
    """Adds runs under this ``plan`` to the ``state`` of an integral. Their draws may need to be ``completed``."""

    density: Chosen
    plan: Plan
    state: Integral
    session: Session
    pieces: int = PIECES
    completed: Completion | None = None

    def count(self, goal: Goal) -> None:
        """Make the runs that this ``goal`` calls for, or as many as the deadline allows."""
        state = self.state
        state.quota = state.quota or self._quota(goal)
        self._fill(state.quota)
        if goal.variance is None or state.quota.is_final or self.session.is_late:
            return
        state.quota = self._raised(state.quota, goal.variance)
        self._fill(state.quota)

    def _quota(self, goal: Goal) -> Quota:
        """k, which is fixed before the count, and the draws for the center."""
        center_draws = self.plan.forecast.reference_draws
        if goal.runs is not None:
            return Quota(goal.runs, self._size(goal.runs), center_draws)
        if goal.guarantee is not None:
            runs, center_draws = self._first_phase(goal.guarantee)
        else:
            own = self.state.batch_of(self.plan.summary)
            others = [batch for batch in self.state.batches if batch is not own]
            variance = goal.variance or 1
            # Missed mass joins the error, so the count makes some room for it.
            variance -= min(self.plan.summary.missed_share**2, _ROOM_FOR_MISSED * variance)
            runs = runs_for(self.plan, self.density.space, variance, others)
        if failures(self.plan.summary.diagnostics):
            runs = min(runs, runs_for_a_bound(self.plan))
        size = self._size(runs)
        return Quota(math.ceil(runs / size) * size, size, center_draws)

    def _raised(self, quota: Quota, wanted: float) -> Quota:
        """The final quota, which has more runs if the variance falls well short of the one that is ``wanted``."""
        tally = self.state.tally()
        # The shortfall is judged with the pilot's λ, so that the count does not choose its own k.
        variance = tally.center_se**2 + tally.dispersion * self.plan.forecast.log_ratio / tally.runs
        if variance < _SHORTFALL * wanted or failures(tally.diagnostics):
            return replace(quota, is_final=True)
        most = max(affordable_runs(self.plan, self.density.space, wanted), tally.runs)
        runs = min(tally.runs * min(variance / wanted, 16), most)
        return replace(quota, runs=math.ceil(runs / quota.size) * quota.size, is_final=True)

    def _first_phase(self, guarantee: Guarantee) -> tuple[int, float]:
        """The paper's k₂, and the draws for the center in each run that keep the center within its share."""
        forecast = self.plan.forecast
        of_the_count = guarantee.share(_COUNT_SHARE, 0.5)
        of_the_center = guarantee.share(1 - _COUNT_SHARE, 0.5)
        first = of_the_count.first_phase()
        require_within_limit(self.plan, of_the_count.second_phase(first * forecast.log_ratio), 0.0)
        count = 0
        done = 0
        orders = self._orders(FIRST_PHASE_STREAM, Quota(first, self._size(first), 0.0), Integral(self.state.key))
        with closing(self._outcomes(orders)) as outcomes:
            for ensemble in outcomes:
                count += len(ensemble.betas)
                done += ensemble.runs
                self.session.progress(Status("Phase I", done, first))
                if self.session.is_late:
                    break
        runs = of_the_count.second_phase(count * first / done)
        if self.plan.summary.is_flat:
            # Hoeffding's inequality: the terms lie in [M/2, M], a range no wider than their mean.
            draws = math.log(2 / of_the_center.delta) / (2 * math.expm1(-of_the_center.tolerance) ** 2)
            return runs, draws / runs
        variance = (of_the_center.tolerance / special.ndtri(of_the_center.delta / 2)) ** 2
        return max(runs, math.ceil(forecast.center_variance / variance)), 4 * forecast.reference_draws

    def _fill(self, quota: Quota) -> None:
        """Take ensembles in their order, up to the first that ends after the deadline.

        Taking those that happen to be done would favour short counts.
        """
        state = self.state
        session = self.session
        require_within_limit(self.plan, quota.runs, quota.center_draws)
        if state.runs >= quota.runs:
            return
        self._choose_back_end(quota)
        orders = self._orders(COUNT_STREAM, quota, state)
        session.progress(Status("Counting", state.runs, quota.runs))
        with closing(self._outcomes(orders[:1] if session.is_late else orders)) as outcomes:
            for order, ensemble in zip(orders, outcomes):
                if self.completed is not None:
                    rng = stream(session.seed, *order.key, _COMPLETING)
                    ensemble = replace(ensemble, draws=self.completed(ensemble.draws, rng))
                state.add(self.plan.summary, ensemble)
                state.lost_to_numpy = self.density.lost
                session.save()
                error = (self.plan.forecast.variance / state.runs) ** 0.5
                session.progress(Status("Counting", state.runs, quota.runs, error=error))
                if session.is_late:
                    break

    def _orders(self, phase: int, quota: Quota, so_far: Integral) -> list[Order]:
        """The orders that bring the runs ``so_far`` up to the ``quota``."""
        kept = min(_KEPT_DRAWS, _KEPT_NUMBERS // self.density.space.dim) if phase == COUNT_STREAM else 0
        links = max(min(quota.runs // len(self.plan.x), _MOST_LINKS, quota.size // _FEWEST_CHAINS), 1)
        ensembles = sum(len(batch.ensembles) for batch in so_far.batches)
        of_other_plans = so_far.runs - so_far.batch_of(self.plan.summary).runs
        done = so_far.runs
        orders: list[Order] = []
        while done < quota.runs:
            left = quota.runs - done
            runs = max(left if left < quota.size + FEWEST_RUNS else quota.size, FEWEST_RUNS)
            order = Order(
                key=(self.state.key, self.state.attempt, phase, ensembles + len(orders)),
                done=done - of_other_plans,
                runs=runs,
                center_draws=max(math.ceil(quota.center_draws * runs), 50),
                keep=min(max(kept - done, 0), runs),
                links=links,
            )
            orders.append(order)
            done += runs
        return orders

    def _outcomes(self, orders: list[Order]) -> Generator[Ensemble, None, None]:
        density = self.density.present
        work = self.plan.forecast.cost * sum(order.runs for order in orders)
        load = workers.Load(work, density.space.cost, self._moves_one_by_one or density.holds_the_gil)
        job = Job(density, self.plan, self.session.seed)
        if density.space.has_foreign_code:
            # Its ledger spreads the calls, and must see them all.
            yield from map(job, orders)
        else:
            yield from workers.run_all(job, orders, load, self.session.cores, self.session.executor)

    def _choose_back_end(self, quota: Quota) -> None:
        evaluation = self.plan.target(self.density).cost + SINGLE_CALL * self._moves_one_by_one
        points = (quota.runs - self.state.runs) * self.plan.forecast.cost / evaluation
        # The runs of an ensemble end one after another, so a call has about a third of them.
        self.density.expect(points if self._moves_one_by_one else 3 * points / quota.size, points)

    def _size(self, runs: int) -> int:
        return ensemble_size(self.plan, self.density.space, runs, self.pieces)

    @property
    def _moves_one_by_one(self) -> bool:
        return any(isinstance(kernel, PyMCStep) for kernel in self.plan.moves.kernels)
