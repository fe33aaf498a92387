"""A move of the integers that owes nothing to the maps.

Every other move proposes from a map, so it neither enters nor leaves the states that the map all but leaves out.
"""

import numpy as np

from pymc_tpa.ball.density import Density, Space
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.integers import value_ranges
from pymc_tpa.steps.metropolis import Setting

_FEW_VALUES = 8
_MICROSECONDS = 3000  # For one point's sweep, as `Space.cost` reckons them.


def sweep_length(space: Space) -> int:
    """The number of entries that one sweep tries: all of the integers, unless that is too dear."""
    return int(min(space.mask("discrete").sum(), max(_MICROSECONDS / space.cost, 8)))


def sweep(setting: Setting, points: Points) -> Points:
    """Metropolis steps on one integer after another, for draws from the whole posterior. Labels are kept."""
    target, rng, space = setting.target, setting.rng, setting.target.density.space
    if not target.discrete.any():
        return points
    x, log_f, score = points.x.copy(), points.log_f.copy(), points.score.copy()
    lows, sizes = value_ranges(x, target.discrete, space.variables)
    columns = rng.permutation(np.flatnonzero(target.discrete))[: sweep_length(space)]
    step_integers(target.density, x, log_f, score, columns, lows, sizes, rng)
    # In a random order the sweep is reversible under f, which leaves only the label's probability to test.
    proposal = target.locate(points.label, x, (log_f, score))
    return setting.decide(points, proposal, points.log_own - proposal.log_own)[0]


def step_integers(
    density: Density,
    x: Array,
    log_f: Array,
    score: Array,
    columns: Array,
    lows: Array,
    sizes: Array,
    rng: np.random.Generator,
) -> None:
    """A Metropolis step in each of ``columns``, in place. Entry j mostly takes ``sizes[j]`` values from ``lows[j]``."""
    for column in columns:
        trial = x.copy()
        trial[:, column] += _change(np.floor(x[:, column]) - lows[column], sizes[column], rng)
        new_log_f, new_score = density(trial)
        moved = (-rng.standard_exponential(len(x)) < new_log_f - log_f) & np.isfinite(new_log_f)
        x[moved], log_f[moved], score[moved] = trial[moved], new_log_f[moved], new_score[moved]


def _change(place: Array, size: float, rng: np.random.Generator) -> Array:
    """A symmetric step: to any other value if there are few, and otherwise near or far."""
    if 1 < size <= _FEW_VALUES:
        return (place + rng.integers(1, int(size), len(place))) % size - place
    return rng.choice([-1, 1], len(place)) * np.floor(float(size) ** (rng.random(len(place)) ** 3))
