"""Choose the back end by counted work, so that neither the clock nor the cache changes a seeded result."""

import math

from pymc_tpa.density.evaluation.density import ModelDensity
from pymc_tpa.density.interface import Space, Wanted
from pymc_tpa.support.arguments import Array

BACKENDS = ("auto", "numba", "numpy")
_FEWEST_CALLS = 250  # Of any job. A long scan makes each call slow in NumPy, however few its points.


class Choice:
    """A density that starts on NumPy, and moves to numba once that would save more than compiling costs.

    ``lost`` is the microseconds that numba would have saved so far; infinite once it has been tried.
    """

    def __init__(self, density: ModelDensity, backend: str, lost: float) -> None:
        self._given = density
        self._backend = backend
        self.lost = math.inf if backend == "numba" else lost

    @property
    def present(self) -> ModelDensity:
        """The density on the back end that is chosen now. It never changes, so it may go to threads and workers."""
        if self.lost == math.inf and self._backend != "numpy" and self._given.backend == "numpy":
            self._given = self._given.compiled()
            self._backend = "numpy"
        return self._given

    @property
    def space(self) -> Space:
        return self.present.space

    def __call__(self, x: Array, wanted: Wanted = "both") -> tuple[Array, Array]:
        # Threads share only a compiled density, so the calls that count come in one order.
        if self._is_open:
            self.lost += self._saving(len(x), wanted)
            # A job that has come this far has, as a rule, as much again before it.
            self._compile_for(max(self.lost, _FEWEST_CALLS * self._saving(1)))
        return self.present(x, wanted)

    def expect(self, calls: float, points: float) -> None:
        """Choose for work that is known beforehand: so many ``points`` in all, in so many ``calls``."""
        if self._is_open:
            self._compile_for(calls * self._saving(points / calls))

    @property
    def _is_open(self) -> bool:
        return self._backend == "auto" and self.present.backend == "numpy" and self.lost < math.inf

    def _saving(self, points: float, wanted: Wanted = "both") -> float:
        """Microseconds that numba would save on one call."""
        graph = self._given.graph
        return graph.program_for(wanted).time_for(points) - points * graph.cost.numba

    def _compile_for(self, saving: float) -> None:
        if saving > self._given.graph.cost.compiling:
            self.lost = math.inf
