"""The outcome of a check: passed, failed or not run, with its remedy."""

import math
from dataclasses import dataclass

import numpy as np

# If one of these fails, mass may have been missed. The count cannot see that, and the integral is too low.
LOSES_MASS = {"pilot", "mixing", "reach", "modes", "coverage", "tails", "overflow"}
REPARAMETRIZE = (
    "Reparametrize the model as you would for `pm.sample`: non-center it, rescale predictors, tighten vague priors."
)


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """The outcome of one check.

    Attributes
    ----------
    passed : bool
        Whether ``value`` is within ``limit``; also True if the check did not run.
    value, limit : float
        The statistic, which is NaN if the check did not run, and the most that it may be.
    message : str
        What was seen and what to try, if the check failed; otherwise empty.
    """

    passed: bool
    value: float
    limit: float
    message: str

    @property
    def ran(self) -> bool:
        """Whether the check was made. Some need few enough parameters, or real ones."""
        return not math.isnan(self.value)

    def __repr__(self) -> str:
        if not self.ran:
            return "Diagnostic(ran=False)"
        return f"Diagnostic(passed={self.passed}, value={self.value}, limit={self.limit}, message={self.message!r})"

    # NaN differs from itself, but two checks that did not run are equal.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagnostic) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return self.passed, self.value if self.ran else None, self.limit, self.message


def at_most(value: float | None, limit: float, message: str) -> Diagnostic:
    """The check that ``value`` is within ``limit``. A value of None was not measured; one of NaN was, and fails."""
    if value is None:
        return Diagnostic(True, math.nan, limit, "")
    passed = bool(value <= limit)
    return Diagnostic(passed, float(np.nan_to_num(value, nan=1e300, posinf=1e300)), limit, "" if passed else message)


def failures(diagnostics: dict[str, Diagnostic]) -> list[str]:
    """The names of the checks that failed."""
    return [name for name, diagnostic in diagnostics.items() if not diagnostic.passed]
