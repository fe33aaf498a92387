"""What the plots share: ArviZ's look, and labels that stay text."""

import textwrap
from collections.abc import Iterable
from typing import Any

from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.errors import optional

BLUE = "#2a2eec"
ORANGE = "#fa7c17"
RED = "#c10c3d"
GREY = "#666666"
COLORS = (BLUE, "#328c06", "#933708", "#65e5f3", "#e6e135", "#bd8ad5", "#1ccd6a", "#000000")
_WIDTH = 40  # Of a label.
_LINES = 3


def axes(ax: Any, size: tuple[float, float], count: int = 1) -> Any:
    """``ax``, or new axes; styled in either case."""
    if ax is None:
        ax = optional("matplotlib.pyplot", "plots", "Plotting").subplots(1, count, figsize=size, layout="constrained")[
            1
        ]
    elif count > 1 and len(getattr(ax, "flat", ax) if hasattr(ax, "__len__") else ()) != count:
        raise ValueError(f"`ax` must be {count} axes, one for each panel.")
    for panel in getattr(ax, "flat", ax) if count > 1 else [ax]:
        panel.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: Any, width: int = 40) -> str:
    """A label on one line, which Matplotlib does not read as mathematics."""
    text = " ".join(str(name).split())
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def distinct_labels(names: Iterable[Any]) -> list[str]:
    """Labels of a few lines each. A name too long for those loses its middle, and is numbered if it then has a twin."""
    labels = []
    for name in names:
        lines = textwrap.wrap(" ".join(str(name).split()), _WIDTH) or [""]
        lines = (
            lines
            if len(lines) <= _LINES
            else [*lines[: _LINES - 1], "… " + " ".join(lines[_LINES - 1 :])[2 - _WIDTH :]]
        )
        labels.append("\n".join(lines).replace("$", r"\$"))
    return [label if labels.count(label) == 1 else f"{label} (row {row + 1})" for row, label in enumerate(labels)]


def require_evidence(result: Any, *, with_runs: bool = False) -> None:
    if not isinstance(result, Evidence):
        raise ValueError(f"`result` must come from `evidence` or `load`, and is a {type(result).__name__}.")
    if with_runs and not result.runs:
        raise ValueError("This model has no free variables, so its evidence is exact and there are no runs to plot.")


def flag(ax: Any, reliable: bool) -> None:
    if not reliable:
        ax.set_title("NOT RELIABLE", loc="right", color=RED, fontweight="bold")
