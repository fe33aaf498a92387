"""Inclusion Bayes factors, for groups of models or for the terms of a formula."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_tpa.analysis.comparison.display import carried_by
from pymc_tpa.analysis.comparison.search import log_odds_of_terms
from pymc_tpa.analysis.comparison.tables import Models, Prior, names_of, with_ends
from pymc_tpa.analysis.comparison.weighing import Weighing
from pymc_tpa.support.arguments import Array, Seed, flag, number
from pymc_tpa.support.errors import quoted


def inclusion(
    models: Models,
    groups: Mapping[Any, Collection[Any]] | None = None,
    prior: Prior = None,
    *,
    matched: bool = False,
    prob: float = 0.95,
    random_seed: Seed = None,
    **options: Any,
) -> pd.DataFrame:
    """Inclusion Bayes factors: how the data change the odds of a group of models against all the others.

    Parameters
    ----------
    models : dict or pandas.DataFrame
        As for :func:`compare`, or its table.
    groups : dict, optional
        For each effect, the names of the models that include it. For a table from :func:`compare_terms`, by default
        its terms.
    matched : bool
        For the terms of a formula, compare only the models that have a term and no interaction of it, with the same
        models without it. The probabilities are then given that one of those models is true.
    prior, prob, random_seed, **options
        As for :func:`compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``log_bf`` and posterior ``probability``, each with a ``_low`` and ``_high``, the
        ``prior`` probability, and ``reliable``.
    """
    prob = number("prob", prob, 0, 1)
    carried = carried_by(models) if isinstance(models, pd.DataFrame) else None
    if (flag("matched", matched) or groups is None) and (groups is not None or not getattr(carried, "terms", None)):
        raise ValueError(
            "Give a table from `compare_terms` and no `groups`; or else `groups`, such as "
            '{"age": ["full", "age"]}, and no `matched`.'
        )
    if groups is not None:
        _check_groups(groups, names_of(models))
    weighing = Weighing.of(models, prior, random_seed, options)
    if groups is None:
        return term_table(weighing, matched, prob)
    if weighing.search:
        raise ValueError("This table is from a search, and lists only the best submodels. Leave out `groups`.")
    members = {key: set(inside) for key, inside in groups.items()}
    flags = {key: np.array([name in inside for name in weighing.results]) for key, inside in members.items()}
    return _table(weighing, {key: (inside, ~inside) for key, inside in flags.items()}, prob)


def term_table(weighing: Weighing, matched: bool, prob: float) -> pd.DataFrame:
    """A row for each term that some of the models have, and some lack."""
    if search := weighing.search:
        before, after = (log_odds_of_terms(odds, matched, prob) for odds in (search["prior"], search["posterior"]))
        rows = [_row(*each, weighing.reliable) for each in zip(before, after)]
        return pd.DataFrame(rows, pd.Index(search["terms"]))
    models = list((weighing.terms or {}).values())
    sides = {}
    found = {term: parts for terms in models for term, parts in terms.items()}
    terms = sorted(found, key=lambda term: len(found[term]))
    has = np.array([[term in own for own in models] for term in terms]).T
    for place, term in enumerate(terms):
        inside = has[:, place]
        outside = ~has[:, place]
        if matched:
            inside = inside & ~has[:, [found[term] < found[other] for other in terms]].any(1)
            # Two models are a pair if they agree in all other terms.
            rest = np.ascontiguousarray(np.packbits(has & (np.arange(len(terms)) != place), 1))
            keys = np.unique(rest.view(f"V{rest.shape[1]}").ravel(), return_inverse=True)[1]
            inside, outside = inside & np.isin(keys, keys[outside]), outside & np.isin(keys, keys[inside])
        if inside.any() and outside.any():
            sides[term] = inside, outside
    return _table(weighing, sides, prob)


def _table(weighing: Weighing, sides: Mapping[Any, tuple[Array, Array]], prob: float) -> pd.DataFrame:
    rows = []
    for group, (inside, outside) in sides.items():
        before, after = (
            special.logsumexp(values[inside]) - special.logsumexp(values[outside])
            for values in (weighing.log_prior, weighing.log_joint)
        )
        if not np.isfinite(before):
            raise ValueError(f"The group '{group}' has a prior probability of 0 or 1, which no data can change.")
        ends = weighing.odds_ends(inside, outside, prob)
        rows.append(_row(np.full(3, before), np.append(after, ends), weighing.reliable))
    return pd.DataFrame(rows, pd.Index(list(sides), tupleize_cols=False))


def _row(before: Array, after: Array, reliable: bool) -> dict[str, Any]:
    """The row for these prior and posterior log odds, each of which is followed by the ends of its interval."""
    with np.errstate(invalid="ignore"):
        log_bf, *ends = after - before[[0, 2, 1]]
    return (
        with_ends("log_bf", log_bf, ends)
        | with_ends("probability", special.expit(after[0]), special.expit(after[1:]))
        | {"prior": special.expit(before[0]), "reliable": reliable}
    )


def _check_groups(groups: Any, names: list[Any]) -> None:
    if not isinstance(groups, Mapping) or not groups:
        raise ValueError('`groups` must be a dict from effects to lists of models, such as {"age": ["full", "age"]}.')
    for group, members in groups.items():
        if isinstance(members, str) or not isinstance(members, Collection) or not set() < set(members) < set(names):
            raise ValueError(f"The group '{group}' must list some, but not all, of the models {quoted(names[:50])}.")
