"""Applied models as people write them, each with a truth from sums and low-dimensional quadrature."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special, stats

from tests.models.known import log_integral


def log_normal(y, cov):
    """The log density of ``y`` under each of a stack of covariance matrices."""
    factor = np.linalg.cholesky(cov)
    white = np.linalg.solve(factor, np.broadcast_to(y, cov.shape[:-1])[..., None])[..., 0]
    return stats.norm.logpdf(white).sum(-1) - np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(-1)


def matrices(value):
    return value[..., None, None]


def gaussian_process(latent):
    """A length scale and an amplitude, with the function summed out or left in."""
    rng = np.random.default_rng(30)
    x = np.sort(rng.uniform(0, 10, 25))
    y = np.sin(x) + 0.3 * rng.normal(size=25)
    with pm.Model() as model:
        kernel = pm.HalfNormal("size", 2) ** 2 * pm.gp.cov.Matern32(1, pm.Gamma("length", 3, 1))
        if latent:
            pm.Normal("y", pm.gp.Latent(cov_func=kernel).prior("f", x[:, None]), 0.3, observed=y)
        else:
            pm.gp.Marginal(cov_func=kernel).marginal_likelihood("y", x[:, None], y, 0.3)

    def log_f(a, b):
        r = 3**0.5 * np.abs(x - x[:, None]) / matrices(np.exp(b))
        fit = log_normal(y, matrices(np.exp(2 * a)) * (1 + r) * np.exp(-r) + 0.090001 * np.eye(25))
        return fit + stats.halfnorm.logpdf(np.exp(a), 0, 2) + stats.gamma.logpdf(np.exp(b), 3) + a + b

    return model, log_integral(log_f, (-3, 3, 70), (-3, 3.5, 70))


def ordinal_regression():
    """Ordered cutpoints whose priors differ, so the prior's mass must be estimated."""
    rng = np.random.default_rng(31)
    x = rng.normal(size=40)
    y = np.digitize(x + rng.logistic(size=40), [-0.5, 1])
    with pm.Model() as model:
        cuts = pm.Normal("cuts", [-1, 1], 2, transform=pm.distributions.transforms.ordered)
        pm.OrderedLogistic("y", pm.Normal("b", 0, 2) * x, cuts, observed=y, compute_p=False)

    def log_f(b, low, log_gap):
        edges = [-np.inf, low, low + np.exp(log_gap), np.inf]
        fit = sum(np.log(special.expit(edges[k + 1] - b * v) - special.expit(edges[k] - b * v)) for v, k in zip(x, y))
        return (
            fit
            + stats.norm.logpdf(b, 0, 2)
            + stats.norm.logpdf(low, -1, 2)
            + stats.norm.logpdf(edges[2], 1, 2)
            + log_gap
        )

    return model, log_integral(log_f, (-2, 4.5, 60), (-4, 3, 60), (-3, 2, 60)) - special.log_ndtr(2 / 8**0.5)


def censored_survival():
    """Weibull times, most of them censored."""
    y = np.minimum(8 * np.random.default_rng(32).weibull(1.5, 25), 4)
    with pm.Model() as model:
        times = pm.Weibull.dist(pm.LogNormal("shape", 0, 1), pm.LogNormal("scale", 1, 2))
        pm.Censored("y", times, lower=None, upper=4, observed=y)

    def log_f(a, b):
        law = stats.weibull_min(np.exp(a), scale=np.exp(b))
        return (
            sum(law.logpdf(v) if v < 4 else law.logsf(v) for v in y) + stats.norm.logpdf(a) + stats.norm.logpdf(b, 1, 2)
        )

    return model, log_integral(log_f, (-3, 2.5, 200), (0, 12, 400))


def separation():
    """A logistic regression whose classes do not overlap, held in only by Cauchy priors."""
    x = np.array([-2, -1.3, -0.6, -0.2, 0.3, 0.7, 1.1, 2.4])
    with pm.Model() as model:
        pm.Bernoulli("y", logit_p=pm.Cauchy("a", 0, 10) + pm.Cauchy("b", 0, 2.5) * x, observed=x > 0)

    def log_f(s, t):
        fit = sum(special.log_expit(np.sign(v) * (np.sinh(s) + np.sinh(t) * v)) for v in x)
        return (
            fit
            + stats.cauchy.logpdf(np.sinh(s), 0, 10)
            + stats.cauchy.logpdf(np.sinh(t), 0, 2.5)
            + np.log(np.cosh(s) * np.cosh(t))
        )

    return model, log_integral(log_f, (-14, 14, 1400), (-3, 15, 900))


