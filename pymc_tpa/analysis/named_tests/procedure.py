"""The two halves of every test by name: how it sums up its data, and what its hypotheses say of that summary."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pymc_tpa.analysis.named_tests.effects import Effect
from pymc_tpa.analysis.named_tests.quadrature import TOLERANCE, Distribution
from pymc_tpa.support.arguments import Array

ALTERNATIVE, NULL = 0, 1  # The two hypotheses, as indices.


class Evidences(NamedTuple):
    """Log evidences and their errors, with a row for each hypothesis and a column for each data set."""

    values: Array
    errors: Array


class Summary(Protocol):
    """Turns a data set into a row of statistics."""

    @property
    def title(self) -> str:
        """The name of the test, in prose."""

    def statistics(self, *columns: Array) -> Array:
        """The statistics of the observations along the last axis; NaN where they have no finite Bayes factor."""

    def observed(self, statistics: Array) -> dict[str, Array]:
        """The statistics of one data set, by name."""

    def in_words(self, statistics: Array) -> str:
        """Its sizes and its test statistic."""


class Hypotheses(Protocol):
    """An alternative and a null, with their priors."""

    @property
    def effect(self) -> Effect: ...

    @property
    def names(self) -> tuple[str, str]: ...

    @property
    def priors(self) -> tuple[str, str]:
        """The prior under each, in words."""

    @property
    def regions(self) -> Sequence[Sequence[tuple[float, float]]]:
        """The intervals of the effect under each."""

    @property
    def scale_name(self) -> str:
        """The argument that sets the width of the default prior."""

    def with_scale(self, scale: float) -> "Hypotheses":
        """The same hypotheses, with that argument set to ``scale``."""

    def evidences(self, statistics: Array, tolerance: float = TOLERANCE) -> Evidences:
        """The evidences of each row of ``statistics``."""

    def distribution(self, statistics: Array, of_the_prior: bool = False) -> Distribution:
        """The posterior of the effect for one data set, or its prior, with no side or interval cut away."""

    def draws(self, statistics: Array, hypothesis: int, count: int, rng: np.random.Generator) -> Array:
        """Posterior draws of the effect under one hypothesis."""


class Procedure(NamedTuple):
    """A test without its data."""

    summary: Summary
    hypotheses: Hypotheses
