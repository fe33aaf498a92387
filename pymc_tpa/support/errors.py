"""The warning for a number that cannot be trusted, and the message for a missing extra."""

import importlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

Said = list[tuple[str, type[Warning]]]


class ReliabilityWarning(UserWarning):
    """An estimate or a comparison should not be trusted. The message gives the cause and the remedy."""


def optional(module: str, extra: str, purpose: str) -> ModuleType:
    """Import ``module``, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, or install pymc-tpa with its [{extra}] extra."
        ) from error


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ("pymc_tpa", "contextlib"):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recorded() -> Iterator[Said]:
    """A list that holds the block's warnings once it has ended. Another process could not show them."""
    said: Said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield said
    said += [(str(each.message), each.category) for each in caught]


def quoted(names: Iterable[object]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def require_readable(what: str, version: int, newest: int) -> None:
    """Raise if something was stored in a format ``version`` that is later than the ``newest`` one known here."""
    if version > newest:
        raise ValueError(
            f"{what} has format version {version}, and this release reads up to {newest}. Upgrade pymc-tpa."
        )
