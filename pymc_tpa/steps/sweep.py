"""A move of the integers that owes nothing to the maps.

Every other move proposes from a map, so it neither enters nor leaves the states that the map all but leaves out.
"""

import numpy as np

from pymc_tpa.ball.density import Space
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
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
    lows, sizes = _ranges(space, x)
    for column in rng.permutation(np.flatnonzero(target.discrete))[: sweep_length(space)]:
        trial = x.copy()
        trial[:, column] += _change(np.floor(x[:, column]) - lows[column], int(sizes[column]), rng)
        new_log_f, new_score = target.density(trial)
        moved = (-rng.standard_exponential(len(x)) < new_log_f - log_f) & np.isfinite(new_log_f)
        x[moved], log_f[moved], score[moved] = trial[moved], new_log_f[moved], new_score[moved]
    # In a random order the sweep is reversible under f, which leaves only the label's probability to test.
    proposal = target.locate(points.label, x, (log_f, score))
    return setting.decide(points, proposal, points.log_own - proposal.log_own)[0]


def _ranges(space: Space, x: Array) -> tuple[Array, Array]:
    """For each entry, the least value of its variable in ``x``, and the number of integers up to the greatest."""
    lows, sizes = np.zeros((2, space.dim))
    for block in space.blocks:
        if block.kind == "discrete" and block.size:
            values = np.floor(x[:, block.span])
            lows[block.span], sizes[block.span] = values.min(), np.ptp(values) + 1
    return lows, sizes


def _change(place: Array, size: int, rng: np.random.Generator) -> Array:
    """A symmetric step: to any other value if there are few, and otherwise near or far."""
    if 1 < size <= _FEW_VALUES:
        return (place + rng.integers(1, size, len(place))) % size - place
    return rng.choice([-1, 1], len(place)) * np.floor(float(size) ** (rng.random(len(place)) ** 3))
