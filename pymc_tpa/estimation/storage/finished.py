"""The checkpoint of a study: the outcome of each piece of work that is finished, under a digest of what it was."""

import json
from pathlib import Path
from typing import Any

from pymc_tpa.estimation.storage.files import replacing
from pymc_tpa.support.errors import require_readable

FORMAT_VERSION = 1
_FORMAT = "pymc-tpa finished data sets"


def read(path: Path | None) -> dict[str, Any]:
    """The outcomes in the file at ``path``; none if there is no such file."""
    if path is None or not path.exists():
        return {}
    try:
        document = json.loads(path.read_bytes())
        is_ours = document["format"] == _FORMAT and isinstance(document["version"], int)
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise ValueError(f"{path} is damaged, or is no checkpoint of `compare_each`. Remove it, or name another.")
    require_readable(f"The checkpoint {path}", document["version"], FORMAT_VERSION)
    return dict(document["outcomes"])


def write(outcomes: dict[str, Any], path: Path) -> None:
    """Save the ``outcomes``. A file at ``path`` is replaced only once the new one is whole."""
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"format": _FORMAT, "version": FORMAT_VERSION, "outcomes": outcomes}))
