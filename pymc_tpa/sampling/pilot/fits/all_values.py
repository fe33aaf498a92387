"""One flexible map for all the modes whose own are rough, fitted to every value that the windows have paid for.

The chains may not have got to the ends of a curved ridge. So the map's components are stretched along it and drawn
from, and the map is fitted again, for as long as those draws find mass that it lacks.
"""

import logging
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from pymc_tpa.sampling.checks.of_the_pilot import MOST_UNSEEN
from pymc_tpa.sampling.modes.regions import Region
from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, Found
from pymc_tpa.sampling.pilot.state import NEARLY_EXACT, State
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.transports.interface import Composition
from pymc_tpa.sampling.transports.knothe_rosenblatt import KnotheRosenblatt
from pymc_tpa.sampling.transports.normal_mixture_fit import Values, fit_normal_mixture, fitting_cost, stretched
from pymc_tpa.sampling.transports.selection import EXACT
from pymc_tpa.sampling.weights import resampled, sum_without_luck
from pymc_tpa.support.arguments import Array

_log = logging.getLogger("pymc.tpa")
_LEAST_LOG_SHARE = -5.0  # Of the reference density at a point, which the regions must have to be fitted to it.
_MOST_ROUNDS = 30
_FEWEST_DRAWS = 300
_DRAWS_FOR_A_COORDINATE = 120
_LACKING = 4.0  # Times the map's density, above which the posterior's counts as mass that it lacks.
_ROUNDS_TO_COMPARE = 3  # The mass that is found in so many is set against that in as many before.
_PROGRESS = 0.7  # They must bring the mass that is lacking to this share, or add to the mass as much as this lacks.
_MOST_COARSE_SHARE = 0.6


def to_all_values(state: State, budget: float) -> State | None:
    """The state with that map; None unless the values have been kept, and the present maps leave much to gain."""
    window = state.window
    assert window is not None
    is_good = state.variance < NEARLY_EXACT and window.is_mixing and not state.scoutings
    if not state.values or is_good:
        return None
    # A scout's points count as draws of the posterior.
    found = [Values(each.x, each.log_f, each.log_f - state.log_mass) for each in state.found]
    known = Values.join([*state.values, *found])
    labels = _rough_regions(state)
    if not len(labels) or fitting_cost(*known.x.shape) > budget:
        return None
    rounds = _Rounds(state, labels)
    rounds.add(known.take(np.flatnonzero(~np.isin(known.log_f, window.draws.log_f[window.held_out]))))
    mixture = rounds.fitted(budget)
    if mixture is None:
        return None

    rough = [state.regions[label] for label in labels]
    rows = resampled(window.shares * np.isin(window.draws.label, labels), len(rough[0].x), state.task.rng)
    joined = Region(Composition((mixture,)), window.draws.x[rows], rounds.log_mass, sum(each.hits for each in rough))
    regions = (joined, *(region for label, region in enumerate(state.regions) if label not in labels))
    # The next window need be no longer than the first, however slowly the chains mixed under the old maps.
    window = replace(window, gain=np.inf)
    values = (*state.values, *rounds.drawn)
    earlier_draws = (*state.earlier_draws, rounds.found)
    return replace(state, regions=regions, values=values, earlier_draws=earlier_draws, window=window)


def _rough_regions(state: State) -> Array:
    """The labels of the modes that have several regions, or uneven weights."""
    assert state.window is not None
    draws = state.window.draws
    rough = []
    for mode in np.unique(state.modes):
        labels = np.flatnonzero(state.modes == mode)
        # The check of the search must still see a heavy mode that only one start reached.
        hits = sum(state.regions[label].hits for label in labels)
        is_rare = 0 < hits < 2 and state.reference.weights[labels].sum() > MOST_UNSEEN
        is_exact = len(labels) == 1 and state.window.is_mixing and np.var(draws.log_w[draws.label == labels]) < EXACT
        rough += [] if is_rare or is_exact else list(labels)
    return np.array(rough, int)


def _stretched_draws(task: Task, mixture: KnotheRosenblatt) -> Values:
    """The values at new draws of the stretched ``mixture``."""
    wider = Composition((stretched(mixture),))
    count = _FEWEST_DRAWS + _DRAWS_FOR_A_COORDINATE * task.space.dim
    x = wider.forward(task.rng.standard_normal((count, task.space.dim)))[0]
    log_f = task.density(x, "value")[0]
    return Values(x, np.where(np.isnan(log_f), -np.inf, log_f), wider.log_density(x))


