"""The test of one proportion."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pymc_tpa.analysis.formulas.columns import tidy
from pymc_tpa.analysis.named_tests.effects import CHANCE, Effect
from pymc_tpa.analysis.named_tests.one_effect import OneEffect
from pymc_tpa.analysis.named_tests.priors import Prior, chosen_prior
from pymc_tpa.analysis.named_tests.procedure import Procedure
from pymc_tpa.analysis.named_tests.result import NamedTest, tested
from pymc_tpa.analysis.named_tests.samples import Sample, apart, count_of, is_number, labels_in
from pymc_tpa.support.arguments import Array, number
from pymc_tpa.support.errors import quoted

SCALE = 0.5


def proportion_test(
    successes: ArrayLike,
    n: int | None = None,
    p: float = 0.5,
    *,
    success: Any = None,
    alternative: str = "two-sided",
    null: tuple[float, float] | None = None,
    prior: Any = None,
    prior_scale: float = SCALE,
    scale: str = "kass-raftery",
) -> NamedTest:
    """The Bayes factor for a chance θ other than ``p``, as in R's BayesFactor.

    Parameters
    ----------
    successes : int or array_like
        Their count. Or the outcome of each trial, as booleans, 0 and 1, or labels; missing ones are dropped.
    n : int, optional
        With a count, the number of trials.
    p : float
        The chance under the null.
    success : optional
        With labels, the one that counts as a success.
    alternative : {"two-sided", "less", "greater"}
        The side of the null on which the alternative lies.
    null : (float, float), optional
        An interval of θ, in place of θ = ``p``.
    prior : PyMC distribution, optional
        An informed prior of θ itself, such as JASP's default ``pm.Beta.dist(1, 1)``. It is cut to (0, 1).
    prior_scale : float
        The scale of the default prior, which is logistic on the log odds, about those of ``p``.
    scale : {"kass-raftery", "jeffreys"}
        The scale of the verbal grade.

    Returns
    -------
    NamedTest
        A :class:`BayesFactor` for the alternative, which :func:`sensitivity`, :func:`sequential`,
        :func:`plot_hypothesis` and :func:`report` take.

    Examples
    --------
    >>> round(proportion_test(15, 25).bf, 2)
    0.66
    """
    test = procedure(p, alternative, null, prior, prior_scale)
    if is_number(successes):
        trials = count_of("n", n, 1)
        return tested(test, np.array([count_of("successes", successes, 0, trials), trials], float), Sample(), scale)
    if n is not None:
        raise ValueError(
            "Give one count with `n`, or the outcomes without it. To compare two proportions, use `contingency_test`."
        )
    sample = _outcomes(successes, success)
    return tested(test, test.summary.statistics(*sample.columns), sample, scale)


def procedure(p: Any, alternative: Any, null: Any, prior: Any, prior_scale: Any) -> Procedure:
    likelihood = Binomial(number("p", p, 0, 1))
    chosen = chosen_prior(prior, prior_scale, SCALE, likelihood.default_prior, likelihood.effect)
    return Procedure(likelihood, OneEffect.of(likelihood, chosen, alternative, null))


def _outcomes(values: Any, success: Any) -> Sample:
    codes, levels = labels_in("successes", values)
    sample = apart(codes)
    if not levels:
        raise ValueError("`successes` holds no outcome.")
    label = f"{success:.15g}" if isinstance(success, float) else tidy(success)
    is_binary = set(levels) <= {"0", "1"} or set(levels) <= {"False", "True"}
    if success is None and not is_binary:
        raise ValueError(
            f"`successes` must be a count, or outcomes that are 0 and 1, and holds {quoted(levels[:5])}. For labels, "
            "name the one that counts as `success=`."
        )
    # If all the trials failed, no outcome is the success.
    if success is not None and label not in levels and not (is_binary and success in (0, 1)):
        raise ValueError(f"No outcome is '{label}'; they are {quoted(levels[:20])}. If that is right, give 0 and `n`.")
    wanted = {label}
    if is_binary:
        wanted = {"0", "False"} if label in ("0", "False") else {"1", "True"}
    is_success = np.array([level in wanted for level in levels], float)
    return replace(sample, columns=(is_success[sample.columns[0].astype(int)],))


@dataclass(frozen=True)
class Binomial:
    """The binomial probability, as a function of the log odds. The statistics are the successes and the trials."""

    null: float

    title = "test of a proportion"
    effect = Effect("theta", "θ", "the chance", CHANCE)

    def default_prior(self, scale: float) -> Prior:
        center = special.logit(self.null)

        def log_density(u: Array) -> Array:
            distance = np.abs(u - center) / scale
            return -distance - 2 * np.log1p(np.exp(-distance)) - np.log(scale)

        cuts = center + scale * np.array([-20, -5, 0, 5, 20])
        return Prior(log_density, cuts, f"a logistic prior of scale {scale:.3g} in log odds", scale)

    def statistics(self, *columns: Array) -> Array:
        [outcomes] = columns
        return np.stack(np.broadcast_arrays(outcomes.sum(-1, dtype=float), outcomes.shape[-1]), axis=-1)

    def observed(self, statistics: Array) -> dict[str, Array]:
        return {"successes": statistics[:1], "n": statistics[1:]}

    def in_words(self, statistics: Array) -> str:
        return f"{statistics[0]:,.0f} of n = {statistics[1]:,.0f}"

    def peak(self, statistics: Array) -> tuple[Array, Array]:
        successes = statistics[:, 0] + 0.5
        failures = statistics[:, 1] - statistics[:, 0] + 0.5
        return np.log(successes / failures), np.sqrt(1 / successes + 1 / failures)

    def log_density(self, statistics: Array, u: Array) -> Array:
        successes, trials = statistics.T[..., None]
        failures = trials - successes
        ways = -np.log1p(trials) - special.betaln(successes + 1, failures + 1)
        return ways + successes * special.log_expit(u) + failures * special.log_expit(-u)
