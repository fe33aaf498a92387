"""The models of the stored files. Between them, their checkpoints hold every layer that a release has written."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import integrate, special, stats

import pymc_tpa as pm_tpa


def _log_quad(f, low, high):
    return np.log(integrate.quad(f, low, high, limit=200)[0])


def hierarchy():
    y = np.array([0.4, -1.0, 2.2])
    with pm.Model(coords={"group": list("abc")}) as model:
        tau = pm.Normal("tau", transform=pm.distributions.transforms.log, initval=1)
        pm.Normal("y", pm.Normal("theta", 0, tau, dims="group"), 1, observed=y, dims="group")
    return model, _log_quad(lambda tau: stats.halfnorm.pdf(tau) * stats.norm.pdf(y, 0, np.hypot(1, tau)).prod(), 0, 12)


def walk():
    y, steps = np.array([0.1, 0.9, 1.2, 0.4, -0.3]), np.minimum.outer(np.arange(5), np.arange(5))
    with pm.Model() as model:
        level = pm.GaussianRandomWalk("level", 0, pm.HalfNormal("sd"), init_dist=pm.Normal.dist(), steps=4)
        pm.Normal("y", level, 0.5, observed=y)

    def f(sd):
        return stats.halfnorm.pdf(sd) * stats.multivariate_normal.pdf(y, cov=1 + sd**2 * steps + 0.25 * np.eye(5))

    return model, _log_quad(f, 0, 9)


def ridge():
    """With heavy tails beside it, and a prior whose mass is a second integral."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a") + pm.Normal("b") ** 2, 0.2, observed=1.0)
        pm.Cauchy("wide", 0, 1)
        pm.CustomDist("own", logp=lambda value: -(value**2))
    return model, _log_quad(lambda b: stats.norm.pdf(b) * stats.norm.pdf(1, b * b, 1.04**0.5), -6, 6)


def peaks():
    """Two labels that can swap, a circular entry, and two separate modes."""
    with pm.Model() as model:
        mu, x = pm.Normal("mu", 0, 3, shape=2), pm.Normal("x", 0, 3)
        pm.VonMises("angle", 0, 4)
        pm.NormalMixture("y", [0.5, 0.5], mu, 0.3, observed=[-3.0, 3.0])
        pm.NormalMixture("z", [0.3, 0.7], pt.stack([x - 2, x + 3]), 0.2, observed=0.0)
    together = stats.multivariate_normal.pdf([-3, 3], cov=9 + 0.09 * np.eye(2))
    labels = 0.5 * together + 0.5 * stats.norm.pdf([-3, 3], 0, 9.09**0.5).prod()
    return model, np.log(labels) + np.log(stats.norm.pdf([2, -3], 0, 9.04**0.5) @ [0.3, 0.7])


def states():
    """Integers that depend on one another."""
    y, stay = np.array([0.1, 0.8, 0.5, 1.1, 0.3, 0.6]), 2.0
    with pm.Model() as model:
        state = pm.Bernoulli("state", 0.5, shape=6)
        pm.Potential("agree", stay * pt.eq(state[1:], state[:-1]).sum())
        pm.Normal("y", state, 1, observed=y)
    grid = np.indices([2] * 6).reshape(6, -1).T
    terms = stay * (grid[:, 1:] == grid[:, :-1]).sum(1) + stats.norm.logpdf(y, grid).sum(1)
    return model, special.logsumexp(terms) - 6 * np.log(2)


def latent():
    """Maps from the curvature, behind a wall that is taken away."""
    y = np.arange(26) % 5
    with pm.Model() as model:
        scale = pm.LogNormal("scale", 0, 0.5)
        pm.Potential("wall", pt.where(scale > 0.5, 0, -np.inf))
        pm.Poisson("y", pm.Gamma("rate", 4, 2 / scale, shape=26), observed=y)
    return model, _log_quad(
        lambda s: stats.lognorm.pdf(s, 0.5) * stats.nbinom.pmf(y, 4, 2 / (2 + s)).prod() * 1e18, 0.5, 4
    ) - np.log(1e18)


def rotation():
    with pm.Model() as model:
        pm.Potential("length", 4 * pt.log((pm.Normal("W", shape=(2, 2)) ** 2).sum()))
    return model, np.log(stats.chi2.moment(4, 4))


def tied():
    """Equalities that can be solved for either of two entries, and a variable on its bound."""
    y = np.array([0.4, -1.0, 2.2, 0.3])
    with pm.Model() as model:
        mean = pm.Normal("mu", 0.3, 3, shape=4) + pm.HalfNormal("sd", 0.2) * pm.Normal("z")
        pm.Normal("y", mean, 1, observed=y)
    pairs = stats.multivariate_normal.logpdf(y.reshape(2, 2), [0.3, 0.3], 4.5 + np.eye(2))
    return pm_tpa.restrict(model, "mu[0] = mu[1] and mu[3] = mu[2] and sd = 0"), pairs.sum()


def interval(half_width=0.1):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("d"), 1, observed=0.8)
    inside = np.diff(stats.norm.cdf([-half_width, half_width], [[0.4], [0]], [[0.5**0.5], [1]]))[:, 0]
    return pm_tpa.restrict(model, f"abs(d) < {half_width}"), stats.norm.logpdf(0.8, 0, 2**0.5) + np.log(
        inside[0] / inside[1]
    )


