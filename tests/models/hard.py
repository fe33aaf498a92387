"""Awkward models whose log evidence is known from a closed form, enumeration or quadrature."""

import itertools
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from tests.models.known import gaussian_evidence, log_integral


def neal_funnel():
    """A funnel written on one vector, so that the graph does not show which entry is the scale."""
    with pm.Model() as model:
        x, others = pm.Normal("x", 0, 100, shape=10), np.delete(np.arange(10), 4)
        funnel = pm.logp(pm.Normal.dist(0, 3), x[4]) + pm.logp(pm.Normal.dist(0, pt.exp(x[4] / 2)), x[others]).sum()
        pm.Potential("funnel", funnel - pm.logp(pm.Normal.dist(0, 100), x).sum())
    return model, 0.0


def centered_groups():
    """Thirty centered effects whose spread the data cannot tell from zero."""
    rng = np.random.default_rng(11)
    y = rng.normal(1, np.hypot(1, 0.2), 30)
    with pm.Model() as model:
        effects = pm.Normal("effects", pm.Normal("mu", 0, 3), pm.HalfNormal("tau", 1), shape=30)
        pm.Normal("y", effects, 1, observed=y)

    def log_f(mu, tau):
        fit = sum(stats.norm.logpdf(value, mu, np.hypot(1, tau)) for value in y)
        return fit + stats.norm.logpdf(mu, 0, 3) + stats.halfnorm.logpdf(tau)

    return model, log_integral(log_f, (-2, 4, 300), (0, 4, 400))


def raw_predictors():
    """Nearly collinear predictors on scales a million apart."""
    rng = np.random.default_rng(12)
    year = rng.uniform(1990, 2020, 60)
    X = np.column_stack(
        [np.ones(60), year, year**2, 1e6 * (year + 0.01 * rng.normal(size=60)), 1e-3 * rng.normal(size=60)]
    )
    y = 3 + 0.1 * year + rng.normal(size=60)
    with pm.Model() as model:
        pm.Normal("y", pt.dot(X, pm.Normal("beta", 0, 100, shape=5)), 1, observed=y)
    return model, gaussian_evidence(X, y, 100.0, 1.0)


def six_components():
    """Label switching among six components with weights and scales: 720 mirror modes."""
    rng = np.random.default_rng(13)
    groups = [rng.normal(30 * (i - 2.5), 1, 12 + 2 * i) for i in range(6)]
    y = np.concatenate(groups)
    with pm.Model() as model:
        weights, means = pm.Dirichlet("w", np.full(6, 4.0)), pm.Normal("mu", 0, 60, shape=6)
        pm.NormalMixture("y", weights, means, pm.LogNormal("sd", 0, 0.2, shape=6), observed=y)

    def log_f(values, mu, log_sd):
        fit = sum(stats.norm.logpdf(value, mu, np.exp(log_sd)) for value in values)
        return fit + stats.norm.logpdf(mu, 0, 60) + stats.norm.logpdf(log_sd, 0, 0.2)

    # The groups lie 30 standard deviations apart, so only the 720 true allocations count.
    sizes = np.array([len(values) for values in groups])
    allocation = (
        special.gammaln(24) - special.gammaln(24 + len(y)) + np.sum(special.gammaln(4 + sizes) - special.gammaln(4))
    )
    parts = [log_integral(partial(log_f, g), (g.mean() - 4, g.mean() + 4, 200), (-1.5, 1.5, 200)) for g in groups]
    return model, float(allocation + sum(parts) + np.log(720))


def latent_labels():
    """Sixty explicit class labels beside two overlapping, exchangeable means."""
    rng = np.random.default_rng(14)
    y = rng.normal(rng.choice([-1.2, 1.2], 60), 1)
    with pm.Model() as model:
        labels = pm.Categorical("z", [0.5, 0.5], shape=60)
        pm.Normal("y", pm.Normal("mu", 0, 3, shape=2)[labels], 1, observed=y)

    def log_f(a, b):
        fit = sum(np.logaddexp(stats.norm.logpdf(value, a), stats.norm.logpdf(value, b)) - np.log(2) for value in y)
        return fit + stats.norm.logpdf(a, 0, 3) + stats.norm.logpdf(b, 0, 3)

    return model, log_integral(log_f, (-6, 6, 300), (-6, 6, 300))


def variable_selection():
    """Inclusion indicators for ten correlated predictors, under a wide slab."""
    rng = np.random.default_rng(15)
    X = rng.normal(size=(50, 10)) + rng.normal(size=(50, 1))
    y = X[:, :3] @ [1.0, -0.5, 0.35] + rng.normal(size=50)
    with pm.Model() as model:
        beta = pm.Bernoulli("included", 0.5, shape=10) * pm.Normal("effect", 0, 3, shape=10)
        pm.Normal("y", pt.dot(X, beta), 1, observed=y)
    subsets = itertools.product([False, True], repeat=10)
    return model, float(
        special.logsumexp([gaussian_evidence(X[:, list(s)], y, 3.0, 1.0) for s in subsets]) - 10 * np.log(2)
    )


