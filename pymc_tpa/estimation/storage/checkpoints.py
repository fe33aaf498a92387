"""Save the runs of a job, and take them up again.

The file is a NumPy archive: arrays, and one JSON document that describes the records that hold them. Nothing in it is
pickled, and it names no class. It has nothing of the pilot but a `Summary`, so the pilot is free to change.
"""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from pymc_tpa.density.evaluation.calls.table import StoredTable
from pymc_tpa.estimation.storage.files import replacing
from pymc_tpa.estimation.storage.older_checkpoints import LAST_WITH_MAPS, integrals_of
from pymc_tpa.sampling.count.batch import Batch
from pymc_tpa.sampling.count.ensemble import Ensemble
from pymc_tpa.sampling.count.plan import Summary
from pymc_tpa.sampling.diagnostic import Diagnostic
from pymc_tpa.sampling.integral import Goal, Identity, Integral, Quota
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.errors import require_readable, warn
from pymc_tpa.tpa.guarantee import Guarantee

FORMAT_VERSION = 6
_FORMAT = "pymc-tpa checkpoint"


@dataclass(eq=False)
class Progress:
    """A job's state. ``identity`` describes the model's variables, and the options that shape the result.

    ``calls`` holds what the model's own code returned, from which a pilot is repeated at no cost.
    """

    seed: int
    identity: str
    integrals: list[Integral]
    calls: list[StoredTable] = field(default_factory=list)


# These names, and those of each record's fields, are part of the format.
RECORDS: dict[str, Any] = {
    "job": Progress,
    "integral": Integral,
    "identity": Identity,
    "goal": Goal,
    "guarantee": Guarantee,
    "quota": Quota,
    "batch": Batch,
    "summary": Summary,
    "diagnostic": Diagnostic,
    "ensemble": Ensemble,
    "calls": StoredTable,
}
_KINDS = {record: kind for kind, record in RECORDS.items()}


def write(progress: Progress, path: Path) -> None:
    """Save this ``progress``. A file at ``path`` is replaced only once the new one is whole."""
    arrays: dict[str, Any] = {}
    document = json.dumps({"format": _FORMAT, "version": FORMAT_VERSION, "state": _encoded(progress, arrays)})
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, document=np.frombuffer(document.encode(), np.uint8), **arrays)


def read(path: Path) -> Progress:
    """The progress that the file at ``path`` holds, in any format up to the present one."""
    version = None
    progress = None
    # Damage can surface as almost any exception of zipfile, zlib, json or NumPy.
    with suppress(Exception), path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        # NumPy reads no further than a header tells it to, and so may not get to the checksum.
        if arrays.zip.testzip() is None:
            document = json.loads(arrays["document"].tobytes())
            version = document["version"] if document["format"] == _FORMAT else None
            if version in range(LAST_WITH_MAPS + 1, FORMAT_VERSION + 1):
                progress = _decoded(document["state"], arrays)
            elif version in range(1, LAST_WITH_MAPS + 1):
                progress = Progress(*integrals_of(document["state"], arrays, document["version"]))
    if isinstance(version, int):
        require_readable(f"The checkpoint {path}", version, FORMAT_VERSION)
    if not isinstance(progress, Progress):
        raise ValueError(
            f"{path} is damaged, or is no checkpoint of pymc-tpa. Remove it, or name another `checkpoint`."
        )
    return progress


class Saver:
    """Writes as often as it can while spending a twentieth of the time on it. A failure only warns, once."""

    def __init__(self, write_to: Callable[[Path], None], path: Path | None) -> None:
        self._write_to = write_to
        self._path = path
        self._next = 0.0
        self._has_warned = False

    def __call__(self, now: bool = False) -> None:
        start = time.monotonic()
        if self._path is None or not (now or start >= self._next):
            return
        try:
            self._write_to(self._path)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                warn(
                    f"The checkpoint {self._path} cannot be written ({error.strerror}). The job goes on, and will try "
                    "again; until that works, its progress is not saved.",
                    UserWarning,
                )
        self._next = start + 20 * (time.monotonic() - start)


def _encoded(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return {"array": name}
    if type(value) in _KINDS:
        names = [each.name for each in fields(value) if each.name != "pilot"]
        return {"kind": _KINDS[type(value)], "fields": {name: _encoded(getattr(value, name), arrays) for name in names}}
    if isinstance(value, dict):
        return {"dict": {key: _encoded(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_encoded(item, arrays) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "kind" in value:
        return RECORDS[value["kind"]](**{name: _decoded(item, arrays) for name, item in value["fields"].items()})
    if "dict" in value:
        return {key: _decoded(item, arrays) for key, item in value["dict"].items()}
    [(kind, items)] = value.items()
    return {"list": list, "tuple": tuple}[kind](_decoded(item, arrays) for item in items)
