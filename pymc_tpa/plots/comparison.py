"""Plots of several results."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.plots.style import BLUE, GREY, RED, axes, flag, literal

_MOST_MODELS = 30


def _has(table: Any, column: str) -> bool:
    return isinstance(table, pd.DataFrame) and {column, "reliable"} <= set(table.columns)


def require_sensitivity(table: Any) -> None:
    if not _has(table, "log_evidence_low") or _has(table, "probability"):
        raise ValueError("Expected the DataFrame that `sensitivity` returns.")


def plot_compare(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Each model's log Bayes factor against the best, with its interval and its probability.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare`. Its first 30 rows are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not _has(table, "rank"):
        raise ValueError("`table` must be the DataFrame that `compare` returns.")
    shown = table.iloc[:_MOST_MODELS]
    ax, rows = axes(ax, (7, 1.2 + 0.4 * len(shown))), np.arange(len(shown))
    colors = np.where(shown["reliable"], BLUE, RED)
    ax.axvline(0, color=GREY, ls="--", lw=1)
    ends = shown[["log_bf_low", "log_bf_high"]].to_numpy()
    reach = 0.1 * max(np.ptp(shown["log_bf"]), 1) * np.array([-1, 1])
    drawn = np.where(np.isfinite(ends), ends, shown[["log_bf"]].to_numpy() + reach)
    ax.hlines(rows, *drawn.T, colors, lw=2.5)
    for side, arrow in enumerate("<>"):
        # An estimate that is only a bound.
        ax.plot(drawn[np.isinf(ends[:, side]), side], rows[np.isinf(ends[:, side])], arrow, color=RED)
    ax.scatter(shown["log_bf"], rows, c="white", edgecolors=colors, s=30, zorder=3)
    ax.set_yticks(rows, [literal(name) for name in shown.index])
    for row, (probability, reliable) in enumerate(zip(shown["probability"], shown["reliable"])):
        text = f"P = {probability:.3g}" + ("" if reliable else ", not reliable")
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", color="black" if reliable else RED)
    ax.set(xlabel="log Bayes factor against the best model", ylim=(len(shown) - 0.5, -0.5))
    if len(table) > len(shown):
        ax.set_title(f"The first {len(shown)} of {len(table)} models", loc="left")
    flag(ax, bool(table["reliable"].all()))
    return ax


def plot_sensitivity(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """The log Bayes factor, or else the log evidence, against a prior's scale, with its pointwise band.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`sensitivity`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_sensitivity(table)
    table, ax = table.sort_index(), axes(ax, (6, 3.6))
    column, grid, doubtful = "log_bf" if "log_bf" in table else "log_evidence", table.index, ~table["reliable"]
    ax.fill_between(grid, table[f"{column}_low"], table[f"{column}_high"], color=BLUE, alpha=0.2, lw=0)
    ax.plot(grid, table[column], "o-", color=BLUE, ms=4)
    ax.plot(grid[doubtful], table[column][doubtful], "X", color=RED, ms=9)
    ax.ticklabel_format(useOffset=False)
    if column == "log_bf":
        ax.axhline(0, color=GREY, ls="--", lw=1)
    if grid[0] > 0 and grid[-1] > 15 * grid[0]:
        ax.set_xscale("log")
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5) if grid[-1] < 300 * grid[0] else (1,))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.set(xlabel=literal(grid.name), ylabel="log Bayes factor" if column == "log_bf" else "log evidence")
    flag(ax, not doubtful.any())
    return ax
