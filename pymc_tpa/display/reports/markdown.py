"""A report as Markdown."""

import re

from pymc_tpa.display.reports.parts import Content, Table


def escape(text: str) -> str:
    """Text that no common dialect reads as markup, mathematics or a link."""
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # A bracket is harmless around numbers, and some dialects read an escaped one as mathematics.
    text = re.sub(r"\[(?![-\d., ]+\](?![(:\[]))", "&#91;", text)
    return re.sub(r"([\\`*_|~$^{}@]|(?<!&)#|:(?=//|\w+:)|(?<=www)\.|^[-+]|(?<=^\d)[.)](?= ))", r"\\\1", text)


def _table(table: Table) -> str:
    rows = [[f"**{escape(c)}**" if i in table.alarming else escape(c) for c in row] for i, row in enumerate(table.rows)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (table.header, ["---"] * len(table.header), *rows))


def render(content: Content) -> str:
    blocks = [f"# {escape(content.title)}", *(f"> **Warning.** {escape(alarm)}" for alarm in content.alarms)]
    blocks += [escape(content.conclusion), _table(content.table), escape(content.caption), *map(escape, content.notes)]
    for section in content.sections:
        blocks += [f"## {section.title}", escape(section.text), *([_table(section.table)] if section.table else [])]
    blocks += ["## Technical details"] * bool(content.details)
    for details in content.details:
        blocks.append(f"### Model: {escape(details.name)}")
        for title, table in details.tables.items():
            blocks += [f"#### {title}", _table(table)]
    return "\n\n".join(blocks) + "\n"
