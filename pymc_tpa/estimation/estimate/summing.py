"""Choose the integers to sum out, and stand in for an integrand's density with the density of the rest."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.graph import ancestors

from pymc_tpa.density.assumptions.inequalities import InequalityConstraints
from pymc_tpa.density.assumptions.numerical_check import TOLERANCE, NumericalCheck
from pymc_tpa.density.evaluation.density import ModelDensity
from pymc_tpa.density.interface import Block, Space, Wanted
from pymc_tpa.density.model.anatomy import kind_of
from pymc_tpa.density.model.guards import Supports
from pymc_tpa.density.model.layout import Layout, is_discrete
from pymc_tpa.density.model.separable import Separable, separated
from pymc_tpa.density.model.summed import Summed
from pymc_tpa.density.priors.families import FAMILIES
from pymc_tpa.sampling.modes.starts import Starts
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.errors import quoted

_log = logging.getLogger("pymc.tpa")
# Chains visit each integer in turn, and a sum each value. So it is cheaper with up to so many values for each integer.
_VALUES_FOR_AN_INTEGER = 8
_FEWEST_INTEGERS = 8  # Fewer mix as well as they are.
_MOST_VARIABLES = 3  # The largest are tried.
_BOUNDED_TAILS = {"PoissonRV", "NegBinomialRV", "GeometricRV"}
_CHECKED_POINTS = 8


@dataclass(eq=False)
class SummedOut:
    """A ``density`` with the variables of these ``names`` summed out. It has one back end, and so is its own choice."""

    density: Summed
    names: list[str]
    lost: float = 0.0
    holds_the_gil = True

    @property
    def space(self) -> Space:
        return self.density.space

    @property
    def present(self) -> "SummedOut":
        return self

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        return self.density(x, wanted)

    def expect(self, calls: float, points: float) -> None:
        """There is no other back end to move to."""

    def completed(self, x: Array, rng: np.random.Generator) -> Array:
        """The points, each with a draw of the integers given it."""
        return self.density.completed(x, rng)[0]

    def agrees_with(self, whole: ModelDensity, x: Array) -> bool:
        """Whether, at some of the ``whole`` density's points ``x``, it is this one times the integers' chances."""
        x = x[:_CHECKED_POINTS, ~self.density.is_summed]
        with np.errstate(all="ignore"):
            log_f = self(x, "value")[0]
            x = x[np.isfinite(log_f)]
            completed, log_chances = self.density.completed(x, stream(0))
            expected = log_f[np.isfinite(log_f)] + log_chances
        return len(x) > 0 and np.allclose(whole(completed, "value")[0], expected, rtol=1e-9, atol=TOLERANCE)

    def starts(self, starts: Starts) -> Starts:
        """The ``starts`` of the whole density, without the integers."""
        stays = ~self.density.is_summed
        places = np.cumsum(stays) - 1
        whole = self.density.whole

        def prior(count: int, rng: np.random.Generator) -> Array:
            return starts.prior(count, rng)[:, stays]

        def weighted_prior(least: float, rng: np.random.Generator | None) -> tuple[Array, Array]:
            assert starts.weighted_prior is not None
            x, log_weights = starts.weighted_prior(least, rng)
            return x[:, stays], log_weights

        levels = tuple(
            replace(
                level,
                children=places[level.children],
                parents=places[level.parents],
                prior=lambda x, level=level: level.prior(whole(x)),  # type: ignore[misc]
                walk=None if level.walk is None else places[level.walk],
            )
            for level in starts.levels
            if stays[level.parents].all()
        )
        bounds = starts.inequalities
        check = starts.numerical_check
        return Starts(
            prior=prior,
            nearby=lambda count, rng: starts.nearby(count, rng)[:, stays],
            given=starts.given[:, stays],
            fitted=starts.fitted[:, stays],
            levels=levels,
            improper=starts.improper[stays],
            bounded=starts.bounded[stays],
            inequalities=bounds and InequalityConstraints(*[lambda x: bounds.of_reals(whole(x))] * 2),
            numerical_check=check and NumericalCheck.at_the_prior(self._as_one_term, prior, check.resolution),
            roots=tuple(places[root] for root in starts.roots),
            at_the_data=tuple(point[stays] for point in starts.at_the_data),
            weighted_prior=starts.weighted_prior and weighted_prior,
        )

    def _as_one_term(self, x: Array) -> Array:
        return self(x, "value")[0][:, None]


def summed_out(
    layout: Layout, parts: tuple[dict[Any, Any], list[Any], list[Any], Supports], whole: ModelDensity, draws: Array
) -> SummedOut | None:
    """The density without the integers that are cheaper summed out; None if there are none.

    ``parts`` are the arguments from which the ``whole`` density was made, and ``draws`` are of its prior.
    """
    terms, *_, supports = parts
    sizes = {rv: block.size for rv, block in zip(layout.rvs, layout.blocks)}
    candidates = [rv for rv in layout.rvs if is_discrete(rv) and _has_a_range(layout.model, rv, terms, supports)]
    if layout.constraints is not None or sum(map(sizes.__getitem__, candidates)) < _FEWEST_INTEGERS:
        return None
    best = None
    chosen: list[Any] = []
    for rv in sorted(candidates, key=lambda rv: -sizes[rv])[:_MOST_VARIABLES]:
        trial = [*chosen, rv]
        # Something must be left to integrate.
        separable = separated(layout, trial, *parts) if len(trial) < len(layout.rvs) else None
        found = None if separable is None else _if_cheaper(layout, trial, separable, supports, draws)
        if found is not None and found.agrees_with(whole, np.vstack([layout.initial, draws])):
            best = found
            chosen = trial
    if best is not None:
        _log.debug("Summing out %s", quoted(best.names))
    return best


def _has_a_range(model: Any, rv: Any, terms: dict[Any, Any], supports: Supports) -> bool:
    """Whether the range of ``rv`` is finite, or can be cut with a proven bound."""
    low, high = supports[rv]
    if np.isfinite([low, high]).all():
        return True
    children = [each for each, term in terms.items() if each is not rv and model.rvs_to_values[rv] in ancestors([term])]
    are_probabilities = all(
        each in model.basic_RVs and is_discrete(each) and kind_of(each) in FAMILIES for each in children
    )
    return bool(np.isfinite(low)) and kind_of(rv) in _BOUNDED_TAILS and are_probabilities


def _if_cheaper(
    layout: Layout, chosen: list[Any], separable: Separable, supports: Supports, draws: Array
) -> SummedOut | None:
    """The density without the ``chosen`` variables, unless the sum would take too many values for so few integers."""
    is_summed = layout.mask([rv in chosen for rv in layout.rvs])
    ranges = [supports[rv] for rv, block in zip(layout.rvs, layout.blocks) if rv in chosen for _ in range(block.size)]
    low, high = np.transpose(ranges)
    low, high = np.ceil(low), np.floor(high)
    most = _VALUES_FOR_AN_INTEGER * len(low)
    if len(low) < _FEWEST_INTEGERS or np.any(np.isfinite(high) & (high - low >= most)):
        return None
    blocks: list[Block] = []
    for rv, block in zip(layout.rvs, layout.blocks):
        if rv not in chosen:
            blocks.append(replace(block, start=sum(each.size for each in blocks)))
    space = Space(
        tuple(blocks), separable.weighted is not None and any(each.kind != "discrete" for each in blocks), False, 0
    )
    density = Summed(separable, space, is_summed, low, high)
    with np.errstate(all="ignore"):
        values = int(
            np.median(density.values_needed(np.vstack([layout.initial, draws[:_CHECKED_POINTS]])[:, ~is_summed]))
        )
    if not 0 < values <= most:
        return None
    cost = values * 2 * (separable.entries.cost.numpy + 0.02 * len(is_summed))
    return SummedOut(replace(density, space=replace(space, evaluation=cost)), [rv.name for rv in chosen])
