"""Numbers as people type them: with a sign for money or per cent, a unit, or separators of either convention."""

import re
from collections.abc import Collection
from dataclasses import dataclass

_DIGITS = r"(?:\d[\d.,' ]*\d|\d)[.,]?|[.,]\d+"
_MONEY = r"[A-Z]{0,2}[$€£¥₹]|(?:CHF|EUR|USD|GBP|kr\.?)(?= )"
_UNIT = r"[%‰$€£¥°]|°?[^\W\d_]{1,6}(?:/[^\W\d_]{1,4})?"
_NUMERAL = re.compile(
    rf"(?P<bracket>\()?(?P<sign>[-+])? ?(?P<before>{_MONEY})? ?(?P<later>[-+])?"
    rf"(?P<digits>{_DIGITS})(?P<power>[eE][-+]?\d+)? ?(?P<after>{_UNIT})?(?(bracket)\))"
)
# For each decimal mark, the whole numeral. Groups of two digits are India's.
_CONVENTIONS = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?P<by>[{others}])(?:\d{{2,3}}(?P=by))*\d{{3}})(?:[{mark}]\d*)?")
    for mark, others in ((".", ",' "), (",", ".' "))
}


@dataclass(frozen=True)
class Numeral:
    """The number's ``values`` for each decimal mark under which it can be read, and the ``unit`` beside it."""

    values: dict[str, float]
    unit: str


def numeral(text: str) -> Numeral | None:
    """What ``text`` says, if it is a number."""
    found = _NUMERAL.fullmatch(text.replace("−", "-").replace("–", "-").replace("’", "'"))
    if found is None or not found["digits"].isascii():
        return None
    sign = "-" if found["bracket"] or "-" in (found["sign"], found["later"]) else ""
    values = {
        mark: float(sign + re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".") + (found["power"] or ""))
        for mark, pattern in _CONVENTIONS.items()
        if pattern.fullmatch(found["digits"])
    }
    return Numeral(values, (found["before"] or "") + (found["after"] or "")) if values else None


def decimal_marks(numerals: Collection[Numeral]) -> list[str]:
    """The marks under which all can be read; only one, if they agree or no comma is in doubt."""
    marks = [mark for mark in _CONVENTIONS if all(mark in each.values for each in numerals)]
    if len(marks) == 2 and all(abs(each.values["."]) <= abs(each.values[","]) for each in numerals):
        # Points alone are decimal points, as pandas would have read them.
        return ["."]
    return marks
