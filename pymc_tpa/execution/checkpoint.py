"""Save the state of a job, and take it up again.

The file is a NumPy archive: arrays, and one JSON document that describes the dataclasses that hold them.
Nothing in it is pickled. Class and field names are part of the format; a change to one needs a migration.
"""

import json
import time
import zipfile
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pymc_tpa.ball.density import Block
from pymc_tpa.core.arguments import Array
from pymc_tpa.core.guarantee import Guarantee
from pymc_tpa.execution.ensemble import Ensemble
from pymc_tpa.execution.integral import Goal, Integral
from pymc_tpa.files import replacing
from pymc_tpa.maps.histogram import Histogram
from pymc_tpa.maps.layers import Conditional, Dense, Diagonal, Features
from pymc_tpa.maps.links import Links
from pymc_tpa.maps.mixture import Map, Mixture
from pymc_tpa.maps.shrinkage import Linear, Shrinkage, Walk
from pymc_tpa.maps.warps import SinhArcsinh, Spline
from pymc_tpa.pilot.center import Center
from pymc_tpa.pilot.plan import Findings, Forecast, Plan
from pymc_tpa.pilot.symmetry import Fold, Relabelling
from pymc_tpa.steps.moves import Moves

FORMAT_VERSION = 1
_FORMAT = "pymc-tpa checkpoint"


@dataclass(eq=False)
class Progress:
    """A job's state. ``identity`` describes the model's variables and the options that shape the result."""

    seed: int
    identity: str
    integrals: list[Integral]


_CLASSES = {
    kind.__name__: kind
    for kind in (
        *(Progress, Integral, Goal, Guarantee, Ensemble, Plan, Findings, Forecast, Center, Moves, Fold, Relabelling),
        *(Block, Mixture, Map, Diagonal, Dense, Conditional, Features, SinhArcsinh, Spline, Histogram),
        *(Shrinkage, Linear, Walk, Links),
    )
}


def _encode(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[f"array_{len(arrays)}"] = value
        return {"array": f"array_{len(arrays) - 1}"}
    if is_dataclass(value):
        parts = {field.name: _encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"class": type(value).__name__, "fields": parts}
    if isinstance(value, list | tuple):
        return {type(value).__name__: [_encode(item, arrays) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, arrays: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "class" in value:
        return _CLASSES[value["class"]](**{name: _decode(part, arrays) for name, part in value["fields"].items()})
    [(kind, items)] = value.items()
    return {"list": list, "tuple": tuple}[kind](_decode(item, arrays) for item in items)


def write(progress: Progress, path: Path) -> None:
    arrays: dict[str, Any] = {}
    document = json.dumps({"format": _FORMAT, "version": FORMAT_VERSION, "state": _encode(progress, arrays)})
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, document=np.frombuffer(document.encode(), np.uint8), **arrays)


def read(path: Path) -> Progress:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            document = json.loads(arrays["document"].tobytes())
            version = document["version"] if document["format"] == _FORMAT else None
            progress = _decode(document["state"], arrays) if version == FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        version = progress = None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"The checkpoint {path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pymc-tpa."
        )
    if not isinstance(progress, Progress):
        raise ValueError(
            f"{path} is damaged, or is no checkpoint of pymc-tpa. Remove it, or name another `checkpoint`."
        )
    return progress


class Saver:
    """Writes as often as it can while spending a twentieth of the time on it."""

    def __init__(self, progress: Progress, path: Path | None) -> None:
        self._progress, self._path, self._next = progress, path, 0.0

    def __call__(self, now: bool = False) -> None:
        start = time.monotonic()
        if self._path is not None and (now or start >= self._next):
            write(self._progress, self._path)
            self._next = start + 20 * (time.monotonic() - start)
