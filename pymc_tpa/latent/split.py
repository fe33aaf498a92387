"""Split x into θ and u by measurement: given θ, ln f is quadratic in u, or at least concave."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_tpa.ball.density import Density, Space
from pymc_tpa.core.arguments import Array
from pymc_tpa.latent.elimination import plan_elimination
from pymc_tpa.latent.pattern import find_pattern
from pymc_tpa.latent.settings import SETTINGS
from pymc_tpa.maps.curvature.hessian import Hessian


@dataclass(frozen=True, eq=False)
class Split:
    """The ``parents`` θ, a reader of the Hessian of u, whether that is constant in u, and a valid ``point``."""

    parents: Array
    hessian: Hessian
    quadratic: bool
    point: Array

    def is_worthwhile(self, space: Space, bounded: Array) -> bool:
        """For many latent entries; or for any, if θ is a few scales, which need no wide search for modes."""
        scales = (space.mask("transformed") & ~bounded)[self.parents]
        return len(self.hessian.entries) >= SETTINGS.fewest_latent or (
            0 < len(scales) <= SETTINGS.few_scales and bool(scales.all())
        )


def find_split(density: Density, start: Array, rng: np.random.Generator) -> Split | None:
    """The split with the most latent entries; None if there is no such structure."""
    space = density.space
    if not space.has_gradient or space.mask("discrete").any() or space.mask("circular").any():
        return None
    x = start + SETTINGS.jitter * rng.uniform(-1, 1, (SETTINGS.test_points, space.dim))
    x = x[np.isfinite(density(x)[0])]
    if len(x) < SETTINGS.test_points:
        # Walls near the initial point: the conditionals are not smooth.
        return None
    blocks = sorted((np.arange(b.start, b.span.stop) for b in space.blocks if b.size), key=len, reverse=True)
    entries = np.empty(0, int)
    for block in blocks:
        entries = joined if _is_quadratic(density, x, joined := np.append(entries, block), rng) else entries
    quadratic = len(entries) >= max(1, space.dim - SETTINGS.max_parents, len(blocks[0]) * (space.dim > 12))
    if not quadratic:
        if len(blocks[0]) < SETTINGS.fewest_latent or (reader := _reader(density, x[0], blocks[0], False, rng)) is None:
            return None
        entries = _concave_with(density, x, reader, blocks[1:], rng)
        if space.dim - len(entries) > SETTINGS.max_parents:
            return None
    if quadratic or len(entries) > len(blocks[0]):
        reader = _reader(density, x[0], np.sort(entries), quadratic, rng)
    return None if reader is None else Split(np.setdiff1d(np.arange(space.dim), entries), reader, quadratic, x[0])


def _is_quadratic(density: Density, x: Array, entries: Array, rng: np.random.Generator) -> bool:
    """Whether second differences of the gradient vanish in ``entries``, near and far, and the density falls off."""
    steps = np.zeros(x.shape)
    steps[:, entries] = rng.standard_normal((len(x), len(entries))) * np.geomspace(0.3, 30, len(x))[:, None]
    values, scores = density(np.concatenate([x - steps, x, x + steps]))
    before, middle, after = scores[:, entries].reshape(3, len(x), -1)
    rounding = SETTINGS.rounding * (np.abs(before) + np.abs(after) + np.abs(after - before).mean(1, keepdims=True))
    falls = (values.reshape(3, -1).T @ [1, -2, 1] < 0).all()
    return bool(np.isfinite(values).all() and falls and (np.abs(before + after - 2 * middle) <= rounding).all())


def _reader(density: Density, x: Array, entries: Array, quadratic: bool, rng: np.random.Generator) -> Hessian | None:
    pattern = find_pattern(density, x, entries, rng)
    hessian = None if pattern is None else plan_elimination(pattern, entries)
    if hessian is None or quadratic:
        return hessian
    hessian = replace(hessian, steps=np.full(len(entries), SETTINGS.step))
    return with_steps(hessian, hessian.by_colours(density, x[None], density(x[None])[1])[0, : len(entries)], False)


def with_steps(hessian: Hessian, diagonal: Array, quadratic: bool) -> Hessian:
    """Steps in proportion to each entry's spread: long if they may be, for rounding's sake."""
    spread = np.where(np.isfinite(diagonal) & (diagonal != 0), np.abs(diagonal) ** -0.5, 1)
    return replace(hessian, steps=spread * (SETTINGS.quadratic_step if quadratic else SETTINGS.step))


def _concave_with(density: Density, x: Array, first: Hessian, blocks: list[Array], rng: np.random.Generator) -> Array:
    """The entries of ``first``, and of the ``blocks`` with which the density stays concave at all test points.

    A scale and the entries that it scales make a funnel, which is not concave where those entries are small.
    """
    x, others = x.copy(), np.setdiff1d(np.arange(x.shape[1]), first.entries)
    x[::2, first.entries] = x[:, first.entries].mean() + 0.01 * rng.standard_normal(x[::2, first.entries].shape)
    x[1:3, others] += [[-2], [2]]
    log_f, score = density(x)
    x, score = x[np.isfinite(log_f)], score[np.isfinite(log_f)]
    lower, precision, _ = first.factored(first.by_colours(density, x, score))
    entries, directions, products = first.entries, np.empty((0, x.shape[1])), np.empty((len(x), 0, x.shape[1]))
    for block in blocks:
        # The conditionals' shapes follow a few global entries best if those are in θ.
        if len(block) <= SETTINGS.small_block and x.shape[1] - len(entries) <= SETTINGS.few_parents:
            break
        new = np.zeros((min(len(block), SETTINGS.directions), x.shape[1]))
        new[:, block] = SETTINGS.step * rng.standard_normal((len(new), len(block)))
        changes = score[:, None] - density((x[:, None] + new).reshape(-1, x.shape[1]))[1].reshape(len(x), *new.shape)
        tried, tried_products, concave = np.vstack([directions, new]), np.concatenate([products, changes], 1), True
        for row, product in enumerate(tried_products):
            cross = first.triangle.solve(lower[row : row + 1], product.take(first.entries, 1)) / precision[row] ** 0.5
            complement = product @ tried.T - cross @ cross.T
            concave = concave and np.isfinite(complement).all() and np.linalg.eigvalsh(complement + complement.T)[0] > 0
        if concave:
            entries, directions, products = np.append(entries, block), tried, tried_products
    return entries
