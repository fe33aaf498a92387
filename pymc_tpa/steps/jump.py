"""Proposals from the reference density: of everything at once, of the label, or of a few integers."""

import numpy as np

from pymc_tpa.ball.density import Wanted
from pymc_tpa.ball.target import Points
from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.mixture import draw_columns
from pymc_tpa.steps.metropolis import Setting

_WIDE_SHARE = 0.12
_WIDE_ENTRIES = 0.3


def jump(
    setting: Setting, points: Points, *, wide: bool, keep_label: bool = False, wanted: Wanted = "both"
) -> tuple[Points, Array]:
    """An independence proposal. If ``wide``, a share of the proposals have heavier tails than q."""
    target, rng, count = setting.target, setting.rng, len(points)
    label = points.label if keep_label else target.mixture.draw_labels(count, rng)
    u, log_ratio = rng.standard_normal(points.g.shape), np.zeros(count)
    # A ball has no tails to reach.
    if wide and setting.balls.unbounded:
        stretch = _stretch(setting)
        u = np.where(rng.random((count, 1)) < _WIDE_SHARE, u * stretch, u)
        log_ratio = _log_excess(points.g, stretch) - _log_excess(u, stretch)
    return setting.decide(points, target.visit(label, u, setting.balls, wanted).points(), log_ratio)


def log_proposal_weights(setting: Setting, points: Points, wide: bool) -> Array:
    """ln of the density over that of the proposals. The higher it is, the more seldom a jump comes or goes."""
    return points.log_w - (_log_excess(points.g, _stretch(setting)) if wide else 0)


def _stretch(setting: Setting) -> Array:
    """Global parameters, along which funnels lie, are stretched most."""
    target = setting.target
    stretch = np.full(target.dim, 1 + 1.2 / target.dim**0.5)
    if parents := [parent for parent in target.mixture.parents if not target.discrete[parent]]:
        stretch[:] = 1 + 0.4 / target.dim**0.5
        stretch[parents] = 1 + 1.2 / len(parents) ** 0.5
    stretch[target.discrete] = 1
    return stretch


def _log_excess(u: Array, stretch: Array) -> Array:
    """ln of the wide proposal's density over N(u)."""
    log_wide = 0.5 * (u * u) @ (1 - stretch**-2) - np.log(stretch).sum()
    return np.logaddexp(np.log1p(-_WIDE_SHARE), np.log(_WIDE_SHARE) + log_wide)


def relabel(setting: Setting, points: Points) -> Points:
    """A Gibbs step for the label at fixed x, refused if x lies outside the new label's ball."""
    target = setting.target
    label = draw_columns(target.mixture.log_parts(points.x), setting.rng)
    rows, moved = np.flatnonzero(label != points.label), points.take(np.arange(len(points)))
    if len(rows):
        proposal = target.locate(label[rows], points.x[rows], (points.log_f[rows], points.score[rows]))
        inside = np.flatnonzero((proposal.radius < setting.balls.betas[rows]) & np.isfinite(proposal.log_w))
        moved.put(rows[inside], proposal.take(inside))
    return moved


def refresh(setting: Setting, points: Points, block: float, repeats: int) -> tuple[Points, float]:
    """Redraw about ``block`` discrete entries at a time; the real ones follow, through the map.

    Also returns the share of proposals accepted.
    """
    rng, columns, rate = setting.rng, np.flatnonzero(setting.target.discrete), 0.0
    u = setting.balls.expand(points.g).copy()
    for _ in range(repeats):
        chosen = rng.random((len(u), len(columns))) < (block - 1) / max(len(columns) - 1, 1)
        single = rng.integers(len(columns), size=len(u))
        chosen[np.arange(len(u)), single] = True
        new = u.copy()
        # A value that the map thinks rare may be common given the other entries, so single entries reach wide.
        wide = rng.random((len(u), 1)) < _WIDE_ENTRIES
        chosen = np.where(wide, np.arange(len(columns)) == single[:, None], chosen)
        stretch = np.where(wide, 2.5, 1)
        new[:, columns] = np.where(chosen, stretch * rng.standard_normal(chosen.shape), u[:, columns])
        log_ratio = 0.5 * (1 - stretch[:, 0] ** -2) * (u[:, columns] ** 2 - new[:, columns] ** 2).sum(1)
        proposal = setting.target.visit(points.label, new, setting.balls).points()
        points, accepted = setting.decide(points, proposal, log_ratio)
        u[accepted] = new[accepted]
        rate += accepted.mean() / repeats
    return points, rate
