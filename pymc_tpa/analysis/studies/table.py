"""The table of a study, which carries what its plot and its report need."""

import html
import textwrap
from typing import Any, ClassVar

import pandas as pd

from pymc_tpa.support.errors import require_readable

FORMAT_VERSION = 1


class StudyTable(pd.DataFrame):
    """A DataFrame that prints its main columns first. What it carries is builtin types and arrays.

    Pickles name this class, so it stays where it is.
    """

    _metadata: ClassVar = ["_study"]
    _study: Any = None

    @property
    def _constructor(self) -> Any:
        return type(self)

    def carrying(self, kind: str, first: list[str], notes: list[str], **facts: Any) -> "StudyTable":
        """This table, as that of a study of this ``kind``."""
        self._study = {"format_version": FORMAT_VERSION, "kind": kind, "first": first, **facts}
        self.attrs["notes"] = tuple(notes)
        return self

    def _first(self) -> list[str]:
        """The columns to show first; none if the table has lost any."""
        first = self._study["first"] if self._study else []
        return first if set(first) < set(self.columns) and self.columns.is_unique else []

    def __repr__(self) -> str:
        if not (first := self._first()):
            return super().__repr__()
        with pd.option_context("display.float_format", "{:.3f}".format):
            text = repr(pd.DataFrame(self[first]))
        others = f"Also: {', '.join(str(name) for name in self.columns if name not in first)}."
        return "\n".join([text, *(textwrap.fill(line, 79) for line in (others, *self.attrs.get("notes", ())))])

    def _repr_html_(self) -> str | None:
        first = self._first()
        table = pd.DataFrame(self[list(dict.fromkeys([*first, *self.columns]))] if first else self)
        with pd.option_context("display.float_format", "{:.3f}".format):
            text = table._repr_html_()
        notes = (html.escape(note) for note in self.attrs.get("notes", ()))
        return text and text + "".join(f'<p class="tex2jax_ignore mathjax_ignore">{note}</p>' for note in notes)


def study_of(table: Any, kind: str) -> dict[str, Any] | None:
    """What the ``table`` carries, if it is of this ``kind``."""
    study = table._study if isinstance(table, StudyTable) else None
    if study is None or study["kind"] != kind:
        return None
    require_readable("This table", study["format_version"], FORMAT_VERSION)
    return dict(study)