@dataclass(eq=False)
class _Rounds:
    """Rounds of fitting and drawing, for the regions with these ``labels``.

    Each round's draws find one of the ``masses``, and some that is ``lacking``, in units of the regions' known mass.
    """

    state: State
    labels: Array
    drawn: list[Values] = field(default_factory=list)
    own: list[Values] = field(default_factory=list)
    masses: list[float] = field(default_factory=list)
    lacking: list[float] = field(default_factory=list)

    @property
    def share(self) -> float:
        """The regions' share of the known mass."""
        return float(self.state.reference.weights[self.labels].sum())

    @property
    def growth(self) -> float:
        """The mass that the last rounds have found. A round that finds less than is known has only had bad luck."""
        return max(float(np.mean(self.masses[-_ROUNDS_TO_COMPARE:] or [1])), 1.0)

    @property
    def log_mass(self) -> float:
        return self.state.log_mass + float(np.log(self.share * self.growth))

    @property
    def found(self) -> Found:
        """The draws of all rounds, as one importance sample."""
        drawn = Values.join(self.drawn)
        log_mass = self.state.log_mass
        shares = self.share * np.exp(np.minimum(drawn.log_f - drawn.log_q - log_mass, 50)) / len(drawn.x)
        found = Found("tails", ANYWHERE, drawn.x, drawn.log_f, shares, log_mass=log_mass)
        return found.take(np.flatnonzero(shares > 0))

    def add(self, values: Values) -> None:
        """Take in those ``values`` that bear on the regions, as values of their share of the density."""
        log_shares = np.zeros(len(values.x))
        if len(self.labels) < len(self.state.regions):
            by_region = special.log_softmax(self.state.reference.log_terms(values.x), axis=1)
            log_shares = special.logsumexp(by_region[:, self.labels], axis=1)
        own = Values(values.x, values.log_f + log_shares, values.log_q + log_shares - np.log(self.share))
        self.own.append(own.take(np.flatnonzero((log_shares > _LEAST_LOG_SHARE) & np.isfinite(own.log_q))))

    def fitted(self, budget: float) -> KnotheRosenblatt | None:
        """The mixture once the rounds have settled, or have used up this ``budget``."""
        counted = self.state.task.counted
        limit = counted.work + budget
        while len(self.drawn) < _MOST_ROUNDS and counted.work < limit and not self._has_settled():
            mixture = self._fit()
            if mixture is None:
                return None
            self._draw(mixture)
        # What a map still lacks lies in the gaps between its components.
        return self._fit(min(1.5 * self.lacking[-1] / self.growth, _MOST_COARSE_SHARE))

    def _fit(self, coarse_share: float = 0.0) -> KnotheRosenblatt | None:
        values = Values.join(self.own).over(self.log_mass)
        self.state.task.counted.charge(fitting_cost(*values.x.shape))
        return fit_normal_mixture(values, self.state.task.rng, coarse_share)

    def _draw(self, mixture: KnotheRosenblatt) -> None:
        values = _stretched_draws(self.state.task, mixture)
        # They stand in for proposals from these regions.
        self.drawn.append(replace(values, log_q=values.log_q + np.log(self.share)))
        self.add(self.drawn[-1])
        new = self.own[-1].over(self.log_mass)
        shares = self.growth * np.exp(np.minimum(new.log_f - new.log_q, 50)) / len(values.x)
        is_lacking = new.log_f > Composition((mixture,)).log_density(new.x) + np.log(_LACKING)
        self.masses.append(sum_without_luck(shares))
        self.lacking.append(float(shares[is_lacking].sum()))
        _log.debug("%d components lack %.3f of %.3f", len(mixture.log_weights), self.lacking[-1], self.masses[-1])

    def _has_settled(self) -> bool:
        """Whether little mass is lacking; or that has stopped falling, and is not new ground."""
        if self.lacking and max(self.lacking[-2:]) * self.share < 4 * self.state.task.tolerated_share * self.growth:
            return True
        if len(self.lacking) < 2 * _ROUNDS_TO_COMPARE:
            return False
        lacked, lacks = np.reshape(self.lacking[-2 * _ROUNDS_TO_COMPARE :], (2, -1)).mean(1)
        before, now = np.reshape(self.masses[-2 * _ROUNDS_TO_COMPARE :], (2, -1)).mean(1)
        return bool(lacks > _PROGRESS * lacked and now - before < (1 - _PROGRESS) * lacks)