def unknown_population():
    """An unbounded count that trades off against a detection probability."""
    y = np.array([53, 57, 66, 67, 72])
    with pm.Model() as model:
        size = pm.NegativeBinomial("size", mu=200, alpha=2)
        pm.Binomial("y", size, pm.Beta("p", 1, 1), observed=y)
    n = np.arange(y.max(), 20_000)[:, None]
    ways = (special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)).sum(1)
    terms = ways + special.betaln(y.sum() + 1, 5 * n[:, 0] - y.sum() + 1) + stats.nbinom.logpmf(n[:, 0], 2, 2 / 202)
    return model, float(special.logsumexp(terms))


def frequency():
    """A periodic likelihood: unevenly spaced times alias the frequency into many peaks."""
    rng = np.random.default_rng(16)
    t = np.sort(rng.choice(40, 14, replace=False) + rng.normal(0, 0.04, 14))
    y = np.sin(2.1 * t) + rng.normal(0, 0.5, 14)
    with pm.Model() as model:
        wave = pm.Normal("amplitude", 0, 1) * pt.sin(pm.Uniform("omega", 0, 20) * t)
        pm.Normal("y", wave, 0.5, observed=y)

    def log_f(amplitude, omega):
        fit = sum(stats.norm.logpdf(value, amplitude * np.sin(omega * time), 0.5) for time, value in zip(t, y))
        return fit + stats.norm.logpdf(amplitude) - np.log(20)

    return model, log_integral(log_f, (-3, 3, 90), (0, 20, 12_000))


def plateaus():
    """A likelihood of flat steps, and -inf outside a disc."""
    with pm.Model() as model:
        radius = pt.sqrt((pm.Uniform("x", -2, 2, shape=2) ** 2).sum())
        pm.Potential(
            "steps", pt.switch(radius < 0.1, 6.0, pt.switch(radius < 0.6, 2.0, pt.switch(radius < 1.5, 0.0, -np.inf)))
        )
    return model, float(np.log(np.pi / 16 * (0.01 * np.exp(6) + 0.35 * np.exp(2) + 2.25 - 0.36)))


def ring():
    """A thin spherical shell in five dimensions."""
    with pm.Model() as model:
        pm.Normal("y", pt.sqrt((pm.Normal("x", 0, 2, shape=5) ** 2).sum()), 0.1, observed=3.0)
    return model, log_integral(lambda r: stats.chi.logpdf(r, 5, scale=2) + stats.norm.logpdf(3, r, 0.1), (1, 5, 2000))


def horseshoe():
    """Centered horseshoe priors: a funnel and a heavy tail for each of eight means."""
    y = np.array([0.2, -0.7, 5.0, 1.1, -3.0, 0.0, 0.5, 9.0])
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("theta", 0, pm.HalfCauchy("local", 1, shape=8)), 1, observed=y)

    def log_f(value, log_scale):
        scale = np.exp(log_scale)
        return stats.norm.logpdf(value, 0, np.hypot(1, scale)) + stats.halfcauchy.logpdf(scale) + log_scale

    return model, sum(log_integral(partial(log_f, value), (-20, 20, 2000)) for value in y)


def model_indicator():
    """An index chooses among three regressions; the unused coefficients fall back to their wide priors."""
    rng = np.random.default_rng(17)
    x = rng.uniform(0.5, 2, 40)
    X, y = np.column_stack([x, 0.9 * x**1.2, 1.13 * x**0.8]), x + rng.normal(0, 0.3, 40)
    with pm.Model() as model:
        which = pm.Categorical("which", [0.2, 0.3, 0.5])
        pm.Normal("y", pt.as_tensor(X)[:, which] * pm.Normal("slope", 0, 10, shape=3)[which], 0.3, observed=y)
    return model, float(
        special.logsumexp([gaussian_evidence(X[:, [j]], y, 10.0, 0.3) for j in range(3)], b=[0.2, 0.3, 0.5])
    )


def hidden_chain():
    """Nothing continuous: 25 hidden states that tend to persist."""
    rng = np.random.default_rng(18)
    y = rng.normal(np.repeat([0, 1, 0, 1, 1], 5), 0.8)
    with pm.Model() as model:
        states = pm.Bernoulli("states", 0.5, shape=25)
        pm.Potential("chain", pt.where(pt.eq(states[1:], states[:-1]), np.log(1.8), np.log(0.2)).sum())
        pm.Normal("y", states, 0.8, observed=y)
    forward = 0.5 * stats.norm.pdf(y[0], [0, 1], 0.8)
    for value in y[1:]:
        forward = forward @ np.array([[0.9, 0.1], [0.1, 0.9]]) * stats.norm.pdf(value, [0, 1], 0.8)
    return model, float(np.log(forward.sum()))


