"""What the report of a study says: of many data sets, or of a design."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.studies.prevalence import prevalence
from pymc_tpa.analysis.studies.table import study_of
from pymc_tpa.display.plots.studies import DESIGN_SIZE, PREVALENCE_SIZE, plot_design, plot_prevalence
from pymc_tpa.display.reports.parts import Content, Section, Table, probability_in_words
from pymc_tpa.display.reports.pictures import Picture
from pymc_tpa.estimation.estimate.alike import BACKEND
from pymc_tpa.support.arguments import Seed

_MOST_DATA_SETS = 200


def content_of_a_study(table: Any, title: str, random_seed: Seed) -> Content | None:
    """That of a table from `compare_each`, `prevalence` or `design`; None for anything else."""
    if study := study_of(table, "design"):
        return _of_a_design(table, study, title)
    if each := study_of(table, "each"):
        return _of_prevalence(prevalence(table, random_seed=random_seed), title, _of_evidences(table, each))
    return _of_prevalence(table, title, []) if study_of(table, "prevalence") else None


def _with_ends(row: pd.Series, column: str) -> str:
    return f"{row[column]:.3f} [{row[f'{column}_low']:.3f}, {row[f'{column}_high']:.3f}]"


def _software(study: dict[str, Any]) -> str:
    versions = study["versions"]
    return f"pymc-tpa {versions['pymc-tpa']}, on PyMC {versions['pymc']}, with the seed {study['random_seed']}"


def _of_prevalence(table: pd.DataFrame, title: str, more: list[Section]) -> Content:
    study = study_of(table, "prevalence")
    assert study is not None
    table = table.sort_values("share", ascending=False)
    best = table.iloc[0]
    is_reliable = bool(table["reliable"].all())
    count = len(study["data_sets"])
    conclusion = "Do not rely on this: see the warning. " * (not is_reliable) + (
        f"Over {count:,} data sets, “{table.index[0]}” has the largest share of the population, {best['share']:.2f} "
        f"({study['prob']:.0%} credible interval {best['share_low']:.2f} to {best['share_high']:.2f}). Its exceedance "
        f"probability is {probability_in_words(best['exceedance'])}, and its protected exceedance probability "
        f"{probability_in_words(best['protected_exceedance'])}."
    )
    columns = ("share", "exceedance", "protected_exceedance")
    rows: list[tuple[str, ...]] = [
        (str(name), *(_with_ends(row, column) for column in columns), f"{row['best_in']:,}", from_log(row["log_bf"]))
        for name, row in table.iterrows()
    ]
    methods = (
        "Each data set is taken to follow one of the models, with the shares as its chances. The shares have a "
        f"Dirichlet prior of concentration {study['prior']:g}, and were sampled from their exact posterior. The "
        "exceedance is the probability of having the largest share. Its protected form allows for the hypothesis that "
        "all shares are equal, at even prior odds; the Bayes factor for that is from the Tootsie Pop Algorithm. The "
        f"errors of the evidences are carried to first order. Computed with {_software(study)}."
    )
    notes = list(table.attrs["notes"])
    return Content(
        title=title,
        alarms=notes[: not is_reliable],
        conclusion=conclusion,
        notes=notes[not is_reliable :],
        table=Table(("Model", "Share", "Exceedance", "Protected", "Best in", "Fixed-effects BF"), rows, figures=True),
        caption=(
            "The share has its credible interval, and the exceedances that of their numerical error. The "
            "fixed-effects Bayes factor is against the best model, and assumes that all data sets follow the same one."
        ),
        pictures=[Picture(plot_prevalence, table, PREVALENCE_SIZE, "The data sets, and the shares of the models", 2)],
        sections=[_of_data_sets(study), *more, Section("Methods", methods)],
        details=[],
    )


def _of_data_sets(study: dict[str, Any]) -> Section:
    rows: list[tuple[str, ...]] = [
        (str(label), str(study["models"][np.argmax(own)]), probability_in_words(own.max()))
        for label, own in zip(study["data_sets"][:_MOST_DATA_SETS], study["probabilities"])
    ]
    text = "The most probable model of each data set alone, at equal prior odds."
    text += f" The first {len(rows)} of {len(study['data_sets']):,}." * (len(rows) < len(study["data_sets"]))
    return Section(
        "The data sets", text, Table(("Data set", "Model", "Probability"), rows, figures=True), is_folded=True
    )


def _of_evidences(table: pd.DataFrame, study: dict[str, Any]) -> list[Section]:
    methods = Counter(study["methods"].get(row, "") for row in table.index)
    counted = len(table) - methods[BACKEND] - methods[""]
    text = (
        f"Of the {len(table):,} evidences, {methods[BACKEND]:,} are from importance sampling, which is used for a few "
        f"parameters with one peak, and {counted:,} from the Tootsie Pop Algorithm. Each had its own search for modes "
        f"and its own checks. The largest standard error is {table['se'].max():.2g}. Computed with {_software(study)}."
    )
    doubtful = table["cause"][~table["reliable"]].head(_MOST_DATA_SETS)
    rows: list[tuple[str, ...]] = [(f"{label}, {name}", cause) for (label, name), cause in doubtful.items()]
    causes = Table(("Not reliable", "Cause"), rows, frozenset(range(len(rows)))) if rows else None
    return [Section("The evidences", " ".join([text, *table.attrs["notes"]]), causes)]


def _of_a_design(table: pd.DataFrame, study: dict[str, Any], title: str) -> Content:
    threshold = study["threshold"]
    sentences = ["Do not rely on this: see the warning."] * bool(study["alarms"])
    for hypothesis, name in zip(("H1", "H0"), study["names"]):
        if len(own := table[table.index.get_level_values(0) == hypothesis]):
            last = own.iloc[-1]
            size = f"{'at most ' * study['stop']}n = {own.index[-1][1]}"
            mean = f", after {last['mean_n']:.0f} rows on average" * study["stop"]
            sentences.append(
                f"If {hypothesis} ({name}) holds, {last['right']:.1%} of studies with {size} reach a Bayes factor of "
                f"{threshold:g} for it, and {last['misleading']:.1%} for the other{mean}."
            )
    rows: list[tuple[str, ...]] = [
        (
            f"{hypothesis}, n = {size}",
            *(_with_ends(row, column) for column in ("right", "undecided", "misleading")),
            f"{row['probability']:.3f}",
            f"{row['mean_n']:.1f}",
        )
        for (hypothesis, size), row in table.iterrows()
    ]
    source = f"Under H1 they have {study['truth']} as the truth, and any other parameters" if study["truth"] else ""
    rule = "ends at its first look past" if study["stop"] else "is decided if it is past"
    methods = (
        f"{study['simulations']:,} studies were simulated under each hypothesis. {source or 'They have parameters'} "
        f"from the prior. {study['words']} A study {rule} a Bayes factor of {threshold:g} or 1/{threshold:g}. With "
        "data from the priors, the mean posterior probability of H1 over both hypotheses must be one half. That "
        f"check {'was ' * study['check'].startswith('not')}{study['check']}. Computed with {_software(study)}."
    )
    alarming = frozenset(np.flatnonzero(~table["reliable"].to_numpy(bool)).tolist())
    return Content(
        title=title,
        alarms=study["alarms"],
        conclusion=" ".join(sentences),
        notes=[note for note in table.attrs["notes"] if note not in study["alarms"]],
        table=Table(("Truth", "Right", "Undecided", "Misleading", "Mean P(H1)", "Mean n"), rows, alarming, True),
        caption=f"Shares of studies, with {study['prob']:.0%} intervals for the error of the simulation.",
        pictures=[Picture(plot_design, table, DESIGN_SIZE, "The outcomes of the simulated studies", 2)],
        sections=[Section("Methods", methods)],
        details=[],
    )
