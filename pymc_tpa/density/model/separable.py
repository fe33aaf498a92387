"""A model's terms, split among integers that are independent given the other variables.

The log density is then a sum with one part for each such integer, and one part that has none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.replace import clone_replace
from scipy import sparse

from pymc_tpa.density.evaluation.dependence import NONE, SEVERAL, sources_of
from pymc_tpa.density.evaluation.graph import Graph
from pymc_tpa.density.evaluation.rewrites import before_the_gradient
from pymc_tpa.density.model.anatomy import VIEWS, kind_of
from pymc_tpa.density.model.graph import freeze, gradient_of
from pymc_tpa.density.model.guards import Supports, guard_indices, keep_in_support
from pymc_tpa.density.model.interpret import lowered
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.widening import widened
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.compat import as_tensor
from pymc_tpa.support.flags import building


@dataclass(frozen=True, eq=False)
class Separable:
    """The ``entries`` of all the terms and tests at a flat point, and matrices that add up those of each integer.

    Each matrix has a last row for the entries that belong to none. They take the integers' own ``priors``, the
    ``others``, and the ``tests`` that must not fail. ``weighted`` gives the gradient of the parts' weighted sum.
    """

    entries: Graph
    priors: sparse.csr_array
    others: sparse.csr_array
    tests: sparse.csr_array
    weighted: Graph | None

    def parts(self, x: Array) -> tuple[Array, Array]:
        """At each point, each integer's own log prior, and its whole part; and last, 0 and the part that has none."""
        entries = self.entries.vectors(x).T
        priors = (self.priors @ entries).T
        is_possible = ((self.tests @ entries).T == 0) & (priors != -np.inf)
        return priors, np.where(is_possible, priors + (self.others @ entries).T, -np.inf)

    def gradient(self, x: Array, weights: Array) -> Array:
        """That of the sum of the parts with these ``weights``, at each point."""
        return np.zeros(x.shape) if self.weighted is None else self.weighted.vectors(np.hstack([x, weights]))

    def refresh(self) -> None:
        """Take up the present values of the model's scalars."""
        for graph in filter(None, (self.entries, self.weighted)):
            graph.refresh()


@building()
def separated(
    layout: Layout,
    chosen: Sequence[Any],
    terms: dict[Any, Any],
    extra: Sequence[Any],
    valid: Sequence[Any],
    supports: Supports,
) -> Separable | None:
    """The ``terms`` split among the entries of the ``chosen`` variables; None unless the graph proves that they split.

    The other arguments are those of `flat_graph`.
    """
    flat, values = layout.symbolic()
    stays = [rv not in chosen for rv in layout.rvs]
    rest = replace(layout, rvs=_those(layout.rvs, stays), blocks=_those(layout.blocks, stays))
    values, supported = keep_in_support(rest, terms, values, supports)
    whole = lowered(freeze(clone_replace([as_tensor(each) for each in (*terms.values(), *extra, *valid)], values)))
    is_prior = [*(variable in chosen for variable in terms), *[False] * len(extra)]

    groups: list[list[Any]] = [
        [],
        [],
        [test for each in (*whole[len(is_prior) :], *supported) for test in _tests(each)],
    ]
    for term, is_own in zip(whole, is_prior):
        summands, tests = _summands(term)
        groups[0 if is_own else 1] += summands
        groups[2] += tests
    groups[2] = [pt.eq(test, 0) for test in groups[2]]
    graphs, in_bounds = guard_indices(
        widened([each.ravel().astype("float64") for group in groups for each in group]), flat
    )
    vector = pt.concatenate(graphs)
    if any(kind_of(each) == "Scan" for each in ancestors([vector])):
        return None

    # The proof is made on a graph without the test of its indices, which only turns all entries to NaN.
    unguarded = Graph(flat, graphs, layout.initial)
    if unguarded.program is None or unguarded.has_foreign_code:
        return None
    is_summed = ~layout.mask(stays)
    sources = sources_of(unguarded.program, np.where(is_summed, np.cumsum(is_summed) - 1, NONE))
    if any(np.any(each == SEVERAL) for each in sources):
        return None
    count = int(is_summed.sum())
    rows = [np.where(each == NONE, count, each) for each in sources]
    kinds = np.repeat(np.repeat(range(3), [len(group) for group in groups]), [len(each) for each in rows])
    vector = vector if in_bounds is None else pt.switch(in_bounds, vector, np.nan)
    entries = Graph(flat, [pt.specify_shape(vector, len(kinds))], layout.initial)
    priors, others, failed = (_adding(np.concatenate(rows), kinds == kind, count + 1) for kind in range(3))
    without_tests = graphs[: len(groups[0]) + len(groups[1])]
    return Separable(entries, priors, others, failed, _weighted(layout, flat, without_tests, rows, count + 1))


def _those(things: Sequence[Any], flags: Sequence[bool]) -> tuple[Any, ...]:
    return tuple(thing for thing, flag in zip(things, flags) if flag)


def _summands(term: Any) -> tuple[list[Any], list[Any]]:
    """Arrays whose entries add up to those of a ``term``, and tests without which it is -inf."""
    term, tests = _without_checks(term)
    kind = kind_of(term)
    # A term of a sum of arrays may be broadcast, and so count more than once.
    if kind not in ("Sum", "Add") or (kind == "Add" and term.ndim):
        return [term], tests
    found = [_summands(each) for each in term.owner.inputs]
    return [each for own, _ in found for each in own], tests + [each for _, own in found for each in own]


def _without_checks(term: Any) -> tuple[Any, list[Any]]:
    """The ``term`` without the checks of parameters that make all of it -inf, and their tests."""
    kind = kind_of(term)
    if kind not in VIEWS | {"CheckParameterValue", "Alloc", "Identity"}:
        return term, []
    first, *others = term.owner.inputs
    inner, tests = _without_checks(first)
    if kind == "CheckParameterValue":
        return inner, tests + [test for each in others for test in _tests(each)]
    return term.owner.op(inner, *others), tests


def _tests(condition: Any) -> list[Any]:
    """Arrays all of whose entries hold just if all those of the ``condition`` do."""
    if (
        kind_of(condition) in ("All", "MakeVector", "ScalarFromTensor", "TensorFromScalar")
        and condition.dtype == "bool"
    ):
        return [test for each in condition.owner.inputs for test in _tests(each)]
    return [pt.as_tensor(condition)]


def _adding(rows: Array, is_taken: Array, count: int) -> sparse.csr_array:
    """The matrix that adds each entry which ``is_taken`` to its one of so many ``rows``."""
    columns = np.flatnonzero(is_taken)
    return sparse.csr_array((np.ones(len(columns)), (rows[columns], columns)), (count, len(rows)))


def _weighted(layout: Layout, flat: Any, summands: list[Any], rows: list[Array], count: int) -> Graph | None:
    """From a point followed by a weight for each part, to the gradient; None if PyTensor has none."""
    weights = pt.tensor(dtype="float64", shape=(count,))
    total = pt.add(*(pt.sum(weights[own] * each) for each, own in zip(summands, rows)), 0.0)
    gradient = gradient_of(before_the_gradient(total), flat)
    if not gradient:
        return None
    both = pt.tensor(dtype="float64", shape=(layout.dim + count,))
    output = clone_replace(gradient[0], {flat: both[: layout.dim], weights: both[layout.dim :]})
    return Graph(both, [pt.specify_shape(output, layout.dim)], np.append(layout.initial, np.ones(count)))
