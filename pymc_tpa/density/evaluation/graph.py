"""A graph of a flat vector, and each back end's form of it."""

import logging
import uuid
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_inputs
from pytensor.graph.replace import clone_replace

from pymc_tpa.density.evaluation.cost import Cost
from pymc_tpa.density.evaluation.failures import is_foreign, is_users, ops_in
from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.density.evaluation.program import Program
from pymc_tpa.density.evaluation.reference import Reference
from pymc_tpa.density.evaluation.rewrites import merged, rewritten
from pymc_tpa.density.evaluation.step import Operand, Unsupported
from pymc_tpa.density.interface import Wanted
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.flags import building

_log = logging.getLogger("pymc.tpa")
_RECEIVED: OrderedDict[str, "Graph"] = OrderedDict()
_KEPT_BY_A_WORKER = 4
_TRAVELLING = ("inputs", "value", "outputs", "scalars", "example")


class Graph:
    """The ``outputs`` of a flat vector. Each back end's form of them is made when it is first needed.

    The first output is the ``value``, and is rewritten alone, as PyMC rewrites a log density. Beside its gradient, it
    would miss the rewrites that wait for a node to have one use. A graph that only guides a search can spare the
    time of the ``rewrites``.

    Real scalars of ``pm.Data`` stay inputs, so that a sweep over a prior's scale compiles once.
    """

    @building()
    def __init__(self, flat: Any, outputs: list[Any], example: Array, rewrites: bool = True) -> None:
        self._shared = [leaf for leaf in graph_inputs(outputs) if isinstance(leaf, SharedVariable)]
        stand_ins = [variable.type() for variable in self._shared]
        value, *others = clone_replace(outputs, dict(zip(self._shared, stand_ins)))
        self.inputs = [flat, *stand_ins]
        self.value = value
        self.outputs = [value, *others]
        if rewrites:
            [self.value] = rewritten([value])
            self.outputs = merged([self.value, *(rewritten(others) if others else ())])
        self.scalars = [np.array(variable.get_value()) for variable in self._shared]
        self.example = example
        self._token = uuid.uuid4().hex

    def refresh(self) -> "Graph":
        """This graph, with the present values of its scalars. Compiled code holds the same arrays, and so sees them."""
        for scalar, variable in zip(self.scalars, self._shared):
            if scalar != variable.get_value():
                scalar[...] = variable.get_value()
                self._token = uuid.uuid4().hex
                vars(self).pop("program", None)
                vars(self).pop("_pickled", None)
        return self

    def with_present_data(self) -> "Graph":
        """A copy with the present values of all its shared variables, which may be arrays of other lengths."""
        graph = object.__new__(Graph)
        vars(graph).update({name: getattr(self, name) for name in (*_TRAVELLING, "_shared", "reference")})
        graph.scalars = [np.array(variable.get_value()) for variable in self._shared]
        graph._token = uuid.uuid4().hex
        return graph

    @cached_property
    def program(self) -> Program | None:
        """None if NumPy cannot take the graph."""
        operands = [Operand.of(self.example, fixed=False), *(Operand.of(value, fixed=True) for value in self.scalars)]
        try:
            return Program(self.inputs, self.outputs, operands)
        except Unsupported as error:
            _log.debug("NumPy cannot take the model: %s", error)
            return None

    def program_for(self, wanted: Wanted) -> Program:
        """The part of a density's program that is ``wanted``. Its value or its gradient is often half of the work."""
        assert self.program is not None
        return self.program if wanted == "both" else self.program.by_output[0 if wanted == "value" else -1]

    @cached_property
    def cost(self) -> Cost:
        if self.program is not None:
            return self.program.cost
        leaves = graph_inputs(self.outputs)
        data = sum(getattr(leaf.data, "size", 1) for leaf in leaves if isinstance(leaf, Constant))
        return Cost.of(elementary=data + len(self.example), perform=1)

    def loop(self) -> Any:
        """The compiled loop over points; None if numba cannot take the graph."""
        if "_loop" not in vars(self):
            from pymc_tpa.density.evaluation.compiling import compiled_loop

            with building():
                if "_loop" not in vars(self):
                    self._loop = compiled_loop(self.inputs, self.outputs, self.scalars)
        return self._loop

    @cached_property
    def reference(self) -> Reference:
        """PyTensor's own evaluation of the value."""
        return Reference(self.inputs, [self.value])

    @cached_property
    def interpreted(self) -> Reference:
        """The same for all the outputs."""
        return Reference(self.inputs, [self.value, *self.outputs[1:]])

    @cached_property
    def in_c(self) -> Reference:
        """The same again, which takes seconds to make, and is then many times as quick."""
        return Reference(self.inputs, [self.value, *self.outputs[1:]], in_c=True)

    @cached_property
    def has_users_code(self) -> bool:
        return any(map(is_users, ops_in(self.outputs)))

    @cached_property
    def has_foreign_code(self) -> bool:
        return any(map(is_foreign, ops_in(self.outputs)))

    @cached_property
    def has_branches(self) -> bool:
        """Whether the graph has an `ifelse`, of which PyTensor runs only the branch that is taken."""
        return any(library_name(op) == "IfElse" for op in ops_in(self.outputs))

    def vectors(self, x: Array) -> Array:
        """The one output at each point, for a graph whose output is a vector. It is NaN where an Op raises."""
        rows = np.full((len(x), self.outputs[0].type.shape[0]), np.nan)
        left = np.arange(len(x))
        if self.program is not None:
            with suppress(Unsupported):
                [rows], failures = self.program(x)
                left = np.array(list(failures) if self.has_branches else [], int)
        if len(left):
            for row, [vector] in self.reference(x[left], *self.scalars)[0].items():
                rows[left[row]] = vector
        return rows

    @cached_property
    def _pickled(self) -> bytes:
        return cloudpickle.dumps({name: getattr(self, name) for name in _TRAVELLING})

    def __reduce__(self) -> tuple[Callable[..., "Graph"], tuple[str, bytes]]:
        return _receive, (self._token, self._pickled)


@building()
def _receive(token: str, pickled: bytes) -> Graph:
    """The graph, as this worker already has it if it does."""
    if token not in _RECEIVED:
        graph = _RECEIVED[token] = object.__new__(Graph)
        vars(graph).update(cloudpickle.loads(pickled), _pickled=pickled, _token=token)
        if len(_RECEIVED) > _KEPT_BY_A_WORKER:
            _RECEIVED.popitem(last=False)
    return _RECEIVED[token]
