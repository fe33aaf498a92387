"""What a report says, as plain text that each format then escapes."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from pymc_tpa.comparison.bayes_factor import BayesFactor
from pymc_tpa.comparison.inclusion import term_table
from pymc_tpa.comparison.scales import from_log
from pymc_tpa.comparison.tables import ranking
from pymc_tpa.comparison.weighing import Weighing
from pymc_tpa.model.bambi import DEFAULT_PRIORS
from pymc_tpa.results.evidence import Evidence, decimals, in_words

INCLUSION, READING = "Evidence for including each term", "The data"


@dataclass(frozen=True)
class Table:
    """Rows of text; those in ``alarming`` stand out."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    alarming: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Details:
    """One model's part of a report."""

    name: str
    result: Evidence
    tables: dict[str, Table]


@dataclass(frozen=True, eq=False)
class Content:
    title: str
    alarms: list[str]
    conclusion: str
    notes: list[str]
    ranking: pd.DataFrame
    table: Table
    caption: str
    inclusion: Table | None
    reading: Table | None
    details: list[Details]
    methods: str


def content_of(weighing: Weighing, title: str, scale: str) -> Content:
    table = ranking(weighing, 0.95)
    results = {str(name): weighing.results[name] for name in table.index}
    return Content(
        title=title,
        alarms=[*_alarms(results), *filter(None, [weighing.data.conflict])],
        conclusion=_conclusion(results, table, scale, weighing),
        notes=[*_notes(results), *filter(None, [weighing.data.note]), *weighing.notes],
        ranking=table,
        table=_main_table(results, table),
        caption=(
            "Natural logarithms; Bayes factors are against the first model. Brackets hold 95% credible intervals "
            "for the numerical error."
        ),
        inclusion=_inclusion(weighing),
        reading=Table(("Column", "Read as"), list(weighing.reading)) if weighing.reading else None,
        details=[Details(name, result, _tables(result)) for name, result in results.items()],
        methods=_methods(results),
    )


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


def _probability(value: float) -> str:
    return "< 0.001" if value < 0.0005 else "> 0.999" if value > 0.9995 else f"{value:.3f}"


def _conclusion(results: dict[str, Evidence], table: pd.DataFrame, scale: str, weighing: Weighing) -> str:
    (best, first), *rest = results.items()
    doubt = "" if weighing.reliable else "Do not rely on this: see the warning. "
    if not rest:
        estimate = _estimate(first.log_evidence, *first.interval(), first.se, first.reliable)
        return f"{doubt}The log evidence of “{best}” is {estimate}."
    if weighing.data.conflict:
        return f"{doubt}The models were fitted to different data, so they are neither ranked nor graded."
    factor = BayesFactor(first, rest[0][1], (f"“{best}”", f"“{rest[0][0]}”"), scale, True)
    low, high = factor.interval()
    ends = f"{from_log(low)} to {from_log(high)}" if factor.reliable else in_words(low, high, from_log, False)
    equal = table["prior"].max() - table["prior"].min() < 1e-12
    return (
        f"{doubt}“{best}” is the most probable of the {len(results)} models, with posterior probability "
        f"{_probability(table['probability'].iloc[0])} under {'equal' if equal else 'the stated'} prior probabilities. "
        f"Its Bayes factor against “{rest[0][0]}”{', the next,' * (len(rest) > 1)} is {from_log(factor.log_bf)} "
        f"(95% interval {ends}): {factor.grade}."
    )


def _estimate(value: float, low: float, high: float, se: float, holds: bool) -> str:
    places = max(decimals(se) - 1, 2)
    ends = in_words(low, high, lambda end: f"{end:.{places}f}", holds)
    return f"{value:.{places}f} {ends if holds else f'({ends})'}"


