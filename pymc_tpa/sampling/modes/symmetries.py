"""Look for labels that can be permuted, signs that can turn, and matrices that can rotate."""

import itertools
from functools import cache

import numpy as np
from scipy import linalg

from pymc_tpa.density.assumptions.fundamental_domains import VALUES, Flip, FundamentalDomain, Relabelling, label_lengths
from pymc_tpa.density.assumptions.numerical_check import NumericalCheck
from pymc_tpa.density.assumptions.rotations import Rotation
from pymc_tpa.density.interface import Block, Density
from pymc_tpa.sampling.modes.ascent import LARGEST_SCALE
from pymc_tpa.sampling.modes.landscape import DEEP_VALLEY, NEGLIGIBLE, axis_widths, no_valley
from pymc_tpa.sampling.modes.mirror_images import sign_guesses
from pymc_tpa.sampling.modes.optimizer import climb
from pymc_tpa.support.arguments import Array

_MAX_LABELS = 20  # Their permutations outnumber any count of modes.
_MAX_TRIES = 256  # Choices of the axes along which labels lie.
_RANDOM_KEYS = 300  # Directions tried for sorting the labels.
_WIDE_GAP = 12  # Standard deviations; a wider gap is no better.
_STEPS_TO_A_SADDLE = 60
_MAX_ORDER = 12  # Of a rotation.


def find_domain(
    density: Density,
    numerical_check: NumericalCheck | None,
    generic: Array,
    high: Array,
    scale: Array,
    rng: np.random.Generator,
) -> FundamentalDomain:
    """The domain of the symmetries that show at the points ``generic`` and ``high``, the first of which places it.

    With no ``numerical_check``, only circular coordinates are wrapped. Their transform proves their period.
    """
    space = density.space
    found = []
    free = [block for block in space.blocks if block.kind != "circular"]
    for size in sorted({length for block in free for length in label_lengths(block) if 2 <= length <= _MAX_LABELS}):
        if numerical_check is None:
            break
        relabelling = _find_relabelling(density, numerical_check, free, size, generic, high, rng)
        if relabelling is not None:
            found.append(_with_best_key(relabelling, high[0], axis_widths(density, high[0], 0.1 * scale), rng))
            free = [block for block in free if block not in relabelling.blocks]
    circular = np.flatnonzero(space.mask("circular"))
    # A flip must leave the rest of the domain in place.
    others = np.ones(space.dim, bool)
    for block in (block for block in space.blocks if block not in free or block.kind == "discrete"):
        others[block.span] = False
    flips = (
        _find_flips(density, numerical_check, others, high[0], scale, rng)
        if numerical_check and space.has_gradient
        else ()
    )
    return FundamentalDomain(circular, high[0, circular], tuple(found), flips)


def _find_flips(
    density: Density,
    numerical_check: NumericalCheck,
    allowed: Array,
    top: Array,
    scale: Array,
    rng: np.random.Generator,
) -> tuple[Flip, ...]:
    """The changes of sign among the ``allowed`` coordinates that take ``top`` to another mode."""
    by_pivot: dict[int, Array] = {}
    widths = cache(lambda: axis_widths(density, top, 0.1 * scale))
    for signs in sign_guesses(lambda x: density(x)[1], allowed & (np.abs(top) > 1e-3 * scale), rng):
        # Elimination leaves each flip a pivot: a coordinate that no other turns.
        signs = signs * np.prod([other for pivot, other in by_pivot.items() if signs[pivot] < 0], axis=0)
        image = top * signs[None]
        if np.any(signs[~allowed] < 0) or not _seems_level(density, top[None], [image]):
            continue
        if not _is_across_a_valley(density, top, signs, scale) or not Flip(signs, top).is_true(numerical_check, rng):
            continue
        new = int(np.argmax((signs < 0) * np.abs(top) / widths()))
        by_pivot = {pivot: other * signs if other[new] < 0 else other for pivot, other in by_pivot.items()}
        by_pivot[new] = signs
    # The boundary stands midway between the two modes. One across a single coordinate might cut through both.
    own = np.sum([signs < 0 for signs in by_pivot.values()], axis=0) == 1
    return tuple(Flip(signs, np.where(own & (signs < 0), top / widths() ** 2, 0)) for signs in by_pivot.values())


def _is_across_a_valley(density: Density, top: Array, signs: Array, scale: Array) -> bool:
    """Whether the image of ``top`` is another mode. Otherwise a boundary between them would only stop the chains."""
    height = density(top[None], "value")[0]
    if not no_valley(density, top, top * signs[None], height - NEGLIGIBLE)[0]:
        return True
    # Where the straight path dips a little, another may go round the dip.
    is_kept = signs > 0
    saddle = climb(density, top * is_kept[None], np.minimum(scale, LARGEST_SCALE) * is_kept, _STEPS_TO_A_SADDLE)[1]
    return not saddle[0] > height[0] - DEEP_VALLEY


