"""Predictions for new rows. With much data they are those of the least-squares fit, or of the truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_tpa as pm_tpa
from tests.models.known import slow_but

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}


def frame(rows=400):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(1, 5, rows), "w": rng.normal(3, 1, rows), "id": rng.integers(8, size=rows)})
    data["a"] = pd.Categorical(rng.choice(["low", "mid", "top"], rows), ["top", "mid", "low"], ordered=True)
    data["mean"] = (data.x - 2) ** 2 + data.x * data.w + data.a.cat.codes * (1 + data.w) + np.sin(data.id) + data.id / 9
    return data.assign(y=data["mean"] + rng.normal(0, 0.05, rows))


def twice(x):
    return 2 * x


@pytest.mark.parametrize("curve", slow_but(["poly(x, 2)", "bs(x, df=4)", "I(scale(x)**2) + twice(x)"], "poly(x, 2)"))
def test_new_rows_are_coded_as_the_old_ones_were(curve):
    data = frame().eval("y = y - x * w").eval("mean = mean - x * w")
    formula = f"y ~ {curve} + a * w + offset(I(id / 9)) + (1|id)"
    table = pm_tpa.compare_terms(formula, data[:390], keep=["a:w"], precision=0.3, **QUIET)
    new = data[390:393].drop(columns="y").astype({"a": str, "id": float})
    found = pm_tpa.predict(pickle.loads(pickle.dumps(table)), new, random_seed=0)
    linear = found.posterior["linear_predictor"]
    assert linear.row.values.tolist() == [390, 391, 392]
    assert (abs(linear.mean(["chain", "draw"]) - new["mean"].to_numpy()) < 4 * linear.std(["chain", "draw"])).all()
    assert linear.std(["chain", "draw"]).max() < 0.02
    assert float((found.predictions["y"] - linear).std()) == pytest.approx(0.05, abs=4 * 0.05 / 780**0.5)


def test_an_interaction_of_covariates_keeps_its_centers():
    data = frame().eval("y = y - mean + x * w")
    new = pd.DataFrame({"x": [10.0, np.nan], "w": [-5.0, 1.0]}, ["far", "lacking"])
    with pytest.warns(UserWarning, match="no prediction: 1 of 2"):
        drawn = pm_tpa.predict(pm_tpa.compare_terms("y ~ x * w", data), new, random_seed=0).predictions["y"]
    assert abs(drawn.sel(row="far").mean() + 50) < 4 * drawn.sel(row="far").std() < 1
    assert drawn.sel(row="lacking").isnull().all()


@pytest.mark.parametrize(
    "family", slow_but(["binomial", "bernoulli", "poisson", "negativebinomial", "cumulative"], "binomial")
)
def test_each_family_predicts_its_own_kind_of_response(family):
    rng, x = np.random.default_rng(0), np.repeat([0.0, 1.0], 300)
    y, formula, scale = {
        "binomial": (rng.binomial(5, special.expit(2 * x - 1)), "p(y, n) ~ x", 4),
        "bernoulli": (rng.binomial(1, special.expit(2 * x - 1)), "y ~ x", 1),
        "poisson": (rng.poisson(np.exp(x)), "y ~ x", 1),
        "negativebinomial": (rng.poisson(rng.gamma(2, np.exp(x))), "y ~ x", 1),
        "cumulative": (10 * (1 + np.digitize(rng.logistic(2 * x), [0, 1.5])), "y ~ x", 1),
    }[family]
    table = pm_tpa.compare_terms(formula, {"x": x, "y": y, "n": 5}, family=family, precision=0.2, **QUIET)
    [drawn] = pm_tpa.predict(table, {"x": [1.0], "n": [20]}, random_seed=0).predictions.data_vars.values()
    assert abs(drawn.mean() / scale - y[300:].mean()) < 4 * stats.sem(y[300:])
    assert float(drawn.std()) / scale**0.5 == pytest.approx(y[300:].std(), rel=4 / 300**0.5)


@pytest.mark.parametrize(
    ("formula", "change", "words"),
    [
        ("y ~ a", {"a": "side"}, "'a' has the level 'side', which was never seen"),
        ("y ~ x + (1|id)", {"id": 99}, "'id' has the level '99', which was never seen"),
        ("y ~ I((x - x.mean())**2)", {"x": 50.0}, "depends on the other rows"),
        ("y ~ x", {"x": "1,5"}, "decimal"),
    ],
)
def test_new_rows_that_cannot_be_coded_are_refused(formula, change, words):
    table = pm_tpa.compare_terms(formula, frame(40), precision=0.5, **QUIET)
    with pytest.raises(ValueError, match=words):
        pm_tpa.predict(table, frame(40).head(2).assign(**change))
    with pytest.raises(ValueError, match="no column"):
        pm_tpa.predict(table, {"other": [1.0]})
