"""The prior and the posterior of what a hypothesis tests."""

from typing import Any

import numpy as np
from scipy import stats

from pymc_tpa.analysis.comparison.bayes_factor import BayesFactor
from pymc_tpa.analysis.comparison.scales import from_log
from pymc_tpa.analysis.hypotheses.parser import Node, names_in
from pymc_tpa.analysis.hypotheses.quantities import RELATIONS
from pymc_tpa.analysis.named_tests.result import NamedTest
from pymc_tpa.density.model.draws import constrain, prior_points
from pymc_tpa.display.plots.named_test import draw_test
from pymc_tpa.display.plots.style import BLUE, COLORS, GREY, ORANGE, axes, flag, literal
from pymc_tpa.support.arguments import Array, stream

_MOST_PANELS = 4
_PRIOR_DRAWS = 4000
_KERNELS = 1000
_CROWD = 20  # Draws; so many within half a kernel of the last one show a bound.


def _panels(statement: Any) -> dict[str, tuple[Node, list[tuple[str, float]], bool]]:
    """For each quantity tested, its relations to numbers, and whether they are of its absolute value."""
    panels: dict[str, tuple[Node, list[tuple[str, float]], bool]] = {}
    for each in statement.comparisons:
        node = each.left
        relation = each.relation
        other = each.right
        if not names_in(node):
            node, relation, other = other, relation.translate(str.maketrans("<>", "><")), node
        if names_in(other):
            node = Node("series", f"{node.text} − {other.text}", (node, other), ("-",))
            other = Node("number", "0", value=0)
        absolute = node.kind == "abs"
        limit = float(statement.vocabulary.evaluate(other, {}))
        panels.setdefault(node.text, (node.parts[0] if absolute else node, [], absolute))[1].append((relation, limit))
    return dict(list(panels.items())[:_MOST_PANELS])


def count_panels(factor: BayesFactor) -> int:
    """The panels that `plot_hypothesis` needs; 0 if it cannot draw this ``factor``."""
    if isinstance(factor, NamedTest):
        return 1
    return 0 if factor._tested is None else len(_panels(factor._tested.statement))


def _draws(tested: Any) -> dict[str, dict[str, Array]]:
    """Of the model as it is, with the draws last. The prior is left out unless PyMC's own draws are of it."""
    statement = tested.statement
    result = tested.unrestricted()
    base = statement.base
    variables = statement.vocabulary.variables
    layout = statement.layout
    posterior = result._groups["posterior"]
    found = {"posterior": {v.name: np.concatenate(posterior[v.name].values) for v in variables}}
    if all(text.startswith(("the order", "the LKJ")) for text in result.corrections):
        wanted = list(dict.fromkeys([*variables, *(base.model.free_RVs if base.bambi else ())]))
        prior = constrain(layout, prior_points(layout, _PRIOR_DRAWS, stream(0)), wanted)
        found["prior"] = base.bambi.reported(prior) if base.bambi else prior
    return {kind: {name: np.moveaxis(values, 0, -1) for name, values in own.items()} for kind, own in found.items()}


