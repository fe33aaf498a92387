"""Simulated studies, whatever they test: the Bayes factors at each look, and the shares that those make."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pymc_tpa.analysis.comparison.tables import with_ends
from pymc_tpa.support.arguments import Array

HYPOTHESES = ("H1", "H0")
MOST_SCORE = 4.0  # Standard errors, by which the mean posterior probability may differ from the prior one.
_MOST_UNKNOWN = 0.01  # The share of studies with no reliable Bayes factor.


@dataclass(frozen=True, eq=False)
class Studies:
    """The ``log_bf`` for H1, by hypothesis, study and look; NaN where it is not known, or was not needed.

    The hypotheses have these ``names``, and the looks these ``sizes``. Only data ``from_the_priors`` can check them.
    """

    log_bf: Array
    sizes: Sequence[Any]
    names: tuple[str, str]
    from_the_priors: bool
    words: str
    causes: Sequence[str] = ()

    def as_stopped(self, threshold: float) -> tuple[Array, Array]:
        """The log Bayes factor and the look at which each study stands, if it ends once it is past the threshold."""
        has_ended = ~(np.abs(self.log_bf) < np.log(threshold))
        looks = np.arange(len(self.sizes))
        last = np.minimum(np.where(has_ended.any(2), has_ended.argmax(2), looks[-1])[..., None], looks)
        return np.take_along_axis(self.log_bf, last, 2), last


def shares(log_bf: Array, threshold: float, prob: float) -> dict[str, Any]:
    """The columns of a design, with a row for each hypothesis and look.

    The intervals are Clopper and Pearson's. A study with no Bayes factor counts for neither side at the lower end,
    and for each at the upper.
    """
    count = log_bf.shape[1]
    for_the_truth = log_bf * np.array([1, -1])[:, None, None]
    unknown = np.isnan(log_bf).sum(1).ravel()
    known = np.maximum(count - unknown, 1)
    outcomes = {
        "right": for_the_truth >= np.log(threshold),
        "undecided": np.abs(log_bf) < np.log(threshold),
        "misleading": for_the_truth <= -np.log(threshold),
    }
    columns: dict[str, Any] = {}
    for name, happened in outcomes.items():
        fewest = happened.sum(1).ravel()
        most = fewest + unknown
        low = np.nan_to_num(special.betaincinv(fewest, count - fewest + 1, (1 - prob) / 2))
        high = np.nan_to_num(special.betaincinv(most + 1, count - most, (1 + prob) / 2), nan=1.0)
        columns |= with_ends(name, fewest / known, (low * (fewest > 0), high))
    probability = np.nansum(special.expit(log_bf), axis=1).ravel() / known
    return columns | {
        "probability": probability,
        "unknown": unknown / count,
        "reliable": unknown <= _MOST_UNKNOWN * count,
    }


def calibration(log_bf: Array) -> tuple[Array, Array]:
    """At each look, the mean posterior probability of H1 over both hypotheses, and its standard error.

    For data from the priors, that mean is ½. It may rest on rare studies that none of these resembles, so the error is
    never below that of one study, nor of those that have no Bayes factor.
    """
    count = log_bf.shape[1]
    probabilities = np.nan_to_num(special.expit(log_bf), nan=0.5)
    unseen = (1 + np.isnan(log_bf).sum((0, 1)) / MOST_SCORE) / count
    return probabilities.mean((0, 1)), np.sqrt(probabilities.var(1).sum(0) / count + unseen**2) / 2
