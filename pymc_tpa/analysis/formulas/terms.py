"""Compare the submodels of a formula: all of them, or the best that a search finds."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.results import check_options, results_of
from pymc_tpa.analysis.comparison.tables import ranking
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.analysis.formulas.blocks import Scales
from pymc_tpa.analysis.formulas.default_priors import build, checked_scales
from pymc_tpa.analysis.formulas.design import Design, read_design
from pymc_tpa.analysis.formulas.families import FAMILIES, response_of
from pymc_tpa.analysis.formulas.model_priors import MODEL_PRIORS, log_weights
from pymc_tpa.analysis.formulas.new_rows import source_of
from pymc_tpa.analysis.formulas.normal.results import normal_results
from pymc_tpa.analysis.formulas.perfect_fit import refuse_perfect_fit
from pymc_tpa.analysis.formulas.search.run import searched
from pymc_tpa.analysis.formulas.study import reading_of, study_of
from pymc_tpa.analysis.formulas.submodels import MAX_REGRESSIONS, MAX_SUBMODELS, Submodels
from pymc_tpa.estimation.estimate.evidence import warn_of_shortfalls
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.support.arguments import Seed, choice, flag, number, seed_of
from pymc_tpa.support.errors import quoted, warn

# The options that are about the PyMC model, with the values at which they ask nothing of it.
_OF_THE_MODEL = {
    "step": "auto",
    "center": "auto",
    "backend": "auto",
    "idata": None,
    "initvals": None,
    "checkpoint": None,
}


def compare_terms(
    formula: str,
    data: Any,
    *,
    family: str = "gaussian",
    keep: Sequence[str] = (),
    prior: str = "uniform",
    search: bool | None = None,
    reference: str | None = None,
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
        Such as ``"len ~ supp * C(dose) + (1|id)"``, or ``"y ~ ."`` for all other columns. Every submodel in which an
        interaction comes with its main effects is weighed. Group terms and offsets are in all of them. **A formula is
        code:** its calls are evaluated, with the caller's functions, so never pass one from a source that you do not
        trust.
    data : pandas.DataFrame
        Text, categories and booleans are factors. Rows with a missing value are dropped once, for all submodels.
    family : {"gaussian", "bernoulli", "binomial", "poisson", "negativebinomial", "cumulative"}
        Write a binomial response as ``p(successes, trials)``. A cumulative one is numbers, or an ordered categorical.
    keep : sequence of str
        Terms of the formula that are in every submodel, and in none of the names. An interaction brings its margins.
    prior : {"uniform", "beta-binomial"}
        The prior of the submodels. The beta-binomial gives one with k of the p terms the weight k! (p − k)!, and so
        allows for multiplicity.
    search : bool, optional
        Whether to search among the submodels, in place of listing them. By default it does if there are more than
        1,024, or 65,536 for a regression on covariates alone. A search needs a normal response.
    reference : str, optional
        The submodel that ``log_bf`` is against, such as ``"1"``; by default the best.
    r_fixed, r_group, r_covariates : float
        The scales of the priors of factors and their interactions, of group terms, and of covariates.
    prob : float
        The level of the intervals.
    random_seed : int or numpy.random.Generator, optional
    **options
        For :func:`evidence`. For a normal response all but the priors' variances integrate out in closed form, unless
        ``step``, ``center``, ``backend``, ``idata``, ``initvals`` or ``checkpoint`` asks for the PyMC model.

    Returns
    -------
    pandas.DataFrame
        As from :func:`compare`, indexed by ``"1"``, ``"supp"``, ``"supp + C(dose)"`` and so on. Pass it to
        :func:`inclusion` for a Bayes factor for each term. ``attrs["dropped_rows"]`` counts the rows dropped. After a
        search the table has the best submodels and the null, and each probability is among all of them.

    Raises
    ------
    ValueError
        If a column is unusable, covariates are collinear, or a normal response is fitted perfectly. Or if there are
        too many submodels to list, and they cannot be searched.

    Warns
    -----
    ReliabilityWarning
        If a search has not converged, or an evidence is not reliable.
    """
    prob = number("prob", prob, 0, 1)
    family = choice("family", family, tuple(FAMILIES))
    scales = checked_scales(r_fixed, r_group, r_covariates)
    caller = sys._getframe(1)
    check_options(options)
    prior = choice("prior", prior, MODEL_PRIORS)
    scope = caller.f_globals | dict(caller.f_locals)
    design = read_design(formula, data, scope)
    response = response_of(design, family)
    is_closed = family == "gaussian" and not any(_asks(name, value) for name, value in options.items())
    null = Submodels.null(design.terms, keep)
    base = null if reference is None else null.named(reference)
    submodels = _listed(null, search, is_closed, design.is_regression)
    if family == "gaussian":
        refuse_perfect_fit(design, submodels or null.with_others(np.ones((1, null.is_tested.sum()), bool)))
    notes = design.notes
    if design.dropped:
        lost = f"Rows with a missing value were dropped for all submodels: {design.dropped:,} of {design.rows_given:,}."
        warn(lost, UserWarning)
        notes = (lost, *notes)

    def results_for(some: Submodels) -> dict[str, Evidence]:
        return _results(design, some, family, scales, is_closed, random_seed, options)

    found = None
    if submodels is None:
        required = null.with_others(base.has[:, base.is_tested])
        seed = seed_of(random_seed)
        submodels, results, log_prior, found = searched(design, required, prior, scales, seed, options, results_for)
    else:
        results = results_for(submodels)
        sizes = submodels.has[:, submodels.is_tested].sum(1)
        log_prior = special.log_softmax(log_weights(prior, submodels.is_tested.sum())[sizes])
    weighing = Weighing(
        results,
        log_prior,
        terms=dict(zip(submodels.names, submodels.tested)),
        notes=notes,
        reading=reading_of(design, response),
        reference=None if reference is None else base.names[0],
        study=study_of(formula, design, submodels, family, scales, prior),
        search=found,
        source=source_of(formula, data, scope, family, design),
    )
    weighing.warn_of_the_search()
    table = ranking(weighing, prob)
    table.attrs["dropped_rows"] = design.dropped
    return table