def _main_table(results: dict[str, Evidence], table: pd.DataFrame) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            name,
            _estimate(row.log_evidence, row.log_evidence_low, row.log_evidence_high, row.se, results[name].reliable),
            _estimate(row.log_bf, row.log_bf_low, row.log_bf_high, row.se, row.reliable and table["reliable"].iloc[0])
            if row.rank
            else "0",
            f"{row.prior:.3g}",
            _probability(row.probability)
            + f" [{row.probability_low:.3f}, {row.probability_high:.3f}]"
            * bool(table["reliable"].all() and row.probability_high > 0.0005 and row.probability_low < 0.9995),
            "yes" if row.reliable else "NO",
        )
        for name, row in zip(results, table.itertuples())
    ]
    alarming = frozenset(i for i, result in enumerate(table["reliable"]) if not result)
    return Table(
        ("Model", "Log evidence", "Log Bayes factor", "Prior", "Posterior probability", "Reliable"), rows, alarming
    )


def _inclusion(weighing: Weighing) -> Table | None:
    if not weighing.terms or not len(matched := term_table(weighing, True, 0.95)):
        return None
    overall, rows = term_table(weighing, False, 0.95), list[tuple[str, ...]]()
    for term in matched.index:
        both = (table.loc[term] for table in (matched, overall))
        factors = [f"{from_log(r.log_bf)} {in_words(r.log_bf_low, r.log_bf_high, from_log, r.reliable)}" for r in both]
        rows.append((term, *factors, _probability(overall["probability"][term])))
    return Table(("Term", "Bayes factor, matched models", "Bayes factor, all models", "Posterior probability"), rows)


def _tables(result: Evidence) -> dict[str, Table]:
    checks, settings = result.diagnostics, dict(result.settings)
    versions = ", ".join(f"{package} {number}" for package, number in settings.pop("versions").items())
    run = {
        "runs (k)": f"{result.runs:,}",
        "shrinks (N)": f"{result.count:,}",
        "log mass of the center": f"{result.log_center:.4f} (standard error {result.center_se:.4f})",
        "modes": f"{result.n_modes:,}",
    } | {name.replace("_", " "): str(value) for name, value in settings.items()}
    corrections: list[tuple[str, ...]] = [(text, f"{value:+.4f}") for text, value in result.corrections.items()]
    tables = {
        "Priors": Table(("Variable", "Prior"), list(result.priors.items())),
        "Corrections": Table(("For", "Added to the log evidence"), corrections or [("none needed", "0")]),
        "Run": Table(("Setting", "Value"), [*run.items(), ("versions", versions)]),
        "Diagnostics": Table(
            ("Check", "Value", "Limit", "Outcome"),
            [
                (name, f"{c.value:.3g}", f"{c.limit:g}", "passed" if c.passed else "FAILED")
                for name, c in checks.items()
            ],
            frozenset(i for i, check in enumerate(checks.values()) if not check.passed),
        ),
    }
    return {name: table for name, table in tables.items() if table.rows}


def _methods(results: dict[str, Evidence]) -> str:
    versions = next(iter(results.values())).settings["versions"]
    fewest, most = (f"{pick([r.runs for r in results.values() if r.runs] or [0]):,}" for pick in (min, max))
    centers = {result.settings["center"] for result in results.values()}
    how = " or ".join(sorted({"auto": "bridge sampling", "flat": "uniform draws"}[center] for center in centers))
    passed = (
        "All checks passed."
        if all(r.reliable for r in results.values())
        else "Some checks FAILED, and those intervals were widened."
    )
    runs = fewest if fewest == most else f"{fewest} to {most}"
    return (
        "Marginal likelihoods were estimated with the Tootsie Pop Algorithm of Huber and Schott, as implemented in "
        f"pymc-tpa {versions['pymc-tpa']} on PyMC {versions['pymc']}. For each model, {runs} runs shrank L1 balls at "
        "random, in coordinates fitted to a pilot sample, from the whole parameter space to a central ball. With "
        "independent draws, the number of shrinks is Poisson, with a mean proportional to the log ratio of the two "
        f"masses. The mass of the central ball was estimated by {how}. Intervals combine the Gamma posterior of each "
        "Poisson mean, under Jeffreys' prior, with a normal error for the center; they describe numerical error "
        "only. The draws came from Markov chains, which were checked for convergence, mixing and overdispersion. "
        f"{passed}"
    )
