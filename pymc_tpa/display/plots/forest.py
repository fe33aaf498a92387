"""The forest plot of a meta-analysis."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.display import carried_by
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.named_tests.meta import pooled_effects, studies_of
from pymc_tpa.display.plots.style import BLUE, GREY, ORANGE, axes, literal
from pymc_tpa.estimation.results.evidence import decimals

_MOST_LABELS = 80


def forest_size(weighing: Weighing) -> tuple[float, float]:
    """The inches that `plot_forest` needs."""
    studies = studies_of(weighing)
    return 7.5, 1.9 + 0.24 * min(0 if studies is None else studies.sizes["study"], _MOST_LABELS)


def plot_forest(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Each study's estimate with its 95% interval, and the mean effect under the models that have one.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`meta_analysis`. Of more than 80 studies, the names and figures are left out.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or studies_of(carried_by(table)) is None:
        raise ValueError("`table` must be the DataFrame that `meta_analysis` returns.")
    return draw_forest(carried_by(table), ax=ax)


def draw_forest(weighing: Weighing, *, ax: Any) -> Any:
    studies = studies_of(weighing)
    assert studies is not None
    ax = axes(ax, forest_size(weighing))
    effects = studies["effects"].values
    errors = studies["errors"].values
    intervals = effects[:, None] + errors[:, None] * special.ndtri([0.025, 0.5, 0.975])
    step = min(_MOST_LABELS / len(effects), 1)
    rows = step * np.arange(len(effects))
    ax.axvline(0, color=GREY, ls="--", lw=1)
    ax.hlines(rows, intervals[:, 0], intervals[:, 2], "black", lw=step)
    ax.scatter(effects, rows, step * (8 + 70 * (errors.min() / errors) ** 2), "black", marker="s")
    labelled = list(zip(rows, studies["study"].values, intervals)) if step == 1 else []
    for place, (name, (low, median, high)) in enumerate(pooled_effects(weighing).items()):
        row = rows[-1] + 1.5 + place
        ax.fill([low, median, high, median], row + np.array([0, 0.35, 0, -0.35]), BLUE if place < 2 else ORANGE)
        labelled.append((row, name, (low, median, high)))
    places = min(max(decimals(errors.min()) - 1, 2), decimals(errors.min()))
    for row, _, (low, median, high) in labelled:
        text = f"{median:.{places}f} [{low:.{places}f}, {high:.{places}f}]".replace("-", "−")
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", fontsize="small")
    ax.set_yticks([row for row, _, _ in labelled], [literal(name) for _, name, _ in labelled])
    ax.set(xlabel="effect", ylim=(rows[-1] + 4.3, -0.8))
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    return ax
