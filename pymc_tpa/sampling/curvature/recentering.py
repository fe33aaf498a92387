"""Move a first map of θ to where Laplace's marginal has its mass, which short chains may not have reached."""

import numpy as np
from scipy import linalg

from pymc_tpa.sampling.curvature.laplace import DRAWS_FOR_A_COEFFICIENT, Marginal
from pymc_tpa.sampling.curvature.split import FEW_PARENTS
from pymc_tpa.sampling.transports.affine import Dense, Diagonal
from pymc_tpa.sampling.transports.interface import Composition, log_normal
from pymc_tpa.sampling.weights import tempered
from pymc_tpa.support.eigen import eigh

_MOST_STEPS = 12  # Each can widen the map threefold, and move it by four times its width.
_SMALL_STEP = 0.5  # Squared length, for each coordinate, below which a normal fit has converged.
_MOST_WIDENING = 3.0  # A flat or convex direction says only that the map is too narrow.
_LONGEST_STEP = 4.0  # Standard deviations; the regression knows nothing beyond them.
_SHARES_OF_A_STEP = (1, 0.4, 0.15, 0)  # Tried in turn.
_FALL = 1.0  # Nats below the best of those, at which a share is still taken.
_NARROWING = 1.5  # Of the map, after a step that had to be cut.
_COUNTED = 0.75  # The share of the draws that the regression heeds.


def _draws(dim: int) -> int:
    return int(DRAWS_FOR_A_COEFFICIENT * (dim * (dim + 3) // 2 + 4))


def recentering_cost(marginal: Marginal) -> float:
    """Rough microseconds for all the steps that `recentered` may take; infinite where they would go astray."""
    dim = len(marginal.split.parents)
    is_inexact_in_many = not marginal.split.quadratic and dim > FEW_PARENTS
    return np.inf if is_inexact_in_many else _MOST_STEPS * _draws(dim) * marginal.cost


def recentered(part: Composition, marginal: Marginal, budget: float, rng: np.random.Generator) -> Composition:
    """``part`` after Newton's steps on quadratic regressions of the log marginal.

    Unlike a fit to weighted draws, this works however far off the map is, and is exact for a normal marginal.
    """
    limit = marginal.density.work + budget
    first = part
    middle = np.zeros((1, len(marginal.split.parents)))
    for _ in range(_MOST_STEPS):
        part, step = _stepped(part, marginal, rng)
        if step < _SMALL_STEP * len(marginal.split.parents) or marginal.density.work > limit:
            break
    before, after = marginal(np.concatenate([first.forward(middle)[0], part.forward(middle)[0]]))
    return part if after > before - middle.size else first


def _stepped(part: Composition, marginal: Marginal, rng: np.random.Generator) -> tuple[Composition, float]:
    """``part`` after one step, and the squared length of that step."""
    dim = len(marginal.split.parents)
    first, second = np.triu_indices(dim)
    g = rng.standard_normal((_draws(dim), dim))
    theta, log_det, _ = part.forward(g)
    values = marginal.around(part.forward(np.zeros((1, dim)))[0], theta) + log_det
    usable = np.isfinite(values)
    if usable.sum() <= len(first) + dim + 1:
        return Composition((*part.layers, Diagonal(np.zeros(dim), np.full(dim, 1 / _MOST_WIDENING)))), np.inf
    # Cliffs far below the rest would otherwise decide the fit.
    roots = np.sqrt(tempered(values - log_normal(g), _COUNTED)[usable] + 1e-9)
    design = np.column_stack([np.ones(len(g)), g, g[:, first] * g[:, second]])[usable] * roots[:, None]
    solution = linalg.lstsq(design, (values[usable] - values[usable].max()) * roots, lapack_driver="gelsy")[0]
    precision = np.zeros((dim, dim))
    precision[first, second] = -solution[dim + 1 :]
    curvatures, axes = eigh(precision + precision.T)
    curvatures = np.maximum(curvatures, _MOST_WIDENING**-2)
    shift = axes.T @ solution[1 : dim + 1] / curvatures
    shift *= min(1, _LONGEST_STEP / max(np.abs(shift).max(), 1e-9))
    step = float(curvatures @ shift**2 + 0.5 * np.sum(np.log(curvatures) ** 2))
    # A skewed marginal has its middle a little below its peak. A longer fall shows that the quadratic reaches too far.
    theta, log_det, _ = part.forward(np.outer(_SHARES_OF_A_STEP, axes @ shift))
    heights = marginal.around(theta[-1:], theta) + log_det
    if (share := _SHARES_OF_A_STEP[np.argmax(heights >= heights.max() - _FALL)]) < 1:
        curvatures = np.maximum(curvatures, _NARROWING**2)
    return Composition((*part.layers, Dense.of(share * axes @ shift, curvatures**-0.5, axes))), step
