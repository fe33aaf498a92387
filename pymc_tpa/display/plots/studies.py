"""Plots of studies: which model each participant follows, and how often a planned study is decided."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.studies.studies import HYPOTHESES
from pymc_tpa.analysis.studies.table import study_of
from pymc_tpa.display.plots.style import BLUE, COLORS, GREY, RED, axes, flag, literal

PREVALENCE_SIZE = (10.0, 3.8)
DESIGN_SIZE = (9.0, 3.6)
_MOST_LABELS = 50
_OUTCOMES = {"right": BLUE, "undecided": GREY, "misleading": RED}


def plot_prevalence(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Each data set's probability of each model, beside the share of the population that follows it.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`prevalence`. The data sets are sorted by their most probable model, at equal prior odds.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    study = study_of(table, "prevalence")
    if study is None or not {"share_low", "share_high", "protected_exceedance"} <= set(table.columns):
        raise ValueError("`table` must be the DataFrame that `prevalence` returns.")
    is_ours = ax is None
    ax = axes(ax, PREVALENCE_SIZE, 2)
    each, population = np.ravel(ax)
    if is_ours:
        each.get_gridspec().set_width_ratios([2.5, 1])
    probabilities = study["probabilities"]
    colors = {name: COLORS[place % len(COLORS)] for place, name in enumerate(study["models"])}
    order = np.lexsort((-probabilities.max(1), probabilities.argmax(1)))
    tops = probabilities[order].cumsum(1).T
    edges = np.arange(len(order) + 1) - 0.5
    for color, bottom, top in zip(colors.values(), [0 * tops[0], *tops], tops):
        each.stairs(top, edges, baseline=bottom, fill=True, color=color, alpha=0.8)
    if len(order) <= _MOST_LABELS:
        each.vlines(edges, 0, 1, "white", lw=1)
        labels = [literal(study["data_sets"][row], 14) for row in order]
        each.set_xticks(range(len(order)), labels, rotation=90, fontsize="x-small")
    each.set(xlim=edges[[0, -1]], ylim=(0, 1), xlabel=f"{len(order):,} data sets", ylabel="probability of each model")

    rows = np.arange(len(table))
    population.barh(rows, table["share"], 0.6, color=[colors.get(name, GREY) for name in table.index], alpha=0.8)
    population.hlines(rows, table["share_low"], table["share_high"], "black")
    population.axvline(1 / len(colors), color=GREY, ls="--", lw=1)
    population.set_yticks(rows, [literal(name, 22) for name in table.index])
    for row, value in enumerate(table["protected_exceedance"]):
        population.text(1.03, row, f"{value:.2f}", transform=population.get_yaxis_transform(), va="center")
    population.text(1.03, 1, "protected\nexceedance", transform=population.transAxes, va="top", fontsize="x-small")
    population.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.8), xlabel=f"share, with its {study['prob']:.0%} interval")
    flag(each, bool(table["reliable"].all()))
    return ax


def plot_design(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """The shares of right, undecided and misleading studies against their size, under each hypothesis.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`design`.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    study = study_of(table, "design")
    if study is None or table.index.nlevels != 2 or "right_low" not in table.columns:
        raise ValueError("`table` must be the DataFrame that `design` returns.")
    ax = axes(ax, DESIGN_SIZE, 2)
    sources = (study["truth"] or "its prior", "its prior")
    for panel, hypothesis, name, source in zip(np.ravel(ax), HYPOTHESES, study["names"], sources):
        rows = table[table.index.get_level_values(0) == hypothesis]
        labels = rows.index.get_level_values(1)
        sizes = [np.sum(size) for size in labels]
        for outcome, color in _OUTCOMES.items():
            panel.plot(sizes, rows[outcome], "o-", color=color, ms=4, label=outcome, clip_on=False)
            panel.vlines(sizes, rows[f"{outcome}_low"], rows[f"{outcome}_high"], color, lw=1)
        panel.xaxis.get_major_locator().set_params(integer=True)
        if len(sizes) <= 8:
            panel.set_xticks(sizes, ["+".join(map(str, np.atleast_1d(size))) for size in labels])
        panel.set(ylim=(0, 1), xlabel="most rows, with a stop at the threshold" if study["stop"] else "rows")
        panel.set_title(f"{hypothesis}: {literal(name)}\ndata from {literal(source)}", loc="left", fontsize="medium")
    first, second = np.ravel(ax)
    first.set_ylabel(f"share of studies, at a threshold of {study['threshold']:g}")
    second.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    flag(second, bool(table["reliable"].all()))
    return ax
