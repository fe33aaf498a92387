"""Exact symmetries of a density: periodic entries, and labels that can be permuted.

Either is handled by integrating over one fundamental domain. K! mirror modes then cost what one does.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from pymc_tpa.ball.density import Block, Density, Space
from pymc_tpa.core.arguments import Array
from pymc_tpa.modes.peaks import axis_scales, no_valley
from pymc_tpa.modes.settings import SETTINGS

_VALUES = -1  # In place of an axis: the block's integer values are the labels.


def _unpack(block: Block, x: Array) -> Array:
    """The block's entries in their shape; for a simplex, with the last one, which makes the sum 0."""
    part = x[:, block.span].reshape(len(x), *block.shape)
    return np.concatenate([part, -part.sum(-1, keepdims=True)], -1) if block.kind == "simplex" else part


@dataclass(frozen=True, eq=False)
class Relabelling:
    """Permuting ``size`` labels along the ``axes`` of the ``blocks`` leaves the density as it is.

    The fundamental domain holds the points whose labels are in ascending order of ``features(x) @ key``.
    """

    size: int
    blocks: tuple[Block, ...]
    axes: tuple[tuple[int, ...], ...]
    key: Array

    def permute(self, x: Array, orders: Array) -> Array:
        """Row i of the result gives label j what label ``orders[i, j]`` had."""
        result = x.copy()
        for block, axes in zip(self.blocks, self.axes):
            part = _unpack(block, x)
            for axis in axes:
                if axis == _VALUES:
                    flat = part.reshape(len(x), block.size)
                    old = np.clip(np.floor(flat), 0, self.size - 1).astype(int)
                    new = np.take_along_axis(np.argsort(orders, axis=1), old, 1)
                    part = np.where(np.floor(flat) == old, flat + new - old, flat)
                else:
                    shape = [len(x)] + [self.size if other == axis else 1 for other in range(part.ndim - 1)]
                    part = np.take_along_axis(part, orders.reshape(shape), axis + 1)
            result[:, block.span] = (part[..., :-1] if block.kind == "simplex" else part).reshape(len(x), block.size)
        return result

    def features(self, x: Array) -> Array:
        """The real numbers that belong to one label each, by point, label and feature."""
        parts = [
            np.moveaxis(_unpack(block, x), axes[0] + 1, 1).reshape(
                len(x), self.size, math.prod(_lengths(block)) // self.size
            )
            for block, axes in zip(self.blocks, self.axes)
            if len(axes) == 1 and block.kind != "discrete"
        ]
        return np.concatenate([np.empty((len(x), self.size, 0)), *parts], axis=2)

    def keys(self, x: Array) -> Array:
        return self.features(x) @ self.key


@dataclass(frozen=True, eq=False)
class Fold:
    """The domain: circular entries within π of ``middles``, and labels in order."""

    circular: Array
    middles: Array
    relabellings: tuple[Relabelling, ...]

    @property
    def copies(self) -> int:
        return math.prod(math.factorial(relabelling.size) for relabelling in self.relabellings)

    @property
    def log_copies(self) -> float:
        return math.log(self.copies)

    def mirror_modes(self, x: Array) -> int:
        """How many mirror images of the posterior draws ``x`` are apart. Labels whose draws meet share a mode."""
        count = self.copies
        for relabelling in self.relabellings:
            gaps = np.diff(relabelling.keys(x), axis=1)
            meet = np.quantile(gaps, 0.005, axis=0) < 0.1 * gaps.std(0)
            for touching, run in itertools.groupby(meet):
                count //= math.factorial(len(list(run)) + 1) if touching else 1
        return count

    def holds(self, x: Array) -> Array:
        inside = (np.abs(x[:, self.circular] - self.middles) <= np.pi).all(1)
        for relabelling in self.relabellings:
            inside &= (np.diff(relabelling.keys(x), axis=1) >= 0).all(1)
        return inside

    def into(self, x: Array) -> Array:
        """The image of each point in the domain."""
        x = x.copy()
        x[:, self.circular] = (x[:, self.circular] - self.middles + np.pi) % (2 * np.pi) - np.pi + self.middles
        for relabelling in self.relabellings:
            x = relabelling.permute(x, np.argsort(relabelling.keys(x), axis=1))
        return x

    def out_of(self, x: Array, rng: np.random.Generator) -> Array:
        """A random mirror image of each point."""
        for relabelling in self.relabellings:
            x = relabelling.permute(x, np.argsort(rng.random((len(x), relabelling.size)), axis=1))
        return x

    def apply(self, density: Density) -> Density:
        return _Folded(density, self) if len(self.circular) or self.relabellings else density


