"""A part of the posterior that has a map of its own."""

from dataclasses import dataclass

from pymc_tpa.core.arguments import Array
from pymc_tpa.maps.mixture import Map


@dataclass(frozen=True)
class Tail:
    """The tail of θ's ``entry`` in the direction ``sign``."""

    entry: int
    sign: int

    def depth(self, x: Array) -> Array:
        return self.sign * x[:, self.entry]


@dataclass(frozen=True, eq=False)
class Region:
    """A map, points from which its chains start, a rough log mass, and the number of starts that led there.

    The outermost region in a funnel has that funnel's ``tail``, and ``log_unreached``, the mass that was
    out of reach before it. ``gain`` is that of the last refit, in ln q. Its tails that are
    ``followed`` need no more probes.
    """

    map: Map
    x: Array
    log_mass: float
    hits: float
    step_size: float = 0.5
    tail: Tail | None = None
    log_unreached: float = -float("inf")
    gain: float = float("inf")
    followed: frozenset[Tail] = frozenset()
