"""The progress bar and the log."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

# A child of PyMC's logger, whose handler and level it therefore shares.
log = logging.getLogger("pymc.tpa")


@contextmanager
def reporting(progressbar: bool, quiet: bool) -> Iterator[Callable[[str, int, int], None]]:
    """A function of the stage, the runs done and the runs wanted, which is 0 where that is not known."""
    level = log.level
    log.setLevel(logging.WARNING if quiet else level)
    try:
        if progressbar:
            with _bar() as bar:
                task = bar.add_task("Pilot", total=None, runs="")
                yield lambda stage, done, total: bar.update(
                    task,
                    description=stage,
                    completed=done,
                    total=total or None,
                    runs=f"{done:,}/{total:,} runs" * bool(total),
                )
        else:
            yield lambda stage, done, total: None
    finally:
        log.setLevel(level)


def _bar() -> progress.Progress:
    return progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(complete_style="#1764f4", finished_style="#1764f4", pulse_style="#1764f4"),
        progress.TextColumn("{task.fields[runs]}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=Console(),
        refresh_per_second=4,
        redirect_stdout=False,
    )