NO_FOLD = Fold(np.empty(0, int), np.empty(0), ())


@dataclass(frozen=True, eq=False)
class _Folded:
    """All the mass of the mirror images, gathered in the domain."""

    density: Density
    fold: Fold

    @property
    def space(self) -> Space:
        return self.density.space

    def __call__(self, x: Array) -> tuple[Array, Array]:
        log_f, score = self.density(x)
        return np.where(self.fold.holds(x), log_f + self.fold.log_copies, -np.inf), score


def find_fold(density: Density, generic: Array, high: Array, scale: Array, rng: np.random.Generator) -> Fold:
    """Test for symmetries at the points ``generic`` and ``high``. The first of ``high`` places the domain."""
    space, found = density.space, []
    free = [block for block in space.blocks if block.kind != "circular"]
    probes = np.concatenate([generic, high])
    for size in sorted({length for block in free for length in _lengths(block) if 2 <= length <= SETTINGS.max_labels}):
        relabelling = _find_relabelling(density, free, size, probes)
        if relabelling is not None and _parts_modes(density, relabelling, high):
            found.append(_with_best_key(relabelling, high[0], axis_scales(density, high[0], 0.1 * scale), rng))
            free = [block for block in free if block not in relabelling.blocks]
    circular = np.flatnonzero(space.mask("circular"))
    return Fold(circular, high[0, circular], tuple(found))


def _lengths(block: Block) -> tuple[int, ...]:
    return (*block.shape[:-1], block.shape[-1] + 1) if block.kind == "simplex" else block.shape


def _find_relabelling(density: Density, blocks: list[Block], size: int, probes: Array) -> Relabelling | None:
    options = []
    for block in blocks:
        axes = [axis for axis, length in enumerate(_lengths(block)) if length == size]
        own: list[tuple[int, ...]] = [tuple(axes)] * (len(axes) > 1) + [(axis,) for axis in axes]
        values = probes[:, block.span]
        if block.kind == "discrete" and np.all((values >= 0) & (values < size)):
            own.insert(0, (_VALUES,))
        options.append([*own, ()])
    heights = density(probes)[0]
    tolerance = np.minimum(1e-9 + 2e-6 * np.abs(heights), 1e-3 + 1e-12 * np.abs(heights))
    for choice in itertools.islice(itertools.product(*options), SETTINGS.max_tries):
        chosen = [(block, axes) for block, axes in zip(blocks, choice) if axes]
        candidate = Relabelling(size, tuple(b for b, _ in chosen), tuple(a for _, a in chosen), np.empty(0))
        if candidate.features(probes).shape[2] and all(
            np.all(np.abs(density(image)[0] - heights) <= tolerance) for image in _images(candidate, probes)
        ):
            return candidate
    return None


def _images(relabelling: Relabelling, x: Array) -> list[Array]:
    """The images under a swap and a rotation, which generate every permutation."""
    labels = np.arange(relabelling.size)
    orders = (np.concatenate([[1, 0], labels[2:]]), np.roll(labels, 1))
    return [relabelling.permute(x, np.tile(order, (len(x), 1))) for order in orders]


def _parts_modes(density: Density, relabelling: Relabelling, high: Array) -> bool:
    """Folding a posterior whose mirror images are one mode would only put walls through it."""
    heights = density(high)[0]
    return any(
        not no_valley(density, high[row], image[[row]], heights[[row]] - 2)[0]
        for image in _images(relabelling, high)
        for row in range(len(high))
    )


def _with_best_key(relabelling: Relabelling, x: Array, scales: Array, rng: np.random.Generator) -> Relabelling:
    """Sort by the projection that sets the labels furthest apart, so that the walls stand in the valleys."""
    features = relabelling.features(x[None])[0]
    noise = np.maximum(np.abs(relabelling.features(scales[None])[0]), 1e-300)
    count = features.shape[1]
    keys = np.vstack([np.eye(count), rng.standard_normal((SETTINGS.random_keys, count))]) / np.median(noise, axis=0)
    values, variances = keys @ features.T, keys**2 @ (noise**2).T
    first, second = np.triu_indices(relabelling.size, 1)
    gaps = np.abs(values[:, first] - values[:, second]) / np.sqrt(variances[:, first] + variances[:, second])
    best = np.argmax(np.nan_to_num(np.log(np.minimum(gaps, SETTINGS.wide_gap) + 0.3).sum(1), nan=-np.inf))
    return Relabelling(relabelling.size, relabelling.blocks, relabelling.axes, keys[best])
