"""What one Op returned at each point, so that no point is evaluated twice."""

import hashlib
import math
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.density.evaluation.calls.running import Inputs, Outcome
from pymc_tpa.support.arguments import Array

_KEY_BYTES = 16
_MOST_BYTES = 2e8  # Later outcomes are not kept. The pilot's come first, and only those are asked for again.
_BYTES_OF_AN_ENTRY = 300
_ROUNDING = 1e-6  # Relative, between two runs of one function.
_RECHECKED = 100  # One in so many of the stored outcomes is made again when it is first asked for.


class ChangedFunction(Exception):
    """An Op no longer returns what a checkpoint says that it did."""


@dataclass(frozen=True, eq=False)
class StoredTable:
    """The number of ``points`` so far; and for each that was kept, its key and a row of each of the ``outputs``."""

    points: int
    keys: Array
    outputs: list[Array]


class Table:
    """The outcomes of an ``op`` by key. It has run at so many ``points``, and takes so many ``seconds`` for one."""

    def __init__(self, op: Any) -> None:
        self.op = op
        self.points = 0
        self.seconds = math.inf
        self._outcomes: dict[bytes, Outcome] = {}
        self._stored: dict[bytes, list[Array]] = {}
        self._recalled = 0
        self._bytes = 0

    def get(self, key: bytes) -> Outcome | None:
        """The outcome with this ``key``; None if it is not known, or is a stored one that is due to be checked."""
        if key in self._stored:
            self._recalled += 1
            if self._recalled % _RECHECKED:
                self._outcomes[key] = self._stored.pop(key)
        return self._outcomes.get(key)

    def add(self, key: bytes, outcome: Outcome) -> None:
        """Take in a new ``outcome``. Raise `ChangedFunction` if a stored one differs."""
        if key not in self._stored:
            self.points += 1
        elif _agree(self._stored[key], outcome):
            outcome = self._stored.pop(key)
        else:
            raise ChangedFunction
        if self._bytes < _MOST_BYTES:
            self._outcomes[key] = outcome
            self._bytes += _BYTES_OF_AN_ENTRY + (0 if isinstance(outcome, Exception) else sum(map(_size, outcome)))

    def stored(self) -> StoredTable:
        """The outcomes that are arrays of the usual shapes. The few others would be made again."""
        known = {key: each for key, each in (self._stored | self._outcomes).items() if isinstance(each, list)}
        usual = _shapes(next(iter(known.values()), []))
        known = {key: each for key, each in known.items() if None not in usual and _shapes(each) == usual}
        keys = np.frombuffer(b"".join(known), np.uint8).reshape(-1, _KEY_BYTES)
        return StoredTable(self.points, keys, [np.array(column) for column in zip(*known.values())])

    def take_over(self, stored: StoredTable) -> bool:
        """Whether the ``stored`` outcomes agree with these, where both have a point. If so, they join them."""
        rows = {key.tobytes(): [each[row, ...] for each in stored.outputs] for row, key in enumerate(stored.keys)}
        shared = rows.keys() & self._outcomes.keys()
        if not shared or not all(_agree(rows[key], self._outcomes[key]) for key in shared):
            return False
        self._stored = {key: outputs for key, outputs in rows.items() if key not in shared}
        self.points += stored.points - len(shared)
        return True


def keys_of(points: list[Inputs]) -> list[bytes]:
    """A digest of each point's inputs. An input that several points share, as data are, is read once."""
    digests: dict[int, bytes] = {}
    for value in (value for inputs in points for value in inputs):
        if id(value) not in digests:
            digests[id(value)] = _digest(_content(value))
    return [_digest(b"".join(digests[id(value)] for value in inputs)) for inputs in points]


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=_KEY_BYTES).digest()


def _content(value: Any) -> bytes:
    if hasattr(value, "tocoo"):
        return b"".join(map(_content, (value.shape, *value.tocoo().coords, value.tocoo().data)))
    array = np.asarray(value)
    if array.dtype == object:
        # No digest sees into an object, so it counts as new.
        return uuid.uuid4().bytes
    return f"{array.dtype.char}{array.shape}".encode() + array.tobytes()


def _size(value: Any) -> int:
    return int(getattr(value, "nbytes", 0))


def _shapes(outputs: list[Any]) -> list[tuple[int, ...] | None]:
    return [each.shape if isinstance(each, np.ndarray | np.generic) else None for each in outputs]


def _agree(stored: list[Array], outcome: Outcome) -> bool:
    if isinstance(outcome, Exception) or _shapes(stored) != _shapes(outcome):
        return False
    return all(np.allclose(old, new, _ROUNDING, 0, equal_nan=True) for old, new in zip(stored, outcome))
