"""A table of models that shows what matters first."""

import html
import shutil
import textwrap
from typing import Any

import pandas as pd

_FIRST = ["log_bf", "probability", "log_evidence", "se", "reliable"]
_NAME_WIDTH = 27  # With the columns above, 80 characters.


class ComparisonTable(pd.DataFrame):
    """A DataFrame in all but its printed form. pandas would hide the middle columns, which hold the answer."""

    @property
    def _constructor(self) -> Any:
        return ComparisonTable

    def _is_whole(self) -> bool:
        return {*_FIRST, "rank", "log_bf_low"} <= set(self.columns) and self.columns.is_unique and len(self) > 0

    @property
    def _reading(self) -> tuple[tuple[str, str], ...]:
        return self.attrs.get("reading", ())

    def __repr__(self) -> str:
        if not self._is_whole():
            return super().__repr__()
        shown, rows = pd.DataFrame(self[_FIRST]), pd.get_option("display.max_rows") or len(self)
        header, *lines = shown.head(rows).to_string(index=False, float_format="{:.3f}".format).split("\n")
        names = [str(name) for name in shown.index]
        width = min(max(map(len, names)), max(_NAME_WIDTH, shutil.get_terminal_size().columns - len(header) - 2))
        text = [f"{'':{width}}  {header}"]
        for name, line in zip(names, lines):
            *above, last = textwrap.wrap(name, width, subsequent_indent=" ") or [""]
            text += [*above, f"{last:{width}}  {line}"]
        text += [f"... and {len(self) - rows} more models"] * (len(self) > rows)
        text.append("Also: rank, prior, and _low and _high of log_bf, probability, log_evidence.")
        text += [textwrap.fill(f"{name}: {words}", 79, subsequent_indent="  ") for name, words in self._reading]
        return "\n".join([*text, *(textwrap.fill(note, 79) for note in self.attrs.get("notes", ()))])

    def _repr_html_(self) -> str | None:
        if not self._is_whole():
            return pd.DataFrame(self)._repr_html_()
        first = ["log_bf", "log_bf_low", "log_bf_high", "probability", "log_evidence", "se", "reliable"]
        table = pd.DataFrame(self[[name for name in dict.fromkeys([*first, *self.columns]) if name in self]])
        with pd.option_context("display.float_format", "{:.3f}".format, "display.max_colwidth", 200):
            text = table._repr_html_()
        lines = [f"<b>{html.escape(name)}</b>: {html.escape(words)}" for name, words in self._reading]
        notes = ["<br>".join(lines)] * bool(lines) + [html.escape(note) for note in self.attrs.get("notes", ())]
        return text and text + "".join(f'<p class="tex2jax_ignore mathjax_ignore">{note}</p>' for note in notes)
