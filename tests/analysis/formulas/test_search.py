"""The search among submodels, against their full list."""

import itertools
import pickle
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_tpa as pm_tpa
from pymc_tpa.analysis.formulas.design import Term
from pymc_tpa.analysis.formulas.search import chains, counting, prior, tableau
from pymc_tpa.analysis.formulas.search.space import Space

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}
FOUR_ERRORS = 1 - 2 * special.ndtr(-4)


def frame(columns=10, rows=60):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    x[:, 1] = x[:, 0] + 0.05 * rng.normal(size=rows)
    y = 12 * (x[:, 0] - x[:, 1]) + 0.4 * x[:, 2] + 0.2 * x[:, 2] * x[:, 3] + rng.normal(size=rows)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def assert_agrees(found, listed):
    """Each interval at the level of 4 standard errors meets that of the list."""
    for matched in (False, True):
        ours, truth = (pm_tpa.inclusion(each, matched=matched, prob=FOUR_ERRORS) for each in (found, listed))
        truth = truth.loc[ours.index]
        assert ours.prior.to_numpy() == pytest.approx(truth.prior.to_numpy())
        assert ((ours.log_bf_low <= truth.log_bf_high) & (truth.log_bf_low <= ours.log_bf_high)).all()
    ours, truth = (pm_tpa.compare(each, prob=FOUR_ERRORS).loc[found.index] for each in (found, listed))
    assert ours.prior.to_numpy() == pytest.approx(truth.prior.to_numpy())
    assert ((ours.probability_low <= truth.probability_high) & (truth.probability_low <= ours.probability_high)).all()
    assert found.reliable.all()


@pytest.fixture(scope="module")
def both():
    return [pm_tpa.compare_terms("y ~ .", frame(), search=search, **QUIET) for search in (True, None)]


def test_a_search_has_the_best_submodels_and_probabilities_among_all(both):
    found, listed = both
    assert_agrees(found, listed)
    assert list(found.index[:100]) == list(listed.index[:100])
    assert found.probability.sum() < 0.99
    assert "among all 1,024 submodels" in repr(found)


def test_averages_and_predictions_are_over_all_submodels(both):
    new = frame().head(3)
    for draw in (
        lambda table: pm_tpa.average(table, fill_value=0.0, draws=500, random_seed=0).posterior["x5"].values,
        lambda table: pm_tpa.predict(table, new, draws=500, random_seed=0).posterior["linear_predictor"].values[..., 0],
    ):
        ours, truth = (draw(pickle.loads(pickle.dumps(table))).ravel() for table in both)
        assert abs(ours.mean() - truth.mean()) < 4 * np.hypot(stats.sem(ours), stats.sem(truth))
        assert stats.ks_2samp(ours, truth).pvalue > 1e-4


@pytest.mark.slow
def test_interactions_kept_terms_and_a_prior_for_multiplicity():
    options = {"keep": ["x4"], "prior": "beta-binomial", "reference": "x3 + x2"} | QUIET
    formula = "y ~ x0 + x1 + x2 * x3 * x4 + poly(x5, 2) * x2"
    found, listed = (pm_tpa.compare_terms(formula, frame(), search=search, **options) for search in (True, False))
    assert_agrees(found, listed)
    assert found.log_bf["x2 + x3"] == 0
    sizes = np.array([len(terms) for terms in listed._carried.terms.values()])
    assert np.exp(listed._carried.log_prior) == pytest.approx(special.softmax(-np.log(special.comb(10, sizes))))


