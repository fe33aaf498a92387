"""A call in a formula is Python. It is refused wherever R would read the same text, and get something else."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_tpa.analysis.formulas.r_forms import QUOTED

NAME = r"[^\W\d][\w.]*"
_CHECKED = "__checked__"
_FUNCTION = "__function__"
_COLUMN = "__column__"
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
}
_EQUALITIES = {"Eq": operator.eq, "NotEq": operator.ne}
_ORDERS = {"Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt, "GtE": operator.ge}
_OPERATIONS = {**_ARITHMETIC, **_EQUALITIES, **_ORDERS}
_PYTHONS_OWN = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Ambiguous(ValueError):
    """R and Python would differ. The message says what to type."""


@dataclass(frozen=True, eq=False)
class Call:
    """A Python ``tree``. In it, the columns whose names are not Python's have the ``stand_ins``."""

    tree: ast.Expression
    stand_ins: dict[str, str]

    @classmethod
    def of(cls, text: str, columns: Collection[str]) -> "Call":
        """The call in ``text``. It may raise `SyntaxError` or `Ambiguous`."""
        try:
            source, stand_ins = _for_python(text, set(columns) - set(keyword.kwlist))
            tree = ast.parse(source, mode="eval")
        except SyntaxError:
            # A column may be called `class` or `yield`.
            source, stand_ins = _for_python(text, columns)
            tree = ast.parse(source, mode="eval")
        _refuse_ambiguous(tree.body, {*columns, *stand_ins})
        return cls(tree, stand_ins)

    @property
    def meaning(self) -> str:
        """Text that is the same for two calls that differ only in spaces and needless brackets."""
        return ast.dump(self.tree)

    @property
    def callee(self) -> str:
        return ast.unparse(self.tree.body.func) if isinstance(self.tree.body, ast.Call) else ""

    @property
    def first_argument(self) -> str:
        """The name that the call begins with, if it does with one."""
        [first] = getattr(self.tree.body, "args", [])[:1] or [None]
        return self.stand_ins.get(first.id, first.id) if isinstance(first, ast.Name) else ""

    @property
    def names(self) -> frozenset[str]:
        """The names that it reads, but for those of the functions that it calls."""
        nodes = list(ast.walk(self.tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        found = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
        own = {node.arg for node in nodes if isinstance(node, ast.arg)}
        own |= {node.id for node in found if isinstance(node.ctx, ast.Store)}
        outside = {node.id for node in _outside_python(self.tree) if isinstance(node, ast.Name)}
        return frozenset(self.stand_ins.get(node.id, node.id) for node in found if node.id not in own - outside)

    @property
    def all_names(self) -> set[str]:
        """Every name in it, with those of functions."""
        return {node.id for node in ast.walk(self.tree) if isinstance(node, ast.Name)}

    def evaluate(self, columns: Mapping[str, pd.Series], scope: Mapping[str, Any]) -> Any:
        """Its value. A name is that of one of the ``columns``, unless it is called, and else is in the ``scope``."""
        tree = _Checking(columns).visit(ast.parse(ast.unparse(self.tree), mode="eval"))
        names = {**scope, **columns, _CHECKED: _checked}
        names |= {_FUNCTION + name: scope[name] for name in columns if name in scope}
        names |= {stand_in: columns[name] for stand_in, name in self.stand_ins.items() if name in columns}
        return eval(compile(ast.fix_missing_locations(tree), "<formula>", "eval"), names)


def _for_python(text: str, columns: Collection[str]) -> tuple[str, dict[str, str]]:
    """``text`` with a stand-in for each name of a column that is no name to Python; and the name of each stand-in."""
    stand_ins: dict[str, str] = {}

    def replaced(found: re.Match[str]) -> str:
        word = found[0]
        if word[0] != "`" and word not in columns:
            return "factor" if word == "as.factor" else word
        name = " ".join(word.strip("`").split())
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        stand_in = _COLUMN + name.encode().hex()
        stand_ins[stand_in] = name
        return stand_in

    return re.sub(rf"{QUOTED}|(?<![\w.]){NAME}", replaced, text), stand_ins


def _outside_python(node: ast.AST) -> list[ast.AST]:
    """The nodes of a tree, but for those in syntax that R does not have."""
    if isinstance(node, _PYTHONS_OWN):
        return []
    return [node, *(each for child in ast.iter_child_nodes(node) for each in _outside_python(child))]


def _refuse_ambiguous(tree: ast.AST, columns: Collection[str]) -> None:
    for node in _outside_python(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise Ambiguous("Write a power with **, as in I(x**2). To Python, ^ is an exclusive or.")
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
            if len(sides) > 2 or any(_is_bare_junction(side, node) for side in sides):
                raise Ambiguous("Put each comparison in brackets of its own, as in I((0 < x) & (x < 1)).")
        if isinstance(node, ast.Subscript) and getattr(node.value, "id", None) in columns:
            index = getattr(node.slice, "operand", node.slice)
            if isinstance(index, ast.Constant | ast.Slice):
                raise Ambiguous("R counts rows from 1, and Python from 0. Write x.iloc[0] for the first.")


def _is_bare_junction(side: ast.expr, comparison: ast.Compare) -> bool:
    """Whether this side of a comparison is an & or a | with no brackets. In R, the comparison would come first."""
    if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
        return False
    return side.col_offset == comparison.col_offset or side.end_col_offset == comparison.end_col_offset


class _Checking(ast.NodeTransformer):
    """Sends each operation through `_checked`, and keeps a function apart from one of the ``columns`` of its name."""

    def __init__(self, columns: Collection[str]) -> None:
        self._columns = columns

    def visit(self, node: Any) -> Any:
        if isinstance(node, _PYTHONS_OWN):
            return node
        node = self.generic_visit(node)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in self._columns:
            node.func = ast.Name(_FUNCTION + node.func.id, ast.Load())
        if isinstance(node, ast.Compare):
            kind = type(node.ops[0]).__name__
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.BinOp):
            kind = type(node.op).__name__
            operands = [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            kind = type(node.op).__name__
            operands = [node.operand]
        else:
            return node
        if kind not in _OPERATIONS:
            return node
        return ast.Call(ast.Name(_CHECKED, ast.Load()), [ast.Constant(kind), *operands], [])


def _checked(kind: str, *operands: Any) -> Any:
    """The result of an operation, unless R's would differ."""
    types = {_type_of(each) for each in operands}
    if kind in _ARITHMETIC and types == {"boolean"}:
        raise Ambiguous("R counts booleans, and NumPy does not. Write 1*a + b for a count, or a | b, a & b and ~a.")
    if kind in _ARITHMETIC and "text" in types:
        raise Ambiguous("It does arithmetic on text. Convert that column to numbers.")
    if kind not in _ARITHMETIC and "text" in types and types & {"number", "boolean"}:
        raise Ambiguous("It compares text with a number. Put quotes around a label, and none around a number.")
    is_categorical = any(isinstance(_type(each), pd.CategoricalDtype) for each in operands)
    if kind in _ORDERS and types == {"text"} and not is_categorical:
        raise Ambiguous("Labels have no order. Make the column `pd.Categorical(values, levels, ordered=True)`.")
    if "function" in types:
        raise Ambiguous("It takes a function for a value. Write True and False in full.")
    return _OPERATIONS[kind](*operands)


def _type(value: Any) -> Any:
    return getattr(value, "dtype", None)


def _type_of(value: Any) -> str:
    if callable(value):
        return "function"
    entries = value.dtype.categories if isinstance(_type(value), pd.CategoricalDtype) else np.ravel(value)
    found = pd.api.types.infer_dtype(entries)
    return {"string": "text", "integer": "number", "floating": "number"}.get(found, found)
