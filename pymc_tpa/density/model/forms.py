"""The form of a model: its graph apart from its numbers. Models of one form can share one rewritten density."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile import SharedVariable
from pytensor.graph import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor import TensorType

from pymc_tpa.density.evaluation.failures import is_foreign, ops_in
from pymc_tpa.density.model.digest import digest
from pymc_tpa.density.model.snapshot import shallow_copy
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.flags import building

_PLAIN = bool | int | float | str | None


def graphs_of(model: Any) -> list[Any]:
    """The variables, the Potentials and the observed data."""
    return [*model.basic_RVs, *model.potentials, *(model.rvs_to_values[rv] for rv in model.observed_RVs)]


def transformed_values(model: Any) -> list[Any]:
    """Each free variable that has a transform, as a graph of its value variable."""
    transforms = {rv: model.rvs_to_transforms[rv] for rv in model.free_RVs if model.rvs_to_transforms[rv]}
    return [transform.backward(model.rvs_to_values[rv], *rv.owner.inputs) for rv, transform in transforms.items()]


def value_in(leaf: Any) -> Array:
    return leaf.data if isinstance(leaf, Constant) else leaf.get_value(borrow=True)


def _holds_numbers(leaf: Any) -> bool:
    return isinstance(leaf, Constant | SharedVariable) and isinstance(leaf.type, TensorType)


def _of_op(op: Any) -> Hashable:
    """A key that two Ops share only if they are the same. PyMC makes a new class for each custom distribution."""
    if not hasattr(op, "fgraph"):
        return op
    settings = {name: value for name, value in vars(op).items() if isinstance(value, _PLAIN) and name[0] != "_"}
    key: tuple[Any, str] = type(op), digest(op, settings)
    return key


@dataclass(frozen=True, eq=False)
class Form:
    """Two models with one ``key`` differ only in the numbers of their ``leaves``, which are in the same order."""

    key: Hashable
    leaves: list[Any]

    @classmethod
    @building()
    def of(cls, model: Any, marked: Sequence[Any] = ()) -> "Form | None":
        """None if the model calls code that no graph shows. The key also has the place of each ``marked`` variable."""
        graphs = graphs_of(model)
        if any(map(is_foreign, ops_in(graphs))):
            return None
        places: dict[Any, int] = {}
        steps: list[Hashable] = []
        leaves = []

        def place_of(variable: Any, may_vary: bool) -> int:
            if variable not in places:
                places[variable] = len(places)
                if may_vary and _holds_numbers(variable):
                    leaves.append(variable)
                    steps.append((variable.dtype, variable.broadcastable))
                else:
                    steps.append(digest(variable))
            return places[variable]

        # The numbers that a transform adds are part of the key, since a transform cannot be rebuilt.
        for outputs, may_vary in ((graphs, True), (transformed_values(model), False), (marked, False)):
            for node in toposort(outputs, blockers=list(places)):
                steps.append((_of_op(node.op), *(place_of(each, may_vary) for each in node.inputs)))
                places.update({output: len(places) + offset for offset, output in enumerate(node.outputs)})
            steps.append(tuple(place_of(each, may_vary) for each in outputs))
        names = tuple(each.name for each in (*model.basic_RVs, *model.potentials, *model.value_vars))
        return cls((names, model.check_bounds, *steps), leaves)


@building()
def opened(model: Any, leaves: Collection[Any], keep_shapes: bool) -> tuple[Any, list[Any]]:
    """The model with a new shared variable in place of each of the ``leaves``; and those variables.

    Unless it is to ``keep_shapes``, they may later hold arrays of other lengths.
    """
    changed = {}
    for leaf in leaves:
        value = np.array(value_in(leaf))
        shape = leaf.type.shape if keep_shapes else _relaxed(leaf.type).shape
        changed[leaf] = pytensor.shared(value, leaf.name, shape=shape)
    shared = list(changed.values())
    for node in toposort(graphs_of(model)):
        inputs = [changed.get(each, each) for each in node.inputs]
        if all(new is old for new, old in zip(inputs, node.inputs)):
            continue
        if keep_shapes:
            outputs = node.clone_with_new_inputs(inputs).outputs
        elif isinstance(node.op, SymbolicRandomVariable):
            # Its own `make_node` would insist on the old lengths. PyMC derives its density from the inputs.
            outputs = Apply(node.op, inputs, [_relaxed(each.type)() for each in node.outputs]).outputs
        else:
            outputs = node.op.make_node(*inputs).outputs
        for old, new in zip(node.outputs, outputs):
            new.name = old.name
            new.tag.__update__(old.tag)
            changed[old] = new
    return _with_variables(model, changed), shared


def _relaxed(kind: Any) -> Any:
    if not isinstance(kind, TensorType):
        return kind
    return kind.clone(shape=[1 if length == 1 else None for length in kind.shape])


def _with_variables(model: Any, changed: Mapping[Any, Any]) -> Any:
    def new(variable: Any) -> Any:
        return changed.get(variable, variable)

    return shallow_copy(
        model,
        **{name: [*map(new, getattr(model, name))] for name in ("free_RVs", "observed_RVs", "potentials")},
        deterministics=[],
        named_vars={name: new(variable) for name, variable in model.named_vars.items()},
        rvs_to_values={new(rv): new(value) for rv, value in model.rvs_to_values.items()},
        values_to_rvs={new(value): new(rv) for value, rv in model.values_to_rvs.items()},
        rvs_to_transforms={new(rv): transform for rv, transform in model.rvs_to_transforms.items()},
        rvs_to_initial_values={new(rv): start for rv, start in model.rvs_to_initial_values.items()},
    )
