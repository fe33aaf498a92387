"""The tests by name as people use them: with their data, their mistakes, their curves, plots and reports."""

import pickle
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_tpa as pm_tpa
from tests.models.known import slow_but

X, Y = np.random.default_rng(0).normal([[0.7], [0.0]], 1, (2, 14)).round(2)
ARM = np.repeat(["drug", "placebo"], 7)[np.random.default_rng(1).permutation(14)]
TESTS = {
    "paired": lambda n=14, **options: pm_tpa.t_test(X[:n], Y[:n], paired=True, **options),
    "two samples": lambda n=14, **options: pm_tpa.t_test(X[:n], Y[: min(n, 8)], **options),
    "correlation": lambda n=14, **options: pm_tpa.correlation_test(X[:n], Y[:n], **options),
    "proportion": lambda n=14, **options: pm_tpa.proportion_test(X[:n] > 0, **options),
    "table": lambda n=14, **options: pm_tpa.contingency_test(ARM[:n], X[:n] > 0.5, sampling="joint", **options),
}


def test_data_and_their_summary_agree():
    pairs = [
        (TESTS["paired"](), pm_tpa.t_test(t=stats.ttest_rel(X, Y).statistic, n=14.0)),
        (pm_tpa.t_test(X, Y[:8], mu=0.2), pm_tpa.t_test(t=stats.ttest_ind(X - 0.2, Y[:8]).statistic, n=(14, 8))),
        (TESTS["correlation"](), pm_tpa.correlation_test(r=stats.pearsonr(X, Y).statistic, n=14)),
        (TESTS["proportion"](), pm_tpa.proportion_test(np.sum(X > 0), 14)),
        (pm_tpa.proportion_test(ARM[:9], success="drug"), pm_tpa.proportion_test(np.sum(ARM[:9] == "drug"), 9)),
        (TESTS["table"](), pm_tpa.contingency_test(pd.crosstab(ARM, X > 0.5), sampling="joint")),
    ]
    assert [first.log_bf for first, _ in pairs] == pytest.approx([second.log_bf for _, second in pairs])


@pytest.mark.parametrize(
    "held",
    [
        list,
        tuple,
        pd.Series,
        pd.DataFrame,
        lambda x: x[:, None],
        lambda x: pd.array(x, "Float64"),
        lambda x: x * 1e200,
        lambda x: [Decimal(str(each)) for each in x],
        lambda x: pd.Series(x, dtype=object),
    ],
)
def test_any_container_gives_the_same_factor(held):
    assert pm_tpa.t_test(held(X)).log_bf == pytest.approx(pm_tpa.t_test(X).log_bf)


