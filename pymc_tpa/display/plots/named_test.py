"""The prior and the posterior of the effect in a test by name."""

from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.named_tests.account import posterior_quantiles
from pymc_tpa.analysis.named_tests.result import NamedTest
from pymc_tpa.display.plots.style import BLUE, GREY, ORANGE, axes, literal
from pymc_tpa.support.arguments import Array

_CELLS = 300


def draw_test(test: NamedTest, ax: Any) -> Any:
    """The axes, with both densities, the null, the alternative if that is not all the rest, and the interval."""
    account = test._account
    ax = axes(ax, (5.6, 3.6))
    alternative, [null] = account["regions"]
    marks = [end for end in null if np.isfinite(end)]
    ends = np.array([*posterior_quantiles(account, [0.001, 0.999]), *marks])
    reach = np.array([ends.min(), ends.max()]) + 0.3 * np.ptp(ends) * np.array([-1, 1])
    low, high = reach.clip(*account["support"])
    edges = np.linspace(low, high, _CELLS + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    posterior = _density(account["posterior"], edges)
    ax.plot(middles, posterior, color=BLUE, lw=2, label="posterior")
    ax.plot(middles, _density(account["prior"], edges), color=GREY, lw=2, ls="--", label="prior")
    for start, end in alternative if account["is_restricted"] else ():
        shade = {"color": BLUE, "alpha": 0.08, "lw": 0, "label": "alternative" if start == alternative[0][0] else None}
        ax.axvspan(*np.clip([start, end], low, high), **shade)
    if null[0] < null[1]:
        ax.axvspan(*np.clip(null, low, high), color=ORANGE, alpha=0.25, lw=0, label="null")
    else:
        ax.axvline(null[0], color=ORANGE, lw=2, label="null", clip_on=False)
    first, median, last = posterior_quantiles(account, [0.025, 0.5, 0.975])
    height = 1.08 * posterior.max()
    ax.plot([first, median, last], [height] * 3, "-o", color=BLUE, markevery=[1], lw=1, label="median, 95%")
    ax.set(xlim=(low, high), yticks=[], ylim=(0, 1.08 * height))
    ax.set_xlabel(f"{account['effect'].removeprefix('the ')} {account['symbol']}")
    ax.spines["left"].set_visible(False)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    title = f"Bayes factor {from_log(test.log_bf)}\nfor {literal(test.names[0])} against {literal(test.names[1])}"
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def _density(distribution: Array, edges: Array) -> Array:
    """The mean density between the ``edges``, from the points and the levels of a distribution function."""
    points, levels = distribution
    # Points that are equal but for rounding would give the curve an infinite slope.
    is_apart = np.diff(points, prepend=-np.inf) > 1e-9 * np.ptp(edges)
    points = points[is_apart]
    levels = PchipInterpolator(points, levels[is_apart].round(15))(edges.clip(points[0], points[-1]))
    return np.diff(levels) / np.diff(edges)
