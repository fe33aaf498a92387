"""Were the models fitted to the same data?"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.core.arguments import Array
from pymc_tpa.core.errors import quoted
from pymc_tpa.model.groups import same_values
from pymc_tpa.results.evidence import Evidence


def _observations(result: Evidence) -> Array:
    """All observed values, sorted: renaming, reshaping or splitting the data does not make them other data."""
    observed = result._groups.get("observed_data", {})
    return np.sort(np.concatenate([[], *(observed[name].values.ravel() for name in observed)]))


@dataclass(frozen=True)
class Comparability:
    """``conflict`` says that the data differ, which voids a comparison; ``note``, that they were not checked."""

    conflict: str = ""
    note: str = ""


def comparability(results: Mapping[Any, Evidence], allow_different_data: bool) -> Comparability:
    observed = {name: _observations(result) for name, result in results.items()}
    seen = {name: values for name, values in observed.items() if values.size}
    # A result of format 1 does not name its Potentials, so one with no observed data may have had some.
    hidden = [
        name for name, result in results.items() if result.settings.get("likelihood_potentials") or name not in seen
    ]
    if len({id(result) for result in results.values()}) < 2:
        return Comparability()
    first, *rest = seen or [None]
    if differing := [name for name in rest if not same_values(seen[first], seen[name])]:
        differ = f"The observed data of {quoted(differing)} differ from those of '{first}'"
        if allow_different_data:
            return Comparability(note=f"{differ}, which `allow_different_data` accepted.")
        return Comparability(
            f"{differ}. Evidences compare only for the same data on the same scale: use the same rows. If a Jacobian "
            "makes up for a transformed response, pass `allow_different_data=True`."
        )
    if hidden:
        return Comparability(note=f"Any data that {quoted(hidden)} hold in a Potential could not be compared.")
    return Comparability()
