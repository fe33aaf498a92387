"""Pool batches of runs into one estimate.

Batches from different pilots pool exactly. If batch i has kᵢ runs, the count Nᵢ and a center of log mass Cᵢ, then
ΣNᵢ is Poisson with mean (Σkᵢ) ln Z − ΣkᵢCᵢ. So together they are one count, whose center is the mean of the Cᵢ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymc_tpa.sampling.checks.of_the_count import diagnose
from pymc_tpa.sampling.count.batch import Batch
from pymc_tpa.sampling.diagnostic import Diagnostic, failures
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.tpa.ratio import Ratio


@dataclass(frozen=True, eq=False)
class Tally:
    """All the runs of one integral. ``earlier`` holds the estimates of attempts that failed a check."""

    batches: Sequence[Batch]
    earlier: Sequence[float] = ()

    @property
    def runs(self) -> int:
        return sum(batch.runs for batch in self.batches)

    @property
    def count(self) -> int:
        return sum(batch.count for batch in self.batches)

    @property
    def draws(self) -> Array:
        return np.concatenate([batch.joined("draws") for batch in self.batches])

    @property
    def log_center(self) -> float:
        return float(self._shares @ [batch.log_center for batch in self.batches])

    @property
    def center_se(self) -> float:
        return float(np.linalg.norm(self._shares * [batch.mean_weight[1] for batch in self.batches]))

    @property
    def missed_share(self) -> float:
        """The share of the mass that the draws were shown to lack."""
        return float(self._shares @ [batch.summary.missed_share for batch in self.batches])

    @property
    def other_se(self) -> float:
        """All the error but the count's: the center's, and the mass that is missed."""
        return float(np.hypot(self.center_se, np.log1p(self.missed_share)))

    @property
    def dispersion(self) -> float:
        return max(batch.dispersion for batch in self.batches)

    @property
    def log_integral(self) -> float:
        return self.log_center + self.count / self.runs

    @property
    def variance(self) -> float:
        return self.center_se**2 + self.dispersion * self.count / self.runs**2

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostic]:
        """Each check, with its worst outcome in any batch. A stored batch may be older than a check."""
        worst: dict[str, Diagnostic] = {}
        for batch in self.batches:
            for name, outcome in diagnose(batch).items():
                worst[name] = max(worst.get(name, outcome), outcome, key=_badness)
        return worst

    @property
    def allowance(self) -> float:
        """The standard deviation that is added if a check has failed: all the disagreement seen, or a half."""
        if not failures(self.diagnostics):
            return 0.0
        others = [*self.earlier, *(batch.summary.log_integral for batch in self.batches)]
        gaps = [abs(self.log_integral - other) for other in others]
        gaps += [abs(batch.bridge.disagreement()[0]) for batch in self.batches if not batch.summary.is_flat]
        return float(max(0.5, 3 * self.variance**0.5, *(gap for gap in gaps if np.isfinite(gap))))

    def ratio(self) -> Ratio:
        """The runs themselves. Each batch has its own balls, so with several the curve is their mean."""
        betas = np.sort(np.concatenate([batch.joined("betas") for batch in self.batches]))
        return Ratio(betas, self.runs, np.inf, min(batch.summary.radius for batch in self.batches), self.dispersion)

    @property
    def _shares(self) -> Array:
        return np.array([batch.runs for batch in self.batches]) / self.runs


def _badness(diagnostic: Diagnostic) -> tuple[bool, bool, float]:
    return not diagnostic.passed, diagnostic.ran, diagnostic.value
