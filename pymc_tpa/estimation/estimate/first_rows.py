"""The terms of a model's first n rows, with n as data, so that one graph serves every n."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.graph.replace import clone_replace, graph_replace

from pymc_tpa.density.assumptions.numerical_check import TOLERANCE
from pymc_tpa.density.evaluation.names import library_name
from pymc_tpa.density.model.anatomy import kind_of, observed_half
from pymc_tpa.density.model.draws import constrain, jittered, prior_points
from pymc_tpa.density.model.groups import observed_values
from pymc_tpa.density.model.interpret import rowwise, value_of
from pymc_tpa.density.model.layout import Layout
from pymc_tpa.density.model.snapshot import shallow_copy
from pymc_tpa.density.model.terms import log_densities
from pymc_tpa.estimation.estimate.integrands import Terms
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.compat import as_tensor, like
from pymc_tpa.support.errors import quoted

_CHECKS = ("CheckParameterValue",)
_JOINING = ("All", "AND", "MakeVector", "DimShuffle", "Cast", "ScalarFromTensor", "Join")
_TEST_POINTS = 3  # Of each kind, at which the rows are checked.
_REMEDY = "Build the model for each number of rows, and pass those to `evidence`."


class Rows:
    """The observed ``values`` of a model's variables, and the row to which each ``belongs``."""

    def __init__(self, model: Any, layout: Layout) -> None:
        if not model.observed_RVs:
            raise ValueError(
                "The model has no observed variable, and so no rows. For a `likelihood` or a Potential, build a model "
                "of the first n rows for each n, and call `evidence` on each."
            )
        self.values = observed_values(model)
        self.belongs = dict[Any, Array]()
        lengths = {}
        missing = {observed_half(model, rv): rv for rv in model.free_RVs}
        for rv, values in self.values.items():
            if not values.ndim or kind_of(rv) == "PartialObservedRV":
                raise _shared([rv])
            seen = _seen(layout, rv, missing[rv], values) if rv in missing else np.ones(len(values), bool)
            self.belongs[rv] = np.nonzero(seen)[0]
            lengths[rv.name] = len(seen)
        if len(set(lengths.values())) > 1:
            told = ", ".join(f"'{name}' has {length:,}" for name, length in lengths.items())
            raise ValueError(f"The observed variables have different numbers of rows: {told}. Stack them into one.")
        self.count = max(lengths.values())
        # A default model knows how many first rows it fits perfectly.
        self.fewest = max(getattr(rv.tag, "tpa_fewest_rows", 1) for rv in self.values)

    def in_order(self) -> tuple[Array, Array]:
        """The row of every observed number, and the numbers, sorted by row and within each."""
        rows = np.concatenate([np.repeat(self.belongs[rv], own[0].size) for rv, own in self.values.items()])
        numbers = np.concatenate([own.ravel().astype(float) for own in self.values.values()])
        order = np.lexsort((numbers, rows))
        return rows[order], numbers[order]


def _seen(layout: Layout, observed: Any, missing: Any, values: Array) -> Array:
    """Which entries of a variable with missing values are observed."""
    whole = layout.model[observed.name.removesuffix("_observed")]
    absent = constrain(layout, layout.initial[None], [missing])[missing.name][0]
    marks = {observed: np.ones_like(values, observed.dtype), missing: np.zeros_like(absent, missing.dtype)}
    return value_of(clone_replace(whole, {rv: like(rv, pt.as_tensor(mark)) for rv, mark in marks.items()})) > 0


def _shared(variables: Sequence[Any]) -> ValueError:
    return ValueError(
        f"The rows of {quoted(each.name for each in variables)} share one term of the density, so the first rows "
        f"have none of their own. {_REMEDY}"
    )