def factor_analysis():
    """Thirty scores and three loadings, whose signs can all be flipped together."""
    rng = np.random.default_rng(33)
    y = rng.normal(size=(30, 1)) * [1, 0.8, -0.6] + 0.7 * rng.normal(size=(30, 3))
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("score", shape=(30, 1)) * pm.Normal("loading", shape=3), 0.7, observed=y)

    def log_f(*w):
        total, along = (
            0.49 + sum(v**2 for v in w),
            sum((y.T @ y)[i, j] * w[i] * w[j] for i in range(3) for j in range(3)),
        )
        fit = stats.norm.logpdf(y, 0, 0.7).sum() + along / (0.98 * total) - 15 * np.log(total / 0.49)
        return fit + sum(stats.norm.logpdf(v) for v in w)

    return model, log_integral(log_f, *[(-2.5, 2.5, 90)] * 3)


def stochastic_volatility():
    """A centered random walk in the log scale of 100 returns."""
    rng = np.random.default_rng(34)
    y = np.exp(np.cumsum(0.15 * rng.normal(size=100))) * rng.normal(size=100)
    with pm.Model() as model:
        level = pm.GaussianRandomWalk("level", 0, pm.Exponential("step", 10), init_dist=pm.Normal.dist(), shape=100)
        pm.Normal("y", 0, pt.exp(level), observed=y)
    grid = np.arange(-5, 5, 0.01)

    def filtered(step):
        kernel, state, total = special.softmax(-0.5 * (grid[100:-99] / step) ** 2), stats.norm.pdf(grid) * 0.01, 0
        for value in y:
            state = state * stats.norm.pdf(value, 0, np.exp(grid))
            state, total = np.convolve(state / state.sum(), kernel, "same"), total + np.log(state.sum())
        return total + stats.expon.logpdf(step, 0, 0.1)

    return model, log_integral(np.vectorize(filtered), (0, 0.8, 50))


def two_decays():
    """A sum of two exponentials, whose rates the data barely separate."""
    t = np.linspace(0, 5, 25)
    y = 2 * np.exp(-2 * t) + np.exp(-0.5 * t) + 0.1 * np.random.default_rng(35).normal(size=25)
    with pm.Model() as model:
        rates = pm.LogNormal("rates", 0, 1.5, shape=2)
        pm.Normal("y", pt.exp(-t[:, None] * rates) @ pm.Normal("sizes", 0, 3, shape=2), 0.1, observed=y)

    def log_f(a, b):
        cov = sum(9 * np.exp(-matrices(np.exp(v)) * (t + t[:, None])) for v in (a, b)) + 0.01 * np.eye(25)
        return log_normal(y, cov) + stats.norm.logpdf(a, 0, 1.5) + stats.norm.logpdf(b, 0, 1.5)

    return model, log_integral(log_f, *[(-7, 6, 260)] * 2)


def crossed_effects():
    """Centered effects of subjects and of items, with three unknown scales."""
    rng = np.random.default_rng(36)
    y = (rng.normal(size=(8, 1)) + 0.2 * rng.normal(size=5) + rng.normal(size=(8, 5))).ravel()
    subject, item = np.divmod(np.arange(40), 5)
    with pm.Model() as model:
        scales = [pm.HalfNormal(name, 1) for name in ("of_subjects", "of_items", "noise")]
        mean = pm.Normal("a", 0, scales[0], shape=8)[subject] + pm.Normal("b", 0, scales[1], shape=5)[item]
        pm.Normal("y", pm.Normal("mean", 0, 5) + mean, scales[2], observed=y)

    def log_f(a, b, c):
        cov = 25 + sum(matrices(s**2) * (g == g[:, None]) for s, g in ((a, subject), (b, item), (c, np.arange(40))))
        return log_normal(y, cov) + sum(stats.halfnorm.logpdf(s) for s in (a, b, c))

    return model, log_integral(log_f, (0, 3.5, 28), (0, 3, 36), (0.4, 2, 20))


def vague_precision():
    """The Gamma(0.001, 0.001) prior on the precision of eight centered effects."""
    y, se = np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
    with pm.Model() as model:
        effects = pm.Normal("effects", pm.Normal("mu", 0, 1000), tau=pm.Gamma("precision", 0.001, 0.001), shape=8)
        pm.Normal("y", effects, se, observed=y)

    def log_f(t):
        return (
            log_normal(y, 1e6 + np.diag(se**2) + matrices(np.exp(-t)) * np.eye(8))
            + stats.gamma.logpdf(np.exp(t), 0.001, scale=1000)
            + t
        )

    return model, log_integral(log_f, (-14, 11, 500))


