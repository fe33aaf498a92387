"""Read a formula into its terms. `formulae` parses it; the algebra is here, since `a:b` must be `b:a`."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from pymc_tpa.core.errors import optional

MAX_LENGTH, MAX_TERMS = 20_000, 4096
_FACTOR_CALLS = ("C", "S", "T", "factor", "as.factor")
_QUOTED = r"`[^`]*`|'[^']*'|\"[^\"]*\""
_R_FORMS = {
    r"\^": "Write a power with **, as in (a + b)**2 or I(x**2).",
    r"%in%": "Write `b %in% a` as a/b, or as (1|a:b) for a group term.",
    r"\|\|": "Write (x|id) with one bar: the effects of a group term are independent here anyway.",
    r"\bError\(": "Write Error(id/a) as the group terms (1|id) + (1|id:a).",
    r"\bcbind\(|\btrials\(": 'Write counts out of n as p(successes, n), with `family="binomial"`.',
    r"\$|\[\[": "Name a column of `data` alone, without the frame.",
    r"\bifelse\(": "Write ifelse as np.where.",
    r"\bas\.(numeric|integer|double)\(": "Convert the column with `pd.to_numeric` first, and name it alone.",
    r"\b(as\.)?ordered\(|\brelevel\(": "Write C(x). The order of the levels does not change a Bayes factor.",
    r"\b(s|te|ns)\(": "Write a spline as bs(x, df=4).",
    r"\binteraction\(": "Write an interaction as a:b.",
    r"\bc\(": "Put the values in a variable of your own, and name that.",
    r"\b(TRUE|FALSE)\b": "Write True and False.",
    r"&|!(?!=)": "Join conditions with np.logical_and, and negate one with np.logical_not.",
    r"\bSurv\(": "Censored responses have no default priors here. Write the model in PyMC, and use `compare`.",
}


@dataclass(frozen=True)
class Part:
    """A column, or a ``call`` on some ``variables``. A response may name the ``level`` that is a success."""

    name: str
    variables: frozenset[str]
    call: Any = field(default=None, compare=False)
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


def r_form(text: str) -> str:
    """Our form of the first piece of R's syntax in ``text``, after a space; empty if it has none."""
    bare = re.sub(_QUOTED, "x", text)
    return next((f" {hint}" for pattern, hint in _R_FORMS.items() if re.search(pattern, bare)), "")


def parse(text: Any, columns: Collection[str]) -> Formula:
    """The formula in ``text``. A dot stands for all the ``columns`` that are named nowhere else in it."""
    if not isinstance(text, str) or "~" not in text or len(text) > MAX_LENGTH:
        raise ValueError(f'`formula` must be like "y ~ a * b + (1|id)", and {text!r:.200} cannot be read.')
    reader = _Reader(unicodedata.normalize("NFC", text), columns)
    left, right = reader.sides()
    response, entries = reader.entries(left), reader.entries(right)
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


