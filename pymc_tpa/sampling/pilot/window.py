"""One window of draws: many short chains in each component, whose kernels adapt as they go."""

from dataclasses import replace

import numpy as np
from scipy import special

from pymc_tpa.sampling.balls.bridge import Bridge
from pymc_tpa.sampling.balls.target import Points, Target
from pymc_tpa.sampling.kernels.cycle import Cycle
from pymc_tpa.sampling.kernels.hamiltonian import MOST_STEPS, Hamiltonian
from pymc_tpa.sampling.kernels.independence import Independence
from pymc_tpa.sampling.kernels.integer_blocks import IntegerBlocks
from pymc_tpa.sampling.kernels.integer_sweep import IntegerSweep
from pymc_tpa.sampling.kernels.interface import Kernel, Setting
from pymc_tpa.sampling.kernels.mixing import autocorrelation
from pymc_tpa.sampling.modes.integrability import Unbounded
from pymc_tpa.sampling.modes.landscape import is_rounding_noise
from pymc_tpa.sampling.pilot.cost import cost_of_a_fit, cost_to_finish, local_step_cost
from pymc_tpa.sampling.pilot.state import NEARLY_EXACT, ROUGH, State, Window
from pymc_tpa.sampling.transports.normal_mixture_fit import Values
from pymc_tpa.sampling.work import Recording
from pymc_tpa.support.arguments import Array

FEWEST_CHAINS = 32
_MOST_CHAINS = 128
SHORT_WINDOW = 3e5  # Microseconds that no user minds.
_STATES_KEPT = 10  # Of each chain. The shortest window has as many cycles.
_FIRST_STEPS = 12  # The most in a trajectory of the first window, whose maps are soon replaced.
_NEGLIGIBLE = 11.0  # Nats below the whole, at which a component is dropped.
_MOST_KEPT_COORDINATES = 20
_SUSPECT_RISE = 20.0  # Nats of ln w in one cycle, which suggest rounding error.


