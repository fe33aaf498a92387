"""Compare all submodels of a formula."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pymc_tpa.comparison.results import check_options
from pymc_tpa.comparison.tables import ranking
from pymc_tpa.comparison.weighing import Weighing
from pymc_tpa.core.arguments import Seed, choice, number
from pymc_tpa.core.errors import warn
from pymc_tpa.formulas.default_priors import FAMILIES, JEFFREYS_PRIOR, Scales, build, response_of
from pymc_tpa.formulas.design import Design, Term, read_design

MAX_SUBMODELS = 1024


def compare_terms(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    r_fixed: float = 0.5,
    r_group: float = 1.0,
    r_covariates: float = 2**0.5 / 4,
    prob: float = 0.95,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Compare the submodels of a formula, with the default priors of R's BayesFactor and of JASP.

    Parameters
    ----------
    formula : str
        Such as ``"len ~ supp * C(dose) + (1|id)"``. Every submodel in which an interaction comes with its main
        effects is run. Group terms and offsets are in all of them. **A formula is code:** its calls are evaluated,
        with the caller's functions, so never pass one from a source that you do not trust.
    data : pandas.DataFrame
        Text, categories and booleans are factors. Rows with a missing value are dropped once, for all submodels.
    family : {"gaussian", "bernoulli", "poisson"}
    r_fixed, r_group, r_covariates : float
        The scales of the priors of factors and their interactions, of group terms, and of covariates.
    prob : float
        The level of the intervals.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`.

    Returns
    -------
    pandas.DataFrame
        As from :func:`compare`, indexed by ``"1"``, ``"supp"``, ``"supp + C(dose)"`` and so on. Pass it to
        :func:`inclusion` for a Bayes factor for each term. ``attrs["dropped_rows"]`` counts the rows dropped.

    Raises
    ------
    ValueError
        If a column is unusable, the design is rank deficient, or there are more than 1,024 submodels.
    """
    prob, family = number("prob", prob, 0, 1), choice("family", family, FAMILIES)
    given = {"r_fixed": r_fixed, "r_group": r_group, "r_covariates": r_covariates}
    scales = Scales(*(number(name, value, 1e-3, 1e3, closed=True) for name, value in given.items()))
    check_options(options)
    caller = sys._getframe(1)
    design = read_design(formula, data, caller.f_globals | dict(caller.f_locals))
    subsets = {" + ".join(term.name for term in terms) or "1": terms for terms in submodels(design.terms)}
    models = {name: build(design, terms, family, scales) for name, terms in subsets.items()}
    reading = _reading(design, family)
    notes: tuple[str, ...] = ()
    if design.dropped:
        notes = (
            f"Rows with a missing value were dropped for all submodels: "
            f"{design.dropped:,} of {design.dropped + len(design.y):,}.",
        )
        warn(notes[0], UserWarning)
    if family == "gaussian":
        options |= {"allow_improper": True, "prior_potentials": [JEFFREYS_PRIOR]}
    terms = {name: {term.name: term.parts for term in own} for name, own in subsets.items()}
    table = ranking(
        replace(Weighing.of(models, None, random_seed, options), terms=terms, notes=notes, reading=reading), prob
    )
    table.attrs["dropped_rows"] = design.dropped
    return table


def _reading(design: Design, family: str) -> tuple[tuple[str, str], ...]:
    """How many rows were used, and how each column was read."""
    name, used, remark = design.response.name, len(design.y), response_of(design, family)[1]
    words = design.reading | {name: "; ".join(filter(None, [design.reading[name], remark]))}
    return ("rows", f"{used:,} of {used + design.dropped:,} were used"), *words.items()


def submodels(terms: Sequence[Term]) -> list[list[Term]]:
    """The subsets that respect marginality, smallest first."""
    subsets: list[list[Term]] = [[]]
    ordered = sorted(terms, key=lambda term: len(term.parts))
    for term in ordered:
        needed = [other for other in ordered if other.parts < term.parts]
        subsets += [[*subset, term] for subset in subsets if all(other in subset for other in needed)]
        if len(subsets) > MAX_SUBMODELS:
            raise ValueError(
                f"The formula has more than {MAX_SUBMODELS:,} submodels, which is the limit. "
                f"Remove terms, or write the "
                "models that matter and pass them to `compare`."
            )
    return sorted(subsets, key=len)