def disc(radius=0.5):
    """A curved wall, in a Potential that keeps its name whatever the radius."""
    with pm.Model() as model:
        pm.Potential("inside", pt.where((pm.Normal("x", shape=2) ** 2).sum() < radius**2, 0, -np.inf))
    return model, stats.chi2.logcdf(radius**2, 2)


def sums():
    """Three models side by side: effects that sum to zero, counts with an effect each, and a sign that can turn."""
    means, counts = np.cos(np.arange(18.0)), np.arange(12) % 5
    with pm.Model() as model:
        pm.Normal(
            "means",
            pm.ZeroSumNormal("groups", pm.LogNormal("between", 0, 0.3), shape=18),
            np.linspace(0.5, 1, 18),
            observed=means,
        )
        pm.Poisson("counts", pm.math.exp(pm.Normal("level", 0, 0.1) + pm.Normal("own", shape=12)), observed=counts)
        pm.Normal("square", pm.Normal("root") ** 2, 0.2, observed=2.0)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights, grid = weights / weights.sum(), np.linspace(-5, 5, 2001)
    noise, centering = np.diag(np.linspace(0.5, 1, 18) ** 2), np.eye(18) - 1 / 18
    of_means = np.log(
        weights @ [stats.multivariate_normal.pdf(means, cov=np.exp(0.6 * z) * centering + noise) for z in nodes]
    )
    of_counts = (stats.poisson.pmf(counts[:, None, None], np.exp(0.1 * grid[:, None] + nodes)) @ weights).prod(0)
    of_square = stats.norm.pdf(2.0, grid**2, 0.2)
    return model, of_means + np.log([of_counts, of_square] @ stats.norm.pdf(grid) * (grid[1] - grid[0])).sum()


def cholesky():
    """The data see only the two standard deviations."""
    y, grid = np.array([0.3, -1.5]), np.arange(0.0005, 8, 0.001)[:, None]
    with pm.Model() as model:
        sd = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=pm.HalfNormal.dist(1, shape=2))[2]
        pm.Normal("y", 0, pt.sqrt(sd**2 + 0.25), observed=y)
    return model, np.log(0.001 * (stats.halfnorm.pdf(grid) * stats.norm.pdf(y, 0, np.hypot(grid, 0.5))).sum(0)).sum()


def slab():
    """A regularized horseshoe, whose slab caps the scale of each effect."""
    y, grid = np.array([0.1, -0.4, 2.5]), np.linspace(-6, 6, 601)
    with pm.Model() as model:
        local = pm.LogNormal("local", 0, 2, shape=3)
        effect = pm.Normal("z", shape=3) * (local / pt.sqrt(1 + local**2 / 4))
        pm.StudentT("y", 4, mu=effect, sigma=0.3, observed=y)
    effects, weights = np.outer((np.exp(-4 * grid) + 0.25) ** -0.5, grid), special.softmax(-0.5 * grid**2)
    return model, np.log(stats.t.pdf(y[:, None, None], 4, effects, 0.3) @ weights @ weights).sum()


def function():
    with pm.Model() as model:
        pm_tpa.likelihood("fit", lambda rate: -2 * rate, pm.Exponential("rate", 1))
    return model, -np.log(3)


MODELS = {
    model.__name__: model
    for model in (
        *(hierarchy, walk, ridge, peaks, states, latent, rotation, tied, interval, disc, sums, cholesky, slab),
        function,
    )
}


def regressions():
    """A table of a regression's submodels."""
    rows = np.arange(12.0)
    data = {"y": np.sin(rows) + rows / 4, "a": rows, "b": np.cos(rows), "c": np.sqrt(rows)}
    return pm_tpa.compare_terms("y ~ a + b + c", data, keep=["c"], random_seed=7)


def _mean(y, is_free):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean") if is_free else 0.0, observed=y)
    return model


MEANS = {"zero": lambda y: _mean(y, False), "free": lambda y: _mean(y, True)}
DATA_SETS = {"first": np.array([0.3, 1.2, 0.8]), "second": np.array([-0.4, 0.1]), "third": np.array([2.0, 1.1, 1.7])}


def analyses(checkpoint):
    """A test, a meta-analysis, a search, and the tables of three studies."""
    options = {"random_seed": 0, "quiet": True}
    a, b, noise = np.random.default_rng(0).normal(size=(3, 30))
    each = pm_tpa.compare_each(MEANS, DATA_SETS, checkpoint=checkpoint, **options)
    return {
        "test": pm_tpa.t_test(t=2.3, n=(20, 25)),
        "meta": pm_tpa.meta_analysis([0.4, 0.1, 0.3], [0.2, 0.1, 0.2]),
        "search": pm_tpa.compare_terms("y ~ .", {"a": a, "b": b, "y": 2 * a + noise}, search=True, **options),
        "each": each,
        "prevalence": pm_tpa.prevalence(each, random_seed=0),
        "design": pm_tpa.design(pm_tpa.t_test, at=[10, 20], simulations=50, random_seed=0),
    }
