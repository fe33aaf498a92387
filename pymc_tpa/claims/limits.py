"""An equality that puts a variable on its bound is a limit. It is held so near that the evidence no longer moves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pymc_tpa.claims.audit import TOLERANCE
from pymc_tpa.claims.ties import Ties
from pymc_tpa.core.arguments import Array

_CLOSER, _MOST_STEPS = 1e-4, 6
_NUDGE = 0.01  # Of the log distance.


@dataclass(frozen=True, eq=False)
class Limit:
    """``terms`` gives the terms of the density without ties. Some are the ``likelihood``, and some ``cancel`` against
    the prior's mass.
    """

    terms: Callable[[Array], Array]
    likelihood: Array
    cancel: Array

    def closeness(self, ties: Ties, prior: Array) -> float:
        """The share of the ties' distances beyond which the likelihood no longer changes, at draws of the ``prior``."""
        for step in range(_MOST_STEPS):
            closer = replace(ties, distances=_CLOSER**step * ties.distances)
            change = self._change(closer, prior, _CLOSER, self.likelihood)
            if not (np.abs(change[np.isfinite(change)]) > TOLERANCE).any():
                break
        return _CLOSER**step

    def is_reached(self, ties: Ties, posterior: Array) -> bool:
        """Whether the log evidence is level in the log distance. Its slope is the mean slope at ``posterior`` draws."""
        below, above = (self._change(ties, posterior, np.exp(side * _NUDGE), ~self.cancel) for side in (-1, 1))
        slopes = (above - below) / (2 * _NUDGE)
        # Draws that share an ancestor are alike, so the standard error is taken as three times the usual one.
        return bool(abs(slopes.mean()) <= 10 * TOLERANCE + 4.5 * 3 * slopes.std() / len(slopes) ** 0.5)

    def _change(self, ties: Ties, x: Array, factor: float, columns: Array) -> Array:
        before, after = (self.terms(replace(ties, distances=f * ties.distances).solved(x)) for f in (1, factor))
        return np.where(before == after, 0, after - before)[:, : len(columns)][:, columns].sum(1)
