"""The sections of a report that go beyond the ranking: terms, effects, robustness, and the growth of the evidence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.averaging import averaged
from pymc_tpa.analysis.comparison.inclusion import term_table
from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.named_tests.meta import pooled_effects, studies_of
from pymc_tpa.display.plots.comparison import plot_sensitivity, plot_sequential
from pymc_tpa.display.plots.forest import draw_forest, forest_size
from pymc_tpa.display.plots.inclusion import draw_inclusion, inclusion_size
from pymc_tpa.display.reports.parts import Section, Table, estimate_in_words, probability_in_words
from pymc_tpa.display.reports.pictures import Picture
from pymc_tpa.estimation.results.evidence import decimals, in_words
from pymc_tpa.support.arguments import stream

_DRAWS = 4000
_MOST_EFFECTS = 40
_MOST_POINTS = 40  # In the table of a curve.


def of_studies(weighing: Weighing) -> Iterator[Section]:
    """The mean effect and the forest plot, if the models are those of a meta-analysis."""
    if (studies := studies_of(weighing)) is None:
        return
    rows = list[tuple[str, ...]]()
    for name, ends in pooled_effects(weighing).items():
        low, median, high = _rounded(ends.tolist(), np.ptp(ends) / 4)
        rows.append((name, median, f"[{low}, {high}]"))
    priors = list(weighing.results.values())[-1].priors
    text = (
        f"Each of the {studies.sizes['study']:,} studies has a normal estimate of its own effect, with a known "
        "standard error. Those effects are normal about the mean effect μ, with the standard deviation τ. A null has "
        f"μ = 0, and a fixed model τ = 0. The largest model has {priors['effect']}, and {priors['heterogeneity']}."
    )
    picture = Picture(draw_forest, weighing, forest_size(weighing), "The studies and their mean effect")
    yield Section("The mean effect", text, Table(("Model", "Median", "95% interval"), rows, figures=True), picture)


def of_terms(weighing: Weighing) -> Iterator[Section]:
    """The evidence for each term and its averaged effect, if the models are those of a formula."""
    if weighing.terms and len(matched := term_table(weighing, True, 0.95)):
        overall = term_table(weighing, False, 0.95)
        rows = list[tuple[str, ...]]()
        for term in matched.index:
            factors = (_factor(table.loc[term]) for table in (matched, overall))
            rows.append((term, *factors, probability_in_words(overall["probability"][term])))
        text = (
            "Bayes factors for the models that have a term against those that lack it. Matched models differ in "
            "that term alone, and have no interaction of it."
        )
        header = ("Term", "Bayes factor, matched", "Bayes factor, all", "Probability")
        picture = Picture(draw_inclusion, weighing, inclusion_size(weighing), "The inclusion of each term", 2)
        table = Table(header, rows, figures=True)
        yield Section("Evidence for including each term", text, table, picture if weighing.study else None)
    if weighing.study and weighing.reliable and (rows := list(_effects(weighing))):
        text = (
            f"Posterior means and 95% credible intervals {weighing.study['effect_scale']}, averaged over the models; "
            "a term is 0 in a model that lacks it. The effects of a factor's levels sum to 0, and that of a covariate "
            f"is for one of its units. From {_DRAWS:,} draws."
        ) + f" The first {_MOST_EFFECTS} of {len(rows):,}; `average` gives all." * (len(rows) > _MOST_EFFECTS)
        table = Table(("Effect", "Mean", "95% interval"), rows[:_MOST_EFFECTS], figures=True)
        yield Section("Model-averaged effects", text, table)


def _factor(row: pd.Series) -> str:
    if row.reliable and from_log(row.log_bf_low) == from_log(row.log_bf_high):
        return from_log(row.log_bf)
    return f"{from_log(row.log_bf)} {in_words(row.log_bf_low, row.log_bf_high, from_log, row.reliable)}"


def _effects(weighing: Weighing) -> Iterator[tuple[str, ...]]:
    assert weighing.study is not None
    posterior = averaged(weighing, None, 0.0, _DRAWS, stream(0)).posterior
    for term, name in weighing.study["effects"].items():
        if name in posterior:
            variable = posterior[name]
            labels = (
                [f"{term}[{label}]" for label in variable[variable.dims[2]].values] if variable.ndim > 2 else [term]
            )
            for label, draws in zip(labels, variable.values.reshape(_DRAWS, -1).T):
                mean, low, high = _rounded([draws.mean(), *np.quantile(draws, [0.025, 0.975])], draws.std())
                yield label, mean, f"[{low}, {high}]"


def _rounded(values: list[float], spread: float) -> list[str]:
    """The ``values`` to two digits of their ``spread``."""
    if 0 < spread < 1e-5:
        return [f"{value:.2g}" for value in values]
    places = decimals(spread) if spread < 10 else 0
    return [f"{round(value, places) + 0.0:.{places}f}" for value in values]


def of_curve(kind: str, curve: pd.DataFrame) -> Section:
    """The section of a table from `sensitivity` or `sequential`, as ``kind`` says."""
    column, words = ("log_bf", "Log Bayes factor") if "log_bf" in curve else ("log_evidence", "Log evidence")
    curve = curve.sort_index()
    values = curve[column]
    first, last = curve.index[[0, -1]]
    name = str(curve.index.name)
    shown, what = (from_log, "Bayes factor") if column == "log_bf" else ("{:.2f}".format, "log evidence")
    if all(models := curve.attrs.get("models", [""])):
        what += " of " + " against ".join(f"“{model}”" for model in models)
    start, end, lowest, highest = map(shown, (values.iloc[0], values.iloc[-1], values.min(), values.max()))
    if kind == "sequential":
        title = "Evidence as the data grew"
        text = f"The {what} is {start} after {first:,} rows, and {end} after {last:,}."
    else:
        title = "Sensitivity to the prior"
        text = f"For {name} from {first:g} to {last:g}, the {what} lies between {lowest} and {highest}."
    doubtful = frozenset(np.flatnonzero(~curve["reliable"].to_numpy(bool)).tolist())
    listed = curve if doubtful else curve.iloc[np.unique(np.linspace(0, len(curve) - 1, _MOST_POINTS).astype(int))]
    ends = zip(listed.index, listed[column], listed[f"{column}_low"], listed[f"{column}_high"], listed["reliable"])
    rows: list[tuple[str, ...]] = [
        (f"{at:.3g}" if isinstance(at, float) else str(at), estimate_in_words(*estimate)) for at, *estimate in ends
    ]
    text += f" The table has {len(listed)} of the {len(curve):,} points." * (len(listed) < len(curve))
    text += f" {len(doubtful)} of these points are NOT RELIABLE." * bool(doubtful)
    picture = Picture(plot_sequential if kind == "sequential" else plot_sensitivity, curve, (7, 3.6), title)
    return Section(title, text, Table((name, words), rows, doubtful, figures=True), picture, is_folded=True)
