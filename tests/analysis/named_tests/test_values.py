"""The tests by name, against integrals that SciPy takes of other forms of their likelihoods."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pymc_tpa as pm_tpa
from pymc_tpa.analysis.named_tests import line
from pymc_tpa.analysis.named_tests.quadrature import log_integrals

CAUCHY = stats.cauchy(0, 0.5**0.5)
CLOSE = 2e-5  # Nats.


def log_mean(log_likelihood, prior, low, high, points=None):
    """That of the likelihood, under the prior cut to (low, high). Beyond ±50 it must be negligible."""
    ends = max(low, -50), min(high, 50)
    top = max(log_likelihood(x) + prior.logpdf(x) for x in np.linspace(*ends, 201)[1:-1])
    found = integrate.quad(lambda x: np.exp(log_likelihood(x) + prior.logpdf(x) - top), *ends, points=points, limit=300)
    return top + np.log(found[0] / (prior.cdf(high) - prior.cdf(low)))


def t_likelihood(t, freedom, size):
    """Over the null's. The noise's scale is summed on a fine grid."""
    s = np.exp(np.linspace(-12, 2.5, 6000))

    def whole(delta):
        return special.logsumexp((freedom + 1) * np.log(s) - freedom * s**2 / 2 - (t * s - delta * size**0.5) ** 2 / 2)

    return lambda delta: whole(delta) - whole(0.0)


@pytest.mark.parametrize(
    ("t", "n", "side", "low", "high"),
    [
        (1.5, 2, "two-sided", -np.inf, np.inf),
        (-4.06, 10, "less", -np.inf, 0),
        (-30, 200, "greater", 0, np.inf),
        (30, 200, "two-sided", -np.inf, np.inf),
        (2.3, (20, 25), "two-sided", -np.inf, np.inf),
        (3.0, (1, 9), "greater", 0, np.inf),
    ],
)
def test_a_t_test_is_right_in_the_body_and_in_far_tails(t, n, side, low, high):
    freedom, size = (n - 1, n) if np.isscalar(n) else (sum(n) - 2, 1 / (1 / n[0] + 1 / n[1]))
    test = pm_tpa.t_test(t=t, n=n, alternative=side)
    points = [each for each in (-0.02, 0.002, 0.02, 0.2, t / size**0.5) if low < each < high]
    assert test.log_bf == pytest.approx(log_mean(t_likelihood(t, freedom, size), CAUCHY, low, high, points), abs=CLOSE)
    assert test.b.log_evidence == pytest.approx(stats.t.logpdf(t, freedom))


def test_huge_samples_follow_the_normal_limit():
    n = 10**9
    limit = 2.0**2 / 2 + CAUCHY.logpdf(0) + np.log(2 * np.pi / n) / 2
    assert pm_tpa.t_test(t=2.0, n=n).log_bf == pytest.approx(limit, abs=1e-4)
    at_zero = stats.beta(3, 3, -1, 2).logpdf(0) - CAUCHY.logpdf(0)
    assert pm_tpa.correlation_test(r=2 / n**0.5, n=n).log_bf == pytest.approx(limit + at_zero, abs=1e-3)


@pytest.mark.parametrize(
    ("dist", "prior", "points"),
    [
        (lambda: pm.Normal.dist(3, 0.02), stats.norm(3, 0.02), [2.8, 3.1]),
        (lambda: pm.Uniform.dist(0.2, 0.5), stats.uniform(0.2, 0.3), None),
        (lambda: pm.Gamma.dist(0.4, 2), stats.gamma(0.4, scale=0.5), [0.01, 1]),
        (lambda: pm.Laplace.dist(0.3, 0.1), stats.laplace(0.3, 0.1), [-1, 0.3, 2]),
    ],
)
def test_an_informed_prior_may_be_narrow_bounded_infinite_or_pointed(dist, prior, points):
    truth = log_mean(t_likelihood(2.1, 39, 40), prior, *prior.support(), points)
    assert pm_tpa.t_test(t=2.1, n=40, prior=dist()).log_bf == pytest.approx(truth, abs=CLOSE)


def test_a_rare_narrow_component_of_a_prior_is_found():
    parts = [pm.Normal.dist(0, 0.1), pm.Normal.dist(2, 1e-4)]
    likelihood = t_likelihood(12.0, 39, 40)
    truth = np.logaddexp(np.log(0.99) + log_mean(likelihood, stats.norm(0, 0.1), -2, 2), np.log(0.01) + likelihood(2))
    found = pm_tpa.t_test(t=12.0, n=40, prior=pm.Mixture.dist([0.99, 0.01], parts))
    assert found.log_bf == pytest.approx(truth, abs=CLOSE)


def test_an_interval_null_is_against_both_sides_or_one():
    likelihood = t_likelihood(2.0, 99, 100)
    inside = log_mean(likelihood, CAUCHY, -0.1, 0.1)
    below, above = (log_mean(likelihood, CAUCHY, *ends) for ends in ((-np.inf, -0.1), (0.1, np.inf)))
    found = [pm_tpa.t_test(t=2.0, n=100, null=(-0.1, 0.1), alternative=side) for side in ("two-sided", "greater")]
    truths = [np.logaddexp(below, above) - np.log(2) - inside, above - inside]
    assert [test.log_bf for test in found] == pytest.approx(truths, abs=CLOSE)


@pytest.mark.parametrize(("r", "n", "scale", "low"), [(0.3, 3, 1, -1), (0.9, 29, 1 / 3, -1), (-0.95, 31, 2, 0)])
def test_a_correlation_has_fishers_likelihood(r, n, scale, low):
    w = np.linspace(0, 30, 6001)

    def whole(rho):
        return (n - 1) / 2 * np.log1p(-(rho**2)) + np.log(np.trapezoid((np.cosh(w) - rho * r) ** (1 - n), w))

    truth = log_mean(whole, stats.beta(1 / scale, 1 / scale, -1, 2), low, 1) - whole(0)
    test = pm_tpa.correlation_test(r=r, n=n, prior_scale=scale, alternative="two-sided" if low else "greater")
    assert test.log_bf == pytest.approx(truth, abs=CLOSE)
    assert test.b.log_evidence == pytest.approx(stats.beta(n / 2 - 1, n / 2 - 1, -1, 2).logpdf(r))


@pytest.mark.parametrize(("a", "b", "k", "n"), [(1, 1, 0, 12), (0.1, 0.1, 12, 12), (200, 100, 10, 10_000)])
def test_a_beta_prior_gives_the_conjugate_factor_and_interval(a, b, k, n):
    test = pm_tpa.proportion_test(k, n, 0.3, prior=pm.Beta.dist(a, b))
    truth = stats.betabinom.logpmf(k, n, a, b) - stats.binom.logpmf(k, n, 0.3)
    assert test.log_bf == pytest.approx(truth, abs=CLOSE)
    ends = test.summary(0.9)[["low", "median", "high"]].iloc[0].to_numpy()
    assert ends == pytest.approx(stats.beta.ppf([0.05, 0.5, 0.95], a + k, b + n - k), abs=1e-4)


def test_the_default_prior_of_a_proportion_is_logistic_about_the_null():
    def likelihood(u):
        return stats.binom.logpmf(682, 925, special.expit(u)) - stats.binom.logpmf(682, 925, 0.75)

    center = special.logit(0.75)
    truth = log_mean(likelihood, stats.logistic(center, 0.5), -np.inf, center, [0.5])
    assert pm_tpa.proportion_test(682, 925, 0.75, alternative="less").log_bf == pytest.approx(truth, abs=CLOSE)


@pytest.mark.parametrize("plan", ["joint", "rows", "columns", "poisson"])
def test_a_tables_evidences_are_the_means_of_its_probability(plan):
    table, a, count = np.array([[3, 1, 0], [1, 2, 2]]), 2.0, 200_000
    rng = np.random.default_rng(0)
    free = rng.dirichlet([a] * 6, count).reshape(-1, 2, 3)
    tied = rng.dirichlet([3 * a - 2] * 2, count)[:, :, None] * rng.dirichlet([2 * a - 1] * 3, count)[:, None]
    test = pm_tpa.contingency_test(table, sampling=plan, concentration=a)
    for cells, shape, result in ((free, 6 * a, test.a), (tied, 6 * a - 2, test.b)):
        if plan == "poisson":
            logs = stats.poisson.logpmf(table, cells * rng.gamma(shape, 9 / (6 * a), (count, 1, 1))).sum((1, 2))
        else:
            axes = {"joint": (-2, -1), "rows": -1, "columns": -2}[plan]
            ways = special.gammaln(table.sum(axes) + 1).sum() - special.gammaln(table + 1).sum()
            logs = ways + (table * np.log(cells / cells.sum(axes, keepdims=True))).sum((1, 2))
        chances = np.exp(logs - result.log_evidence)
        assert abs(chances.mean() - 1) < 4 * stats.sem(chances)


def test_one_side_of_a_table_is_right_in_a_far_tail():
    table = [[60, 2], [3, 70]]
    both, less = (pm_tpa.contingency_test(table, sampling="rows", alternative=side) for side in ("two-sided", "less"))
    p = np.linspace(0, 1, 20_001)[1:-1]
    log_tail = special.logsumexp(stats.beta.logcdf(p, 61, 3) + stats.beta.logpdf(p, 4, 71)) - np.log(20_000)
    assert log_tail < -60
    assert less.log_bf == pytest.approx(both.log_bf + log_tail + np.log(2), abs=CLOSE)


def test_an_informed_prior_of_the_odds_ratio_keeps_the_rest_of_the_prior():
    x, psi = np.meshgrid(np.linspace(-15, 15, 601), np.append(np.linspace(-1, 3, 201), 0))
    prior = special.softmax(stats.logistic.logpdf(x) + stats.logistic.logpdf(x - psi), axis=1)
    given_psi = (
        prior * stats.binom.pmf(12, 15, special.expit(x)) * stats.binom.pmf(5, 15, special.expit(x - psi))
    ).sum(1)
    truth = np.log(special.softmax(stats.norm.logpdf(psi[:-1, 0], 1, 0.3)) @ given_psi[:-1] / given_psi[-1])
    test = pm_tpa.contingency_test([[12, 3], [5, 10]], sampling="rows", prior=pm.Normal.dist(1, 0.3))
    assert test.log_bf == pytest.approx(truth, abs=CLOSE)


def test_a_meta_analysis_agrees_with_a_grid():
    effects, errors = np.array([0.9, -0.05, 0.62, 0.18, 1.4]), np.array([0.2, 0.11, 0.25, 0.14, 0.3])
    mu, log_tau = np.linspace(-12, 12, 2401), np.linspace(-7, 6, 521)
    spread = np.hypot(errors, np.append(0, np.exp(log_tau))[:, None])
    grid = stats.norm.logpdf(effects, mu[:, None, None], spread).sum(2)
    of_mu = CAUCHY.logpdf(mu)[:, None] + np.log(0.01)
    of_tau = stats.invgamma.logpdf(np.exp(log_tau), 1, scale=0.15) + log_tau + np.log(0.025)
    truths = {
        "fixed null": grid[1200, 0],
        "fixed effect": special.logsumexp(grid[:, :1] + of_mu),
        "random null": special.logsumexp(grid[1200, 1:] + of_tau),
        "random effect": special.logsumexp(whole := grid[:, 1:] + of_mu + of_tau),
    }
    table = pm_tpa.meta_analysis(effects, errors)
    assert table.log_evidence.to_dict() == pytest.approx(truths, abs=CLOSE)
    fixed_null, fixed, random_null, random = truths.values()
    odds = np.logaddexp(fixed, random) - np.logaddexp(fixed_null, random_null)
    assert pm_tpa.inclusion(table).log_bf["effect"] == pytest.approx(odds, abs=CLOSE)
    drawn = pm_tpa.average(table.loc[["random effect"]], random_seed=0).posterior["effect"].values.ravel()
    assert abs(drawn.mean() - special.softmax(whole).sum(1) @ mu) < 4 * stats.sem(drawn)


@given(st.floats(-1e3, 1e3), st.floats(-6, 3), st.floats(-40, 40))
def test_any_normal_tail_has_its_mass_wherever_the_cuts_are(center, log_width, score):
    width = 10**log_width
    ranges = [(center + score * width, np.inf)]
    [value], [error] = line.integrated(lambda _, u: stats.norm.logpdf(u, center, width), np.zeros((1, 1)), ranges)
    assert abs(value - special.log_ndtr(-score)) < error + 1e-4 < 2e-4


def test_an_integral_that_cannot_converge_ends_and_says_so():
    noise = np.random.default_rng(0)
    found = log_integrals(lambda _, x: 30 * noise.random(x.shape), np.array([[0.0, 1.0]]))
    assert found.errors[0] > 1e-3
