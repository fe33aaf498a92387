"""Conditions on parameters that could not be proved: enforce them, and measure whether the prior breaks them.

Invalid parameters give zero density, so a prior whose parents can make it invalid integrates to less than 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from pymc_tpa.compat import as_tensor
from pymc_tpa.core.arguments import Array, stream
from pymc_tpa.model.anatomy import free_ancestors
from pymc_tpa.model.draws import constrain, prior_points
from pymc_tpa.model.interpret import rowwise
from pymc_tpa.model.layout import Layout
from pymc_tpa.priors.families import SIMPLEX, Domain
from pymc_tpa.priors.intervals import Interval
from pymc_tpa.priors.trust import Condition

# If so many draws are all valid, the invalid share has a root mean square of about √2 over this.
DRAWS = 2000
_PILED, _PILED_SHARE = 1e-9, 0.002  # Of a variable's range; and the share of its mass that may be so near a bound.
_NUMBERS_AT_ONCE = 4_000_000


def _inside(xp: Any, values: Any, interval: Interval) -> Any:
    above = values > interval.low if interval.open_low else values >= interval.low
    below = values < interval.high if interval.open_high else values <= interval.high
    return above & below & xp.isclose(values, xp.round(values)) if interval.whole else above & below


def guard(model: Any, conditions: Sequence[Condition]) -> Any | None:
    """Whether the bounds among ``conditions`` hold, in terms of value variables. PyMC does not check them all."""
    bounds = [condition for condition in conditions if isinstance(condition.domain, Interval)]
    if not bounds:
        return None
    graphs = model.replace_rvs_by_values([condition.graph for condition in bounds])
    return pt.all(pt.stack([pt.all(_inside(pt, as_tensor(g), c.domain)) for g, c in zip(graphs, bounds)]))  # type: ignore[arg-type]


def _hold(values: Array, domain: Domain) -> bool:
    if isinstance(domain, Interval):
        return bool(np.all(_inside(np, values, domain)))
    if domain == SIMPLEX:
        return bool(np.all(values >= 0) and np.allclose(values.sum(-1), 1))
    try:
        return bool(np.isfinite(np.linalg.cholesky(values)).all())
    except np.linalg.LinAlgError:
        return False


def always_valid(model: Any, conditions: Sequence[Condition], point: Mapping[str, Array]) -> bool:
    """Whether ``conditions`` hold at each of `DRAWS` draws of the prior."""
    graphs = [condition.graph for condition in conditions]
    layout = Layout.of(model, free_ancestors(model, graphs), point)
    flat, values = layout.symbolic()
    evaluate = rowwise([flat], clone_replace([as_tensor(g) for g in model.replace_rvs_by_values(graphs)], values))
    points = prior_points(layout, DRAWS, stream(0)) if layout.dim else np.empty((1, 0))
    size = sum(part.size for part in evaluate(points[:1]))
    chunks = np.array_split(points, min(len(points) * size // _NUMBERS_AT_ONCE + 1, len(points)))
    return all(_hold(part, c.domain) for chunk in chunks for part, c in zip(evaluate(chunk), conditions))


def refuse_if_piled(model: Any, rv: Any, support: Interval, point: Mapping[str, Array]) -> None:
    """Refuse a bounded variable with no transform, if its mass lies where floating point cannot tell it from a
    bound.
    """
    layout = Layout.of(model, free_ancestors(model, [rv]), point)
    draws = constrain(layout, prior_points(layout, DRAWS, stream(0)), [rv])[rv.name]
    gaps = np.minimum(draws - support.low, support.high - draws)
    width = support.high - support.low if np.isfinite(support.high - support.low) else np.median(gaps)
    if np.mean(gaps <= _PILED * width) > _PILED_SHARE:
        raise ValueError(
            f"The prior of '{rv.name}' piles mass against a bound, and it has no transform to spread that out. Give it "
            "a `default_transform`, or make it a Deterministic of an unbounded variable."
        )
