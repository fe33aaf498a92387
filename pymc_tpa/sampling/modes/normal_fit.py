"""Laplace's approximation at a peak."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pymc_tpa.density.interface import Density
from pymc_tpa.sampling.modes.differences import curvature_at
from pymc_tpa.sampling.transports.affine import MOST_DENSE, Dense, Diagonal
from pymc_tpa.sampling.transports.interface import Composition, log_normal
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.eigen import eigh

_DIFFERENCE = 0.03  # Standard deviations, for differences of the gradient.
_NEWTON_STEPS = 8
_TEST_DRAWS = 64  # They give the spread of ln w to a tenth.


@dataclass(frozen=True, eq=False)
class NormalFit:
    """A normal density at a ``mode``. ``spread`` is the standard deviation of the log weights under it."""

    transport: Composition
    mode: Array
    log_mass: float
    spread: float


def normal_fit(density: Density, x: Array, widths: Array, rng: np.random.Generator) -> NormalFit | None:
    """The fit at the peak near ``x``, whose axes have about these ``widths``; None if there is no smooth peak."""
    dim = len(x)
    peak = _polished(density, x, np.diag(widths)) if dim <= MOST_DENSE else None
    if peak is None:
        return None
    mode, height, factor = peak
    deviations = np.linalg.norm(factor, axis=1)
    axes, lengths, _ = linalg.svd(factor / deviations[:, None])
    if not lengths[-1] > 1e-12:
        return None
    transport = Composition((Diagonal(mode, deviations), Dense.of(np.zeros(dim), lengths, axes)))

    g = rng.standard_normal((_TEST_DRAWS, dim))
    draws, log_det, _ = transport.forward(g)
    log_w = density(draws, "value")[0] + log_det - log_normal(g)
    low, high = np.quantile(np.nan_to_num(log_w, nan=-1e100, neginf=-1e100), [0.16, 0.84])
    log_mass = float(height + log_det[0] + dim / 2 * np.log(2 * np.pi))
    return NormalFit(transport, mode, log_mass, (high - low) / 2)


def _polished(density: Density, x: Array, factor: Array) -> tuple[Array, float, Array] | None:
    """The mode that Newton's method reaches, its height, and a square root of the covariance there; or None."""
    [height], [slope] = density(x[None])
    # The least curvature that differences can tell, beside the others of about 1.
    resolved = 1e-5 if density.space.has_gradient else 0.02
    for _ in range(_NEWTON_STEPS):
        if density.space.has_gradient:
            hessian = _hessian(density, x, factor)
        else:
            along, hessian = curvature_at(density, x, height, factor)
            if not np.isfinite(hessian).all():
                return None
            slope = np.linalg.solve(factor.T, along)
        curvatures, axes = eigh((hessian + hessian.T) / 2)
        factor = factor @ axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-8))

        step = slope @ factor
        trials = x + np.outer([1, 0.5, 0.1, 0.01], factor @ step)
        heights, slopes = density(trials)
        best = int(np.argmax(np.where(np.isfinite(heights), heights, -np.inf)))
        has_fallen = not heights[best] >= height
        if not has_fallen:
            x = trials[best]
            height = heights[best]
            slope = slopes[best]
        if step @ step < 0.1 and np.abs(curvatures).min() > resolved:
            break
        if (has_fallen and (density.space.has_gradient or step @ step >= 0.1)) or not np.isfinite(factor).all():
            return None
    is_peak = curvatures[0] > 0 and step @ step <= 1
    return (x, float(height), factor) if is_peak else None


def _hessian(density: Density, x: Array, factor: Array) -> Array:
    """Minus the Hessian, along the columns of ``factor``. Differences along those stay accurate on any thin peak."""
    above = density(x + _DIFFERENCE * factor.T, "gradient")[1] @ factor
    below = density(x - _DIFFERENCE * factor.T, "gradient")[1] @ factor
    return np.nan_to_num(below - above) / (2 * _DIFFERENCE)
