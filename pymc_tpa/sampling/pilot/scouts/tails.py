"""Follow each tail of the global coordinates beyond the draws, by umbrella sampling.

A map that was fitted to the bulk is wrong where the posterior narrows or trails off. No chain gets there, so nothing in
the draws shows that mass is missing. Here a bias, the umbrella, holds a small population at one depth of the tail.
The population is pushed one step further out through a transport, and weighted by the change in density. Where the
transport fails, the population is renewed.
"""

import itertools
import logging
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.density.interface import Space
from pymc_tpa.sampling.balls.reference import Reference
from pymc_tpa.sampling.balls.target import Points, Target
from pymc_tpa.sampling.pilot.scouts.interface import ANYWHERE, Found
from pymc_tpa.sampling.pilot.scouts.umbrella.bias import Tail, Umbrella
from pymc_tpa.sampling.pilot.scouts.umbrella.population import Population
from pymc_tpa.sampling.pilot.scouts.umbrella.renewal import CYCLES, renewed
from pymc_tpa.sampling.pilot.state import HEAVY, State
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.pilot.window import SHORT_WINDOW
from pymc_tpa.sampling.weights import resampled
from pymc_tpa.support.arguments import Array

_log = logging.getLogger("pymc.tpa")
_MOST_COORDINATES = 24
_FEWEST_EFFECTS = 8
_SHARE_OF_WORK = 0.25  # Of the pilot's so far.
_POPULATION = 32
_MOST_PUSHES = 90
_MOST_EXPENSIVE_CALLS = 4000  # Of code that may take any time, for one tail of each of up to eight coordinates.
_LONGEST_PUSH = 4.0  # In standard deviations of the population.
_SHORTEST_PUSH = 0.06
_LEAST_EFFECTIVE = 0.25  # The share of a population that must stay in effect, for its mass to be trusted.
_MOST_UNSEEN = 0.5  # Nats that the pushes through one transport may lose.


def follow_tails(state: State) -> list[Found] | None:
    """The points that lie beyond the draws in each tail of each heavy mode; None if there is no tail to follow."""
    task = state.task
    window = state.window
    assert window is not None
    is_scale = _are_scales(task)
    coordinates = _global_coordinates(task.space, is_scale)
    if not len(coordinates):
        return None
    mode_of_draw = state.modes[window.draws.label]
    shares = np.bincount(mode_of_draw, window.shares)
    limit = task.counted.work + max(_SHARE_OF_WORK * task.counted.work, SHORT_WINDOW)
    found: list[Found] = []
    for coordinate in coordinates:
        for sign, mode in itertools.product((-1, 1), np.flatnonzero(shares > HEAVY)):
            is_open = state.suspects is None or (coordinate, sign) in state.suspects
            # Scales make the funnels, so they are followed whatever it costs.
            is_affordable = is_scale[coordinate] or task.counted.work < limit
            if is_open and is_affordable and not task.counted.late():
                found += _followed(state, window.shares * (mode_of_draw == mode), int(coordinate), sign)
    return found


def _are_scales(task: Task) -> Array:
    """A mask of the coordinates that may set the scale of many others: as the graph shows, or as they are few."""
    space = task.space
    are_few = np.bincount(space.variables)[space.variables] < _FEWEST_EFFECTS
    return task.scales_of_hierarchies | (are_few & ~space.mask("real"))


def _global_coordinates(space: Space, is_scale: Array) -> Array:
    """The real coordinates of the smallest variables, on which many others depend. Vectors of effects are left out."""
    sizes = np.bincount(space.variables)[space.variables]
    has_tails = ~(space.mask("discrete") | space.mask("circular"))
    is_effect = space.mask("real") & (sizes >= _FEWEST_EFFECTS)
    if (has_tails & ~is_effect).any():
        has_tails &= ~is_effect
    order = np.lexsort((sizes, ~is_scale))
    order = order[has_tails[order]]
    is_small = sizes[order] <= _MOST_COORDINATES
    return (order[is_small] if is_small.any() else order)[:_MOST_COORDINATES]


