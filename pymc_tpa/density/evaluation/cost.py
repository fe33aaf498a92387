"""The time of an evaluation, counted from a graph. The clock must not steer a seeded result.

`tests/benchmarks/cost.py` holds the rates against the time on any machine.
"""

from dataclasses import dataclass

_NUMPY_CALL = 1.2  # Microseconds, whatever the size of the arrays.
_NUMBA_ARRAY = 0.012  # The same for compiled code, which allocates an array for about one node in four.
_COMPILING = 1.5e6
_COMPILING_A_NODE = 9e4
# Microseconds for one number, in NumPy and in numba. numba fuses plain arithmetic into one pass, but calls the C
# library for each exponential, where NumPy has vector instructions.
RATES = {
    "view": (0.0, 0.0),
    "plain": (6e-4, 2e-4),
    "moved": (1.2e-3, 1e-3),
    "elementary": (3e-3, 6e-3),
    "periodic": (1e-2, 1e-2),
    "special": (2e-2, 2e-2),
    "iterative": (0.2, 0.2),
    "product": (5e-5, 1e-4),  # A multiplication and an addition, in BLAS.
    "factoring": (1.5e-4, 1.5e-4),  # The same, in LAPACK.
    "matrix": (3.0, 0.5),  # Calling LAPACK once.
    "perform": (10.0, 0.5),  # An Op's own Python code, for one point.
    "function": (100.0, 50.0),  # A function that PyTensor has made, for one point.
    "foreign": (1e3, 1e3),  # A user's Op, which may do anything. At this price, all else is cheap beside its calls.
    "scalar": (30.0, 0.2),  # A scalar Op's own Python code, which is as a rule a series.
}


@dataclass(frozen=True)
class Cost:
    """Microseconds for each point with ``numpy`` and ``numba``; NumPy's ``calls``; and the ``nodes`` to compile."""

    numpy: float = 0.0
    numba: float = 0.0
    calls: float = 0.0
    nodes: int = 0

    @classmethod
    def of(cls, calls: float = 1, **numbers: float) -> "Cost":
        """The cost of one node, which handles so many numbers of each kind in `RATES`."""
        numpy, numba = (sum(RATES[kind][side] * count for kind, count in numbers.items()) for side in (0, 1))
        return cls(numpy, numba + _NUMBA_ARRAY, calls, 1)

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.numpy + other.numpy, self.numba + other.numba, self.calls + other.calls, self.nodes + other.nodes
        )

    def repeated(self, times: int, at_once: bool = False) -> "Cost":
        """The cost of doing this so many ``times``: in a loop, or ``at_once`` on larger arrays."""
        return Cost(times * self.numpy, times * self.numba, self.calls * (1 if at_once else times), self.nodes)

    @property
    def overhead(self) -> float:
        """Microseconds for a pass of NumPy over the graph, however few the points."""
        return _NUMPY_CALL * self.calls

    @property
    def compiling(self) -> float:
        """Microseconds for numba to compile the graph, with nothing cached."""
        return _COMPILING + _COMPILING_A_NODE * self.nodes
