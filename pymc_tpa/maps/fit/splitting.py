"""Share a sample that no single map fits among several."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.fit.affine import spread
from pymc_tpa.maps.fit.selection import Sample, Structure, drivers, fit_map
from pymc_tpa.maps.mixture import Map, Mixture, draw_columns

_FEWEST_TO_FIT = 60
FITS = 4  # The work of a split, in fits of the whole sample.


def split(sample: Sample, whole: Map, structure: Structure, rng: np.random.Generator) -> tuple[Mixture, float] | None:
    """The best mixture found by stochastic EM, and its gain over ``whole`` in held-out log density."""
    held = sample.x[sample.held]
    reference = np.maximum(whole.log_density(held), -1e100)
    best: tuple[Mixture, float] | None = None
    for labels in _partitions(sample, structure.discrete, rng):
        for _ in range(2):
            parts = [sample.take(labels == label) for label in np.unique(labels)]
            parts = [part for part in parts if min((~part.held).sum(), 4 * part.held.sum()) >= _FEWEST_TO_FIT]
            if len(parts) < 2:
                break
            counts = np.array([len(part.x) for part in parts])
            mixture = Mixture(tuple(fit_map(part, structure) for part in parts), np.log(counts / counts.sum()))
            log_parts = mixture.log_parts(sample.x)
            gain = float(np.mean(special.logsumexp(log_parts[sample.held], axis=1) - reference))
            if best is None or gain > best[1]:
                best = mixture, gain
            labels = draw_columns(log_parts, rng)
    return best


def _partitions(sample: Sample, discrete: Array, rng: np.random.Generator) -> list[Array]:
    """First guesses: cuts along the entry that most shapes the others, and clusters."""
    x = np.where(discrete, np.floor(sample.x), sample.x)
    standard = np.clip((x - x.mean(0)) / spread(x), -5, 5)
    middles = standard[rng.choice(len(x), 3, replace=False)]
    for _ in range(10):
        labels = cdist(standard, middles).argmin(1)
        middles = np.array([standard[labels == label].mean(0) for label in np.unique(labels)])
    partitions = [labels]
    if not discrete.all():
        strength = drivers(sample.x, ~discrete, np.arange(len(discrete)))
        leader = x[:, np.argmax(strength)]
        values = np.unique(leader)
        partitions.append(np.searchsorted(values if len(values) <= 6 else np.quantile(leader, [0.2, 0.6]), leader))
    return partitions