def plot_hypothesis(factor: BayesFactor, *, ax: Any = None) -> Any:
    """The prior and posterior of each quantity that a hypothesis tests, with the hypothesis marked.

    Parameters
    ----------
    factor : BayesFactor
        From a test by name, such as :func:`t_test`; or from :func:`hypothesis`, in this process.
        If neither side was the model as it is, that is run once.
    ax : matplotlib.axes.Axes, or one for each quantity, optional
        The first four quantities are drawn; for a vector, a curve for each entry.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them
    """
    if isinstance(factor, NamedTest):
        return draw_test(factor, ax)
    if not isinstance(factor, BayesFactor) or factor._tested is None:
        raise ValueError(
            "`factor` must be a test by name, or come from `hypothesis` in this process: a stored one holds no model."
        )
    statement = factor._tested.statement
    with factor._tested.data.restored():
        draws = _draws(factor._tested)
    panels = _panels(statement)
    ax = axes(ax, (2.4 + 3.2 * len(panels), 3.4), len(panels))
    for panel, (node, limits, absolute) in zip(np.ravel(ax), panels.values()):
        values = {kind: statement.vocabulary.evaluate(node, own) for kind, own in draws.items()}
        entries = statement.vocabulary.entry_labels(node, values["posterior"].shape[:-1])
        rows = {kind: own.reshape(-1, own.shape[-1]).astype(float) for kind, own in values.items()}
        _draw(panel, rows, entries, limits, absolute)
        panel.set_xlabel(literal(node.text) + f", each of its {len(entries)} entries" * (len(entries) > 1))
        panel.legend(frameon=False, fontsize="small")
    title = f"Bayes factor {from_log(factor.log_bf)} against {literal(factor.names[1], 30)}"
    is_joint = len(panels) > 1 or len(entries) > 1
    title += "\nfor the whole statement; each curve is one marginal" * is_joint
    np.ravel(ax)[0].set_title(title, loc="left", fontsize="medium")
    flag(np.ravel(ax)[-1], factor.reliable)
    return ax


def _density(draws: Array, grid: Array) -> Array:
    """A kernel estimate. Where the draws crowd against one end, that is a bound, and the kernels are reflected."""
    draws = np.sort(draws)
    # By the quartiles, since a prior may have no variance.
    width = 0.9 * stats.iqr(draws) * len(draws) ** -0.2 + 1e-300
    crowd = min(_CROWD, len(draws) - 1)
    centers = np.quantile(draws, (np.arange(_KERNELS) + 0.5) / _KERNELS)
    images = [centers]
    ends = []
    for end, inner, side in ((draws[0], draws[crowd], -1), (draws[-1], draws[-1 - crowd], 1)):
        is_bound = abs(inner - end) < width / 2
        images += [2 * end - centers] * int(is_bound)
        ends.append(end + side * width * (not is_bound))
    density = stats.norm.pdf(grid[:, None], np.concatenate(images), width).sum(1) / _KERNELS
    return density * ((ends[0] <= grid) & (grid <= ends[1]))


def _draw(
    ax: Any, values: dict[str, Array], entries: list[str], limits: list[tuple[str, float]], absolute: bool
) -> None:
    """``values`` have a row of draws for each of the ``entries``."""
    marks = [sign * limit for _, limit in limits for sign in ((1, -1) if absolute else (1,))]
    ends = np.array([*np.quantile(values["posterior"], [0.001, 0.999], axis=1).ravel(), *marks])
    margin = 0.35 * (np.ptp(ends) or 1)
    grid = np.linspace(ends.min() - margin, ends.max() + margin, 400)
    grid = np.union1d(grid, np.add.outer(marks, 0.003 * margin * np.array([-1, 1])))
    for kind, rows in values.items():
        is_named = kind == "posterior" and 1 < len(rows) <= len(COLORS)
        for index, own in enumerate(rows):
            style: dict[str, Any] = {"color": BLUE} if kind == "posterior" else {"color": GREY, "ls": "--"}
            style |= {"lw": 2 if len(rows) == 1 or is_named else 1, "label": None if index else kind}
            style |= {"color": COLORS[index], "label": f"{kind} [{literal(entries[index], 20)}]"} if is_named else {}
            own = own[np.isfinite(own)]
            if np.all(own == np.round(own)):
                levels, counts = np.unique(own, return_counts=True)
                ax.plot(levels, counts / len(own), marker="o", **style)
            else:
                ax.plot(grid, _density(own, grid), **style)
    inside = [RELATIONS[relation](np.abs(grid) if absolute else grid, at) for relation, at in limits if relation != "="]
    if inside:
        shade = {"color": ORANGE, "alpha": 0.18, "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(grid, 0, 1, where=np.all(inside, 0), label="hypothesis", **shade)
    for index, mark in enumerate(marks):
        ax.axvline(mark, color=ORANGE, lw=1 if inside else 2, label=None if inside or index else "hypothesis")
    ax.set(xlim=grid[[0, -1]], yticks=[], ylim=(0, None))
    ax.spines["left"].set_visible(False)