class _Reader:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self._text, self._columns, self._library = text, columns, optional("formulae", "formulas", "A formula")
        self._meanings: dict[str, str] = {}

    def unreadable(self, cause: str) -> ValueError:
        bare = re.sub(_QUOTED, " ", self._text)
        odd = [
            name for name in self._columns if name and name in bare and not re.fullmatch(r"[^\W\d_][\w.]*|\d+", name)
        ]
        hint = f" Put backticks around `{max(odd, key=len)}`." if odd else r_form(self._text) or f" {cause}"
        return ValueError(f"The formula {self._text!r:.200} cannot be read.{hint}")

    def sides(self) -> tuple[Any, Any]:
        try:
            parser = self._library.parser.Parser(list(self._expanded(self._library.scanner.Scanner(self._text).scan())))
            tree = parser.parse()
        except Exception as error:
            raise self.unreadable('Write it like "y ~ a * b + (1|id)".') from error
        # The parser stops at what it does not know, and would drop the rest.
        if not parser.at_end():
            rest = parser.peek().lexeme
            hint = "Put brackets around a group term, as in (1|id)." if rest == "|" else "Join the terms with +."
            raise self.unreadable(f"It makes no sense from '{rest}' on. {hint}")
        if getattr(getattr(tree, "operator", None), "kind", "") != "TILDE":
            raise self.unreadable("Put the response alone before the ~.")
        return tree.left, tree.right

    def _expanded(self, tokens: list[Any]) -> Iterator[Any]:
        """The tokens, with each dot written out as a sum of columns."""
        token, named = self._library.token.Token, set[str]()
        for before, each in zip([None, *tokens], tokens):
            is_removed = before is not None and before.kind == "MINUS"
            named |= {each.lexeme.strip("`")} if each.kind in ("IDENTIFIER", "BQNAME") and not is_removed else set()
        rest = [token("BQNAME", f"`{name}`") for name in self._columns if name not in named]
        for each in tokens:
            if each.kind != "PERIOD":
                yield each
                continue
            added = [piece for name in rest for piece in (token("PLUS", "+"), name)]
            yield from (token("LEFT_PAREN", "("), *(added[1:] or [token("NUMBER", "1", 1)]), token("RIGHT_PAREN", ")"))

    def entries(self, node: Any, start: tuple[Entry, ...] = ()) -> list[Entry]:
        """The entries of an expression, in order. A sum begins with those of ``start``."""
        signed, found = [], {entry.key: entry for entry in start}
        while _operator(node) in ("PLUS", "MINUS") and hasattr(node, "left"):
            signed.append((_operator(node) == "PLUS", node.right))
            node = node.left
        for adds, term in [(True, node), *reversed(signed)]:
            if _operator(term) in ("PLUS", "MINUS"):
                adds, term = adds == (_operator(term) == "PLUS"), term.right
            is_zero = type(term).__name__ == "Literal" and term.value == 0
            for entry in [_INTERCEPT] if is_zero else self._of_term(term):
                if adds != is_zero:
                    found.setdefault(entry.key, entry)
                else:
                    found.pop(entry.key, None)
        return list(found.values())

    def _of_term(self, node: Any) -> list[Entry]:
        kind, operator = type(node).__name__, _operator(node)
        if kind == "Grouping":
            return self.entries(node.expression)
        if kind in ("Variable", "QuotedName", "Call"):
            return [Entry((self._part(node),))]
        if kind == "Literal" and node.value == 1:
            return [_INTERCEPT]
        if operator == "PIPE":
            slopes, groups = self.entries(node.left, (_INTERCEPT,)), self._plain(node.right)
            if any(slope.group for slope in slopes):
                raise self.unreadable("A group term has one bar.")
            return [Entry(slope.product, group.product) for slope in slopes for group in groups]
        if operator == "STAR_STAR":
            return self._power(self._plain(node.left), getattr(node.right, "value", None))
        if operator not in ("COLON", "STAR", "SLASH"):
            raise self.unreadable("Put arithmetic and comparisons inside I(...).")
        left, right = self._plain(node.left), self._plain(node.right)
        if operator == "SLASH":
            return self._distinct([*left, *(_product([*left, each]) for each in right)])
        products = [_product(pair) for pair in itertools.product(left, right)]
        return self._distinct(products if operator == "COLON" else [*left, *right, *products])

    def _plain(self, node: Any) -> list[Entry]:
        entries = self.entries(node)
        if not entries or any(entry.group or not entry.product for entry in entries):
            raise self.unreadable("Only columns and calls can be multiplied. Write slopes by group as (a * b|id).")
        return entries

    def _power(self, entries: list[Entry], order: Any) -> list[Entry]:
        if len(entries) < 2 or not isinstance(order, int) or order < 1:
            raise self.unreadable("Write the square of a column as I(x**2); (a + b)**2 means a * b.")
        subsets = (itertools.combinations(entries, size) for size in range(1, min(order, len(entries)) + 1))
        return self._distinct(list(map(_product, itertools.islice(itertools.chain(*subsets), MAX_TERMS + 1))))

    def _distinct(self, entries: list[Entry]) -> list[Entry]:
        if len(entries) > MAX_TERMS:
            raise ValueError(f"The formula has more than {MAX_TERMS:,} terms, which is the limit. Remove some.")
        firsts = {entry.key: entry for entry in reversed(entries)}
        return [entry for entry in dict.fromkeys(entries) if firsts[entry.key] == entry]

    def _part(self, node: Any) -> Part:
        kind = type(node).__name__
        if kind != "Call":
            name = node.name.lexeme if kind == "Variable" else " ".join(node.expression.lexeme[1:-1].split())
            level = getattr(node, "level", None)
            return Part(name, frozenset([name]), level=level and level.value)
        try:
            call = self._library.terms.call_resolver.CallResolver(self._with_powers_first(node)).resolve()
        except Exception as error:
            raise self.unreadable("Compute that call as a column of its own.") from error
        # A call's name leaves its brackets out.
        if self._meanings.setdefault(str(call), _spelled(call)) != _spelled(call):
            raise ValueError(f"Two different calls would both be named '{call}'. Compute one as a column of its own.")
        return Part(str(call), frozenset(_variables(call)), call)

    def _with_powers_first(self, node: Any) -> Any:
        """The tree, with -x**2 as -(x**2) and a**b**c as a**(b**c), as Python and R have them."""
        for name in ("left", "right", "expression", "value"):
            if hasattr(getattr(node, name, None), "accept"):
                setattr(node, name, self._with_powers_first(getattr(node, name)))
        if hasattr(node, "args"):
            node.args = [self._with_powers_first(each) for each in node.args]
        if _operator(node) == "STAR_STAR" and _operator(base := node.left) in ("PLUS", "MINUS", "STAR_STAR"):
            node.left, base.right = base.right, node
            return base
        return node


def _operator(node: Any) -> str:
    return node.operator.kind if hasattr(node, "operator") else ""


def _product(entries: Any) -> Entry:
    return Entry(tuple(dict.fromkeys(part for entry in entries for part in entry.product)))


def _arguments(lazy: Any) -> list[Any]:
    return [*getattr(lazy, "args", ()), *getattr(lazy, "kwargs", {}).values()]


def _variables(lazy: Any) -> list[str]:
    return [lazy.name] if hasattr(lazy, "name") else [name for each in _arguments(lazy) for name in _variables(each)]


def _spelled(lazy: Any) -> str:
    return f"{lazy}({', '.join(map(_spelled, _arguments(lazy)))})"
