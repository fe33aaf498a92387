"""What a scout brings back: weighted points that may lie where the maps do not reach."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pymc_tpa.sampling.balls.target import Target
from pymc_tpa.sampling.curvature.latent import Latent
from pymc_tpa.sampling.weights import LUCKY, sum_without_luck
from pymc_tpa.support.arguments import Array

ANYWHERE = "anywhere"  # The place of a scout that looks at the whole posterior.
FEW_COORDINATES = 12  # In more, a scout that does without the maps is too slow, or does not get to the posterior.
_USUAL_ENTRIES = 8.0  # Of a chain, in a window and the count, into a place of the highest usual weight.


@dataclass(frozen=True, eq=False)
class Found:
    """Distinct points ``x``, each of which stands for one of these ``shares`` of the posterior's known mass.

    They bear on the diagnostic that is named by ``check``. Two finds in one ``place`` are of the same mass. In a tail,
    the coordinate that was followed is among the ``parents``. A further share may be ``out_of_reach`` of any map, as
    past the end of floating point. ``spread`` is that of ln w at the draws when the points were found, and
    ``log_mass`` the known mass.
    """

    check: str
    place: object
    x: Array
    log_f: Array
    shares: Array
    parents: tuple[int, ...] = ()
    out_of_reach: float = 0.0
    spread: float = np.inf
    log_mass: float = 0.0
    _behind: dict[Latent | None, tuple[Array, Any]] = field(default_factory=dict, init=False)

    def relative_to(self, log_mass: float) -> "Found":
        """The same find, in shares of this known mass."""
        factor = float(np.exp(min(self.log_mass - log_mass, 100)))
        return replace(self, shares=factor * self.shares, out_of_reach=factor * self.out_of_reach, log_mass=log_mass)

    def take(self, rows: Array) -> "Found":
        """The points in these ``rows``."""
        return replace(self, x=self.x[rows], log_f=self.log_f[rows], shares=self.shares[rows])

    def log_weights(self, target: Target) -> Array:
        """ln w at the points. The inverse of a latent map is expensive, so it is kept."""
        reference = target.reference
        if reference.latent not in self._behind:
            self._behind[reference.latent] = reference.from_model(self.x)
        return target.log_weights_behind(*self._behind[reference.latent], self.log_f)

    def missed_share(self, usual: float, target: Target) -> float:
        """The share of the mass at these points that chains miss, if ``usual`` is the highest usual ln w.

        An independence proposal enters a place at a rate that is inversely proportional to its weight.
        """
        if len(self.x) <= LUCKY:
            return self.out_of_reach
        entries = _USUAL_ENTRIES * np.exp(usual - self.log_weights(target))
        return sum_without_luck(self.shares * np.exp(-entries)) + self.out_of_reach
