"""The stored form of a result: ArviZ groups, and a group "tpa" with arrays and one JSON attribute."""

import json
import os
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from pymc_tpa.estimation.storage.netcdf import open_groups
from pymc_tpa.sampling.diagnostic import Diagnostic
from pymc_tpa.support.compat import groups_of
from pymc_tpa.support.errors import require_readable
from pymc_tpa.tpa.ratio import Ratio

GROUP = "tpa"
FORMAT_VERSION = 1
_PLAIN = ("log_center", "center_se", "corrections", "improper", "n_modes", "priors", "settings", "complete")


def record_of(result: Any) -> xr.Dataset:
    record = {name: getattr(result, name) for name in _PLAIN} | {
        "runs": result.runs,
        "center": result.ratio.center,
        "dispersion": result.ratio.dispersion,
        "allowance": result._allowance,
        "notes": result.notes,
        "likelihood_calls": result.likelihood_calls,
        "diagnostics": {name: asdict(check) for name, check in result.diagnostics.items()},
    }
    arrays = {
        "beta": ("shrink", result.ratio.betas),
        "mode_share": ("mode", result._distinct_shares),
        "ensemble_runs": ("ensemble", result._ensembles[:, 0]),
        "ensemble_count": ("ensemble", result._ensembles[:, 1]),
        "log_weight_reference": ("reference_draw", result._weights["reference"]),
        "log_weight_posterior": ("posterior_draw", result._weights["posterior"]),
    }
    return xr.Dataset(arrays, attrs={"format_version": FORMAT_VERSION, "record": json.dumps(record)})


def read(source: Any) -> dict[str, Any]:
    """The fields of an `Evidence`."""
    named = isinstance(source, str | os.PathLike)
    groups, what = (open_groups(source), repr(str(source))) if named else (groups_of(source), "`source`")
    if groups is None:
        raise ValueError(f"`source` must be a path or the `idata` of a result, not a {type(source).__name__}.")
    version = groups[GROUP].attrs.get("format_version") if GROUP in groups else None
    if not isinstance(version, int | np.integer):
        raise ValueError(
            f"{what} holds no result of pymc-tpa. If it is a fit, pass it to `evidence(model, idata=...)`."
        )
    require_readable(what, int(version), FORMAT_VERSION)
    try:
        return _fields(groups)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"The record in {what} is damaged ({error!r}). Write the result again.") from error


def _fields(groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    arrays = groups[GROUP]
    record = json.loads(arrays.attrs["record"])
    ensembles = np.column_stack([arrays["ensemble_runs"].values, arrays["ensemble_count"].values])
    if tuple(ensembles.sum(0)) != (record["runs"], arrays["beta"].size):
        raise ValueError("the shrinks do not add up to the count")
    return {name: record[name] for name in _PLAIN} | {
        "ratio": Ratio(arrays["beta"].values, record["runs"], np.inf, record["center"], record["dispersion"]),
        "diagnostics": {name: Diagnostic(**check) for name, check in record["diagnostics"].items()},
        "notes": tuple(record["notes"]),
        "likelihood_calls": int(record.get("likelihood_calls", 0)),
        "_allowance": float(record["allowance"]),
        "_distinct_shares": arrays["mode_share"].values,
        "_ensembles": ensembles,
        "_weights": {side: arrays[f"log_weight_{side}"].values for side in ("reference", "posterior")},
        "_groups": {name: group for name, group in groups.items() if name not in (GROUP, "evidence")},
    }


def plain(idata: Any) -> dict[str, Any]:
    """The groups as dicts of NumPy arrays, whose pickles outlast versions of xarray and pandas."""
    return {name: group.to_dict(data="array") for name, group in (groups_of(idata) or {}).items()}


def from_plain(groups: dict[str, Any]) -> dict[str, xr.Dataset]:
    return {name: xr.Dataset.from_dict(group) for name, group in groups.items()}
