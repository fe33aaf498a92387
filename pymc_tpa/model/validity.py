"""Find priors that some values of their parents make invalid, as a Normal does whose scale may be negative.

PyMC gives such values zero density, so the prior integrates to less than 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import ancestors
from pytensor.graph.replace import clone_replace

from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.model.draws import prior_points
from pymc_tpa.model.interpret import rowwise
from pymc_tpa.model.layout import Layout, transform_names
from pymc_tpa.model.screening import is_improper

_DRAWS = 1000


def sometimes_invalid(model: Any, terms: dict[Any, Any], point: Mapping[str, Array]) -> list[Any]:
    return [rv for rv in model.free_RVs if _is_sometimes_invalid(model, rv, terms[rv], point)]


def _is_sometimes_invalid(model: Any, rv: Any, term: Any, point: Mapping[str, Array]) -> bool:
    checks = [v.owner for v in ancestors([term]) if v.owner and isinstance(v.owner.op, CheckParameterValue)]
    conditions = [condition for check in checks for condition in check.inputs[1:]]
    conditions = [condition for condition in conditions if model.rvs_to_values[rv] not in set(ancestors([condition]))]
    inputs = set(ancestors(conditions))
    parents = [parent for parent in model.free_RVs if model.rvs_to_values[parent] in inputs]
    # Positive parents, the usual case, are taken to be as valid as they were meant to be. That spares the draws.
    if all(transform_names(model, parent) == ["log"] for parent in parents):
        return False
    lineage = set(ancestors(parents))
    if any(is_improper(model, parent) for parent in model.free_RVs if parent in lineage):
        return False
    layout = Layout.of(model, [parent for parent in model.free_RVs if parent in lineage], point)
    flat, values = layout.symbolic()
    points = prior_points(layout, _DRAWS, stream(0))
    for block in layout.blocks:
        # Underflow is another matter, and has its own check.
        if block.kind in ("transformed", "simplex"):
            points[:, block.span] = np.clip(points[:, block.span], -8, 8)
    [valid] = rowwise([flat], [clone_replace(pt.all(pt.stack([pt.all(c) for c in conditions])), values)])(points)
    return not valid.all()
