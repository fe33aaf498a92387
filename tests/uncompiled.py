"""Evaluate a model's graph with NumPy, for all rows at once, in place of numba.

Compiling takes several seconds for each new graph, and is most of the time of a test that tries many small models.
Everything else is as it is for users: the graph, its guards, the pilot and the count.
"""

import math
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant, FunctionGraph
from pytensor.graph.traversal import toposort
from pytensor.tensor.subtensor import indices_from_subtensor
from scipy import special

from pymc_tpa.compat import inner_outputs
from pymc_tpa.model import jit

_compile_loop = jit.compile_loop
_ELEMENTWISE = {
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Second": lambda x, y: np.broadcast_arrays(x, y)[1],
    "Add": lambda *terms: sum(terms[1:], terms[0]),
    "Mul": lambda *factors: math.prod(factors[1:], start=factors[0]),
    "Reciprocal": lambda x: 1.0 / x,
    "Pow": lambda x, y: np.power(x.astype(float), y),
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Psi": special.psi,
}


def _by_row(node, *inputs):
    """The Op's own Python code, for one row after another."""
    rows = []
    for row in range(max(len(each) for each in inputs) if inputs else 1):
        given = [each[row % len(each)] for each in inputs]
        outputs = [[None] for _ in node.outputs]
        node.op.perform(
            node, [np.array(x) if hasattr(v.type, "shape") else x for x, v in zip(given, node.inputs)], outputs
        )
        rows.append([np.asarray(cell[0]) for cell in outputs])
    return [np.stack(column) for column in zip(*rows)]


def _spread(arrays):
    count = max(map(len, arrays))
    return [np.broadcast_to(array, (count, *array.shape[1:])) for array in arrays]


def _index(node, indices):
    if any(len(index) > 1 for index in indices):
        raise NotImplementedError
    own = [index[0] for index in indices]
    return (slice(None), *(indices_from_subtensor(own, node.op.idx_list) if hasattr(node.op, "idx_list") else own))


def _increment(node, x, y, *indices):
    x = _spread([x, y])[0].copy()
    index = _index(node, indices)
    part = y.reshape(len(y), *(1,) * (x[index].ndim - y.ndim), *y.shape[1:])
    x.__setitem__(index, part) if node.op.set_instead_of_inc else np.add.at(x, index, part)
    return x


def _shuffle(node, x):
    kept = [axis for axis in node.op.new_order if axis != "x"]
    x = x.transpose(0, *(1 + axis for axis in kept), *(1 + axis for axis in range(x.ndim - 1) if axis not in kept))
    lengths = iter(x.shape[1:])
    return x.reshape(len(x), *(1 if axis == "x" else next(lengths) for axis in node.op.new_order))


def _reduce(function, node, x):
    return function(x, axis=tuple(range(1, x.ndim)) if node.op.axis is None else tuple(1 + a for a in node.op.axis))


def _join(node, *parts):
    axis, parts = (node.op.axis, parts) if hasattr(node.op, "axis") else (int(parts[0][0]), parts[1:])
    return np.concatenate(_spread(parts), axis % (parts[0].ndim - 1) + 1)


def _checked(node, x, *conditions):
    if type(node.op).__name__ != "CheckParameterValue" or not node.op.can_be_replaced_by_ninf:
        raise NotImplementedError
    return np.where(np.all(_spread(conditions), 0).reshape(-1, *(1,) * (x.ndim - 1)), x, -np.inf)


def _dot(node, a, b):
    if len(a) == 1 and b.ndim == 2:
        return b @ a[0].T
    if len(b) == 1:
        return a @ b[0]
    return np.einsum(
        f"n{'ij'[3 - a.ndim :]},n{'jk'[: b.ndim - 1]}->n{'i' * (a.ndim - 2)}{'k' * (b.ndim - 2)}", *_spread([a, b])
    )


def _alloc(node, x, *shape):
    x = x.reshape(len(x), *(1,) * (len(shape) + 1 - x.ndim), *x.shape[1:])
    return np.broadcast_to(x, (len(x), *(int(n[0]) for n in shape)))