@pytest.mark.slow
def test_factors_and_group_terms_are_searched_too():
    data = frame().assign(a=list("pqr") * 20, b=["u"] * 30 + ["v"] * 30, id=np.arange(60) // 5)
    data["y"] += 0.7 * (data.a == "p") + np.sin(data.id)
    formula = "y ~ a * b + x2 + x3 + b:x2 + (1|id)"
    found, listed = (pm_tpa.compare_terms(formula, data, search=search, **QUIET) for search in (True, False))
    assert_agrees(found, listed)
    ours, truth = (
        pm_tpa.predict(each, data.head(1), random_seed=0).posterior["linear_predictor"] for each in (found, listed)
    )
    # The list's draws of g are resampled from a few thousand.
    assert abs(ours.mean() - truth.mean()) < 4 * truth.std() / 1000**0.5


def space_of(products):
    terms = [Term(":".join(parts), frozenset(parts), np.empty(0), [], None) for parts in sorted(products, key=len)]
    return Space(terms, "uniform")


@given(st.sets(st.frozensets(st.sampled_from("abcd"), min_size=1), min_size=1, max_size=11))
def test_the_submodels_are_counted_as_they_would_be_listed(products):
    space = space_of([sorted(parts) for parts in products])
    every = np.array(list(itertools.product([False, True], repeat=len(products))))
    obeying = every[(space.pruned(every) == every).all(1)]
    assert prior.counted(space).submodels == len(obeying)
    assert np.exp(prior.counted(space).odds["log_shares"][0, 0]) == pytest.approx(obeying.mean(0))


@pytest.mark.slow
def test_all_pairs_of_twenty_are_counted():
    pairs = [each for size in (1, 2) for each in itertools.combinations("abcdefghijklmnopqrst", size)]
    truth = sum(special.comb(20, k) * 2 ** special.comb(k, 2) for k in range(21))
    assert prior.counted(space_of(pairs)).submodels == pytest.approx(truth)


@pytest.mark.parametrize("name", ["uniform", "beta-binomial"])
@pytest.mark.slow
def test_a_prior_that_cannot_be_counted_is_sampled(name):
    arguments = "y ~ x2 * x3 * x4 * x5", frame()
    with mock.patch.object(counting, "_MOST_CASES", -1):
        found = pm_tpa.compare_terms(*arguments, prior=name, search=True, **QUIET)
    listed = pm_tpa.compare_terms(*arguments, prior=name)
    ours, truth = pm_tpa.inclusion(found, prob=FOUR_ERRORS), pm_tpa.inclusion(listed)
    assert truth.log_bf[ours.index].between(ours.log_bf_low, ours.log_bf_high).all()
    assert abs(np.log(found.prior["1"] / listed.prior["1"])) < 4 * 0.0255
    assert found._carried.count == pytest.approx(167, rel=4 * 0.0255 + 0.03) and found.reliable.all()


def stuck(self, terms, columns, tableaux, values):
    return np.full(len(self.has), -np.inf)


def entangled(space):
    raise counting.TooEntangled


def stay(self, proposal):
    return np.full(len(self.has), -1e4), self.log_weights(proposal, self.has, self.t)


@pytest.mark.parametrize(
    ("patches", "checks"),
    [
        (
            [(chains.Chains, "_flip", stuck), (chains.Chains, "propose", stay), (prior, "counted", entangled)],
            {"chains", "overlap", "prior"},
        ),
        ([(Space, "keys", lambda _, has: np.full(len(has), len(has)))], {"listed"}),
        ([(tableau.Tableaux, "sweep", lambda *_: None)], {"rounding"}),
    ],
)
def test_each_check_fires_and_flags_the_table(patches, checks, tmp_path):
    for patch in patches:
        mock.patch.object(*patch).start()
    try:
        with pytest.warns(pm_tpa.ReliabilityWarning, match="not reliable"):
            table = pm_tpa.compare_terms("y ~ .", frame(), search=True, max_time=1e-3, **QUIET)
    finally:
        mock.patch.stopall()
    assert checks <= {name for name, (passed, *_) in table._carried.search["checks"].items() if not passed}
    with pytest.warns(pm_tpa.ReliabilityWarning):
        assert not table.reliable.any() and not pm_tpa.inclusion(table).reliable.any()
        assert "Warning" in pm_tpa.report(table, tmp_path / "report.md").read_text(encoding="utf-8")


def test_what_cannot_be_searched_is_refused_at_once(both):
    wide = frame(17).assign(yes=lambda data: data.y > 0)
    for call, words in (
        (lambda: pm_tpa.compare_terms("yes ~ . - y", wide, family="bernoulli"), "more than 1,024.*normal response"),
        (lambda: pm_tpa.compare_terms("y ~ . - yes", wide, search=False), "more than 65,536"),
        (lambda: pm_tpa.compare_terms("y ~ .", frame(601, 700)), "at most 600"),
        (lambda: pm_tpa.compare(both[0], [1] * len(both[0])), "Give `prior` to `compare_terms`"),
        (lambda: pm_tpa.inclusion(both[0], {"some": ["1"]}), "Leave out `groups`"),
    ):
        with pytest.raises(ValueError, match=words):
            call()


def test_the_plot_has_each_probability_and_the_terms_of_the_best_models(both):
    bars, grid = pm_tpa.plot_inclusion(both[0])
    widths = [bar.get_width() for bar in bars.patches]
    assert widths == pytest.approx(pm_tpa.inclusion(both[0]).probability.sort_values(ascending=False).tolist())
    assert len(grid.patches) == sum(name.count("x") for name in both[0].index[:20])
    plt.close()