def two_change_points():
    """Two ordered integers among 80, and three rates."""
    y, at = np.random.default_rng(37).poisson(np.repeat([3, 6, 4], [25, 25, 30])), np.arange(80)
    with pm.Model() as model:
        first = pm.DiscreteUniform("first", 1, 78)
        era = (at >= first).astype(int) + (at >= pm.DiscreteUniform("second", first + 1, 79))
        pm.Poisson("y", pm.Exponential("rates", 0.2, shape=3)[era], observed=y)

    def part(v):
        return np.log(0.2) + special.gammaln(v.sum() + 1) - (v.sum() + 1) * np.log(len(v) + 0.2)

    terms = [
        sum(map(part, np.split(y, [i, j]))) - np.log(78 * (79 - i)) for i in range(1, 79) for j in range(i + 1, 80)
    ]
    return model, special.logsumexp(terms) - special.gammaln(y + 1).sum()


def noisy_predictor():
    """Fifty true values of a predictor that was measured with error."""
    rng = np.random.default_rng(38)
    true = rng.normal(size=50)
    x, y = true + 0.8 * rng.normal(size=50), 1.5 * true + 0.5 * rng.normal(size=50)
    with pm.Model() as model:
        true = pm.Normal("true", shape=50)
        pm.Normal("x", true, 0.8, observed=x)
        pm.Normal("y", pm.Normal("b", 0, 3) * true, pm.HalfNormal("noise", 1), observed=y)

    def log_f(b, s):
        fit = sum(stats.norm.logpdf(v, b * u / 1.64, np.sqrt(s**2 + b**2 * 0.64 / 1.64)) for u, v in zip(x, y))
        return fit + stats.norm.logpdf(x, 0, 1.64**0.5).sum() + stats.norm.logpdf(b, 0, 3) + stats.halfnorm.logpdf(s)

    return model, log_integral(log_f, (0, 3.5, 200), (0, 3, 200))


def sparse_means():
    """A non-centered horseshoe on twenty means, with a global scale."""
    y = np.random.default_rng(39).normal(size=20) + np.r_[6, -5, 4, np.zeros(17)]
    with pm.Model() as model:
        scale = pm.HalfCauchy("global", 1) * pm.HalfCauchy("local", 1, shape=20)
        pm.Normal("y", scale * pm.Normal("z", shape=20), 1, observed=y)
    local = np.arange(-15, 15, 0.05)

    def log_f(t):
        each = stats.norm.pdf(y[:, None, None], 0, np.hypot(1, np.exp(t[:, None] + local))) @ stats.hypsecant.pdf(local)
        return np.log(0.05 * each).sum(0) + stats.hypsecant.logpdf(t)

    return model, log_integral(log_f, (-9, 4, 200))


def hidden_markov():
    """Two states summed out by a scan, with rates and persistences that swap together."""
    rng = np.random.default_rng(40)
    y = rng.poisson(np.where(np.cumsum(rng.random(50) < 0.15) % 2, 7, 2))
    with pm.Model() as model:
        stay = pm.Beta("stay", 4, 1, shape=2)
        log_move = pt.log(pt.stack([stay[0], 1 - stay[0], 1 - stay[1], stay[1]]).reshape((2, 2)))
        fits = pm.logp(pm.Poisson.dist(pm.Exponential("rates", 0.2, shape=2)), y[:, None])
        states = pytensor.scan(
            lambda fit, state, move: fit + pt.logsumexp(state[:, None] + move, 0),
            fits[1:],
            fits[0] + np.log(0.5),
            log_move,
            return_updates=False,
        )
        pm.Potential("y", pt.logsumexp(states[-1]))

    def log_f(a, b, p, q):
        low = high = 0.5
        for value in y:
            low, high = low * stats.poisson.pmf(value, a), high * stats.poisson.pmf(value, b)
            low, high = low * p + high * (1 - q), low * (1 - p) + high * q
        return np.log(2 * (low + high) * 0.04 * 16 * (p * q) ** 3) - 0.2 * (a + b)

    return model, log_integral(log_f, (0.3, 4.3, 24), (4.3, 11, 24), (0.2, 1, 48), (0.2, 1, 48))


def small_network():
    """Two tanh units, each of which can change its sign, and which can be swapped."""
    x = np.linspace(-3, 3, 25)
    y = np.tanh(3 * x) - 1.5 * np.tanh(0.4 * x) + 0.15 * np.random.default_rng(41).normal(size=25)
    with pm.Model() as model:
        units = pt.tanh(x[:, None] * pm.Normal("inner", 0, 2, shape=2))
        pm.Normal("y", units @ pm.Normal("outer", 0, 2, shape=2), 0.15, observed=y)

    def log_f(a, b):
        units = [np.tanh(np.exp(v)[..., None] * x) for v in (a, b)]
        fit = log_normal(y, sum(4 * u[..., None] * u[..., None, :] for u in units) + 0.0225 * np.eye(25))
        return fit + sum(stats.halfnorm.logpdf(np.exp(v), 0, 2) + v for v in (a, b))

    return model, log_integral(log_f, *[(-5, 2.6, 200)] * 2)