_RULES = {
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor1"], lambda node, x, *at: x[_index(node, at)]),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor1"], _increment),
    **dict.fromkeys(["SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "ViewOp"], lambda node, x, *_: x),
    **{name: partial(_reduce, getattr(np, name.lower())) for name in ("Sum", "All", "Any", "Max", "Min", "Prod")},
    "AdvancedSubtensor": lambda node, x, *at: x[_index(node, at)] if len(at) == 1 else _by_row(node, x, *at)[0],
    "AdvancedIncSubtensor": lambda node, *given: (
        _increment(node, *given) if len(given) == 3 else _by_row(node, *given)[0]
    ),
    "LogSumExp": partial(_reduce, special.logsumexp),
    "LogAddExp": lambda node, x, y: np.logaddexp(x, y),
    "XLogY": lambda node, x, y: special.xlogy(x, y),
    "XLog1PY": lambda node, x, y: special.xlog1py(x, y),
    "Softmax": partial(_reduce, special.softmax),
    "DimShuffle": _shuffle,
    "Shape": lambda node, x: np.array([x.shape[1:]]),
    "Shape_i": lambda node, x: np.array([x.shape[1 + node.op.i]]),
    "Reshape": lambda node, x, shape: x.reshape(len(x), *shape[0]),
    "MakeVector": lambda node, *parts: np.stack(_spread(parts), 1) if parts else np.empty((1, 0)),
    "Join": _join,
    "Alloc": _alloc,
    "CheckParameterValue": _checked,
    "CumOp": lambda node, x: getattr(np, {"add": "cumsum", "mul": "cumprod"}[node.op.mode])(x, 1 + (node.op.axis or 0)),
    "Dot": _dot,
}


def _function(node, place):
    if type(node.op).__name__ == "Split":
        return lambda x, *rest: np.split(x, np.cumsum(rest[-1][0]), 1 + getattr(node.op, "axis", rest[0][0]))[place]
    if type(node.op).__name__ == "Elemwise":
        scalar = node.op.scalar_op
        module, _, name = (getattr(scalar, "nfunc_spec", None) or [""])[0].rpartition(".")
        function = _ELEMENTWISE.get(type(scalar).__name__) or getattr(
            special if "special" in module else np, name, None
        )
        return function or np.vectorize(scalar.impl, [node.outputs[0].dtype])
    if type(node.op).__name__ not in _RULES:
        raise NotImplementedError(node.op)
    return partial(_RULES[type(node.op).__name__], node)


def _inlined(outputs):
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False)
    for _ in range(3):
        for node in graph.toposort():
            if isinstance(node.op, OpFromGraph) and type(node.op).__name__ not in _RULES:
                graph.replace_all(list(zip(node.outputs, inner_outputs(node.op, node.inputs))), import_missing=True)
    return graph.outputs


def _loop(inputs, outputs, mode, scalars, dim):
    """Values carry a leading axis for the rows, of length 1 if they are constant. Constants are found once."""
    written, outputs = outputs, _inlined(outputs)
    fixed = {variable: np.asarray(value)[None] for variable, value in zip(inputs[1:], scalars)}
    fixed |= {each: np.asarray(each.data)[None] for each in outputs if isinstance(each, Constant)}
    trial, steps = {inputs[0]: np.zeros((2, dim))}, []
    try:
        with np.errstate(all="ignore"):
            for node in toposort(outputs):
                fixed |= {each: np.asarray(each.data)[None] for each in node.inputs if isinstance(each, Constant)}
                given = [fixed[each] if each in fixed else trial[each] for each in node.inputs]
                if all(each in fixed for each in node.inputs) and type(node.op).__name__ != "CheckParameterValue":
                    fixed |= zip(node.outputs, _by_row(node, *given))
                    continue
                for place, output in enumerate(node.outputs):
                    function = _function(node, place)
                    value = np.asarray(function(*given), output.dtype)
                    (fixed if len(value) == 1 else trial)[output] = value
                    steps += [(function, node.inputs, output, np.dtype(output.dtype))] * (len(value) > 1)
    except (NotImplementedError, ValueError):
        return _compile_loop(inputs, written, mode, scalars, dim)

    def loop(points, values, gradients, position):
        known = fixed | {inputs[0]: points}
        with np.errstate(all="ignore"):
            for function, given, output, dtype in steps if len(points) else ():
                known[output] = np.asarray(function(*[known[each] for each in given]), dtype)
        if len(points):
            values[:], *slopes = (known[each] for each in outputs)
            for slope in slopes:
                gradients[:] = np.where(np.isfinite(slope) & np.isfinite(values)[:, None], slope, 0)
        position[0] = len(points)

    return loop


@contextmanager
def uncompiled():
    with mock.patch.object(jit, "compile_loop", _loop):
        yield
