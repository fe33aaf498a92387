"""The search from end to end: the best submodels with their own evidences, and what is known of all the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from pymc_tpa.analysis.comparison.search import SEARCH_FORMAT, Search
from pymc_tpa.analysis.comparison.study import NULL
from pymc_tpa.analysis.formulas.blocks import Scales
from pymc_tpa.analysis.formulas.design import Design
from pymc_tpa.analysis.formulas.search.best import best_submodels
from pymc_tpa.analysis.formulas.search.chains import Chains
from pymc_tpa.analysis.formulas.search.covariates import Covariates
from pymc_tpa.analysis.formulas.search.draws import averaged_draws
from pymc_tpa.analysis.formulas.search.factors import Factors
from pymc_tpa.analysis.formulas.search.gram import Gram
from pymc_tpa.analysis.formulas.search.prior import prior_of
from pymc_tpa.analysis.formulas.search.space import Space
from pymc_tpa.analysis.formulas.search.windows import MOST_DISAGREEMENT, Window, sampled
from pymc_tpa.analysis.formulas.submodels import Submodels
from pymc_tpa.estimation.estimate.options import Resources, deadline_of, goal_from
from pymc_tpa.estimation.estimate.progress import reporting
from pymc_tpa.estimation.results.evidence import Evidence
from pymc_tpa.sampling.count.quota import DEFAULT_VARIANCE
from pymc_tpa.sampling.diagnostic import Diagnostic, at_most
from pymc_tpa.support.arguments import Array, stream
from pymc_tpa.support.errors import warn
from pymc_tpa.support.execution.blas import one_blas_thread

_LISTED_REGRESSIONS = 100
_LISTED_OTHERS = 20  # Each of those takes a count.
_DRAWS = 4000
_FEWEST_IN_THE_OVERLAP = 20
_MOST_DRIFT = 0.01
_MOST_SCORE = 4.5
_FEWER_TERMS = "Allow more `max_time`, remove terms that nearly repeat others, or name in `keep` those not in question."


def searched(
    design: Design,
    required: Submodels,
    prior: str,
    scales: Scales,
    seed: int,
    options: dict[str, Any],
    results_of: Callable[[Submodels], dict[str, Evidence]],
) -> tuple[Submodels, dict[str, Evidence], Array, Search]:
    """The best submodels with the ``required`` ones, their results and log priors, and the search itself."""
    variance = goal_from(options)[0].variance or DEFAULT_VARIANCE
    deadline = deadline_of(options.get("max_time"))
    resources = Resources.shared(options)
    tested = [term for term in required.terms if term not in required.kept]
    rng = stream(seed, 0, 1)
    with one_blas_thread(), np.errstate(all="ignore"), reporting(resources.progressbar, resources.quiet) as show:
        gram = Gram(design, required.terms, tested, scales)
        space = Space(tested, prior)
        before = prior_of(space, gram, stream(seed, 0, 2))
        chains = Chains(space, gram, Covariates(gram) if design.is_regression else Factors(gram), rng)
        window, proposal = sampled(chains, variance, deadline, show)
        count = _LISTED_REGRESSIONS if design.is_regression else _LISTED_OTHERS
        listed = required.with_others(best_submodels(chains, proposal, window.has, count))
        chosen = rng.permutation(len(window.has))[:_DRAWS]
        draws = averaged_draws(design, required.terms, chains, window.has[chosen], window.t[chosen], rng)
        odds = window.odds
    results = results_of(listed)
    has = listed.has[:, listed.is_tested]
    log_prior = space.log_prior(has)
    values, errors = np.transpose([(result.log_evidence - gram.log_null, result.se) for result in results.values()])
    visits = np.isin(window.keys, space.keys(has)).mean(0)
    checks = _checks(window, visits, log_prior + values, errors)
    checks["prior"] = at_most(
        before.disagreement,
        MOST_DISAGREEMENT,
        "The prior odds of the terms have not converged. Use the uniform `prior`, or name the main effects in `keep`.",
    )
    if all(check.passed for check in checks.values()) and not window.is_precise(2 * variance):
        warn("The search ended with wider intervals than were asked for. " + _FEWER_TERMS, UserWarning)
    log_rest, rest_error = _rest(window, visits)
    names = np.array([term.name for term in tested], object)
    found = Search(
        format_version=SEARCH_FORMAT,
        submodels=before.submodels,
        scans=window.keys.shape[0],
        log_rest=log_rest + gram.log_null - before.log_total,
        rest_error=rest_error,
        terms=names.tolist(),
        prior=before.odds,
        posterior=odds,
        checks={name: (check.passed, check.value, check.limit, check.message) for name, check in checks.items()},
        draws=draws,
        drawn_models=[" + ".join(names[row]) or NULL for row in window.has[chosen]],
    )
    return listed, results, np.minimum(log_prior - before.log_total, 0), found


def _rest(window: Window, visits: Array) -> tuple[float, float]:
    """The log mass of the submodels that are not listed, and its error. Each chain spent some ``visits`` on the list.

    Half a visit stands for those that no chain made.
    """
    total, error = window.total
    unseen = 0.5 / window.effective_draws
    share = min(1 - visits.mean() + unseen, 1)
    return total + np.log(share), float(np.hypot(error, np.hypot(visits.std() / len(visits) ** 0.5, unseen) / share))


def _checks(window: Window, visits: Array, log_joint: Array, errors: Array) -> dict[str, Diagnostic]:
    """The listed submodels have evidences of their own, against which the chains' ``visits`` and the sum are held."""
    total, error = window.total
    expected = np.exp(min(special.logsumexp(log_joint) - total, 10))
    of_the_list = special.softmax(log_joint) @ errors
    of_visits = max(visits.var() / len(visits), expected * (1 - expected) / window.effective_draws)
    noise = np.sqrt(of_visits + (expected * np.hypot(error, of_the_list)) ** 2) + 1 / window.effective_draws
    return {
        "chains": at_most(
            window.disagreement,
            MOST_DISAGREEMENT,
            f"The search has not converged: its chains disagree on which terms matter. {_FEWER_TERMS}",
        ),
        "overlap": at_most(
            _FEWEST_IN_THE_OVERLAP / max(window.bridge.overlap(total), 1e-300),
            1.0,
            f"The sum over all submodels rests on too few draws. {_FEWER_TERMS}",
        ),
        "listed": at_most(
            abs(visits.mean() - expected) / noise,
            _MOST_SCORE,
            f"The search has not converged: it spent {visits.mean():.2%} of its time in the listed submodels, whose "
            f"own evidences call for {expected:.2%}. {_FEWER_TERMS}",
        ),
        "rounding": at_most(
            window.drift,
            _MOST_DRIFT,
            "The search has lost digits, as some submodels fit almost perfectly or have almost collinear terms. "
            "Remove a term that nearly repeats the response or other terms.",
        ),
    }
