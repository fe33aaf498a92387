"""What a report says."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.scales import USUAL_SCALE, from_log
from pymc_tpa.analysis.comparison.search import causes_of, count_in_words
from pymc_tpa.analysis.comparison.study import NULL
from pymc_tpa.analysis.comparison.tables import ranking
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.named_tests.result import NamedTest
from pymc_tpa.density.model.bambi import DEFAULT_PRIORS
from pymc_tpa.display.plots.comparison import compare_size, plot_compare
from pymc_tpa.display.plots.hypothesis import count_panels, plot_hypothesis
from pymc_tpa.display.reports.findings import of_curve, of_studies, of_terms
from pymc_tpa.display.reports.methods import of_methods, tables_of
from pymc_tpa.display.reports.parts import Content, Details, Table, estimate_in_words, probability_in_words
from pymc_tpa.display.reports.pictures import Picture
from pymc_tpa.estimation.results.evidence import Evidence, in_words

_MOST_SUBMODELS = 20  # Of a formula. The rest are in the table from which the report is made.


def content_of(
    weighing: Weighing, title: str, scale: str, curves: Mapping[str, pd.DataFrame], factor: BayesFactor | None
) -> Content:
    """``curves`` are the tables of `sensitivity` and `sequential`, by those names. The models may be a ``factor``'s."""
    whole = ranking(weighing, 0.95)
    is_doubtful = [not weighing.results[name].reliable for name in whole.index]
    is_shown = (
        (whole["rank"] < _MOST_SUBMODELS)
        | pd.Series(is_doubtful, whole.index)
        | whole.index.isin([NULL, weighing.reference])
    )
    table = whole[is_shown] if weighing.terms else whole
    results = {str(name): weighing.results[name] for name in table.index}
    against = "the first model" if weighing.reference is None else f"“{weighing.reference}”"
    test = factor if isinstance(factor, NamedTest) else None
    left_out = weighing.count - len(table)
    return Content(
        title=title,
        alarms=[*_alarms(results), *filter(None, [weighing.data.conflict]), *causes_of(weighing.search)],
        conclusion=_sentence(test, scale) if test else _conclusion(results, whole, scale, weighing),
        notes=[*_notes(results), *filter(None, [weighing.data.note]), *(test or weighing).notes],
        table=_main_table(results, table, table.index[0] if weighing.reference is None else weighing.reference),
        caption=(
            f"Natural logarithms; Bayes factors are against {against}. Brackets hold 95% credible intervals for the "
            "numerical error, where that shows."
            + f" {count_in_words(left_out)} less probable models are left out."
            * bool(left_out)
        ),
        pictures=list(_pictures(whole, factor)),
        sections=[
            *of_studies(weighing),
            *of_terms(weighing),
            *(of_curve(kind, curve) for kind, curve in curves.items()),
            *of_methods(weighing, next(iter(results.values()))),
        ],
        details=[Details(name, result, tables_of(result)) for name, result in results.items()],
    )


def _sentence(test: NamedTest, scale: str) -> str:
    """The test in words, on its own scale of grades unless the report names another than the usual one."""
    return (test if scale == USUAL_SCALE else replace(test, scale=scale)).sentence


def _pictures(table: pd.DataFrame, factor: BayesFactor | None) -> Iterator[Picture]:
    if len(table) > 1 and not isinstance(factor, NamedTest):
        yield Picture(plot_compare, table, compare_size(table), "Log Bayes factors")
    if factor is not None and (panels := count_panels(factor)):
        yield Picture(plot_hypothesis, factor, (2.4 + 3.2 * panels, 3.4), "Prior and posterior", panels)


def _alarms(results: dict[str, Evidence]) -> Iterator[str]:
    for name, result in results.items():
        if not result.reliable:
            yield f"The evidence of “{name}” is NOT RELIABLE. {' '.join(result._causes)}"


def _notes(results: dict[str, Evidence]) -> Iterator[str]:
    if improper := next(iter(results.values())).improper:
        yield (
            f"The prior of {', '.join(improper)} is improper. Each log evidence therefore has the same arbitrary "
            "constant, which cancels in Bayes factors."
        )
    yield from [note for result in results.values() for note in result.notes if note.startswith(DEFAULT_PRIORS)][:1]
    for name, result in results.items():
        yield from (f"“{name}”: {note}" for note in result.notes if not note.startswith(DEFAULT_PRIORS))
        if not result.complete:
            yield f"The count for “{name}” was stopped early, so its interval is wider than was asked."


def _conclusion(results: dict[str, Evidence], table: pd.DataFrame, scale: str, weighing: Weighing) -> str:
    (best, first), *rest = results.items()
    doubt = "" if weighing.reliable else "Do not rely on this: see the warning. "
    if not rest:
        estimate = estimate_in_words(first.log_evidence, *first.interval(), first.reliable)
        return f"{doubt}The log evidence of “{best}” is {estimate}."
    if weighing.data.conflict:
        return f"{doubt}The models were fitted to different data, so they are neither ranked nor graded."
    equal = table["prior"].min() > (1 - 1e-9) * table["prior"].max()
    rivals = [(f"“{rest[0][0]}”{', the next,' * (len(rest) > 1)}", *rest[0])]
    if weighing.terms and NULL in results and NULL not in (best, rest[0][0]):
        rivals.append(("the null model", NULL, results[NULL]))
    text = (
        f"{doubt}“{best}” is the most probable of the {count_in_words(weighing.count)} models, with posterior "
        f"probability {probability_in_words(table['probability'].iloc[0])} under {'equal' if equal else 'the stated'} "
        "prior probabilities."
    )
    for called, name, rival in rivals:
        factor = BayesFactor(first, rival, (f"“{best}”", f"“{name}”"), scale, True)
        low, high = factor.interval()
        ends = f"{from_log(low)} to {from_log(high)}" if factor.reliable else in_words(low, high, from_log, False)
        ends = "" if factor.reliable and from_log(low) == from_log(high) else f" (95% interval {ends})"
        text += f" Its Bayes factor against {called} is {from_log(factor.log_bf)}{ends}: {factor.grade}."
    return text


def _main_table(results: dict[str, Evidence], table: pd.DataFrame, base: object) -> Table:
    rows = list[tuple[str, ...]]()
    is_base_sound = table["reliable"].iloc[list(table.index).index(base)]
    for (name, result), row in zip(results.items(), table.itertuples()):
        factor = estimate_in_words(row.log_bf, row.log_bf_low, row.log_bf_high, row.reliable and is_base_sound)
        low = f"{row.probability_low:.3f}"
        high = f"{row.probability_high:.3f}"
        rows.append(
            (
                name,
                estimate_in_words(row.log_evidence, row.log_evidence_low, row.log_evidence_high, result.reliable),
                "0" if row.Index == base else factor,
                f"{row.prior:.3g}",
                probability_in_words(row.probability)
                + f" [{low}, {high}]" * bool(table["reliable"].all() and low != high),
                "yes" if row.reliable else "NO",
            )
        )
    alarming = frozenset(i for i, result in enumerate(table["reliable"]) if not result)
    return Table(
        ("Model", "Log evidence", "Log Bayes factor", "Prior", "Posterior probability", "Reliable"),
        rows,
        alarming,
        True,
    )