def _listed(null: Submodels, search: Any, is_closed: bool, is_regression: bool) -> Submodels | None:
    """All the submodels of this ``null``; None if they are to be searched."""
    limit = MAX_REGRESSIONS if is_closed and is_regression else MAX_SUBMODELS
    is_forced = search is not None and flag("search", search)
    if not is_forced and (submodels := null.all_up_to(limit)) is not None:
        return submodels
    if is_closed and (search is None or is_forced):
        return None
    cause = "" if is_forced else f"The formula has more than {limit:,} submodels, which is the limit of a list. "
    if is_closed:
        raise ValueError(f"{cause}Leave out `search=False`.")
    raise ValueError(
        f"{cause}A search needs the closed form: a normal response, and none of {quoted(_OF_THE_MODEL)}. Remove "
        "terms, name in `keep` those that are not in question, or pass the models that matter to `compare`."
    )


def _asks(option: str, value: Any) -> bool:
    """Whether an option asks for the PyMC model."""
    usual = _OF_THE_MODEL.get(option, value)
    return value is not usual and not (isinstance(value, str) and value == usual)


def _results(
    design: Design,
    submodels: Submodels,
    family: str,
    scales: Scales,
    is_closed: bool,
    random_seed: Seed,
    options: dict[str, Any],
) -> dict[str, Evidence]:
    """The evidence of each submodel: in closed form if it ``is_closed`` and that serves, and else of its PyMC model."""
    found: list[Evidence | None] = [None] * len(submodels)
    if is_closed:
        found = normal_results(design, submodels, scales, seed_of(random_seed), options)
    for result in found:
        if result is not None and result.runs:
            warn_of_shortfalls(result)
    results = dict(zip(submodels.names, found))
    models = {
        name: build(design, submodels[index], family, scales)
        for index, (name, result) in enumerate(results.items())
        if result is None
    }
    return results | (results_of(models, random_seed, options) if models else {})  # type: ignore[return-value]