def sampled(state: State) -> State:
    """``state`` with a new window of draws, and with each component's mass measured by them."""
    task = state.task
    recording = Recording(task.density)
    target = Target(recording, state.reference) if _keeps_values(state) else state.target
    cycles = _length(state)
    cycle = _cycle(state)
    counts = _chain_counts(state, cycle)
    label = np.repeat(np.arange(len(counts)), counts)
    x = np.concatenate([np.resize(each.x, (count, target.dim)) for each, count in zip(state.regions, counts)])

    points = target.locate(label, x)
    setting = Setting(target, target.shell(len(x)), task.rng, fixed_labels=True)
    kept = []
    for turn in range(-cycles // 3, cycles):
        moved, cycle = cycle.adapting(setting, points)
        points = _without_rounding_noise(target, points, moved)
        if turn >= 0 and turn % (cycles // _STATES_KEPT) == 0:
            kept.append(points)
    after = _with_window(_with_kernels(state, cycle), target, kept, cycles)
    if not _keeps_values(state):
        return after
    x, log_f = recording.points()
    log_q = state.reference.log_density(x)
    if any(isinstance(kernel, Hamiltonian) for kernel in cycle.kernels):
        # A local proposal lies near a draw of the posterior.
        log_q = np.logaddexp(log_q, log_f - after.log_mass) - np.log(2)
    return replace(after, values=(*state.values, Values(x, log_f, log_q)))


def _keeps_values(state: State) -> bool:
    """Whether a map that is fitted to all of them could cost less than the calls that it saves."""
    space = state.task.space
    return space.has_foreign_code and space.is_continuous and space.dim <= _MOST_KEPT_COORDINATES


def local_kernels(state: State, most_steps: int = MOST_STEPS) -> list[Kernel]:
    """The kernels that move a point a little at a time: one for its real coordinates, and one for its integers."""
    discrete = state.target.discrete
    kernels: list[Kernel] = []
    if not discrete.all():
        # Without a force each move is one short step, so there are several.
        kernels += [Hamiltonian(state.step_sizes, most_steps)] * (1 if state.target.has_force else 4)
    if discrete.any():
        kernels.append(IntegerBlocks(state.block_size))
    return kernels


def are_local_moves_expensive(state: State) -> bool:
    """Whether even the shortest window of them would take a time that a user minds."""
    return FEWEST_CHAINS * _STATES_KEPT * Cycle(tuple(local_kernels(state))).cost(state.target) > SHORT_WINDOW


def _length(state: State) -> int:
    """The cycles of the next window. It doubles for as long as the chains do not mix."""
    window = state.window
    if window is None or window.is_mixing or window.gain > 1 + 0.1 * state.variance:
        return _STATES_KEPT
    return min(2 * window.cycles, state.task.longest_window)


def _cycle(state: State) -> Cycle:
    """The kernels of the next window. Where local moves would be expensive, good maps do without them."""
    target = state.target
    kernels = local_kernels(state, _FIRST_STEPS if state.window is None else MOST_STEPS)
    if target.discrete.any():
        return Cycle((Independence(), *kernels, IntegerSweep()))
    is_good = state.variance < (
        local_step_cost(state.task, state.latent) if are_local_moves_expensive(state) else NEARLY_EXACT
    )
    # Chains that are stuck have even weights too.
    if is_good and (state.window is None or state.window.is_mixing or state.window.gain > 1):
        return Cycle((Independence(),) * int(1 + 2 * state.variance))
    return Cycle((Independence(with_scores=True), *kernels))


def _chain_counts(state: State, cycle: Cycle) -> Array:
    """The number of chains in each component: more than the fewest where they are cheap beside the work to come."""
    task = state.task
    budget = SHORT_WINDOW
    if state.window is not None:
        budget += 0.1 * min(cost_to_finish(state), cost_of_a_fit(task))
    # A dense factor needs more draws than it has coordinates.
    is_large = state.latent is None and task.space.dim > _MOST_CHAINS
    total = min(budget / (1.4 * _STATES_KEPT * cycle.cost(state.target)), _MOST_CHAINS * (2 if is_large else 1))
    if _keeps_values(state):
        # Importance sampling then gets values for a finer map in fewer calls.
        total = min(total, FEWEST_CHAINS)
    total *= task.request.effort * min(len(state.regions), 4) ** 0.5
    roots = state.reference.weights**0.5
    # Among a few coordinates, the values at fewer draws tell a map. That matters where calls are expensive.
    fewest = max(FEWEST_CHAINS / len(roots), 4 * task.space.dim, 12) if task.space.has_foreign_code else FEWEST_CHAINS
    counts = np.maximum(total * roots / roots.sum(), min(fewest, FEWEST_CHAINS))
    return np.minimum(counts, task.space.room / _STATES_KEPT).astype(int)


def _without_rounding_noise(target: Target, before: Points, after: Points) -> Points:
    """``after``, less the moves to a weight made of rounding errors, as a poor map can propose far down a funnel."""
    rows = np.flatnonzero(after.log_w > before.log_w + _SUSPECT_RISE)
    if len(rows):
        rows = rows[is_rounding_noise(target.density, after.x[rows], after.log_f[rows])]
        after.put(rows, before.take(rows))
    return after


def _with_kernels(state: State, cycle: Cycle) -> State:
    """``state`` with the sizes to which these kernels have adapted."""
    for kernel in cycle.kernels:
        if isinstance(kernel, Hamiltonian):
            pairs = zip(state.regions, kernel.step_sizes)
            state = replace(state, regions=tuple(replace(each, step_size=size) for each, size in pairs))
        if isinstance(kernel, IntegerBlocks):
            state = replace(state, block_size=kernel.size)
    return state


def _with_window(state: State, target: Target, states: list[Points], cycles: int) -> State:
    """``state`` with the draws in these ``states`` of its chains, and without the components that have no mass."""
    chains = [
        [points.take(np.flatnonzero(points.label == label)) for points in states] for label in range(len(state.regions))
    ]
    log_masses, errors = np.transpose([_log_mass(state, target, own) for own in chains])
    highest = log_masses + np.minimum(3 * errors, 10)
    kept = np.flatnonzero(~(highest < special.logsumexp(log_masses) - _NEGLIGIBLE))
    weights = special.softmax(log_masses[kept])

    components = []
    draws = []
    shares = []
    held_out = []
    correlations = []
    for label, (old, weight) in enumerate(zip(kept, weights)):
        own = Points.join(chains[old])
        count = len(chains[old][0])
        components.append(replace(state.regions[old], x=own.x[::-1], log_mass=log_masses[old]))
        draws.append(replace(own, label=np.full(len(own), label)))
        shares.append(np.full(len(own), weight / len(own)))
        held_out.append(np.arange(len(own)) % count % 4 == 0)
        early = Points.join(chains[old][:4])
        late = Points.join(chains[old][-4:])
        correlations.append(autocorrelation(early, late, state.reference.parents))
    _require_bounded(state, draws[int(np.argmax(weights))])

    window = Window(
        draws=Points.join(draws),
        shares=np.concatenate(shares),
        held_out=np.concatenate(held_out),
        cycles=cycles,
        autocorrelation=float(weights @ correlations),
    )
    state = replace(state, regions=tuple(components), window=window)
    return replace(state, found=tuple(found.relative_to(state.log_mass) for found in state.found))


def _log_mass(state: State, target: Target, chains: list[Points]) -> tuple[float, float]:
    """The log mass of the component that these ``chains`` are in, by Bennett's bridge, and its standard error."""
    label = chains[0].label[0]
    count = len(chains[0])
    at_reference = target.draw(target.shell(4 * count), state.task.rng, np.full(4 * count, label)).log_w
    at_posterior = np.maximum(np.concatenate([points.log_w for points in chains]), -1e100)
    value, error = Bridge(at_reference, at_posterior, np.arange(len(at_posterior)) % count).estimate()
    log_mass = value + state.reference.log_weights[label]
    component = state.regions[label]
    if not component.hits and np.var(at_posterior) > ROUGH:
        # A scout has weighed this mass already. A bridge with no overlap could make it outweigh all the rest.
        log_mass = min(log_mass, component.log_mass)
    return log_mass, error


def _require_bounded(state: State, draws: Points) -> None:
    """Raise `Unbounded` if the ``draws`` have run off, as they do on a density that does not integrate."""
    reach = np.median(np.abs(draws.x), axis=0)
    if not reach.max() < 1e30 * max(np.abs(state.task.prior).max(), np.abs(state.task.starts.given).max(initial=1)):
        raise Unbounded(int(np.argmax(reach)))
