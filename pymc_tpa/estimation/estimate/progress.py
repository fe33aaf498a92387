"""The progress bar and the log."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from rich import progress
from rich.console import Console

# A child of PyMC's logger, whose handler and level it therefore shares.
log = logging.getLogger("pymc.tpa")


@dataclass(frozen=True)
class Status:
    """The ``stage``, the ``units`` done and wanted, which is 0 where that is not known, and the ``error`` so far."""

    stage: str
    done: int = 0
    total: int = 0
    units: str = "runs"
    error: float | None = None

    @property
    def text(self) -> str:
        counted = f"{self.done:,}/{self.total:,} {self.units}" * bool(self.total)
        return counted + (f", ±{1.96 * self.error:.3f} so far" if self.error else "")


class Report:
    """Shows a new ``status``, or a new number of ``calls`` beside the last one, on the ``bar`` if there is one."""

    def __init__(self, bar: progress.Progress | None) -> None:
        self._bar = bar
        self._task = None if bar is None else bar.add_task("Pilot", total=None, text="", calls="")

    def __call__(self, status: Status | None = None, calls: int = 0) -> None:
        if self._bar is None or self._task is None:
            return
        if status is not None:
            total = status.total or None
            self._bar.update(self._task, description=status.stage, completed=status.done, total=total, text=status.text)
        if calls:
            self._bar.update(self._task, calls=f"{calls:,} calls")


@contextmanager
def reporting(progressbar: bool, quiet: bool) -> Iterator[Report]:
    with _quietly() if quiet else nullcontext(), _bar() if progressbar else nullcontext() as bar:
        yield Report(bar)


@contextmanager
def _quietly() -> Iterator[None]:
    """Drop this thread's messages below warnings. The logger's level belongs to all threads, and stays."""
    thread = threading.get_ident()

    def is_shown(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.WARNING or record.thread != thread

    log.addFilter(is_shown)
    try:
        yield
    finally:
        log.removeFilter(is_shown)


def _bar() -> progress.Progress:
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(20, complete_style="#1764f4", finished_style="#1764f4", pulse_style="#1764f4"),
        progress.TextColumn("{task.fields[text]}"),
        progress.TextColumn("{task.fields[calls]}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(),
        refresh_per_second=4,
        redirect_stdout=False,
    )
