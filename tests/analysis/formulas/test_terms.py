"""The submodels of a formula, against quadrature; and data frames as people have them."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import pymc_tpa as pm_tpa
from pymc_tpa.analysis.formulas.default_priors import build, checked_scales
from pymc_tpa.analysis.formulas.design import read_design
from tests.models.known import log_integral

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}
TRUTH_ERROR = 1e-3


def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.tile(["p", "q"], 18), "b": np.repeat(list("rst"), 12), "id": np.arange(36) // 2 % 6})
    data["x"] = rng.normal(size=36).round(2)
    data["y"] = 10 + 0.8 * (data.a == "p") + 0.4 * data.x + rng.normal(size=6)[data.id] + rng.normal(size=36)
    return data


def default_evidence(y, blocks, highest=15):
    """Up to a constant, with the intercept and the variance integrated out, and each g on a grid."""
    centering, log_g = linalg.helmert(len(y)), np.arange(-7, highest, 0.5)
    y, grams, parts = centering @ y, [centering @ X @ X.T @ centering.T for X, _ in blocks], []
    for point in np.ndindex(*[len(log_g)] * len(blocks)):
        cov = np.eye(len(y)) + sum(np.exp(log_g[i]) * gram for i, gram in zip(point, grams))
        prior = sum(
            stats.invgamma.logpdf(np.exp(log_g[i]), 0.5, scale=r * r / 2) + log_g[i] + np.log(0.5)
            for i, (_, r) in zip(point, blocks)
        )
        parts.append(prior - np.linalg.slogdet(cov)[1] / 2 - len(y) / 2 * np.log(y @ np.linalg.solve(cov, y)))
    return special.logsumexp(parts)


def assert_gap(table, name, truth):
    error = np.linalg.norm([table.se[name], table.se["1"], TRUTH_ERROR])
    assert abs(table.log_evidence[name] - table.log_evidence["1"] - truth) < 4 * error


@pytest.fixture(scope="module")
def anova():
    return pm_tpa.compare_terms("y ~ a * b", frame(), precision=0.07, **QUIET)


def test_a_factor_and_an_interaction_have_the_default_priors(anova):
    data = frame()
    a, b = (pd.get_dummies(data[name]).to_numpy(float) for name in "ab")
    # Indicators, less their mean, have the same prior as orthonormal contrasts.
    a, b, null = a - 1 / 2, b - 1 / 3, default_evidence(data.y, [])
    assert sorted(anova.index) == ["1", "a", "a + b", "a + b + a:b", "b"]
    assert_gap(anova, "a + b", default_evidence(data.y, [(a, 0.5), (b, 0.5)]) - null)
    product = read_design("y ~ a * b", data, {}).terms[2].columns
    assert product @ product.T == pytest.approx((a @ a.T) * (b @ b.T))


def test_covariates_group_terms_and_scales():
    data = frame()
    table = pm_tpa.compare_terms("y ~ x + (1|id)", data, r_covariates=0.7, r_group=0.4, **QUIET)
    groups, x = (np.eye(6)[data.id], 0.4), (stats.zscore(data.x.values)[:, None], 0.7)
    assert_gap(table, "x", default_evidence(data.y, [groups, x]) - default_evidence(data.y, [groups]))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["bernoulli", "poisson"])
def test_other_families(family):
    data, binary = frame().assign(time=lambda d: 1 + d.id), family == "bernoulli"
    data["y"] = np.where(data.y > 10.5, "yes", "no") if binary else (data.y - 7).round().clip(0)
    y, x = (data.y == "yes" if binary else data.y).to_numpy(), stats.zscore(data.x.values)
    table = pm_tpa.compare_terms("y ~ x" + " + offset(np.log(time))" * (not binary), data, family=family, **QUIET)

    def log_f(intercept, slope):
        eta = intercept[..., None] + np.multiply.outer(slope, x)
        if binary:
            return stats.bernoulli.logpmf(y, special.expit(eta)).sum(-1) + stats.logistic.logpdf(intercept)
        return stats.poisson.logpmf(y, data.time.values * np.exp(eta)).sum(-1) + stats.norm.logpdf(intercept, 0, 10)

    prior = stats.cauchy(0, 2**0.5 / 4 * (np.pi / 3**0.5 if binary else 1))
    with_x = log_integral(lambda a, b: log_f(a, b) + prior.logpdf(b), (-3, 3, 150), (-3, 4, 175))
    assert_gap(table, "x", with_x - log_integral(lambda a: log_f(a, 0), (-3, 3, 150)))


def counts_out_of_n():
    data = pd.DataFrame({"yes": [3, 5, 11, 9], "n": [14, 15, 15, 14], "a": list("ppqq")})

    def log_f(eta):
        return stats.binom.logpmf(data.yes.values, data.n.values, special.expit(eta)).sum(-1)

    return (
        "p(yes, n)",
        data,
        np.pi / 3**0.5,
        [(-3, 3, 80)],
        lambda eta, a: log_f(a[..., None] + eta) + stats.logistic.logpdf(a),
    )


def overdispersed_counts():
    data = pd.DataFrame({"y": [0, 2, 1, 7, 3, 4, 12, 6, 25, 9], "a": list("pppppqqqqq")})

    def log_f(eta, a, spread):
        alpha, mean = spread[..., None] ** -2, np.exp(a[..., None] + eta)
        fit = stats.nbinom.logpmf(data.y.values, alpha, alpha / (alpha + mean)).sum(-1)
        return fit + stats.norm.logpdf(a, 0, 10) + stats.halfnorm.logpdf(spread)

    return "y", data, 1.0, [(-1, 5, 40), (0, 3, 30)], log_f


def ratings():
    ranks, levels = np.array([0, 0, 0, 1, 1, 2, 0, 1, 2, 2, 2, 2]), ["low", "mid", "high"]
    data = pd.DataFrame({"y": pd.Categorical.from_codes(ranks, levels, ordered=True), "a": np.repeat(list("pq"), 6)})

    def log_f(eta, first, gap):
        low, high = (special.expit(cut[..., None] - eta) for cut in (first, first + gap))
        fit = np.log(np.choose(ranks, np.broadcast_arrays(low, high - low, 1 - high))).sum(-1)
        return fit + np.log(2) + stats.logistic.logpdf(first) + stats.logistic.logpdf(first + gap)

    return "y", data, np.pi / 3**0.5, [(-5, 3, 40), (0, 6, 40)], log_f


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "case"),
    [("binomial", counts_out_of_n), ("negativebinomial", overdispersed_counts), ("cumulative", ratings)],
)
def test_families_with_trials_a_dispersion_or_ranks(family, case):
    response, data, unit, axes, log_f = case()
    table = pm_tpa.compare_terms(f"{response} ~ a", data, family=family, **QUIET)
    column, prior = np.where(data.a == "p", 1, -1) / 2**0.5, stats.cauchy(0, 0.5 * unit)
    full = log_integral(lambda b, *rest: log_f(b[..., None] * column, *rest) + prior.logpdf(b), (-8, 4, 60), *axes)
    null = log_integral(lambda *rest: log_f(0 * column, *rest), *axes)
    for name, truth in (("a", full), ("1", null)):
        assert abs(table.log_evidence[name] - truth) < 4 * np.hypot(table.se[name], 5 * TRUTH_ERROR)


def test_a_cumulative_response_needs_an_order():
    with pytest.raises(ValueError, match="have no order"):
        pm_tpa.compare_terms("b ~ x", frame(), family="cumulative")


def test_kept_terms_and_a_reference(anova):
    table = pm_tpa.compare_terms("y ~ a * b", frame(), keep=["b"], reference="1", **QUIET)
    assert sorted(table.index) == ["1", "a", "a + a:b"]
    assert table.loc["1", ["log_bf", "log_bf_low", "log_bf_high"]].tolist() == [0, 0, 0]
    assert table.log_evidence["1"] == anova.log_evidence["b"]
    assert "every model includes: the intercept, b" in repr(table)
    assert list(pm_tpa.inclusion(table, matched=True).index) == ["a", "a:b"]
    assert pm_tpa.compare(table.iloc[::-1]).log_bf["1"] == 0
    assert pm_tpa.compare(table, reference="a").log_bf["1"] == pytest.approx(-table.log_bf["a"])
    assert pm_tpa.compare_terms("y ~ a * b", frame(), reference="b + a", runs=50, **QUIET).log_bf["a + b"] == 0
    assert list(pm_tpa.compare_terms("y ~ a * b + x", frame(), keep="b:a", runs=50, **QUIET).sort_index().index) == [
        "1",
        "x",
    ]
    for options, message in (
        ({"keep": ["c"]}, "fixed terms are"),
        ({"keep": "a:b"}, "Leave one out"),
        ({"reference": "a:b"}, "must name"),
    ):
        with pytest.raises(ValueError, match=message):
            pm_tpa.compare_terms("y ~ a * b", frame(), **options)
    with pytest.raises(ValueError, match="must be one of"):
        pm_tpa.compare(table, reference="b")


def test_an_empty_cell_and_a_nested_factor_are_answered_with_a_note():
    data = frame().assign(inner=lambda d: d.b + d.a).query("inner != 'rp'")
    b, inner = (pd.get_dummies(data[name]).to_numpy(float) for name in ("b", "inner"))
    null, within = default_evidence(data.y, []), inner - b @ np.linalg.pinv(b.T @ inner > 0).T
    crossed, nested = (pm_tpa.compare_terms(formula, data, **QUIET) for formula in ("y ~ b + inner", "y ~ b / inner"))
    assert_gap(crossed, "b + inner", default_evidence(data.y, [(b, 0.5), (inner, 0.5)]) - null)
    assert_gap(nested, "b + b:inner", default_evidence(data.y, [(b, 0.5), (within, 0.5)]) - null)
    assert "cannot tell part of 'inner'" in repr(crossed)
    assert "compared within each level" in repr(nested)


def test_inclusion_by_term(anova, tmp_path):
    z, matched, overall = anova.log_evidence, pm_tpa.inclusion(anova, matched=True), pm_tpa.inclusion(anova)
    assert list(matched.index) == ["a", "b", "a:b"]
    assert matched.log_bf["a"] == pytest.approx(np.logaddexp(z["a"], z["a + b"]) - np.logaddexp(z["1"], z["b"]))
    assert matched.log_bf["a:b"] == pytest.approx(z["a + b + a:b"] - z["a + b"])
    assert overall.prior.tolist() == pytest.approx([0.6, 0.6, 0.2])
    assert np.all((matched.log_bf_low < matched.log_bf) & (matched.log_bf < matched.log_bf_high))
    for suffix in ("md", "tex"):
        assert "Evidence for including each term" in pm_tpa.report(anova, tmp_path / f"report.{suffix}").read_text()
    with pytest.raises(ValueError, match="compare_terms"):
        pm_tpa.inclusion(anova, {"a": ["a"]}, matched=True)


def test_the_table_shows_the_answer_in_80_columns(anova, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = repr(anova).split("\n")
    assert lines[0].split()[:2] == ["BF10", "log_bf"]
    assert max(map(len, lines)) <= 80
    assert list(anova.columns[:3]) == ["rank", "log_evidence", "se"]
    assert "log_bf_high" not in repr(anova[["rank", "se"]])


SAME = {
    "categories with unused levels": lambda d: d.assign(b=pd.Categorical(d.b, ["z", "t", "s", "r"])),
    "booleans": lambda d: d.assign(a=d.a == "q"),
    "nullable": lambda d: d.assign(a=d.a == "q").convert_dtypes(),
    "objects": lambda d: d.astype(object),
    "spaces": lambda d: d.assign(b=d.b + np.tile(["", " "], 18)).rename(columns={"x": " x "}),
    "missing rows": lambda d: pd.concat([d, d[:2].assign(x=np.nan), d[:1].assign(b=""), d[:1].assign(a=None)]),
    "an unused column": lambda d: d.assign(other=np.nan).set_index(np.zeros(36)),
    "a dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("name", SAME)
def test_a_frame_gives_the_design_of_a_clean_one(name):
    clean, found = (read_design("y ~ a * b + x + (1|id)", data, {}) for data in (frame(), SAME[name](frame())))
    assert found.dropped == (4 if name == "missing rows" else 0)
    assert np.array_equal(found.y, clean.y)
    assert np.array_equal(found.groups[0].codes, clean.groups[0].codes)
    assert all(np.array_equal(ours.columns, theirs.columns) for ours, theirs in zip(found.terms, clean.terms))


def test_odd_names_and_dropped_rows(tmp_path):
    data = frame().rename(columns={"x": "mg/kg <b>", "y": "sigma", "a": "draw"})
    data.loc[0, "sigma"] = np.nan
    with pytest.warns(UserWarning, match="dropped for all submodels: 1 of 36"):
        table = pm_tpa.compare_terms("sigma ~ `mg/kg <b>`", data, runs=40, **QUIET)
    assert table.attrs["dropped_rows"] == 1
    assert "1 of 36" in pm_tpa.report(table, tmp_path / "report.md").read_text()
    design = read_design("sigma ~ draw + (draw|id)", data, {})
    assert len(build(design, design.terms, "gaussian", checked_scales(1, 1, 1)).free_RVs) == 8


REFUSED = {
    "y ~ xx": ({}, "no column 'xx'; the nearest is 'x'"),
    "y ~ x + twice": ({"twice": lambda d: 2 * d.x}, "rank deficient: 'twice'"),
    "y ~ a + x + b": ({"y": lambda d: 2 * d.x + (d.b == "r")}, "'y' is fitted perfectly by 'x \\+ b'"),
    "y ~ a + (1|id)": ({"y": lambda d: 0.1 * d.id**2}, "fitted perfectly by '\\(1\\|id\\)'"),
    "p(id, 9) ~ a": ({}, 'needs `family="binomial"`'),
    "y ~ x": ({"x": lambda d: (100 + 10 * d.x).astype(int).astype(str)}, "'x' is text"),
    "y ~ a": ({"a": "p"}, "'a' has 1 level"),
    "y ~ b": ({"b": lambda d: d.b.mask(d.index == 0, "R")}, "'b' has the levels"),
    "y ~ day": ({"day": pd.Timestamp("2020-01-01")}, "'day' holds datetime"),
    "y ~ x + a": ({"x": np.inf}, "'x' holds an infinite"),
    "y ~ np.log(x)": ({}, "NaN or infinite"),
    "y ~ a + a:x": ({}, "comes without 'x'"),
    "y ~ 0 + a": ({}, "has an intercept"),
    "y ~ 1": ({}, "no fixed term"),
    "b ~ x": ({}, "'b' must hold numbers"),
    "y ~~": ({}, "cannot be read"),
    "y ~ . - a - b - id": ({f"v{i}": np.eye(36)[i] for i in range(16)}, "more than 65,536"),
    "y ~ . - b - id": ({f"v{i}": np.eye(36)[i] for i in range(9)}, "more than 1,024"),
}


@pytest.mark.parametrize("formula", REFUSED, ids=lambda text: text[:20])
def test_refusals_name_the_column(formula):
    with pytest.raises(ValueError, match=REFUSED[formula][1]):
        pm_tpa.compare_terms(formula, frame().assign(**REFUSED[formula][0]), search=False)