def _followed(state: State, shares: Array, coordinate: int, sign: int) -> list[Found]:
    """The points beyond the draws in one tail of the mode whose draws have these ``shares``."""
    assert state.window is not None
    x = state.window.draws.x
    median, far = sign * _quantiles(sign * x[:, coordinate], [0.5, 0.9], shares)
    tail = Tail(coordinate, median, sign * 2 * max(abs(far - median), 1e-3 * x[:, coordinate].std(), 1e-300))
    inner, middle, outer = _quantiles(tail.depths(x), [0.75, 0.9, 0.98], shares)
    first = _first_population(state, shares, Umbrella(tail, middle, max((outer - inner) / 4, 0.05)))
    path, has_ended = _path(state, first, sign)
    found = _pooled(path, place=(coordinate, sign))
    found = found.take(np.flatnonzero((tail.depths(found.x) > outer) & (found.shares > 0)))
    found = _in_the_domain(state, found)
    # Past the edge of the fundamental domain lie mirror images of any part of it, to which other tails may lead too.
    is_in_the_tail = tail.depths(found.x) > outer
    images = replace(found.take(np.flatnonzero(~is_in_the_tail)), place=ANYWHERE)
    found = found.take(np.flatnonzero(is_in_the_tail))
    if not has_ended:
        # The rest of the tail is taken to hold as much as the last umbrella, and to be missed if that is.
        last = path[-1]
        rest = replace(found, x=last.points.x, log_f=last.points.log_f, shares=np.exp(last.log_weights))
        rest = _in_the_domain(state, rest.take(np.flatnonzero(rest.shares > 0)))
        found = replace(found, out_of_reach=rest.missed_share(state.highest_usual_weight, state.target))
    _log.debug("Tail %+d of %d: %d pushes, and %.3f of the mass", sign, coordinate, len(path) - 1, found.shares.sum())
    return [found, images]


def _path(state: State, population: Population, sign: int) -> tuple[list[Population], bool]:
    """The populations from this one outwards, and whether they got to where no mass is left."""
    path = [population]
    distance = _LONGEST_PUSH
    is_renewed = False
    counted = state.task.counted
    most_work = state.task.request.effort * _MOST_EXPENSIVE_CALLS * counted.space.cost / min(counted.space.dim, 8)
    limit = counted.work + (most_work if counted.space.has_foreign_code else np.inf)
    for _ in range(_MOST_PUSHES):
        pushed = population.pushed(sign * distance)
        if _is_the_end(state, population, pushed):
            return [*path, pushed], True
        if pushed.effective_share > _LEAST_EFFECTIVE and pushed.unseen < _MOST_UNSEEN:
            population = pushed
            path.append(pushed)
            distance = min(1.5 * distance, _LONGEST_PUSH)
            is_renewed = False
        elif is_renewed or distance == _LONGEST_PUSH:
            distance /= 2
        else:
            population = renewed(state, population, sign * distance)
            is_renewed = True
        if distance < _SHORTEST_PUSH or counted.work > limit or counted.late():
            break
    return path, False


def _is_the_end(state: State, population: Population, pushed: Population) -> bool:
    """Whether the mass of a ``population`` is shown to be negligible, once it is ``pushed``.

    A steep tail makes the weights of a push uneven, and so does a transport that fails, which loses mass too. So uneven
    weights end a tail only as long as the maps still fit it.
    """
    if not pushed.log_mass + pushed.unseen < np.log(state.task.tolerated_share):
        return False
    if pushed.effective_share > _LEAST_EFFECTIVE:
        return True
    if not pushed.effective_share > _LEAST_EFFECTIVE / 3:
        return False
    points = population.points
    last = _in_the_domain(state, Found("tails", ANYWHERE, points.x, points.log_f, np.exp(population.log_weights)))
    return last.missed_share(state.highest_usual_weight, state.target) < state.task.tolerated_share


def _quantiles(values: Array, levels: list[float], shares: Array) -> Array:
    return np.quantile(values, levels, weights=shares, method="inverted_cdf")


def _first_population(state: State, shares: Array, umbrella: Umbrella) -> Population:
    """Some of the draws, resampled to be under the ``umbrella``."""
    assert state.window is not None
    task = state.task
    weights = shares * np.exp(umbrella.log_bias(state.window.draws.x))
    count = min(_POPULATION, task.space.room // CYCLES)
    draws = state.window.draws.take(resampled(weights, count, task.rng))
    component = state.regions[np.argmax(np.bincount(draws.label))]
    reference = Reference.of(component.transport, state.latent)
    g = reference.inverse(np.zeros(count, int), reference.from_model(draws.x)[0])[0]
    # The density goes on beyond the edge of the fundamental domain, which may cut through a mode.
    return Population.at(Target(task.counted, reference), umbrella, g, np.log(weights.sum()), component.step_size)


def _pooled(path: list[Population], place: object) -> Found:
    """The points of all the populations, weighted so that the umbrellas cancel (the balance heuristic)."""
    points = Points.join([population.points for population in path])
    log_weights = np.concatenate([population.log_weights - population.log_mass for population in path])
    log_biases = [population.umbrella.log_bias(points.x) - population.log_mass for population in path]
    shares = np.nan_to_num(np.exp(log_weights - special.logsumexp(log_biases, axis=0)))
    return Found("tails", place, points.x, points.log_f, shares, (path[0].umbrella.tail.coordinate,))


def _in_the_domain(state: State, found: Found) -> Found:
    domain = state.task.domain
    return replace(found, x=domain.into(found.x), log_f=found.log_f + domain.log_copies)
