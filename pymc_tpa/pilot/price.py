"""The one number by which maps are judged: the microseconds that it would take to finish with them."""

import math
from dataclasses import dataclass

from scipy import special

from pymc_tpa.pilot.settings import SETTINGS

USUAL_VARIANCE = 6.5e-4  # That of the default precision.
_OVERHEAD = 5.0  # Microseconds of Python for each point, in a population of the usual size.


@dataclass(frozen=True)
class Quality:
    """The ``misfit``, which is the variance of ln w, and the microseconds for an ``evaluation``.

    One cycle of local moves takes so many ``leaps``, and leaves the correlation ``memory``. Between modes that are
    ``apart``, only independence proposals pass.
    """

    misfit: float
    evaluation: float
    leaps: float = 2.0
    memory: float = 0.3
    apart: bool = False

    def price(self, variance: float | None) -> float:
        """The microseconds to reach this ``variance``, half of which is the count's."""
        refused = float(special.erf(self.misfit**0.5 / 2))
        local = _cycles(max(self.memory, refused**4) if self.apart else self.memory) * (self.leaps + 1)
        # A run takes about two draws. For each unit of misfit the center takes one, or a trajectory if there are many.
        counting = 2 * SETTINGS.least_log_ratio * min(local, _cycles(refused))
        center = self.misfit * (1 + self.leaps * min(self.misfit / 3, 1))
        return (counting + center) * (self.evaluation + _OVERHEAD) / ((variance or USUAL_VARIANCE) / 2)


def _cycles(memory: float) -> float:
    """The moves after which a point has forgotten its start, if one leaves this correlation."""
    return math.log(SETTINGS.forgotten) / math.log(min(max(memory, SETTINGS.forgotten), 0.999))
