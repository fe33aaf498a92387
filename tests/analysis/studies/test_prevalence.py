"""The shares of two models, against a grid."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_tpa as pm_tpa

VALUES = np.random.default_rng(0).normal([0.7, 0], 1.0, (16, 2)) - 300
FOUR_ERRORS = 1 - 2 * special.ndtr(-4)


def truth_of(values, prior=1.0):
    """The first model's mean share, exceedance and protected exceedance."""
    shares = stats.beta.ppf((np.arange(4000) + 0.5) / 4000, prior, prior)
    weights = (2 * np.c_[shares, 1 - shares] @ special.softmax(values, axis=1).T).prod(1)
    risk = 1 / (1 + weights.mean())
    exceedance = np.average(shares > 0.5, weights=weights)
    return np.average(shares, weights=weights), exceedance, (1 - risk) * exceedance + risk / 2


def long_table(se):
    index = pd.MultiIndex.from_product([[f"<p{i}>" for i in range(16)], ["a", "b"]], names=["id", "model"])
    return pd.DataFrame({"log_evidence": VALUES.ravel(), "se": se, "reliable": True}, index)


@pytest.mark.parametrize("prior", [1.0, 0.3])
def test_shares_and_exceedances_are_exact_and_an_outlier_decides_only_the_fixed_effects(prior):
    values = np.vstack([VALUES, [-np.inf, -20], [-900, -100]])
    table = pm_tpa.prevalence(pd.DataFrame(values, columns=["a", "b"]), prior, prob=FOUR_ERRORS, random_seed=0)
    share, exceedance, protected = truth_of(values, prior)
    row = table.loc["a"]
    assert abs(row.share - share) < 4 * 0.25 / 4000**0.5
    assert row.exceedance_low < exceedance < row.exceedance_high < row.exceedance_low + 0.04
    assert row.protected_exceedance_low < protected < row.protected_exceedance_high
    assert row.log_bf == -np.inf and table.reliable.all()


def test_the_errors_of_the_evidences_are_carried_through():
    row = pm_tpa.prevalence(long_table(0.2), random_seed=0).loc["a"]
    rng = np.random.default_rng(1)
    spreads = np.std([truth_of(rng.normal(VALUES, 0.2))[1:] for _ in range(400)], axis=0)
    reported = [(row[f"{name}_high"] - row[name]) / 1.96 for name in ("exceedance", "protected_exceedance")]
    # Four standard errors of a spread from 400 draws, and a tenth for the second order.
    assert reported == pytest.approx(spreads, rel=4 / 800**0.5 + 0.1)
    other = pm_tpa.prevalence(long_table(0.2), random_seed=0).loc["b"]
    assert other.log_bf == pytest.approx(np.diff(VALUES.sum(0))[0])
    assert other.log_bf_high - other.log_bf == pytest.approx(1.96 * 0.2 * 32**0.5, rel=1e-3)


def test_a_table_from_a_file_is_flagged_plotted_and_reported(tmp_path):
    table = long_table(0.02)
    table.iloc[2, 2] = False
    with pytest.warns(pm_tpa.ReliabilityWarning, match="'<p1>'"):
        found = pm_tpa.prevalence(pd.read_csv(io.StringIO(table.to_csv())), random_seed=0)
    assert not found.reliable.any()
    each, population = pm_tpa.plot_prevalence(found)
    assert len(each.get_xticklabels()) == 16
    assert [bar.get_width() for bar in population.patches] == found.share.tolist()
    plt.close()
    text = pm_tpa.report(found, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;p1&gt;" in text and "<p1>" not in text and text.index("not reliable") < text.index("largest share")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (VALUES, "DataFrame"),
        (pd.DataFrame(VALUES[:, :1]), "2 to 50 models"),
        (pd.DataFrame(VALUES).assign(id=range(16)), "'id' looks like labels"),
        (pd.DataFrame(VALUES).assign(id="p"), "make it the index"),
        (pd.DataFrame(VALUES) * np.nan, "No data set"),
    ],
)
def test_bad_tables_are_refused(table, words):
    with pytest.raises(ValueError, match=words):
        pm_tpa.prevalence(table)
