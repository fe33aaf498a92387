"""The ledger of one job's calls, and what the user is told when it stops the job."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from pymc_tpa.density.evaluation.calls.ledger import Ledger, OutOfTime
from pymc_tpa.density.evaluation.calls.table import ChangedFunction
from pymc_tpa.estimation.estimate.options import Resources

_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def usual_points(dim: int) -> int:
    """About how many calls the pilot and a first ensemble take, for a posterior of plain shape."""
    return 4000 + 1500 * dim


@contextmanager
def calling(ledger: Ledger, resources: Resources) -> Iterator[None]:
    """A context in which the calls of the model's own code go through this ``ledger``."""
    ledger.points_for_a_result = ledger.points_for_a_result or usual_points(1)
    try:
        with ledger.open(resources.cores, resources.executor, resources.deadline):
            yield
    except OutOfTime:
        raise TimeoutError(_what_is_needed(ledger, resources)) from None
    except ChangedFunction:
        raise ValueError(
            f"The checkpoint {resources.checkpoint} belongs to another model or data: the model's own code does not "
            "return the values that it holds. Name a new `checkpoint`, or remove this one."
        ) from None


def _what_is_needed(ledger: Ledger, resources: Resources) -> str:
    # A pilot that has outrun the usual ones has, as a rule, half as much again before it.
    points = max(ledger.points_for_a_result - ledger.points, ledger.points / 2)
    remedy = "With a `checkpoint`, the calls that are made are kept for the next try."
    if resources.checkpoint is not None:
        remedy = "The checkpoint has the calls so far: make the same call again to go on."
    return (
        f"`max_time` ran out after {ledger.points:,} calls of the model's own code, before there was any estimate. A "
        f"first one needs about {_in_words(points * ledger.seconds_for_a_point)} more at this pace, and longer if the "
        f"posterior is curved or has many modes. Allow more `max_time`, or more `cores`. {remedy}"
    )


def _in_words(seconds: float) -> str:
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(math.ceil(seconds), 2)} seconds"