def test_missing_values_are_dropped_and_counted():
    with pytest.warns(UserWarning, match="Pairs with a missing value were dropped: 2 of 16"):
        paired = pm_tpa.t_test([*X, None, 9.0], pd.array([*Y, -9.0, pd.NA], "Float64"), paired=True)
    assert (paired.log_bf, paired.dropped) == (pytest.approx(TESTS["paired"]().log_bf), 2)
    assert "2 dropped as missing" in paired.sentence
    with pytest.warns(UserWarning, match="dropped: 1 of 23"):
        apart = pm_tpa.t_test(np.ma.masked_equal([*X, -1234], -1234), Y[:8])
    assert apart.log_bf == pytest.approx(TESTS["two samples"]().log_bf)
    with pytest.warns(UserWarning, match="holds 999"):
        pm_tpa.t_test([*X, 999])
    with pytest.warns(UserWarning, match="row of totals"):
        pm_tpa.t_test([*X, X.sum()])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pm_tpa.t_test(X, Y[1:], paired=True), "same length"),
        (lambda: pm_tpa.t_test(X + 0.1, X, paired=True), "differences x − y are constant"),
        (lambda: pm_tpa.t_test(pd.Series(X), pd.Series(Y)[::-1], paired=True), "pairs are in doubt"),
        (lambda: pm_tpa.t_test(X, 0.5), "as `mu`"),
        (lambda: pm_tpa.t_test(X, ARM), "labels of groups"),
        (lambda: pm_tpa.t_test(["1,5", "2,5"]), "'1,5'.*`decimal`"),
        (lambda: pm_tpa.t_test([1.0]), "too few"),
        (lambda: pm_tpa.t_test([1.0, np.inf, 2.0]), "infinite"),
        (lambda: pm_tpa.t_test(X, t=2.0), "Give either"),
        (lambda: pm_tpa.t_test(t=2.0, n=(5, 5), paired=True), "unpaired"),
        (lambda: pm_tpa.t_test(X, null=(0.1, -0.1)), "interval"),
        (lambda: pm_tpa.t_test(X, prior=stats.norm()), "PyMC distribution"),
        (lambda: pm_tpa.t_test(X, prior=pm.Flat.dist()), "not to 1"),
        (lambda: pm_tpa.t_test(X, prior=pm.Poisson.dist(1)), "continuous"),
        (lambda: pm_tpa.t_test(X, prior=pm.Normal.dist(0, pm.HalfNormal.dist())), "are random"),
        (lambda: pm_tpa.t_test(X, prior=pm.HalfNormal.dist(), alternative="less"), "no mass where δ < 0"),
        (lambda: pm_tpa.t_test(X, prior=pm.Normal.dist(), prior_scale=1), "not both"),
        (lambda: pm_tpa.correlation_test(X, 2 * X + 1), "one line"),
        (lambda: pm_tpa.correlation_test(X, np.ones(14)), "`y` is constant"),
        (lambda: pm_tpa.proportion_test(0.6, 25), "A share"),
        (lambda: pm_tpa.proportion_test(26, 25), "from 0 to 25"),
        (lambda: pm_tpa.proportion_test([15, 10], [25, 25]), "two proportions"),
        (lambda: pm_tpa.proportion_test(ARM), "`success=`"),
        (lambda: pm_tpa.proportion_test(ARM, success="Drug"), "No outcome is 'Drug'"),
        (lambda: pm_tpa.contingency_test([[1, 2], [3, 4]]), "Give `sampling`"),
        (lambda: pm_tpa.contingency_test([[0.4, 0.1], [0.2, 0.3]], sampling="joint"), "Shares"),
        (lambda: pm_tpa.contingency_test(pd.crosstab(ARM, X > 0, margins=True), sampling="rows"), "totals"),
        (lambda: pm_tpa.contingency_test(np.ones((2, 3)), sampling="rows", alternative="less"), "only a 2 × 2"),
        (lambda: pm_tpa.meta_analysis([0.1, 0.2], [0.1, -0.3]), "above 0"),
        (lambda: pm_tpa.meta_analysis([0.1, 0.2], [0.1]), "same length"),
        (lambda: pm_tpa.sequential(pm_tpa.t_test(t=2.0, n=9)), "summary"),
        (lambda: pm_tpa.sequential(TESTS["paired"](), at=[1, 5]), "too few"),
        (lambda: pm_tpa.sensitivity(TESTS["paired"](), "scale", [1]), "'prior_scale'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("name", slow_but(TESTS, "paired", "table"))
def test_curves_are_the_test_at_each_point_and_a_report_has_them(name, tmp_path):
    test = TESTS[name]()
    argument = "concentration" if name == "table" else "prior_scale"
    sweep, curve = pm_tpa.sensitivity(test, "prior_scale", [1, 2]), pm_tpa.sequential(test)
    assert sweep.log_bf[2] == pytest.approx(TESTS[name](**{argument: 2}).log_bf)
    assert curve.log_bf[[10, 14]].tolist() == pytest.approx([TESTS[name](10).log_bf, test.log_bf])
    text = pm_tpa.report(test, tmp_path / "test.md", sensitivity=sweep, sequential=curve).read_text(encoding="utf-8")
    assert all(words in text for words in ("posterior median", "Sensitivity", "as the data grew", "quadrature"))


def test_the_plot_has_the_densities_whose_ratio_is_the_factor():
    test = TESTS["paired"]()
    posterior, prior = (np.interp(0, *line.get_data()) for line in pm_tpa.plot_hypothesis(test).lines[:2])
    assert prior / posterior == pytest.approx(test.bf, rel=0.01)
    plt.close()


def test_the_sentence_has_what_a_paper_needs():
    sentence = pm_tpa.t_test(t=2.3, n=(20, 25)).sentence
    assert all(words in sentence for words in ("BF10 = 2.35", "Cauchy prior of scale 0.707", "n = 20 and 25", "t(43)"))


def test_a_forest_plot_and_a_report_name_the_studies_as_text(tmp_path):
    effects = pd.Series([0.4, np.nan, 0.1, 0.3], ["$a_1$", "lost", "b", "c"])
    with pytest.warns(UserWarning, match="dropped: 1"):
        table = pickle.loads(pickle.dumps(pm_tpa.meta_analysis(effects, [0.2, 0.1, 0.1, 0.2], alternative="greater")))
    labels = [label.get_text() for label in pm_tpa.plot_forest(table).get_yticklabels()]
    assert labels == [r"\$a_1\$", "b", "c", "fixed effect", "random effect", "averaged, given an effect"]
    plt.close()
    text = pm_tpa.report(table, tmp_path / "my meta.tex").read_text(encoding="utf-8")
    figures = sorted(tmp_path.glob("*/*.pdf"))
    assert len(figures) == 2
    assert all(" " not in (name := each.relative_to(tmp_path).as_posix()) and name in text for each in figures)


@given(st.floats(-50, 50), st.integers(2, 10**6), st.sampled_from(["two-sided", "less"]))
def test_a_pickle_keeps_the_result_and_the_sides_average_to_the_whole(t, n, side):
    test = pm_tpa.t_test(t=t, n=n, alternative=side)
    again = pickle.loads(pickle.dumps(test))
    assert (again.log_bf, again.sentence) == (test.log_bf, test.sentence)
    sides = [pm_tpa.t_test(t=t, n=n, alternative=each).log_bf for each in ("less", "greater")]
    assert np.logaddexp(*sides) - np.log(2) == pytest.approx(pm_tpa.t_test(t=t, n=n).log_bf, abs=1e-6)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("stored/analyses-*.pickle")), ids=lambda p: p.name
)
def test_stored_tests_and_tables_open_whole(path, tmp_path):
    stored = pickle.loads(path.read_bytes())
    assert stored["test"].bf == pytest.approx(2.349, abs=1e-3)
    assert pm_tpa.inclusion(stored["search"]).probability["a"] > 0.99
    assert pm_tpa.predict(stored["search"], {"a": [1.0], "b": [0.0]}, draws=5).predictions["y"].shape == (4, 5, 1)
    assert stored["each"].diagnostics("first", "free")["weights"].passed
    for name, result in stored.items():
        assert pm_tpa.report(result, tmp_path / f"{name}.md", random_seed=0).stat().st_size > 500
