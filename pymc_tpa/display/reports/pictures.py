"""The plots of a report, as the bytes of a file."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_NO_DATES = {"png": {"Software": None}, "pdf": {"Creator": None, "Producer": None, "CreationDate": None}}


@dataclass(frozen=True, eq=False)
class Picture:
    """The ``plot`` of a ``subject``, with its ``size`` in inches and a ``text`` that says what it shows."""

    plot: Callable[..., Any]
    subject: Any
    size: tuple[float, float]
    text: str
    panels: int = 1

    def rendered(self, kind: str) -> bytes:
        """The file, as "png" or "pdf"."""
        # A bare Figure needs no display, and leaves pyplot's state alone.
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        buffer = io.BytesIO()
        # Journals refuse the fonts of type 3 that Matplotlib would embed.
        with rc_context({"text.usetex": False, "pdf.fonttype": 42}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=self.size, layout="constrained")
            self.plot(self.subject, ax=figure.subplots(1, self.panels))
            figure.savefig(buffer, format=kind, dpi=130, metadata=_NO_DATES[kind])
        return buffer.getvalue()