class FirstRows:
    """Leaves the terms of the first ``n`` rows. Those must be the density of these rows at each count in ``at``."""

    def __init__(self, at: Sequence[int]) -> None:
        self._at = at
        self.n = pytensor.shared(np.array(float(max(at))), "rows")

    def impose(self, terms: Terms, likelihood_potentials: Sequence[str], entangled: Sequence[Any]) -> None:
        """Change the ``terms``. The mass of the prior is ``entangled`` with the data of some variables."""
        model = terms.model
        layout = terms.layout(terms.variables)
        rows = self._rows = Rows(model, layout)
        if whole := [model[name] for name in likelihood_potentials] + [
            rv for rv in rows.values if rv in terms.constants
        ]:
            raise _shared(whole)
        if entangled:
            raise ValueError(f"The mass of the prior depends on missing data, and so on the rows. {_REMEDY}")
        for rv, shape in zip(rows.values, _shapes(layout, [terms.graphs[rv] for rv in rows.values])):
            if shape[:1] != rows.belongs[rv].shape or hasattr(rv.tag, "tpa_curve"):
                raise _shared([rv])
        self._check_rows(terms, layout, rows)
        for rv, belongs in rows.belongs.items():
            term = as_tensor(terms.graphs[rv])
            is_later = pt.as_tensor(belongs.astype(float)) >= self.n
            checks = [part.owner.inputs[1] for part in ancestors([term]) if kind_of(part) in _CHECKS]
            masked = _excused(layout, term, checks, is_later, term.ndim)
            terms.graphs[rv] = pt.switch(pt.shape_padright(is_later, term.ndim - 1), 0.0, masked)
            if (guard := terms.guards[rv]) is not None:
                terms.guards[rv] = _excused(layout, guard, [guard], is_later, term.ndim)

    def observed(self) -> dict[Any, Array]:
        """The data of each observed variable in the first rows, once those are imposed."""
        return {rv: values[self._rows.belongs[rv] < self.n.get_value()] for rv, values in self._rows.values.items()}

    def _check_rows(self, terms: Terms, layout: Layout, rows: Rows) -> None:
        """Raise if the prior, or the terms of the first rows, change with the observations in later rows."""
        model = terms.model
        inputs = {rv: pt.tensor(dtype=rv.dtype, shape=own.shape) for rv, own in rows.values.items()}
        opened = shallow_copy(
            model, rvs_to_values=dict(model.rvs_to_values) | {rv: like(rv, x) for rv, x in inputs.items()}
        )
        flat, values = layout.symbolic()
        graphs = clone_replace([as_tensor(graph) for graph in log_densities(opened, terms.variables)], values)
        evaluate = rowwise([flat, *inputs.values()], graphs)
        points = np.vstack([draw(layout, _TEST_POINTS, stream(0)) for draw in (prior_points, jittered)])

        def terms_with(data: Sequence[Array]) -> list[Array]:
            return evaluate(points, *(np.broadcast_to(own, (len(points), *own.shape)) for own in data))

        with np.errstate(all="ignore"):
            before = terms_with(list(rows.values.values()))
            for count in self._at:
                for pick in (np.argmin, np.argmax):
                    after = terms_with(
                        [_replaced(own, rows.belongs[rv] >= count, pick) for rv, own in rows.values.items()]
                    )
                    for variable, old, new in zip(terms.variables, before, after):
                        first = rows.belongs[variable] < count if variable in rows.belongs else ...
                        if not np.allclose(old[:, first], new[:, first], 1e-9, TOLERANCE, equal_nan=True):
                            raise ValueError(
                                f"The density of '{variable.name}' depends on the observations after row {count:,}, "
                                f"so the rows are not independent given the parameters. {_REMEDY}"
                            )


def _replaced(values: Array, later: Array, pick: Any) -> Array:
    """``values``, with copies of one extreme row in place of the ``later`` ones."""
    changed = values.copy()
    changed[later] = values[pick(values.reshape(len(values), -1) @ np.sqrt(1 + np.arange(values[0].size)))]
    return changed


def _shapes(layout: Layout, graphs: Sequence[Any]) -> list[tuple[int, ...]]:
    flat, values = layout.symbolic()
    with np.errstate(all="ignore"):
        found = rowwise([flat], clone_replace([as_tensor(graph) for graph in graphs], values))(layout.initial[None])
    return [each.shape[1:] for each in found]


def _excused(layout: Layout, graph: Any, tests: Sequence[Any], is_later: Any, ndim: int) -> Any:
    """``graph``, in which the ``tests`` that all parameters are valid pass over the later rows."""
    reductions = []
    pending = list(tests)
    while pending:
        if kind_of(test := pending.pop()) in _JOINING:
            pending += test.owner.inputs
            is_by_row = library_name(test.owner.op) == "All" and not test.ndim and test.owner.inputs[0].ndim >= ndim
            reductions += [test] if is_by_row and kind_of(test.owner.inputs[0]) != "MakeVector" else []
    flags = [test.owner.inputs[0] for test in reductions]
    new = {}
    for test, valid, shape in zip(reductions, flags, _shapes(layout, flags) if flags else ()):
        if shape[0] == is_later.type.shape[0]:
            new[test] = pt.all(valid.astype(bool) | pt.shape_padright(is_later, valid.ndim - 1))
    return graph_replace(graph, new) if new else graph
