"""Read a formula into its terms. The algebra is R's, in which `a:b` is `b:a`; what is inside a call is Python's."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pymc_tpa.analysis.formulas.calls import NAME, Ambiguous, Call
from pymc_tpa.analysis.formulas.r_forms import QUOTED, r_form

MAX_LENGTH = 20_000
MAX_TERMS = 2000
_MAX_DEPTH = 50
_MOST_PRODUCTS = 50 * MAX_TERMS  # That are tried, though many of them may be one term.
_FACTOR_CALLS = ("C", "S", "T", "factor")
_TOKEN = re.compile(
    rf"\s*(?:(?P<call>{NAME}\s*\(|\{{)"
    rf"|(?P<name>{NAME}|`[^`]*`)(?:\s*\[\s*(?P<level>{QUOTED}|{NAME})\s*\])?"
    r"|(?P<sign>\d+(?![\w.])|\*\*|\S))"
)


@dataclass(frozen=True)
class Part:
    """A column, or a ``call`` on some ``variables``. A response may name the ``level`` that is a success."""

    name: str
    variables: frozenset[str]
    call: Call | None = field(default=None, compare=False)
    level: str | None = None

    @property
    def callee(self) -> str:
        return "" if self.call is None else self.call.callee

    @property
    def makes_a_factor(self) -> bool:
        return self.callee in _FACTOR_CALLS


Product = tuple[Part, ...]


@dataclass(frozen=True)
class Entry:
    """The ``product`` of some parts, which is the intercept if there are none; in each ``group``, if there is one."""

    product: Product
    group: Product = ()

    @property
    def key(self) -> tuple[frozenset[Part], frozenset[Part]]:
        return frozenset(self.product), frozenset(self.group)

    @property
    def name(self) -> str:
        product = ":".join(part.name for part in self.product) or "1"
        return f"{product}|{':'.join(part.name for part in self.group)}" if self.group else product


_INTERCEPT = Entry(())


@dataclass(frozen=True)
class Formula:
    response: Part
    fixed: list[Entry]
    groups: list[Entry]

    @property
    def parts(self) -> list[Part]:
        inside = (part for entry in (*self.fixed, *self.groups) for part in (*entry.product, *entry.group))
        return list(dict.fromkeys([self.response, *inside]))

    @property
    def variables(self) -> set[str]:
        return {name for part in self.parts for name in part.variables}


def parse(text: Any, columns: Collection[str]) -> Formula:
    """The formula in ``text``. A dot stands for all the ``columns`` that are named nowhere else in it."""
    if not isinstance(text, str) or "~" not in text or len(text) > MAX_LENGTH:
        raise ValueError(f'`formula` must be like "y ~ a * b + (1|id)", and {text!r:.200} cannot be read.')
    reader = _Reader(unicodedata.normalize("NFC", text), columns)
    response, entries = reader.sides()
    if len(response) != 1 or len(response[0].product) != 1 or response[0].group:
        raise reader.unreadable("The response must be one column, or one call such as I(a - b).")
    if _INTERCEPT not in entries:
        raise ValueError("Every submodel has an intercept. Remove the `0 +` or `- 1` from the formula.")
    fixed = [entry for entry in entries if entry.product and not entry.group]
    formula = Formula(response[0].product[0], fixed, [entry for entry in entries if entry.group])
    if named := [part for part in formula.parts[1:] if part.level is not None]:
        raise ValueError(f"Only the response may name a level. Write I({named[0].name} == '{named[0].level}').")
    if formula.response.name in (part.name for entry in entries for part in (*entry.product, *entry.group)):
        raise ValueError(f"The response '{formula.response.name}' is also among the predictors. Remove it there.")
    return formula


# The terms of a sum, each with whether it is added or removed.
_Sum = list[tuple[bool, list[Entry]]]


class _Reader:
    """A parser by recursive descent. From loose to tight, the operators are ~, |, + and -, * and /, :, and **."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self._text = text
        self._columns = columns
        self._calls: dict[str, Part] = {}
        self._tokens: list[Part | str] = [*self._scanned(), ""]
        self._place = 0

    def unreadable(self, cause: str) -> ValueError:
        bare = re.sub(QUOTED, " ", self._text)
        odd = [name for name in self._columns if name and name in bare and not re.fullmatch(rf"{NAME}|\d+", name)]
        hint = f" Put backticks around `{max(odd, key=len)}`." if odd else r_form(self._text) or f" {cause}"
        return ValueError(f"The formula {self._text!r:.200} cannot be read.{hint}")

    def _scanned(self) -> Iterator[Part | str]:
        position = 0
        while found := _TOKEN.match(self._text, position):
            position = found.end()
            if found["call"]:
                position = self._closing(position)
                yield self._call(self._text[found.start("call") : position])
            elif found["name"]:
                name = " ".join(found["name"].strip("`").split())
                level = found["level"]
                is_quoted = level and not re.fullmatch(NAME, level)
                yield Part(name, frozenset([name]), level=level[1:-1] if is_quoted else level)
            else:
                yield found["sign"]

    def _closing(self, position: int) -> int:
        """The position after the bracket that closes the one before ``position``."""
        depth = 1
        for found in re.compile(rf"{QUOTED}|[(){{}}]").finditer(self._text, position):
            depth += (found[0] in "({") - (found[0] in ")}")
            if not depth:
                return found.end()
        raise self.unreadable("A bracket is not closed.")

    def _call(self, typed: str) -> Part:
        """The part, under the name that was first typed for it. Braces stand for I(...)."""
        name = re.sub(rf"({QUOTED})|\s+", lambda found: found[1] or " ", typed)
        try:
            call = Call.of(f"I({name[1:-1]})" if name[0] == "{" else name, self._columns)
        except Ambiguous as error:
            raise ValueError(f"R and Python would read '{name}' differently. {error}") from None
        except (SyntaxError, RecursionError, MemoryError):
            raise self.unreadable(f"What is inside '{name}' must be Python.") from None
        return self._calls.setdefault(call.meaning, Part(name, call.names, call))

    def _takes(self, *signs: str) -> str | None:
        """The next token if it is one of the ``signs``, which is then passed."""
        token = self._tokens[self._place]
        if not (isinstance(token, str) and token in signs):
            return None
        self._place += token != ""
        return token

    def _require(self, sign: str) -> None:
        if self._takes(sign) is None:
            raise self._stuck()

    def _stuck(self) -> ValueError:
        token = self._tokens[self._place]
        if not token:
            return self.unreadable('It ends too soon. Write it like "y ~ a * b + (1|id)".')
        hint = "Join the terms with +."
        if token == "|":
            hint = "Put brackets around a group term, as in (1|id). It has one bar."
        elif isinstance(token, str) and (token in "<>=%" or token.isdigit()):
            hint = "Put arithmetic and comparisons inside I(...)."
        return self.unreadable(f"It makes no sense from '{getattr(token, 'name', token)}' on. {hint}")

    def sides(self) -> tuple[list[Entry], list[Entry]]:
        """The entries before the ~, and those after it."""
        left = _summed(self._sum(0))
        self._require("~")
        right = _summed(self._sum(0), [_INTERCEPT])
        self._require("")
        return left, right

    def _sum(self, depth: int) -> _Sum:
        terms: _Sum = []
        sign: str | None = self._takes("+", "-") or "+"
        while sign:
            adds = (sign == "+") == (self._takes("+", "-") != "-")
            # To add 0 is to remove the intercept.
            terms.append((not adds, [_INTERCEPT]) if self._takes("0") else (adds, self._product(depth)))
            sign = self._takes("+", "-")
        return terms

    def _product(self, depth: int) -> list[Entry]:
        left = self._interaction(depth)
        while sign := self._takes("*", "/"):
            left = self._plain(left)
            right = self._plain(self._interaction(depth))
            if sign == "/":
                left = _distinct([*left, *(_multiplied([*left, each]) for each in right)])
            else:
                left = _distinct(itertools.chain(left, right, map(_multiplied, itertools.product(left, right))))
        return left

    def _interaction(self, depth: int) -> list[Entry]:
        left = self._power(depth)
        while self._takes(":"):
            left = _distinct(map(_multiplied, itertools.product(self._plain(left), self._plain(self._power(depth)))))
        return left

    def _power(self, depth: int) -> list[Entry]:
        entries = self._atom(depth)
        if not self._takes("**"):
            return entries
        order = self._tokens[self._place]
        if len(self._plain(entries)) < 2 or not (isinstance(order, str) and order.isdecimal() and int(order)):
            raise self.unreadable("Write the square of a column as I(x**2); (a + b)**2 means a * b.")
        self._place += 1
        subsets = (itertools.combinations(entries, size) for size in range(1, min(int(order), len(entries)) + 1))
        return _distinct(map(_multiplied, itertools.chain(*subsets)))

    def _atom(self, depth: int) -> list[Entry]:
        if isinstance(token := self._tokens[self._place], Part):
            self._place += 1
            return [Entry((token,))]
        if self._takes("1"):
            return [_INTERCEPT]
        if self._takes("."):
            return self._other_columns()
        self._require("(")
        if depth > _MAX_DEPTH:
            raise self.unreadable(f"Its brackets nest more than {_MAX_DEPTH} deep.")
        terms = self._sum(depth + 1)
        entries = self._by_group(terms, self._sum(depth + 1)) if self._takes("|") else _summed(terms)
        self._require(")")
        return entries

    def _by_group(self, terms: _Sum, grouping: _Sum) -> list[Entry]:
        slopes = _summed(terms, [_INTERCEPT])
        groups = self._plain(_summed(grouping))
        if any(slope.group for slope in slopes):
            raise self.unreadable("A group term has one bar.")
        return _distinct(Entry(slope.product, group.product) for slope in slopes for group in groups)

    def _other_columns(self) -> list[Entry]:
        """What a dot stands for: each column that is named nowhere else, unless only to be removed."""
        pairs = zip(["", *self._tokens], self._tokens)
        parts = [token for before, token in pairs if isinstance(token, Part) and (before != "-" or token.call)]
        named = {name for part in parts for name in part.variables}
        others = (Entry((Part(name, frozenset([name])),)) for name in self._columns if name not in named)
        return _distinct(others) or [_INTERCEPT]

    def _plain(self, entries: list[Entry]) -> list[Entry]:
        if not entries or any(entry.group or not entry.product for entry in entries):
            raise self.unreadable("Only columns and calls can be multiplied. Write slopes by group as (a * b|id).")
        return entries


def _summed(terms: _Sum, start: Iterable[Entry] = ()) -> list[Entry]:
    """The entries of a sum that begins with those of ``start``, in order."""
    found = {entry.key: entry for entry in start}
    for adds, entries in terms:
        for entry in entries:
            if adds:
                found.setdefault(entry.key, entry)
            else:
                found.pop(entry.key, None)
    return _distinct(found.values())


def _multiplied(entries: Iterable[Entry]) -> Entry:
    return Entry(tuple(dict.fromkeys(part for entry in entries for part in entry.product)))


def _distinct(entries: Iterable[Entry]) -> list[Entry]:
    """The first of the ``entries`` of each meaning. It raises as soon as they are too many."""
    firsts: dict[Any, Entry] = {}
    for tried, entry in enumerate(entries, 1):
        firsts.setdefault(entry.key, entry)
        if len(firsts) > MAX_TERMS + 1 or tried == _MOST_PRODUCTS:
            raise ValueError(f"The formula has more than {MAX_TERMS:,} terms, which is the limit. Remove some.")
    return list(firsts.values())
