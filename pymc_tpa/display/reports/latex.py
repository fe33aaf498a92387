"""A report as LaTeX tables and paragraphs, which need no package; and figures, which show if graphicx is loaded."""

import re
import textwrap
import unicodedata
import zlib
from collections.abc import Mapping

from pymc_tpa.display.reports.parts import Content, Section
from pymc_tpa.display.reports.pictures import Picture

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "phi chi psi omega"
)
_SPECIAL = (
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", "`": r"\textasciigrave{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "“": "``", "”": "''"}
    | {"–": "--", "—": "---", "’": "'", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "∞": r"$\infty$"}
    | {"√": r"$\surd$", "≠": r"$\neq$"}
    | {chr(0x3B1 + i): f"$\\{name}$" if name != "o" else "o" for i, name in enumerate(_GREEK.split())}
    | {
        letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for letter in "ΓΔΘΛΞΠΣΦΨΩ"
    }
)
# What pdfLaTeX can set in its default font encoding.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_SAFE = "ßæÆøØœŒłŁ±×÷°²³¹µ·£§€"
_ROWS_ON_A_PAGE = 20
_SHORT_NAME = 40
_LINE = 70  # Characters.
_LINES_ON_A_PAGE = 48
_ABOUT_FIGURES = (
    r"% The figures need \usepackage{graphicx}. If this file is in a folder below the main document, name that first,",
    r"% as in \def\tpareportfolder{results/}.",
    r"\providecommand{\tpareportfolder}{}",
)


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


def figure_files(content: Content, stem: str) -> dict[Picture, str]:
    """The file of each picture, in a folder beside the report with this ``stem``. TeX reads any such path."""
    plain = re.sub("[^A-Za-z0-9_-]", "", stem)
    folder = (stem if plain == stem else f"{plain}{zlib.crc32(stem.encode(errors='replace')):08x}") + "-figures"
    pictures = [*content.pictures, *(section.picture for section in content.sections if section.picture)]
    return {picture: f"{folder}/figure-{number}.pdf" for number, picture in enumerate(pictures, 1)}


def _picture(picture: Picture | None, files: Mapping[Picture, str]) -> list[str]:
    """A figure, if the document can show one and finds its file."""
    if picture is None or picture not in files:
        return []
    path = rf"\tpareportfolder {files[picture]}"
    size = rf"width={min(picture.size[0] / 8, 1):.2f}\linewidth,height=0.8\textheight,keepaspectratio"
    return [
        rf"\ifdefined\includegraphics\IfFileExists{{{path}}}{{%",
        rf"\begin{{figure}}[htbp]\centering\includegraphics[{size}]{{{path}}}",
        rf"\caption{{{escape(picture.text)}.}}\end{{figure}}}}{{\typeout{{Figure not found: {path}}}}}\fi",
    ]


def _section(section: Section, files: Mapping[Picture, str]) -> list[str]:
    lines = ["", rf"\paragraph{{{section.title}.}} {escape(section.text)}", *_picture(section.picture, files)]
    if (table := section.table) is None:
        return lines
    cell = _figure if table.figures else escape
    is_wide = len(table.header) > 3 or any(len(row[0]) > _SHORT_NAME for row in table.rows)
    first = rf"p{{{0.2 if len(table.header) > 3 else 0.5}\linewidth}}" if is_wide else "l"
    columns = first + "r" * (len(table.header) - 1) if table.figures else r"p{0.25\linewidth}p{0.65\linewidth}"
    size = r"\scriptsize\setlength{\tabcolsep}{3pt}" if len(table.header) > 3 else r"\footnotesize"
    # The empty group keeps a bracket at the start of a row from being read as an argument.
    header, *rows = (
        "{}" + " & ".join([escape(row[0]), *map(cell, row[1:])]) + r" \\" for row in (table.header, *table.rows)
    )
    # A table cannot break across pages.
    for start in range(0, len(rows), _ROWS_ON_A_PAGE):
        lines += [r"\begin{center}" + size, rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline"]
        lines += [*rows[start : start + _ROWS_ON_A_PAGE], r"\hline", r"\end{tabular}", r"\end{center}"]
    return lines


def _main_table(content: Content) -> list[str]:
    """The table under its conclusion, in as many floats as it needs: one cannot break across pages."""
    table = content.table
    # With equal priors and no failures, two columns would say nothing.
    is_idle = {"Prior": len({row[3] for row in table.rows}) == 1, "Reliable": not table.alarming}
    shown = [place for place, name in enumerate(table.header) if not is_idle.get(name)]
    width = max(0.5 - 0.08 * (len(shown) - 1), 0.2)
    caption = [*(rf"\textbf{{Warning. {escape(alarm)}}}" for alarm in content.alarms)]
    caption += map(escape, (content.conclusion, content.caption, *content.notes))
    floats = [[rf"\caption[{{{escape(content.title)}}}]{{{' '.join(caption)}}}"]]
    height = 1.3 * len(floats[0][0]) / _LINE
    for index, row in enumerate(table.rows):
        lines = _row([row[place] for place in shown], index in table.alarming)
        own = len(lines) + len(row[0]) / (width * _LINE)
        if height + own > _LINES_ON_A_PAGE:
            floats.append([r"\emph{Continued}\par"])
            height = 0
        floats[-1] += lines
        height += own
    found = []
    for top, *lines in floats:
        found += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{3pt}", top, r"\smallskip"]
        found += [rf"\begin{{tabular}}{{p{{{width:.2f}\linewidth}}{'r' * (len(shown) - 1)}}}", r"\hline"]
        found += [" & ".join(escape(table.header[place]) for place in shown) + r" \\ \hline", *lines]
        found += [r"\hline", r"\end{tabular}", r"\end{table}"]
    return found


def _row(cells: list[str], is_alarming: bool) -> list[str]:
    """Its lines. Each interval goes under its estimate, so that the table fits any page."""
    figures = [cell.partition(" [") for cell in cells[1:]]
    above = [escape(cells[0]), *(_figure(estimate) for estimate, _, _ in figures)]
    below = ["", *(_figure(bracket + rest) for _, bracket, rest in figures)]
    lines = [
        " & ".join(rf"\textbf{{{cell}}}" if cell and is_alarming else cell for cell in line) + r" \\"
        for line in (above, below)
        if any(line)
    ]
    return [*lines[:-1], lines[-1] + "[3pt]"]


def render(content: Content, files: Mapping[Picture, str]) -> str:
    """The text. Its pictures are in these ``files``."""
    comments = [
        f"{details.name}: " + "; ".join(": ".join(row[:2]) for table in details.tables.values() for row in table.rows)
        for details in content.details
    ]
    return "\n".join(
        [
            *(_ABOUT_FIGURES if files else ()),
            *_main_table(content),
            *(line for picture in content.pictures for line in _picture(picture, files)),
            *(line for section in content.sections for line in _section(section, files)),
            *(f"% {line}" for comment in comments for line in textwrap.wrap(escape(comment), 110)),
            "",
        ]
    )
