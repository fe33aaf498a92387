"""The result of a test by name."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.curves import ExactCurve, checked_counts
from pymc_tpa.analysis.comparison.scales import check_scale, from_log
from pymc_tpa.analysis.named_tests.account import Account, account_of, posterior_quantiles
from pymc_tpa.analysis.named_tests.procedure import ALTERNATIVE, NULL, Hypotheses, Procedure
from pymc_tpa.analysis.named_tests.samples import Sample
from pymc_tpa.density.model.groups import Labels
from pymc_tpa.estimation.estimate.assemble import from_quadrature, versions
from pymc_tpa.estimation.results.deferred import Deferred
from pymc_tpa.estimation.results.evidence import Evidence, decimals, html_rows
from pymc_tpa.support.arguments import Array, number
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import require_readable, warn

FORMAT_VERSION = 1
DRAWS = 4000
_POINTS_OF_A_SEQUENCE = 200


@dataclass(frozen=True, eq=False)
class Analysis:
    """The ``procedure`` of a test, its ``statistics``, and the ``columns`` behind those if the user gave any."""

    procedure: Procedure
    statistics: Array
    columns: tuple[Array, ...]


@dataclass(frozen=True, eq=False, repr=False)
class NamedTest(BayesFactor):
    """The :class:`BayesFactor` of a test by name, for the alternative ``a`` against the null ``b``.

    :func:`t_test`, :func:`correlation_test`, :func:`proportion_test` and :func:`contingency_test` return one.

    Attributes
    ----------
    dropped : int
        The observations, or pairs, that were left out for a missing value.
    """

    dropped: int = field(default=0, kw_only=True)
    _notes: tuple[str, ...] = field(default=(), kw_only=True)
    _source: Analysis | Account = field(kw_only=True)

    @cached_property
    def _account(self) -> Account:
        source = self._source
        return account_of(source.procedure, source.statistics) if isinstance(source, Analysis) else source

    @property
    def reliable(self) -> bool:
        """True: a test whose integral did not converge is refused."""
        return True

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done with the data, such as the dropping of missing values."""
        return self._notes

    @property
    def sentence(self) -> str:
        """The test, its data, its prior, the Bayes factor and the effect, in words for a paper."""
        account = self._account
        inverse = f" (BF01 = {from_log(-self.log_bf)})" * (self.log_bf < 0)
        dropped = f"; {self.dropped:,} dropped as missing" * bool(self.dropped)
        low, median, high = posterior_quantiles(account, [0.025, 0.5, 0.975])
        places = decimals((high - low) / 4)
        opening = "Without the restriction, the" if account["is_restricted"] else "The"
        return (
            f"A Bayesian {account['title']} ({account['data']}{dropped}), with {account['prior_words']}, gave "
            f"BF10 = {from_log(self.log_bf)}{inverse} for {self.names[0]} against {self.names[1]}: {self.grade}. "
            f"{opening} posterior median of {account['effect']} {account['symbol']} "
            f"was {median:.{places}f}, with 95% credible interval [{low:.{places}f}, {high:.{places}f}]."
        )

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The Bayes factor and the effect, as numbers.

        Parameters
        ----------
        prob : float
            The level of the effect's credible interval from ``low`` to ``high``.

        Returns
        -------
        pandas.DataFrame
            One row, with ``bf``, ``log_bf``, and the effect's ``median``, ``low`` and ``high``. Those are under the
            whole prior, whichever side or interval was tested.
        """
        tail = (1 - number("prob", prob, 0, 1)) / 2
        median, low, high = posterior_quantiles(self._account, [0.5, tail, 1 - tail])
        row = {"bf": self.bf, "log_bf": self.log_bf, "median": median, "low": low, "high": high}
        return pd.DataFrame([row], index=[self._account["title"]])

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(text, 79) for text in (self.sentence, *self.notes))

    def _repr_html_(self) -> str:
        rows = [("result", self.sentence), *(("note", note) for note in self.notes)]
        return html_rows(f"Bayes factor {from_log(self.log_bf)}", rows, alarm=False)

    def __reduce__(self) -> tuple[Any, ...]:
        plain = {name: getattr(self, name) for name in ("a", "b", "names", "scale", "dropped")}
        return unpacked, (plain | {"format_version": FORMAT_VERSION, "notes": self.notes, "account": self._account},)

    def __deepcopy__(self, memo: dict[int, Any]) -> "NamedTest":
        return self

    @property
    def _analysis(self) -> Analysis:
        if not isinstance(self._source, Analysis):
            raise ValueError("A stored test holds its result, and not its data. Run the test again.")
        return self._source

    def _at_scales(self, name: Any, scales: Array) -> ExactCurve:
        """The test at each of these ``scales`` of its default prior."""
        hypotheses = self._analysis.procedure.hypotheses
        if name not in ("prior_scale", hypotheses.scale_name):
            raise ValueError(f"For this test, `name` must be '{hypotheses.scale_name}', not {name!r}.")
        found = [hypotheses.with_scale(scale).evidences(self._analysis.statistics[None]) for scale in scales.tolist()]
        values, errors = np.concatenate(found, axis=-1)
        return ExactCurve(pd.Index(scales, name=hypotheses.scale_name), values, errors, self.names)

    def _at_rows(self, at: Sequence[int] | None) -> ExactCurve:
        """The test on the first n observations of each sample, for each n in ``at``."""
        analysis = self._analysis
        if not analysis.columns:
            raise ValueError("This test was given a summary, which has no first rows. Give it the observations.")
        summary, hypotheses = analysis.procedure
        rows = max(map(len, analysis.columns))
        usual = np.unique(np.linspace(1, rows, _POINTS_OF_A_SEQUENCE).round().astype(int))
        counts = usual if at is None else np.array(checked_counts(at, rows))
        statistics = np.array([summary.statistics(*(own[:n] for own in analysis.columns)) for n in counts])
        is_finite = np.isfinite(statistics).all(1)
        if at is not None and not is_finite.all():
            raise ValueError(
                f"The first {counts[~is_finite][-1]:,} rows are too few or too alike for a finite Bayes factor. "
                "Begin `at` later."
            )
        values, errors = hypotheses.evidences(statistics[is_finite])
        return ExactCurve(pd.Index(counts[is_finite], name="n"), values, errors, self.names)


def tested(procedure: Procedure, statistics: Array, sample: Sample, scale: str) -> NamedTest:
    """The result of the ``procedure`` for one row of ``statistics``."""
    scale = check_scale(scale)
    summary, hypotheses = procedure
    values, errors = hypotheses.evidences(statistics[None])
    name = hypotheses.effect.name
    results = [
        exact_result(
            values[hypothesis, 0],
            errors[hypothesis, 0],
            {name: hypotheses.priors[hypothesis]},
            summary.observed(statistics),
            partial(_draws, hypotheses, statistics, hypothesis),
        )
        for hypothesis in (ALTERNATIVE, NULL)
    ]
    for note in sample.notes:
        warn(note, UserWarning)
    analysis = Analysis(procedure, statistics, sample.columns)
    return NamedTest(
        results[0], results[1], hypotheses.names, scale, dropped=sample.dropped, _notes=sample.notes, _source=analysis
    )


def _draws(hypotheses: Hypotheses, statistics: Array, hypothesis: int, count: int, rng: Any) -> dict[str, Array]:
    return {hypotheses.effect.name: hypotheses.draws(statistics, hypothesis, count, rng)}


def exact_result(
    value: float, error: float, priors: dict[str, str], observed: Any, draw: Callable[[int, Any], dict[str, Array]]
) -> Evidence:
    """The result of a quadrature. ``draw`` gives so many posterior draws, when they are asked for."""
    settings = {"backend": "quadrature", "random_seed": 0, "versions": versions()}
    groups = Deferred(observed, lambda count, rng: (draw(count or DRAWS, rng), Labels({}, {})), (0,))
    return from_quadrature(float(value), float(error), settings, improper={}, priors=priors, _groups=groups)


def unpacked(plain: dict[str, Any]) -> NamedTest:
    """The test in a pickle. Pickles name this function, so it stays where it is."""
    require_readable("This test", plain["format_version"], FORMAT_VERSION)
    fields = {name: plain[name] for name in ("a", "b", "names", "scale", "dropped")}
    return NamedTest(**fields, _notes=plain["notes"], _source=plain["account"])
