"""Pick, from many points, those least likely to climb to a peak that is already known.

A climb costs dozens of evaluations and this test one, so it finds basins far too small for the climbs alone.
"""

import numpy as np
from scipy import special

from pymc_tpa.ball.density import Density
from pymc_tpa.core.arguments import Array
from pymc_tpa.modes.settings import SETTINGS


def uncovered_draws(
    density: Density, tops: Array, points: Array, bounded: Array, count: int, rng: np.random.Generator
) -> Array:
    """The ``count`` of ``points`` whose slope leads least towards any of ``tops``.

    Half of them are first drawn in towards a top, to look on every scale between the prior's and its own.
    The ``bounded`` entries are log odds, and are judged on their own scale, where peaks keep their shape.
    """
    anchors = tops[rng.integers(len(tops), size=len(points))]
    points = anchors + SETTINGS.nearest_draw ** np.maximum(rng.uniform(-1, 1, (len(points), 1)), 0) * (points - anchors)
    log_f, slope = density(points)
    here, there = points.copy(), tops.copy()
    here[:, bounded], there[:, bounded] = special.expit(points[:, bounded]), special.expit(tops[:, bounded])
    slope[:, bounded] /= here[:, bounded] * (1 - here[:, bounded])
    promised = slope @ there.T - np.einsum("ij,ij->i", slope, here)[:, None]
    rise = density(tops)[0] - log_f[:, None]
    # The rise that the slope promises over the true rise: 2 on a Gaussian peak, and at least 1 on a concave one.
    lead = np.where(rise > -0.1, (promised + 1) / (rise + 0.5), -np.inf).max(1)
    usable = np.flatnonzero(np.isfinite(log_f) & np.isfinite(slope).all(1))
    return points[usable[np.argsort(lead[usable])[:count]]]
