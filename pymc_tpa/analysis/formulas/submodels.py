"""The submodels of a formula, and their names."""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_tpa.analysis.comparison.study import NULL
from pymc_tpa.analysis.formulas.columns import tidy
from pymc_tpa.analysis.formulas.design import Term
from pymc_tpa.analysis.formulas.r_forms import QUOTED
from pymc_tpa.support.arguments import Array
from pymc_tpa.support.cached import cached_property
from pymc_tpa.support.errors import quoted

MAX_SUBMODELS = 1024
MAX_REGRESSIONS = 2**16


@dataclass(frozen=True, eq=False)
class Submodels:
    """Which of the ``terms`` each submodel ``has``, in rows, smallest first. The ``kept`` are in no name."""

    terms: list[Term]
    kept: list[Term]
    has: Array

    @classmethod
    def null(cls, terms: Sequence[Term], keep: Any) -> "Submodels":
        """The one submodel that has only the terms to ``keep``, and their margins."""
        ordered = sorted(terms, key=lambda term: len(term.parts))
        kept = _kept(ordered, keep)
        return cls(ordered, kept, np.array([[term in kept for term in ordered]]))

    def all_up_to(self, limit: int) -> "Submodels | None":
        """Every submodel in which an interaction comes with its margins; None if there are more than ``limit``."""
        has = ~self.is_tested[None]
        for place in np.flatnonzero(self.is_tested):
            larger = has[has[:, [other.parts < self.terms[place].parts for other in self.terms]].all(1)]
            larger[:, place] = True
            has = np.vstack([has, larger])
            if len(has) > limit:
                return None
        return self._with_rows(has)

    def with_others(self, tested: Array) -> "Submodels":
        """These submodels, and those that have the ``tested`` terms in each row."""
        others = np.ones((len(tested), len(self.terms)), bool)
        others[:, self.is_tested] = tested
        return self._with_rows(np.unique(np.vstack([self.has, others]), axis=0))

    def _with_rows(self, has: Array) -> "Submodels":
        return Submodels(self.terms, self.kept, has[np.argsort(has.sum(1), kind="stable")])

    @property
    def is_tested(self) -> Array:
        return np.array([term not in self.kept for term in self.terms], bool)

    @classmethod
    def whole(cls, terms: Sequence[Term]) -> "Submodels":
        """The one model that has all the ``terms``."""
        return cls(list(terms), [], np.ones((1, len(terms)), bool))

    def __len__(self) -> int:
        return len(self.has)

    def __getitem__(self, index: int) -> list[Term]:
        return list(itertools.compress(self.terms, self.has[index]))

    @cached_property
    def tested(self) -> list[dict[str, frozenset[str]]]:
        """For each submodel, the terms in its name, and the parts of which each is the product."""
        pairs = [(term.name, term.parts) for term in self.terms]
        return [dict(itertools.compress(pairs, row)) for row in (self.has & self.is_tested).tolist()]

    @cached_property
    def names(self) -> list[str]:
        return [" + ".join(terms) or NULL for terms in self.tested]

    def named(self, text: Any) -> "Submodels":
        """The one submodel of these terms that ``text`` means, in whatever order it has them."""
        found: list[Term | None] = [None]
        if isinstance(text, str | int) and str(text) == NULL:
            found = []
        elif isinstance(text, str):
            found = [whole] if (whole := _term_named(text, self.terms)) else self._terms_in(text)
        wanted = [term for term in self.terms if term in found or term in self.kept]
        has = np.array([[term in wanted for term in self.terms]])
        if None in found or any(other.parts < term.parts for term in wanted for other in {*self.terms} - {*wanted}):
            example = self.terms[np.argmax(self.is_tested)].name
            raise ValueError(f"`reference` must name a submodel, such as '{NULL}' or '{example}', not {text!r}.")
        return Submodels(self.terms, self.kept, has)

    def _terms_in(self, text: str) -> list[Term | None]:
        """The terms of a sum, with None for a piece that is none. The name of a column may itself have a plus."""
        found: list[Term | None] = []
        begun: list[str] = []
        for piece in _split(text, "+"):
            begun.append(piece)
            if term := _term_named("+".join(begun), self.terms):
                found.append(term)
                begun = []
        return found + [None] * bool(begun)


def _kept(terms: list[Term], keep: Any) -> list[Term]:
    """The terms that ``keep`` names, and their margins."""
    names = [keep] if isinstance(keep, str) else keep
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise ValueError(f'`keep` must be a list of terms, such as ["age"], not {keep!r}.')
    found = {name: _term_named(name, terms) for name in names}
    if unknown := [name for name, term in found.items() if term is None]:
        raise ValueError(
            f"`keep` names {quoted(unknown)}, but the fixed terms are {quoted(term.name for term in terms[:40])}. "
            "A kept term must be in the formula; group terms are always kept."
        )
    kept = [term for term in terms if any(own and term.parts <= own.parts for own in found.values())]
    if len(kept) == len(terms):
        raise ValueError("The formula has no fixed term to test." + " Leave one out of `keep`." * bool(kept))
    return kept


def _split(text: str, sign: str) -> list[str]:
    """``text``, cut at each ``sign`` that is outside brackets and backticks."""
    pieces = [""]
    depth = 0
    for token in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth += (token in "([") - (token in ")]")
        if token == sign and not depth:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces


def _term_named(text: str, terms: Sequence[Term]) -> Term | None:
    if exact := [term for term in terms if term.name == tidy(text)]:
        return exact[0]
    parts = {_bare(piece) for piece in _split(text, ":")}
    return next((term for term in terms if set(map(_bare, term.parts)) == parts), None)


def _bare(text: str) -> str:
    """The name of a column without its backticks, or a call without its spaces."""
    text = tidy(text).strip("`")
    return re.sub(rf"({QUOTED})| ", r"\1", text) if "(" in text else text