def _find_relabelling(
    density: Density,
    numerical_check: NumericalCheck,
    blocks: list[Block],
    size: int,
    generic: Array,
    high: Array,
    rng: np.random.Generator,
) -> Relabelling | None:
    """A permutation of so many labels that leaves the density as it is, and takes a ``high`` point to another mode."""
    probes = np.concatenate([generic, high])
    options = []
    for block in blocks:
        axes = [axis for axis, length in enumerate(label_lengths(block)) if length == size]
        own: list[tuple[int, ...]] = [tuple(axes)] * (len(axes) > 1) + [(axis,) for axis in axes]
        values = probes[:, block.span]
        if block.kind == "discrete" and np.all((values >= 0) & (values < size)):
            own.insert(0, (VALUES,))
        options.append([*own, ()])
    for choice in itertools.islice(itertools.product(*options), _MAX_TRIES):
        chosen = [(block, axes) for block, axes in zip(blocks, choice) if axes]
        candidate = Relabelling(size, tuple(b for b, _ in chosen), tuple(a for _, a in chosen), np.empty(0))
        seems_true = candidate.features(probes).shape[2] and _seems_level(density, probes, _images(candidate, probes))
        if seems_true and not _parts_modes(density, candidate, high):
            break
        if seems_true and candidate.is_true(numerical_check, rng):
            return candidate
    return None


def _seems_level(density: Density, probes: Array, images: list[Array]) -> bool:
    """A quick test, loose enough for single precision, that spares most candidates the numerical check."""
    heights = density(probes)[0]
    return all(np.allclose(density(image)[0], heights, rtol=1e-5, atol=1e-3) for image in images)


def _images(relabelling: Relabelling, x: Array) -> list[Array]:
    return [relabelling.permute(x, np.tile(order, (len(x), 1))) for order in relabelling.generators]


def _parts_modes(density: Density, relabelling: Relabelling, high: Array) -> bool:
    """Where the mirror images are one mode, a fundamental domain would only put boundaries through it."""
    heights = density(high)[0]
    return any(
        not no_valley(density, high[row], image[[row]], heights[[row]] - DEEP_VALLEY)[0]
        for image in _images(relabelling, high)
        for row in range(len(high))
    )


def _with_best_key(relabelling: Relabelling, x: Array, scales: Array, rng: np.random.Generator) -> Relabelling:
    """Sort by the projection that sets the labels furthest apart, so that the boundaries stand in the valleys."""
    features = relabelling.features(x[None])[0]
    noise = np.maximum(np.abs(relabelling.features(scales[None])[0]), 1e-300)
    count = features.shape[1]
    keys = np.vstack([np.eye(count), rng.standard_normal((_RANDOM_KEYS, count))]) / np.median(noise, axis=0)
    values = keys @ features.T
    variances = keys**2 @ (noise**2).T
    first, second = np.triu_indices(relabelling.size, 1)
    gaps = np.abs(values[:, first] - values[:, second]) / np.sqrt(variances[:, first] + variances[:, second])
    best = np.argmax(np.nan_to_num(np.log(np.minimum(gaps, _WIDE_GAP) + 0.3).sum(1), nan=-np.inf))
    return Relabelling(relabelling.size, relabelling.blocks, relabelling.axes, keys[best])


def find_rotation(
    density: Density, numerical_check: NumericalCheck, points: Array, rng: np.random.Generator
) -> Rotation | None:
    """The rotation of some variables along an axis that leaves the density as it is, if it does so at ``points``."""
    real = [block for block in density.space.blocks if block.kind == "real"]
    orders = {length for block in real if len(block.shape) == 2 for length in block.shape if 2 <= length <= _MAX_ORDER}
    for order in sorted(orders):
        options = [
            [
                *(_vectors(block, axis) for axis, length in enumerate(block.shape) if length == order),
                np.empty((0, order), int),
            ]
            for block in real
        ]
        for choice in itertools.islice(itertools.product(*options), _MAX_TRIES):
            parts = sorted((part for part in choice if len(part) >= order), key=len)
            candidate = Rotation(np.concatenate(choice))
            seems_true = parts and _seems_level(density, points, [candidate.scattered(points, rng)])
            if seems_true and candidate.is_true(numerical_check, rng):
                return _anchored(density, parts[0], np.concatenate(choice), points)
    return None


def _vectors(block: Block, axis: int) -> Array:
    coordinates = np.arange(block.start, block.span.stop).reshape(block.shape)
    return np.moveaxis(coordinates, axis, -1).reshape(-1, block.shape[axis])


def _anchored(density: Density, matrix: Array, vectors: Array, points: Array) -> Rotation | None:
    """Put first the rows of ``matrix`` that are furthest from dependent at a high point.

    None if the matrix is 0 there: the symmetry is then that of a round peak, which needs no help.
    """
    ends, heights = climb(density, points, np.ones(points.shape[1]), 200)
    top = ends[np.argmax(heights)][matrix]
    if not np.abs(top).max() > 0.01 * np.abs(points[:, matrix]).mean():
        return None
    anchors = matrix[linalg.qr(top.T, mode="r", pivoting=True)[1][: matrix.shape[1]]]
    return Rotation(np.concatenate([anchors, vectors[~np.isin(vectors[:, 0], anchors[:, 0])]]))
