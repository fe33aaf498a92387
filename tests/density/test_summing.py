"""Integers that are independent given the other variables are summed out, and no others."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import optimize, special, stats

from pymc_tpa.density.model import summed
from pymc_tpa.estimation.estimate.problem import Problem
from tests.models import discrete
from tests.models.known import assert_right, estimate, log_integral

Y = np.array([0.1, 2.3, -0.4, 1.9, 2.2, 0.3, 1.0, -1.2, 3.1, 0.8])


def summed_out(model):
    return Problem(model, None, None, [], False, 0).joint.summed_out


def labels(mean_of):
    with pm.Model() as model:
        z = pm.Bernoulli("z", pm.Beta("share", 2, 2), shape=10)
        pm.Normal("y", mean_of(z, pm.Normal("gap", 2, 1)), 1, observed=Y)
    return model


@pytest.mark.parametrize(
    "mean_of",
    [
        lambda z, gap: gap * z,
        lambda z, gap: pt.stack([0, gap])[z],
        lambda z, gap: pt.where(z[::-1], gap, 0),
        lambda z, gap: (pt.eye(2)[z] * pt.stack([0, gap])).sum(1),
        lambda z, gap: pt.stack([pt.zeros(10), gap * pt.ones(10)], 1)[pt.arange(10), z],
        lambda z, gap: gap * pt.concatenate([z[5:], z[:5]]).reshape((2, 5)).T.ravel(),
    ],
)
def test_any_way_to_write_a_mixture_gives_its_density_and_gradient(mean_of):
    density = summed_out(labels(mean_of))

    def truth(x):
        share, gap = special.expit(x[0]), x[1]
        rows = np.log((1 - share) * stats.norm.pdf(Y) + share * stats.norm.pdf(Y, gap))
        return rows.sum() + np.log(6 * share**2 * (1 - share) ** 2) + stats.norm.logpdf(gap, 2)

    x = np.array([0.3, 1.4])
    [log_f], [gradient] = density(x[None])
    assert log_f == pytest.approx(truth(x), abs=1e-10)
    assert gradient == pytest.approx(optimize.approx_fprime(x, truth), abs=1e-5)


@pytest.mark.parametrize(
    "mean_of",
    [
        lambda z, gap: gap * (z + pt.roll(z, 1)),
        lambda z, gap: gap * z.cumsum(),
        lambda z, gap: gap * (z - z.mean()),
        lambda z, gap: gap * z[z],
        lambda z, gap: gap * pt.sort(z),
        # No probe would come upon the one state in which these depend on one another.
        lambda z, gap: pt.where(pt.eq(z, np.arange(10) % 2).all() & (gap > 6), 9, gap * z),
    ],
)
def test_integers_that_depend_on_one_another_stay(mean_of):
    assert summed_out(labels(mean_of)) is None


@pytest.mark.parametrize("family", ["Poisson", "NegativeBinomial", "Geometric"])
@pytest.mark.slow
def test_a_cut_range_loses_no_more_than_its_bound(family):
    y = np.arange(48) % 12
    with pm.Model() as model:
        mean = 1 + pm.LogNormal("mean", 1, 0.5)
        given = {"Poisson": {"mu": mean}, "NegativeBinomial": {"mu": mean, "alpha": 0.9}, "Geometric": {"p": 1 / mean}}
        present = getattr(pm, family)("present", **given[family], shape=48, initval=y + 1)
        pm.Binomial("y", present, pm.Uniform("seen"), observed=y)
    model_density = summed_out(model)
    sizes = np.arange(30_000)
    for log_mean, log_odds in [(0, 2), (2, 0), (4.5, -3)]:
        mean, seen = 1 + np.exp(log_mean), special.expit(log_odds)
        laws = {"Poisson": stats.poisson(mean), "NegativeBinomial": stats.nbinom(0.9, 0.9 / (0.9 + mean))}
        prior = laws.get(family, stats.geom(1 / mean)).logpmf(sizes)
        truth = special.logsumexp(prior + stats.binom.logpmf(y[:, None], sizes, seen), axis=1).sum()
        truth += stats.norm.logpdf(log_mean, 1, 0.5) + np.log(seen * (1 - seen))
        assert model_density(np.array([[log_mean, log_odds]]))[0][0] == pytest.approx(truth, abs=2e-8)
    assert np.isnan(model_density(np.array([[np.log(2 * summed.MOST_VALUES), -8]]))[0][0])


def test_an_endless_range_is_not_cut_where_a_density_could_exceed_1():
    with pm.Model() as model:
        pm.Normal("y", pm.Poisson("count", 2, shape=10), pm.HalfNormal("noise"), observed=Y)
    assert summed_out(model) is None


def test_the_draws_of_summed_integers_are_returned(tmp_path):
    def chances(share, gap):
        return share * stats.norm.pdf(Y, gap[..., None]), (1 - share) * stats.norm.pdf(Y)

    def log_f(share, gap, row=None):
        second, first = chances(share[..., None], gap)
        log_posterior = np.log(first + second).sum(-1) + stats.beta.logpdf(share, 2, 2) + stats.norm.logpdf(gap, 2)
        return log_posterior + (0 if row is None else np.log(second / (first + second))[..., row])

    axes = (0, 1, 100), (-3, 7, 200)
    truth = log_integral(log_f, *axes)
    result = estimate(labels(lambda z, gap: gap * z), checkpoint=tmp_path / "job.npz")
    assert_right(result, truth)
    assert result.settings["summed_out"] == ["z"]
    z = result.idata.posterior["z"].values.reshape(-1, 10)
    expected = np.exp([log_integral(lambda *x, row=row: log_f(*x, row), *axes) - truth for row in range(10)])
    assert np.all(np.abs(z.mean(0) - expected) < 4 * np.sqrt(expected * (1 - expected) / len(z)))
    again = estimate(labels(lambda z, gap: gap * z), checkpoint=tmp_path / "job.npz")
    assert again.log_evidence == result.log_evidence


@pytest.mark.slow
@pytest.mark.parametrize("build", [discrete.abundance, discrete.diagnostic_tests])
def test_latent_counts_and_classes(build):
    model, truth = build()
    result = estimate(model)
    assert_right(result, truth)
    assert result.settings["summed_out"]