def occupancy():
    """Whether a species lives at each of 80 sites, given four visits to each."""
    rng = np.random.default_rng(42)
    y = rng.binomial(4, 0.3 * (rng.random(80) < 0.6))
    with pm.Model() as model:
        present = pm.Bernoulli("present", pm.Uniform("share"), shape=80)
        pm.Binomial("y", 4, present * pm.Uniform("seen"), observed=y)
    return model, log_integral(
        lambda s, p: sum(np.log(s * stats.binom.pmf(v, 4, p) + (1 - s) * (v == 0)) for v in y), *[(0, 1, 300)] * 2
    )


def unknown_bounds():
    """Uniform data between two unknown ends, so the posterior peaks in a corner."""
    y = np.random.default_rng(43).uniform(2, 7, 40)
    with pm.Model() as model:
        pm.Uniform("y", pm.Normal("low", 0, 10), pm.Normal("high", 0, 10), observed=y)
    return model, log_integral(
        lambda a, b: -40 * np.log(b - a) + stats.norm.logpdf(a, 0, 10) + stats.norm.logpdf(b, 0, 10),
        (y.min() - 3, y.min(), 1000),
        (y.max(), y.max() + 3, 1000),
    )


def phase_and_amplitude():
    """A weak sinusoid, whose phase has a uniform prior and lies on its ends."""
    t = np.linspace(0, 12, 40)
    y = 0.6 * np.sin(1.3 * t) + np.random.default_rng(44).normal(size=40)
    with pm.Model() as model:
        wave = pt.sin(pm.Uniform("frequency", 0.2, 6) * t + pm.Uniform("phase", 0, 2 * np.pi))
        pm.Normal("y", pm.HalfNormal("size", 1) * wave, 1, observed=y)

    def log_f(w, phase, size):
        fit = sum(-0.5 * (v - size * np.sin(w * u + phase)) ** 2 for u, v in zip(t, y)) - 20 * np.log(2 * np.pi)
        return fit + stats.halfnorm.logpdf(size) - np.log(5.8 * 2 * np.pi)

    return model, log_integral(log_f, (0.2, 6, 400), (0, 2 * np.pi, 50), (0, 2.5, 80))


def overfitted_mixture():
    """Three components for data from one, so they overlap and empty out."""
    y = np.random.default_rng(45).normal(size=9)
    with pm.Model() as model:
        pm.NormalMixture("y", pm.Dirichlet("w", np.full(3, 0.5)), pm.Normal("mu", 0, 5, shape=3), 1, observed=y)
    member = np.indices([3] * 9).reshape(9, -1).T[..., None] == np.arange(3)
    n, total = member.sum(1), y @ member
    each = special.gammaln(n + 0.5) - special.gammaln(0.5) + 12.5 * total**2 / (1 + 25 * n) - np.log1p(25 * n) / 2
    return model, special.logsumexp(each.sum(1)) + special.gammaln(1.5) - special.gammaln(10.5) + stats.norm.logpdf(
        y
    ).sum()


def gaussian_process_marginal():
    return gaussian_process(False)


def gaussian_process_latent():
    return gaussian_process(True)


def lasso_regression():
    """Orthogonal predictors, with a non-centered normal-exponential prior on each coefficient."""
    rng = np.random.default_rng(46)
    X = 4 * np.linalg.qr(rng.normal(size=(40, 12)))[0]
    y = X[:, :3] @ [2, -1.5, 1] + rng.normal(size=40)
    with pm.Model() as model:
        beta = pm.Normal("z", shape=12) * pm.HalfNormal("global", 1) * pt.sqrt(pm.Exponential("local", 1, shape=12))
        pm.Normal("y", pt.dot(X, pm.Deterministic("beta", beta)), 1, observed=y)
    along, local = y @ X / 4, np.arange(-14, 4, 0.05)

    def log_f(t):
        each = stats.norm.pdf(along[:, None, None], 0, np.sqrt(1 + 16 * t[:, None] ** 2 * np.exp(local)))
        return np.log(0.05 * each @ np.exp(local - np.exp(local))).sum(0) + stats.halfnorm.logpdf(t)

    return model, log_integral(log_f, (0, 4, 200)) + stats.norm.logpdf(y).sum() - stats.norm.logpdf(along).sum()


APPLIED = {
    build.__name__: build
    for build in (
        *(gaussian_process_marginal, gaussian_process_latent, ordinal_regression, censored_survival, separation),
        *(factor_analysis, stochastic_volatility, two_decays, crossed_effects, vague_precision, two_change_points),
        *(noisy_predictor, sparse_means, lasso_regression, hidden_markov, small_network, occupancy, unknown_bounds),
        *(phase_and_amplitude, overfitted_mixture),
    )
}
