"""Models with hundreds of latent variables, whose truth comes from integrating those out."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from pymc_tpa.sampling.curvature import split, warp_fit
from pymc_tpa.sampling.curvature.sparse import pattern
from pymc_tpa.sampling.pilot.fits import choice
from tests.models.known import log_integral, log_integral_near_mode


def _near_mode(log_f, start, nodes):
    return log_integral_near_mode(lambda rows: np.array([log_f(p) for p in rows]), np.array(start, float), nodes)


def _log_normal(y, cov):
    root = np.linalg.cholesky(cov)
    return -0.5 * (np.sum(np.linalg.solve(root, y) ** 2) + len(y) * np.log(2 * np.pi)) - np.log(np.diag(root)).sum()


@contextmanager
def small_models_get_every_map():
    """Take the map from the curvature at once, with the parts that as a rule pay only for hundreds of coordinates."""

    def eagerly(self, state):
        offer = None if state.latent else choice.from_the_curvature(state, 1e6)
        return offer or state, offer is not None

    with (
        mock.patch.object(choice.Chooser, "__call__", eagerly),
        mock.patch.object(split, "FEW_PARENTS", 4),
        mock.patch.object(pattern, "_FEWEST_SUMMED", 10),
        mock.patch.object(warp_fit, "_FEWEST_LEAVES", 4),
    ):
        yield


def intercepts(groups=60, centered=True):
    """The plainest mixed model, four rows to a group."""
    rng = np.random.default_rng(groups)
    y = 1 + 0.7 * rng.normal(size=(groups, 1)) + rng.normal(size=(groups, 4))
    with pm.Model() as model:
        mu, sd, sigma = pm.Normal("mu", 0, 3), pm.LogNormal("sd", 0, 1), pm.LogNormal("sigma", 0, 1)
        u = pm.Normal("u", mu, sd, shape=groups) if centered else mu + sd * pm.Normal("z", shape=groups)
        pm.Normal("y", u[np.repeat(np.arange(groups), 4)], sigma, observed=y.ravel())
    within, between, mean = y.var(1).sum() * 4, y.mean(1).var() * groups, y.mean()

    def log_f(p):
        noise, spread = np.exp(2 * p[1]), np.exp(2 * p[0]) + np.exp(2 * p[1]) / 4
        fit = within / noise + 3 * groups * np.log(2 * np.pi * noise) + groups * np.log(4) + between / spread
        fit += (groups - 1) * np.log(2 * np.pi * spread) + np.log(groups)
        return -fit / 2 + stats.norm.logpdf(mean, 0, np.sqrt(9 + spread / groups)) + stats.norm.logpdf(p).sum()

    return model, _near_mode(log_f, [-0.3, 0], 21)


def drifting_counts():
    """Counts whose log rate is a random walk. The truth is a filter on a grid."""
    rng = np.random.default_rng(1)
    y = rng.poisson(np.exp(1 + np.cumsum(0.15 * rng.normal(size=200))))
    with pm.Model() as model:
        sd = pm.LogNormal("sd", -2, 0.7)
        level = pm.GaussianRandomWalk("level", sigma=sd, init_dist=pm.Normal.dist(1, 1), steps=199)
        pm.Poisson("y", pt.exp(level), observed=y)
    grid = np.arange(-6, 5, 0.03)
    seen = stats.poisson.pmf(y[:, None], np.exp(grid))

    def log_f(log_sd):
        move, belief, total = (
            0.03 * stats.norm.pdf(grid, grid[:, None], np.exp(log_sd)),
            0.03 * stats.norm.pdf(grid, 1),
            0,
        )
        for row in seen:
            total += np.log(mass := belief @ row)
            belief = belief * row @ move / mass
        return total + stats.norm.logpdf(log_sd, -2, 0.7)

    return model, log_integral(np.vectorize(log_f), (-3.4, -0.6, 28))


def errors_in_variables():
    """Each true predictor is latent, and is multiplied by the slope."""
    rng = np.random.default_rng(2)
    true = rng.normal(size=300)
    x, y = true + 0.5 * rng.normal(size=300), 0.8 * true + 0.6 * rng.normal(size=300)
    with pm.Model() as model:
        slope, scales = pm.Normal("slope", 0, 1), pm.LogNormal("scales", 0, 0.5, shape=2)
        latent = pm.Normal("true", 0, scales[0], shape=300)
        pm.Normal("x", latent, 0.5, observed=x)
        pm.Normal("y", slope * latent, scales[1], observed=y)

    def log_f(p):
        cov = np.exp(2 * p[1]) * np.outer([1, p[0]], [1, p[0]]) + np.diag([0.25, np.exp(2 * p[2])])
        fit = stats.multivariate_normal.logpdf(np.column_stack([x, y]), cov=cov).sum()
        return fit + stats.norm.logpdf(p, 0, [1, 0.5, 0.5]).sum()

    return model, _near_mode(log_f, [0.8, 0, -0.5], 13)


def ratings():
    """Ordered answers in three categories, with an intercept for each of 150 raters."""
    rng = np.random.default_rng(3)
    y = np.digitize(rng.normal(0, 1.2, (150, 1)) + rng.logistic(size=(150, 5)), [-0.8, 1])
    with pm.Model() as model:
        cuts = pm.Normal("cuts", 0, 2, shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1])
        rater = pm.HalfNormal("sd", 1) * pm.Normal("z", shape=150)
        pm.OrderedLogistic("y", rater[np.repeat(np.arange(150), 5)], cuts, observed=y.ravel(), compute_p=False)
    counts, (z, w) = (y[..., None] == np.arange(3)).sum(1), special.roots_hermitenorm(61)

    def log_f(p):
        cuts = p[0] + np.array([0, np.exp(p[1])])
        chances = np.diff(special.expit(cuts[:, None] - np.exp(p[2]) * z), axis=0, prepend=0, append=1)
        fit = np.log(np.exp(counts @ np.log(chances + 1e-300)) @ w / w.sum()).sum()
        return fit + stats.norm.logpdf(cuts, 0, 2).sum() + np.log(2) + p[1] + stats.halfnorm.logpdf(np.exp(p[2])) + p[2]

    return model, _near_mode(log_f, [-0.8, 0.6, 0.1], 11)


def frailty():
    """Censored Weibull lifetimes, with a Gamma frailty for each of 120 families."""
    rng = np.random.default_rng(4)
    times = (rng.exponential(size=(120, 4)) / rng.gamma(3, 1 / 3, (120, 1))) ** (1 / 1.4)
    times, died = np.minimum(times, 1.5), times < 1.5
    with pm.Model() as model:
        shape, rate, alike = (pm.LogNormal(name, mu, 0.6) for name, mu in (("shape", 0), ("rate", 0), ("alike", 1)))
        scale = (rate * pm.Gamma("frailty", alike, alike, shape=(120, 1))) ** (-1 / shape)
        pm.Censored("t", pm.Weibull.dist(shape, scale), None, 1.5, observed=times)
    deaths = died.sum(1)

    def log_f(p):
        shape, rate, alike = np.exp(p)
        fit = np.log(rate * shape * times[died] ** (shape - 1)).sum() + 120 * (alike * p[2] - special.gammaln(alike))
        fit += (special.gammaln(alike + deaths) - (alike + deaths) * np.log(alike + rate * (times**shape).sum(1))).sum()
        return fit + stats.norm.logpdf(p, [0, 0, 1], 0.6).sum()

    return model, _near_mode(log_f, [0.3, 0, 1], 13)


def gaussian_process():
    """A latent process, whose length scale is a parameter."""
    rng = np.random.default_rng(5)
    x = np.sort(rng.uniform(0, 10, 60))
    y, gaps = np.sin(x) + 0.3 * rng.normal(size=60), 3**0.5 * np.abs(x[:, None] - x)
    with pm.Model() as model:
        h = pm.LogNormal("h", [0, 0.5, -1], 0.6)
        f = pm.gp.Latent(cov_func=h[0] ** 2 * pm.gp.cov.Matern32(1, h[1])).prior("f", x[:, None])
        pm.Normal("y", f, h[2], observed=y)

    def log_f(p):
        size, length, noise = np.exp(p)
        cov = size**2 * (1 + gaps / length) * np.exp(-gaps / length) + (noise**2 + 1e-6) * np.eye(60)
        return _log_normal(y, cov) + stats.norm.logpdf(p, [0, 0.5, -1], 0.6).sum()

    return model, _near_mode(log_f, [0, 0.5, -1], 13)


def areal():
    """A conditional autoregression on the 100 cells of a grid, seen twice with noise."""
    rng, path = np.random.default_rng(6), np.eye(10, k=1, dtype=int) + np.eye(10, k=-1, dtype=int)
    W = np.kron(path, np.eye(10, dtype=int)) + np.kron(np.eye(10, dtype=int), path)
    degrees = np.diag(W.sum(0))
    y = rng.multivariate_normal(np.zeros(100), np.linalg.inv(degrees - 0.9 * W)) + 0.4 * rng.normal(size=(2, 100))
    with pm.Model() as model:
        field = pm.CAR("field", np.zeros(100), W, pm.Beta("alpha", 4, 2), pm.LogNormal("tau", 0, 1))
        pm.Normal("y", field, pm.LogNormal("sigma", -1, 1), observed=y)

    def log_f(p):
        alpha, tau, sigma = special.expit(p[0]), *np.exp(p[1:])
        fit = _log_normal(y.mean(0), np.linalg.inv(tau * (degrees - alpha * W)) + sigma**2 / 2 * np.eye(100))
        fit += stats.norm.logpdf(y[0] - y[1], 0, 2**0.5 * sigma).sum() + stats.norm.logpdf(p[1:], [0, -1]).sum()
        return fit + stats.beta.logpdf(alpha, 4, 2) + np.log(alpha * (1 - alpha))

    return model, _near_mode(log_f, [1, 0, -1], 13)


LATENT = {
    model.__name__: model
    for model in (intercepts, drifting_counts, errors_in_variables, ratings, frailty, gaussian_process, areal)
}
