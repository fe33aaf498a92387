"""The parts of a report, as plain text that each format then escapes."""

import math
from dataclasses import dataclass

from pymc_tpa.display.reports.pictures import Picture
from pymc_tpa.estimation.results.evidence import Evidence, decimals, in_words


@dataclass(frozen=True)
class Table:
    """Rows of text; those in ``alarming`` stand out. The columns after the first hold ``figures``, or prose."""

    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    alarming: frozenset[int] = frozenset()
    figures: bool = False


@dataclass(frozen=True, eq=False)
class Section:
    """Some ``text`` and a ``table``. If the ``picture`` shows the same values, a page folds the table away."""

    title: str
    text: str
    table: Table | None = None
    picture: Picture | None = None
    is_folded: bool = False


@dataclass(frozen=True)
class Details:
    """One model's technical part of a report."""

    name: str
    result: Evidence
    tables: dict[str, Table]


@dataclass(frozen=True, eq=False)
class Content:
    """The ``conclusion`` comes first, with its ``table`` and ``pictures``."""

    title: str
    alarms: list[str]
    conclusion: str
    notes: list[str]
    table: Table
    caption: str
    pictures: list[Picture]
    sections: list[Section]
    details: list[Details]


def probability_in_words(value: float) -> str:
    return "< 0.001" if value < 0.0005 else "> 0.999" if value > 0.9995 else f"{value:.3f}"


def estimate_in_words(value: float, low: float, high: float, holds: bool) -> str:
    """A logarithm with its interval, unless that is too narrow to show."""
    if math.isinf(value):
        return f"{value}"
    places = min(max(decimals((high - low) / 4) - 1, 2), 3)
    ends = in_words(low, high, lambda end: f"{end:.{places}f}", holds)
    if holds and high - low < 1e-3:
        return f"{value:.2f}"
    return f"{value:.{places}f} {ends if holds else f'({ends})'}"
