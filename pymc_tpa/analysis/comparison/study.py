"""What is known of a comparison that came from a formula."""

from typing import Any, TypedDict

from pymc_tpa.support.arguments import Array

NULL = "1"  # The name of the submodel with no term to test.
SOURCE_FORMAT = 1


class Study(TypedDict):
    """A plain dict, so that its pickle outlasts this class.

    Every model ``includes`` some terms beside the intercept. ``priors`` has words for each group of parameters, and
    ``rule`` those that hold for all coefficients. ``effects`` names the variable of each fixed term.
    """

    formula: str
    response: str
    rows: int
    likelihood: str
    includes: list[str]
    priors: dict[str, str]
    rule: str
    effects: dict[str, str]
    effect_scale: str


class Source(TypedDict):
    """The formula and its data, from which new rows are coded as the old ones were. It is a plain dict too.

    Each of the ``columns`` has its values, any categories, and whether those are ordered. ``scope`` has the caller's
    names that the formula uses, but not in a pickle. ``sums`` shows whether each term comes out as it did.
    """

    format_version: int
    formula: str
    family: str
    header: list[str]
    columns: dict[str, tuple[Array, Array | None, bool]]
    scope: dict[str, Any]
    sums: dict[str, Array]
