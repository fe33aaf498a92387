"""The likelihood of the log odds ratio ψ of a 2 × 2 table, with the other shares integrated out over their prior.

It is the table's evidence, times the posterior density of ψ over its prior density. Under a Dirichlet, ψ is the
difference of the log odds in the two rows, which are independent; so each of those densities is a convolution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_tpa.analysis.named_tests import line
from pymc_tpa.analysis.named_tests.effects import REAL, Effect
from pymc_tpa.analysis.named_tests.gunel_dickey import log_evidences
from pymc_tpa.analysis.named_tests.priors import Prior
from pymc_tpa.analysis.named_tests.quadrature import Distribution, log_integrals
from pymc_tpa.support.arguments import Array

_LARGEST = 200.0  # Of ψ. Beyond it, the likelihood is flat to rounding, or next to nothing.
_TAIL = 40.0  # Beyond the peaks, each density falls at least by a factor of e for each unit.


def _log_odds_density(x: Array, first: Array, second: Array) -> Array:
    """The log density of the log odds of a beta variable."""
    return first * special.log_expit(x) + second * special.log_expit(-x) - special.betaln(first, second)


def _log_odds_peak(first: Array, second: Array) -> tuple[Array, Array]:
    return np.log(first / second), np.sqrt(1 / first + 1 / second)


def log_density_of_psi(shapes: Array, psi: Array) -> Array:
    """The log density at each row of ``psi``, under the Dirichlet with the four ``shapes`` of that row."""
    a, b, c, d = np.repeat(shapes, psi.shape[1], axis=0).T
    shift = psi.ravel()

    def log_f(rows: Array, x: Array) -> Array:
        upper = _log_odds_density(x, a[rows, None], b[rows, None])
        return upper + _log_odds_density(x - shift[rows, None], c[rows, None], d[rows, None])

    cuts = np.hstack([line.around(*_log_odds_peak(a, b)), line.around(*_log_odds_peak(c, d)) + shift[:, None]])
    edges = np.sort(np.column_stack([cuts, cuts.min(1) - _TAIL, cuts.max(1) + _TAIL]))
    return log_integrals(log_f, edges).values.reshape(psi.shape)


def first_log_odds(psi: float, concentration: float, rng: np.random.Generator) -> float:
    """A draw of the log odds in the first row, from their prior given ψ."""

    def log_f(_: Array, x: Array) -> Array:
        return _log_odds_density(x, shape, shape) + _log_odds_density(x - psi, shape, shape)

    shape = np.array(concentration)
    ends = np.sort([0.0, np.clip(psi, -_LARGEST, _LARGEST)])
    edges = np.array([[ends[0] - _TAIL, ends[0], ends.mean(), ends[1], ends[1] + _TAIL]])
    return float(Distribution.of(log_f, edges).quantile(rng.random(1))[0])


@dataclass(frozen=True)
class OddsRatio:
    """A `Likelihood`, whose statistics are the four counts."""

    plan: str
    concentration: float

    effect = Effect("log_odds_ratio", "ψ", "the log odds ratio", REAL)
    null = 0.0

    def default_prior(self, scale: float) -> Prior:
        def log_density(psi: Array) -> Array:
            return np.where(np.abs(psi) < _LARGEST, self._log_density(np.zeros((len(psi), 4)), psi), -np.inf)

        cuts = 2 / scale**0.5 * np.array([-15, -4, 0, 4, 15])
        return Prior(log_density, cuts, f"Gunel and Dickey's prior of concentration {scale:g}", scale)

    def _log_density(self, counts: Array, psi: Array) -> Array:
        return log_density_of_psi(counts + self.concentration, psi.clip(-_LARGEST, _LARGEST))

    def log_density(self, statistics: Array, u: Array) -> Array:
        whole = log_evidences(statistics.reshape(-1, 2, 2), self.plan, self.concentration)[0]
        return whole[:, None] + self._log_density(statistics, u) - self._log_density(0 * statistics, u)

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        counts = statistics + 0.5
        return np.log(counts) @ [1, -1, -1, 1], np.sqrt((1 / counts).sum(1))