def needle():
    """A peak a twenty-thousandth as wide as the prior, holding half of the mass, over a broad one."""
    with pm.Model() as model:
        x = pm.Uniform("x", -100.0, 100.0)  # PyMC 5 would subtract these integers in 8 bits.
        pm.Potential("peaks", pt.logaddexp(pm.logp(pm.Normal.dist(-20, 10), x), pm.logp(pm.Normal.dist(37, 0.01), x)))
    return model, float(np.log(2 / 200))


def product_of_two():
    """Only a·b is identified: two hyperbolic ridges."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a", 0, 3) * pm.Normal("b", 0, 3), 0.1, observed=1.5)
    return model, log_integral(
        lambda a: stats.norm.logpdf(a, 0, 3) + stats.norm.logpdf(1.5, 0, np.hypot(3 * a, 0.1)), (-20, 20, 8000)
    )


def local_level():
    """A centered random walk of 60 steps with an unknown step size."""
    rng = np.random.default_rng(19)
    y = np.cumsum(rng.normal(0, 0.3, 60)) + rng.normal(0, 1, 60)
    with pm.Model() as model:
        sd = pm.LogNormal("sd", -1, 0.7)
        pm.Normal("y", pm.GaussianRandomWalk("level", 0, sd, init_dist=pm.Normal.dist(0, 2), steps=59), 1, observed=y)
    shared = np.minimum.outer(np.arange(60), np.arange(60))

    def log_f(log_sd):
        fit = [stats.multivariate_normal.logpdf(y, cov=4 + np.exp(2 * s) * shared + np.eye(60)) for s in log_sd]
        return np.array(fit) + stats.norm.logpdf(log_sd, -1, 0.7)

    return model, log_integral(log_f, (-5, 2, 100))


def missing_counts():
    """Missing values among Poisson counts, which PyMC imputes as discrete variables."""
    y = np.random.default_rng(20).poisson(7, 30).astype(float)
    y[::4] = np.nan
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 0.2), observed=y)
    seen = y[~np.isnan(y)]
    fit = special.gammaln(2 + seen.sum()) - (2 + seen.sum()) * np.log(0.2 + len(seen)) - special.gammaln(seen + 1).sum()
    return model, float(fit + 2 * np.log(0.2))


def strong_noncentered():
    """Four non-centered effects that the data pin down: the funnel points the other way."""
    y = np.array([-1.2, 0.3, 0.9, 2.1])
    with pm.Model() as model:
        effects = pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 2) * pm.Normal("z", shape=4)
        pm.Normal("y", effects, 0.1, observed=y)

    def log_f(mu, log_tau):
        fit = sum(stats.norm.logpdf(value, mu, np.hypot(0.1, np.exp(log_tau))) for value in y)
        return fit + stats.norm.logpdf(mu, 0, 5) + stats.halfcauchy.logpdf(np.exp(log_tau), scale=2) + log_tau

    return model, log_integral(log_f, (-25, 25, 1000), (-3, 7, 300))


def pooled_rates():
    """Beta-binomial rates that hardly differ, so the concentration has a long tail."""
    y = np.random.default_rng(21).binomial(30, 0.3, 15)
    with pm.Model() as model:
        mean, size = pm.Beta("mean", 2, 2), pm.Pareto("size", 1.0, 2)
        pm.Binomial("y", 30, pm.Beta("rate", mean * size, (1 - mean) * size, shape=15), observed=y)

    def log_f(mean, log_size):
        a, b = mean * np.exp(log_size), (1 - mean) * np.exp(log_size)
        return (
            sum(stats.betabinom.logpmf(value, 30, a, b) for value in y)
            + stats.beta.logpdf(mean, 2, 2)
            + np.log(2)
            - log_size
        )

    return model, log_integral(log_f, (0.1, 0.6, 200), (np.log(2), 18, 400))


def still_level():
    """A centered random walk through data that do not move, so its step size reaches down to zero."""
    y = np.random.default_rng(22).normal(0, 1, 25)
    with pm.Model() as model:
        walk = pm.GaussianRandomWalk("level", 0, pm.HalfNormal("sd", 0.5), init_dist=pm.Normal.dist(0, 2), steps=24)
        pm.Normal("y", walk, 1, observed=y)
    shared = np.minimum.outer(np.arange(25), np.arange(25))

    def log_f(sd):
        fit = [stats.multivariate_normal.logpdf(y, cov=4 + value**2 * shared + np.eye(25)) for value in sd]
        return np.array(fit) + stats.halfnorm.logpdf(sd, scale=0.5)

    return model, log_integral(log_f, (0, 2.5, 250))


HARD = {
    build.__name__: build
    for build in (
        *(neal_funnel, centered_groups, raw_predictors, six_components, latent_labels, variable_selection),
        *(unknown_population, frequency, plateaus, ring, horseshoe, model_indicator, hidden_chain, needle),
        *(product_of_two, local_level, missing_counts, strong_noncentered, pooled_rates, still_level),
    )
}
