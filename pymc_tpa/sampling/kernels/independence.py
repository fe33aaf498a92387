"""Independence proposals from the reference density. They also pass between modes."""

from dataclasses import dataclass

import numpy as np

from pymc_tpa.sampling.balls.target import Points, Target
from pymc_tpa.sampling.kernels.interface import Moved, Setting
from pymc_tpa.support.arguments import Array

# In this share of the proposals, one coordinate is so many times wider than under q. That makes a defensive mixture
# (Hesterberg, 1995), with which chains enter the thin tail of any one coordinate.
_WIDE_SHARE = 0.12
_WIDTH = 3.0


@dataclass(frozen=True, eq=False)
class Independence:
    """Proposals that ignore the present point. They come ``with_scores`` where a later kernel would need those."""

    with_scores: bool = False
    name = "independence proposals"

    def __call__(self, setting: Setting, points: Points) -> Moved:
        return setting.decide(points, *self.proposed(setting, points))

    def proposed(self, setting: Setting, points: Points) -> tuple[Points, Array]:
        """A proposal for each of the ``points``, and the log ratio for its test."""
        target = setting.target
        rng = setting.rng
        label = points.label if setting.fixed_labels else target.reference.draw_labels(len(points), rng)
        if setting.balls.unbounded:
            u = _proposals(target, len(points), rng)
            log_ratio = _log_excess(target, points.g) - _log_excess(target, u)
        else:
            # A ball has no tails to reach.
            u = rng.standard_normal(points.g.shape)
            log_ratio = np.zeros(len(points))
        return target.at(label, u, setting.balls, "both" if self.with_scores else "value"), log_ratio

    def adapted(self, target: Target, moved: Moved) -> "Independence":
        return self

    def cost(self, target: Target) -> float:
        return target.cost


def _proposals(target: Target, count: int, rng: np.random.Generator) -> Array:
    """So many standard normal draws. In a few of them, one coordinate is wider."""
    u = rng.standard_normal((count, target.dim))
    rows = np.flatnonzero(rng.random(count) < _WIDE_SHARE)
    if not target.discrete.all():
        u[rows, rng.choice(target.dim, len(rows), p=_chances(target))] *= _WIDTH
    return u


def log_proposal_weights(target: Target, points: Points) -> Array:
    """ln of the density over that of the proposals. The higher it is, the more seldom a point is entered or left."""
    return points.log_w - _log_excess(target, points.g)


def _chances(target: Target) -> Array:
    """Each coordinate's chance to be the wide one. Half goes to the parents, along which funnels lie."""
    is_real = ~target.discrete
    is_parent = np.zeros(target.dim, bool)
    is_parent[target.reference.parents] = True
    is_parent &= is_real
    chances = is_real / is_real.sum() + is_parent / max(is_parent.sum(), 1)
    return chances / chances.sum()


def _log_excess(target: Target, u: Array) -> Array:
    """ln of the proposals' density over N(u)."""
    if target.discrete.all():
        return np.zeros(len(u))
    exponents = 0.5 * (1 - _WIDTH**-2) * (u * u) * ~target.discrete
    highest = exponents.max(1)
    log_wide = highest + np.log(np.exp(exponents - highest[:, None]) @ _chances(target) / _WIDTH)
    return np.logaddexp(np.log1p(-_WIDE_SHARE), np.log(_WIDE_SHARE) + log_wide)
