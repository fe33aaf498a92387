"""Statements at, near and implied by a bound; those that the data rule out; and those that leave the prior improper."""

import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tpa as pm_tpa
from tests.models.known import assert_right, estimate, log_integral, slow_but

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}
N, START = stats.norm, 1126259462.0
OFFSETS = np.array([0.094, 0.097, 0.093, 0.096])


def restricted(build, statement):
    with pm.Model() as model:
        build()
    return pm_tpa.restrict(model, statement)


def arrival():
    pm.Normal("y", pm.Uniform("t", START - 0.125, START + 0.109375), 0.01, observed=START + OFFSETS)


def coin(heads):
    return lambda: pm.Binomial("y", 30, pm.Beta("p", 1, 1), observed=heads)


def die(counts):
    return lambda: pm.Multinomial("y", sum(counts), pm.Dirichlet("p", np.ones(len(counts))), observed=counts)


def two_sizes():
    pm.Normal("y", pm.HalfNormal("a") + pm.Exponential("b", 1), 1, observed=0.5)


def noisy(y):
    return lambda: pm.Normal("y", pm.Normal("mu"), pm.HalfNormal("sigma"), observed=y)


def ceiling():
    pm.Uniform("y", 0, pm.HalfNormal("top", 5, initval=4), observed=[1.0, 3.0])


def trials():
    pm.Binomial("y", pm.DiscreteUniform("n", 1, 20), pm.Beta("p", 1, 1), observed=5)


POSSIBLE = {
    "near a bound far from 0": (arrival, "t = 1126259462.1", N.logpdf(OFFSETS, 0.1, 0.01).sum()),
    "on that bound": (arrival, "t = 1126259462.109375", N.logpdf(OFFSETS, 0.109375, 0.01).sum()),
    "near 1": (coin(29), "p = 1 - 1e-12", np.log(30e-12)),
    "near 0": (coin(1), "p = 1e-30", np.log(30e-30)),
    "certain success": (coin(30), "p = 1", 0),
    "one category takes all": (die([12, 0, 0]), "p[0] = 1", 0),
    "two take all": (die([3, 2, 0, 0]), "p[0] + p[1] = 1", -np.log(6)),
    "a sum of sizes": (two_sizes, "a + b = 0", N.logpdf(0.5)),
    "a ceiling above the data": (ceiling, "top = 3.5", -2 * np.log(3.5)),
    "just enough trials": (trials, "n < 6", -np.log(5 * 6)),
}
IMPOSSIBLE = {
    "a failure": (coin(29), "p = 1"),
    "a success": (coin(1), "p = 0"),
    "another category": (die([11, 1, 0]), "p[0] = 1"),
    "an event at a rate of 0": (lambda: pm.Poisson("y", pm.Exponential("rate", 1), observed=[0, 2]), "rate = 0"),
    "spread with no noise": (noisy([0.3, 1.1, -0.4]), "sigma = 0"),
    "a ceiling below the data": (ceiling, "top = 2"),
    "any ceiling below the data": (ceiling, "top < 2.5"),
    "too few trials": (trials, "n = 3"),
    "any too few trials": (trials, "5 > n"),
}


@pytest.mark.parametrize("name", slow_but(POSSIBLE, "near a bound far from 0", "one category takes all"))
def test_the_evidence(name):
    build, statement, truth = POSSIBLE[name]
    assert_right(estimate(restricted(build, statement)), truth)


@pytest.mark.parametrize("name", slow_but(IMPOSSIBLE, "spread with no noise", "any too few trials"))
def test_the_data_rule_it_out(name):
    result = estimate(restricted(*IMPOSSIBLE[name]))
    assert (result.log_evidence, result.interval(), result.reliable) == (-np.inf, (-np.inf, -np.inf), True)


@pytest.mark.slow
def test_one_value_with_no_noise_is_not_ruled_out():
    assert_right(estimate(restricted(noisy([0.3]), "sigma = 0")), N.logpdf(0.3))


@pytest.mark.slow
def test_a_bayes_factor_of_0_is_printed_stored_plotted_and_reported(tmp_path):
    with pm.Model() as model:
        coin(29)()
    factor = pm_tpa.hypothesis(model, "p = 1", **QUIET)
    assert (factor.bf, factor.interval()) == (0, (-np.inf, -np.inf))
    assert "very strong evidence for unrestricted" in repr(factor)
    assert pickle.loads(pickle.dumps(factor)).log_bf == -np.inf
    assert pm_tpa.plot_hypothesis(factor).get_title("left").startswith("Bayes factor 0 ")
    table = pm_tpa.compare(factor)
    assert table[["probability", "probability_high"]].to_numpy().tolist() == [[1, 1], [0, 0]]
    assert pm_tpa.inclusion(table, {"sure": ["p = 1"]}).log_bf["sure"] == -np.inf
    assert set(pm_tpa.average(table, fill_value=1.0).sample_stats["model"].values.ravel()) == {"unrestricted"}
    for suffix in ("html", "md", "tex"):
        assert "is infinite" in pm_tpa.report(table, tmp_path / f"report.{suffix}").read_text()
    with pytest.raises(ValueError, match="rule out all"):
        pm_tpa.hypothesis(model, "p = 1", against="p = 0", **QUIET)
    with pytest.raises(ValueError, match="cannot be the `reference`"):
        pm_tpa.compare(table, reference="p = 1")


def test_a_scale_on_which_nothing_else_depends_may_be_left_improper():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", 0, pm.HalfNormal("s")) + pm.Normal("a"), 1, observed=0.5)
    with pytest.warns(UserWarning, match="'s' has no proper prior"):
        factor = pm_tpa.hypothesis(model, "b = 0", **QUIET)
    full = log_integral(lambda s: N.logpdf(0.5, 0, np.sqrt(2 + s**2)) + stats.halfnorm.logpdf(s), (0, 8, 800))
    assert abs(factor.log_bf - N.logpdf(0.5, 0, 2**0.5) + full) < 4 * factor.se
    assert set(factor.a.idata.posterior) == {"a", "b"}


@pytest.mark.parametrize(
    ("build", "statement"),
    [
        (lambda: pm.Normal("y", pm.Normal("p", 0, pm.HalfNormal("s"), shape=2), observed=[1.0, 2]), "p[0] = 0"),
        (lambda: pm.Binomial("y", 20, pm.Beta("p", 0.5, 0.5, shape=3), observed=[7, 10, 9]), "p[0] = p[1] = p[2]"),
        (lambda: pm.Binomial("y", 20, pm.Beta("p", 2, 0.5, shape=3), observed=[7, 10, 9]), "p[0] = p[1] = p[2]"),
    ],
    ids=["a shared scale", "at both ends", "at 1 alone"],
)
def test_one_on_which_the_likelihood_depends_may_not(build, statement):
    with pytest.raises(ValueError, match="Given the equality, the prior does not fall off"):
        estimate(restricted(build, statement))
