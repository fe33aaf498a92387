"""A report as a LaTeX table, which needs no package."""

import re
import textwrap
import unicodedata

from pymc_tpa.reports.content import INCLUSION, Content, Table

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
_SPECIAL = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "“": "``", "”": "''"}
    | {"–": "--", "—": "---", "’": "'", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "∞": r"$\infty$"}
    | {chr(0x3B1 + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())}
    | {
        letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for letter in "ΓΔΘΛΞΠΣΦΨΩ"
    }
)
# What pdfLaTeX can set in its default font encoding.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_SAFE = "ßæÆøØœŒłŁ±×÷°²³¹µ·£§€"


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in _SAFE or (" " <= base <= "~" and ord(character) < 0x180 and set(marks) <= set(_ACCENTS)):
        return character
    return f"{{[}}U+{ord(character):04X}{{]}}"


def escape(text: str) -> str:
    """Text that stays text. A character that pdfLaTeX lacks is written as its code point."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return "-{}".join("".join(map(_character, part)) for part in re.split(r"-(?=-)", text))


def _figure(text: str) -> str:
    return re.sub(r"-(?=\d)", "$-$", escape(text))


def _inclusion(table: Table) -> list[str]:
    # The empty group keeps a bracket at the start of a row from being read as an argument.
    rows = [
        "{}" + " & ".join([escape(row[0]), *map(_figure, row[1:3])]) + r" \\" for row in (table.header, *table.rows)
    ]
    opening = [r"\begin{table}[htbp]", r"\centering\footnotesize", rf"\caption{{{INCLUSION}}}", r"\begin{tabular}{lrr}"]
    return [*opening, r"\hline", rows[0], r"\hline", *rows[1:], r"\hline", r"\end{tabular}", r"\end{table}"]


def render(content: Content) -> str:
    table = content.table
    # With equal priors and no failures, two columns would say nothing.
    shown = [
        i
        for i in range(len(table.header))
        if i not in (3, 5) or len({row[i] for row in table.rows}) > 1 or (i == 5 and table.alarming)
    ]
    lines = [" & ".join(escape(table.header[i]) for i in shown) + r" \\ \hline"]
    for index, row in enumerate(table.rows):
        # Each interval goes under its estimate, so that the table fits any page.
        figures = [row[i].partition(" [") for i in shown[1:]]
        above = [escape(row[0]), *(_figure(estimate) for estimate, _, _ in figures)]
        below = ["", *(_figure(bracket + rest) for _, bracket, rest in figures)]
        for cells, end in ((above, r" \\"), (below, r" \\[3pt]")):
            lines.append(" & ".join(rf"\textbf{{{c}}}" if c and index in table.alarming else c for c in cells) + end)
    caption = [*(rf"\textbf{{Warning. {escape(alarm)}}}" for alarm in content.alarms)]
    caption += map(escape, (content.conclusion, content.caption, *content.notes))
    caption += [escape(f"{name}: {words}.") for name, words in (content.reading.rows if content.reading else ())]
    comments = [f"Methods: {content.methods}"] + [
        f"{details.name}: " + "; ".join(": ".join(row[:2]) for table in details.tables.values() for row in table.rows)
        for details in content.details
    ]
    return "\n".join(
        [
            *(f"% {line}" for comment in comments for line in textwrap.wrap(escape(comment), 110)),
            r"\begin{table}[htbp]",
            r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\caption[{{{escape(content.title)}}}]{{{' '.join(caption)}}}",
            r"\smallskip",
            rf"\begin{{tabular}}{{p{{0.2\linewidth}}{'r' * (len(shown) - 1)}}}",
            r"\hline",
            *lines,
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
            *(_inclusion(content.inclusion) if content.inclusion else ()),
            "",
        ]
    )
