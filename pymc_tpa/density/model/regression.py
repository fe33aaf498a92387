"""Is a model a regression, in a wide sense? Its likelihood then has no way to hide a narrow peak on a broad one."""

from collections.abc import Iterable
from typing import Any

from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RandomVariable

from pymc_tpa.density.model.anatomy import VIEWS, kind_of

# Sums, products, monotone links and the moving of entries. A bump, a wave or a branch needs something else.
_STEPS = VIEWS | {
    *("Add", "Sub", "Neg", "Mul", "TrueDiv", "Reciprocal", "Dot", "Sum", "CumOp"),
    *("Exp", "Log", "Log1p", "Sqrt", "Sigmoid", "Softplus", "Softmax", "Erf", "Erfc", "Tanh"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Join", "MakeVector", "Reshape", "Alloc", "Second"),
    *("Shape", "Shape_i", "CensoredRV"),
}
# An outlier under one of these makes a peak of its own.
_HEAVY_TAILED = {"CauchyRV", "StudentTRV", "HalfCauchyRV", "VonMisesRV"}


def is_a_regression(model: Any) -> bool:
    """Whether it has no Potential, and its data have standard distributions that its variables reach by such steps."""
    return not model.potentials and all(map(_is_plain, _steps(model)))


def _steps(model: Any) -> Iterable[Any]:
    """The outputs between the free variables and the observed ones, with the latter."""
    moving = set(model.free_RVs)
    for node in toposort(model.observed_RVs, blockers=model.free_RVs):
        if moving.intersection(node.inputs):
            moving.update(node.outputs)
            yield node.outputs[-1]


def _is_plain(step: Any) -> bool:
    kind = kind_of(step)
    return kind not in _HEAVY_TAILED if isinstance(step.owner.op, RandomVariable) else kind in _STEPS
