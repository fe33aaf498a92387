"""A table of models that shows what matters first."""

import html
import re
import shutil
import textwrap
from typing import Any, ClassVar

import pandas as pd

from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.comparison.search import count_in_words
from pymc_tpa.analysis.comparison.study import NULL

_FIRST = ["log_bf", "probability", "log_evidence", "se", "reliable"]
_FACTOR = "BF10"
_MOST_PLAIN = 15  # Covariates whose range is printed.
_NAME_WIDTH = 27  # With the columns above, 80 characters.


def carried_by(table: pd.DataFrame) -> Any:
    """The weighing of the models of a table; None if it has none. In an older pickle it is among the `attrs`."""
    return vars(table).get("_carried") or table.attrs.get("pymc_tpa")


def _probabilities(column: pd.Series) -> pd.Series:
    """The ``column``, as text with an exponent if three decimals would show next to nothing of any."""
    return column.map("{:.1e}".format) if column.max() < 0.01 else column


class ComparisonTable(pd.DataFrame):
    """A DataFrame in all but its printed form. pandas would hide the middle columns, which hold the answer.

    It carries its results in an attribute, which pandas copies and pickles. `attrs` must be JSON, for Parquet.
    """

    _metadata: ClassVar = ["_carried"]
    _carried: Any = None

    @property
    def _constructor(self) -> Any:
        return ComparisonTable

    def _is_whole(self) -> bool:
        return {*_FIRST, "rank", "log_bf_low"} <= set(self.columns) and self.columns.is_unique and len(self) > 0

    @property
    def _weighing(self) -> Any:
        return carried_by(self)

    def _factors(self, rows: int) -> list[str] | None:
        """The Bayes factors of the first ``rows`` against the null, if these are the submodels of a formula."""
        if not getattr(self._weighing, "terms", None) or NULL not in self._weighing.results:
            return None
        null = self._weighing.results[NULL].log_evidence
        return [from_log(value - null) for value in self["log_evidence"].iloc[:rows]]

    def _remarks(self) -> list[tuple[str, str]]:
        """What the Bayes factors are against, what every model includes, and how the data were read."""
        reference = getattr(self._weighing, "reference", None)
        study = getattr(self._weighing, "study", None)
        against = "the best model" if reference is None else f"'{reference}'"
        remarks = [("log_bf", f"against {against}")] if study or reference is not None else []
        if self._factors(0) is not None:
            remarks.insert(0, (_FACTOR, f"the Bayes factor against the null model, '{NULL}'"))
        if study:
            remarks.append(("every model includes", ", ".join(["the intercept", *study["includes"]])))
        if getattr(self._weighing, "search", None):
            among = f"among all {count_in_words(self._weighing.count)} submodels, by a search"
            remarks.append(("probability", f"{among}; those listed have {self._weighing.probabilities.sum():.3g}"))
        reading = list(self.attrs.get("reading", ()))
        plain = [each for each in reading if re.fullmatch(r"a covariate, from \S+ to \S+", each[1])][_MOST_PLAIN:]
        rest = [(f"{len(plain):,} more columns", "covariates; `attrs['reading']` has their ranges")] * bool(plain)
        return [*remarks, *(each for each in reading if each not in plain), *rest]

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        rows = pd.get_option("display.max_rows") or len(self)
        shown = pd.DataFrame(self[_FIRST]).head(rows)
        if (factors := self._factors(rows)) is not None:
            shown = shown.drop(columns="log_evidence")
            shown.insert(0, _FACTOR, factors)
        shown["probability"] = _probabilities(shown["probability"])
        header, *lines = shown.to_string(index=False, float_format="{:.3f}".format).split("\n")
        names = [str(name) for name in shown.index]
        width = min(max(map(len, names)), max(_NAME_WIDTH, shutil.get_terminal_size().columns - len(header) - 2))
        text = [f"{'':{width}}  {header}"]
        for name, line in zip(names, lines):
            *above, last = textwrap.wrap(name, width, subsequent_indent=" ") or [""]
            text += [*above, f"{last:{width}}  {line}"]
        text += [f"... and {len(self) - rows:,} more models"] * (len(self) > rows)
        text.append("Also: rank, prior, and _low and _high of log_bf, probability, log_evidence.")
        text += [textwrap.fill(f"{name}: {words}", 79, subsequent_indent="  ") for name, words in self._remarks()]
        return "\n".join([*text, *(textwrap.fill(note, 79) for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        if not self._is_whole():
            return pd.DataFrame(self)._repr_html_()
        first = ["log_bf", "log_bf_low", "log_bf_high", "probability", "log_evidence", "se", "reliable"]
        rows = pd.get_option("display.max_rows") or len(self)
        table = pd.DataFrame(self[[name for name in dict.fromkeys([*first, *self.columns]) if name in self]]).head(rows)
        if (factors := self._factors(rows)) is not None and _FACTOR not in table:
            table.insert(0, _FACTOR, factors)
        table["probability"] = _probabilities(table["probability"])
        with pd.option_context("display.float_format", "{:.3f}".format, "display.max_colwidth", 200):
            text = table._repr_html_()
        lines = [f"... and {len(self) - rows:,} more models"] * (len(self) > rows)
        lines += [f"<b>{html.escape(name)}</b>: {html.escape(words)}" for name, words in self._remarks()]
        notes = ["<br>".join(lines)] * bool(lines) + [html.escape(note) for note in self.attrs.get("notes", ())]
        return text and text + "".join(f'<p class="tex2jax_ignore mathjax_ignore">{note}</p>' for note in notes)
