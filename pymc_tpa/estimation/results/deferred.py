"""The groups of a result whose posterior draws are made only when they are asked for."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np
import xarray as xr

from pymc_tpa.density.model.groups import Labels
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.cached import cached_property


class Sampler(Protocol):
    def __call__(self, count: int | None, rng: np.random.Generator) -> tuple[dict[str, Array], Labels]:
        """So many draws of each variable, or as many as a result holds; and their dims."""


class Deferred(Mapping[str, xr.Dataset]):
    """The ``observed`` data, and a posterior that ``sample`` draws from the stream with this ``key``."""

    def __init__(self, observed: xr.Dataset | dict[str, Array], sample: Sampler, key: tuple[int, ...]) -> None:
        self._observed = observed
        self.sample = sample
        self._key = key

    @cached_property
    def _posterior(self) -> xr.Dataset:
        draws, labels = self.sample(None, stream(*self._key))
        chains = {name: np.stack(np.split(values[: len(values) // 4 * 4], 4)) for name, values in draws.items()}
        return labels.dataset(chains, ("chain", "draw"))

    def __getitem__(self, name: str) -> xr.Dataset:
        if isinstance(self._observed, dict):
            self._observed = Labels({}, {}).dataset(self._observed)
        return self._posterior if name == "posterior" else {"observed_data": self._observed}[name]

    def __iter__(self) -> Iterator[str]:
        return iter(("posterior", "observed_data"))

    def __len__(self) -> int:
        return 2
