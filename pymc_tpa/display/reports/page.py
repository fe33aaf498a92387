"""A report as one HTML page, with no script and nothing to fetch."""

import base64
from html import escape

from pymc_tpa.display.plots.result import plot_curve, plot_diagnostics, plot_evidence
from pymc_tpa.display.reports.parts import Content, Details, Section, Table
from pymc_tpa.display.reports.pictures import Picture

_MODELS_WITH_PLOTS = 5
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; }
h3 { font-size: 1rem; margin: 1rem 0 .3rem; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; font-size: .9rem; }
th, td { text-align: left; padding: .25rem .6rem; border-bottom: 1px solid #e4e4e4; vertical-align: top; }
th { border-bottom: 2px solid #999; }
img { max-width: 100%; }
.conclusion { font-size: 1.15rem; }
.scroll { overflow-x: auto; }
.figures td + td { white-space: nowrap; }
.small { font-size: .85rem; color: #555; }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); gap: 0 2rem; }
.alarm { background: #fdeaee; color: #9a0a30; font-weight: 600; }
p.alarm { border: 2px solid #c10c3d; padding: .7rem 1rem; }
summary { cursor: pointer; padding: .2rem 0; }
.note { background: #fff6e0; padding: .5rem 1rem; }
"""


def _table(table: Table) -> str:
    rows = ["<tr>" + "".join(f"<th>{escape(cell)}</th>" for cell in table.header) + "</tr>"]
    for index, row in enumerate(table.rows):
        opening = '<tr class="alarm">' if index in table.alarming else "<tr>"
        rows.append(opening + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>")
    return f'<div class="scroll{" figures" * table.figures}"><table>{"".join(rows)}</table></div>'


def _image(picture: Picture) -> str:
    source = base64.b64encode(picture.rendered("png")).decode()
    return f'<img alt="{escape(picture.text)}" width="{picture.size[0] * 90:.0f}" src="data:image/png;base64,{source}">'


def _details(details: Details, with_plots: bool) -> list[str]:
    blocks = []
    result = details.result
    tables = "".join(f"<div><h3>{title}</h3>{_table(table)}</div>" for title, table in details.tables.items())
    blocks.append(f'<div class="columns">{tables}</div>')
    if with_plots and result.runs:
        distribution = _image(Picture(plot_evidence, result, (5, 3), "The distribution of the log evidence"))
        curve = _image(Picture(plot_curve, result, (5, 3), "The log mass of each ball"))
        diagnostics = _image(Picture(plot_diagnostics, result, (10.5, 3.2), "Diagnostics", 3))
        blocks += [f"<p>{distribution} {curve}</p>", diagnostics]
    return blocks


def _section(section: Section) -> list[str]:
    blocks = [f"<h2>{section.title}</h2>", f"<p>{escape(section.text)}</p>"]
    if section.picture:
        blocks.append(_image(section.picture))
    if section.table:
        table = _table(section.table)
        blocks.append(_folded("The values", [table]) if section.is_folded else table)
    return blocks


def _folded(summary: str, blocks: list[str], is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{escape(summary)}</summary>{''.join(blocks)}</details>"


def render(content: Content) -> str:
    blocks = [f"<h1>{escape(content.title)}</h1>"]
    blocks += [f'<p class="alarm" role="alert">Warning. {escape(alarm)}</p>' for alarm in content.alarms]
    blocks += [f'<p class="conclusion">{escape(content.conclusion)}</p>', _table(content.table)]
    blocks.append(f'<p class="small">{escape(content.caption)}</p>')
    blocks += [f'<p class="note">{escape(note)}</p>' for note in content.notes]
    blocks += map(_image, content.pictures)
    blocks += [block for section in content.sections for block in _section(section)]
    blocks += ["<h2>Technical details</h2>"] * bool(content.details)
    for index, details in enumerate(content.details):
        is_doubtful = not details.result.reliable
        inside = _details(details, index < _MODELS_WITH_PLOTS or is_doubtful)
        blocks.append(_folded(f"Model: {details.name}", inside, is_doubtful))
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    head += f"<title>{escape(content.title)}</title><style>{_STYLE}</style>"
    return "\n".join([f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>', *blocks, "</body></html>\n"])
