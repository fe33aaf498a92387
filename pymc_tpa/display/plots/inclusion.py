"""The inclusion probability of each term, beside the terms that the best models hold."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.comparison.display import carried_by
from pymc_tpa.analysis.comparison.inclusion import term_table
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.display.plots.style import BLUE, GREY, ORANGE, RED, axes, distinct_labels, flag

_MOST_TERMS = 40
_MOST_MODELS = 20


def inclusion_size(weighing: Weighing) -> tuple[float, float]:
    """The inches that `plot_inclusion` needs."""
    listed = {term for terms in (weighing.terms or {}).values() for term in terms}
    return 8.5, 1.6 + 0.22 * min(len(weighing.search["terms"] if weighing.search else listed), _MOST_TERMS)


def plot_inclusion(table: pd.DataFrame, *, ax: Any = None) -> Any:
    """Each term's prior and posterior probability of inclusion, and which terms the most probable models hold.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`compare_terms`. The 40 most probable terms are drawn, and the 20 most probable models.
    ax : two matplotlib.axes.Axes, optional

    Returns
    -------
    array of matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or not getattr(carried_by(table), "terms", None):
        raise ValueError("`table` must be the DataFrame that `compare_terms` returns.")
    return draw_inclusion(Weighing.of(table, None, None, {}), ax=ax)


def draw_inclusion(weighing: Weighing, *, ax: Any) -> Any:
    terms = term_table(weighing, False, 0.95)
    if not len(terms):
        raise ValueError("The models of this table all have the same terms.")
    shown = terms.sort_values("probability", ascending=False, kind="stable").head(_MOST_TERMS)
    ax = axes(ax, inclusion_size(weighing), 2)
    bars, grid = np.ravel(ax)
    rows = np.arange(len(shown))
    color = BLUE if weighing.reliable else RED
    bars.barh(rows, shown["probability"], 0.7, color=color, alpha=0.45, label="posterior")
    bars.hlines(rows, shown["probability_low"], shown["probability_high"], color, lw=2)
    bars.plot(shown["prior"], rows, "|", color=ORANGE, ms=11, mew=2, label="prior")
    bars.set_yticks(rows, [label.replace("\n", " ") for label in distinct_labels(shown.index)])
    bars.set(xlabel="probability of inclusion", xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5))
    bars.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    if len(terms) > len(shown):
        bars.set_xlabel(f"probability of inclusion; {len(shown)} of {len(terms)} terms")

    best = np.argsort(-weighing.log_joint, kind="stable")[:_MOST_MODELS]
    names = list(weighing.results)
    holds = np.array([[term in (weighing.terms or {})[names[model]] for model in best] for term in shown.index])
    probabilities = weighing.probabilities[best]
    widths = np.maximum(probabilities / probabilities.sum(), 0.005)
    starts = np.cumsum(widths) - widths
    term, model = np.nonzero(holds)
    grid.barh(term, widths[model], 0.85, starts[model], color=color, edgecolor="white", lw=0.8)
    is_numbered = widths > 0.04
    grid.set_xticks((starts + widths / 2)[is_numbered], np.flatnonzero(is_numbered) + 1, fontsize="x-small")
    grid.set(xlim=(0, widths.sum()), ylim=bars.get_ylim(), yticks=[])
    grid.set_xlabel(f"the {len(best)} best models, as wide as they are probable;\ntogether {probabilities.sum():.3g}")
    grid.spines["left"].set_color(GREY)
    flag(grid, weighing.reliable)
    return ax
