"""Models with several peaks, or one that is hard to find, each with an independent truth."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from tests.models.known import log_integral


def wave_evidence(t, y, omegas, prior_sd):
    """Of y ~ Normal(a sin ωt + b cos ωt, 1) at each ω, with a and b integrated out."""
    values = []
    for chunk in np.array_split(omegas, len(omegas) // 500 + 1):
        X = np.stack([np.sin(np.outer(chunk, t)), np.cos(np.outer(chunk, t))], 1)
        precision, fit = X @ X.mT + np.eye(2) / prior_sd**2, X @ y
        gain = np.einsum("ij,ij->i", fit, np.linalg.solve(precision, fit[..., None])[..., 0])
        values.append((gain - np.linalg.slogdet(precision)[1]) / 2 - 2 * np.log(prior_sd))
    return np.concatenate(values) + stats.norm.logpdf(y).sum()


def long_record():
    """A faint wave in much data: one peak among some 250, each as costly to climb."""
    rng = np.random.default_rng(40)
    t = rng.uniform(0, 300, 2000)
    y = 0.3 * np.sin(3.7 * t + 1) + rng.normal(size=2000)
    with pm.Model() as model:
        omega, weights = pm.Uniform("omega", 0.1, 5.1), pm.Normal("weights", 0, 1, shape=2)
        pm.Normal("y", weights[0] * pt.sin(omega * t) + weights[1] * pt.cos(omega * t), 1, observed=y)
    return model, log_integral(lambda w: wave_evidence(t, y, w, 1.0) - np.log(5), (0.1, 5.1, 15_000))


def orbit():
    """A period with a log-uniform prior, from 40 nights over three years."""
    rng = np.random.default_rng(41)
    t = np.sort(rng.choice(1000, 40, replace=False) + rng.normal(0, 0.1, 40))
    y = 2.2 * np.sin(2 * np.pi * t / 11.3) + rng.normal(size=40)
    with pm.Model() as model:
        phase = 2 * np.pi * t / pt.exp(pm.Uniform("log_period", 1.0, 7.0))
        weights = pm.Normal("weights", 0, 3, shape=2)
        pm.Normal("y", weights[0] * pt.sin(phase) + weights[1] * pt.cos(phase), 1, observed=y)
    return model, log_integral(lambda u: wave_evidence(t, y, 2 * np.pi / np.exp(u), 3.0) - np.log(6), (1, 7, 150_000))


def spectral_line():
    """A line two channels wide, somewhere in 600 channels of Poisson noise."""
    rng, channel = np.random.default_rng(42), np.arange(600.0)
    y = rng.poisson(10 + 9 * np.exp(-((channel - 431.4) ** 2) / 4))
    with pm.Model() as model:
        line = pt.exp(-((channel - pm.Uniform("place", 0.0, 600.0)) ** 2) / 4)
        pm.Poisson("y", 10 + pm.HalfNormal("height", 10) * line, observed=y)

    def log_f(place, height):
        rates = (10 + height * np.exp(-((c - place) ** 2) / 4) for c in channel)
        fit = sum(count * np.log(rate) - rate for count, rate in zip(y, rates)) - special.gammaln(y + 1).sum()
        return fit + stats.halfnorm.logpdf(height, scale=10) - np.log(600)

    return model, log_integral(log_f, (0, 600, 1800), (0, 30, 150))


def shells(dim=10):
    """Two thin spherical shells in a box."""
    with pm.Model() as model:
        x = pm.Uniform("x", -6.0, 6.0, shape=dim)
        radii = [pt.sqrt(((x - side * np.eye(dim)[0]) ** 2).sum()) for side in (-3.5, 3.5)]
        pm.Potential("shells", pt.logaddexp(*(pm.logp(pm.Normal.dist(2, 0.1), radius) for radius in radii)))
    radial = log_integral(lambda r: stats.norm.logpdf(r, 2, 0.1) + (dim - 1) * np.log(r), (1, 3, 400))
    return model, float(radial + np.log(4) + dim / 2 * np.log(np.pi) - special.gammaln(dim / 2) - dim * np.log(12))


def skewed_peaks(dim=10):
    """Four peaks with log-gamma sides, in a box 60 times as wide."""
    with pm.Model() as model:
        x = pm.Uniform("x", -30.0, 30.0, shape=dim)

        def log_gamma(z):
            return z - pt.exp(z)

        first = pt.logaddexp(log_gamma(x[0] - 10), log_gamma(x[0] + 10))
        second = pt.logaddexp(*(pm.logp(pm.Normal.dist(at, 1), x[1]) for at in (-10, 10)))
        pm.Potential("peaks", first + second + log_gamma(x[2:] - 10).sum())
    return model, float(np.log(4) - dim * np.log(60))


def chained_valley(dim=6):
    """Rosenbrock's valley, whose second, lower peak lies at the far end."""
    with pm.Model() as model:
        x = pm.Uniform("x", -5.0, 5.0, shape=dim)
        pm.Potential("valley", -(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())
    grid = np.linspace(-5, 5, 2001)[:-1] + 0.0025
    link, message = np.exp(-100 * (grid - grid[:, None] ** 2) ** 2 - (1 - grid[:, None]) ** 2), np.ones(2000)
    for _ in range(dim - 1):
        message = message @ link / 2000
    return model, float(np.log(message.mean()))


def moving_average():
    """An MA(1) series, whose coefficient and its reciprocal fit equally well."""
    noise = np.random.default_rng(43).normal(size=61)
    y, lag = noise[1:] + 0.4 * noise[:-1], np.eye(60, k=1) + np.eye(60, k=-1)
    values, vectors = np.linalg.eigh(lag)
    with pm.Model() as model:
        theta, sd = pm.Normal("theta", 0, 3), pm.HalfNormal("sd", 2)
        pm.Normal("y", 0, sd * pt.sqrt(1 + theta**2 + theta * values), observed=y @ vectors)

    def log_f(theta, sd):
        fit = sum(stats.norm.logpdf(z, 0, sd * np.sqrt(1 + theta**2 + theta * v)) for z, v in zip(y @ vectors, values))
        return fit + stats.norm.logpdf(theta, 0, 3) + stats.halfnorm.logpdf(sd, scale=2)

    return model, log_integral(log_f, (-16, 16, 1600), (0, 2, 500))


def ranging():
    """A source located by its distances from four sensors that lie almost on a line."""
    sensors = np.array([[-30, 0], [-10, 0.1], [10, -0.1], [30, 0.05]])
    y = np.linalg.norm(sensors - [12, 25], axis=1) + np.random.default_rng(44).normal(0, 0.2, 4)
    with pm.Model() as model:
        source = pm.Normal("source", 0, 100, shape=2)
        pm.Normal("y", pt.sqrt(((source - sensors) ** 2).sum(1)), 0.2, observed=y)

    def log_f(a, b):
        fit = sum(stats.norm.logpdf(value, np.hypot(a - u, b - v), 0.2) for value, (u, v) in zip(y, sensors))
        return fit + stats.norm.logpdf(a, 0, 100) + stats.norm.logpdf(b, 0, 100)

    return model, log_integral(log_f, (9, 15, 200), (-28, 28, 2000))


def rival_lines():
    """A robust regression on data that follow two different lines."""
    rng = np.random.default_rng(45)
    x = rng.normal(size=60)
    y = np.where(np.arange(60) % 2, 1 + 3 * x, -2 - 2 * x) + rng.normal(0, 0.1, 60)
    with pm.Model() as model:
        pm.Cauchy("y", pm.Normal("a", 0, 20) + pm.Normal("b", 0, 20) * x, 0.1, observed=y)

    def log_f(a, b):
        fit = sum(-np.log1p(((v - a - b * u) / 0.1) ** 2) for u, v in zip(x, y)) - 60 * np.log(0.1 * np.pi)
        return fit + stats.norm.logpdf(a, 0, 20) + stats.norm.logpdf(b, 0, 20)

    return model, log_integral(log_f, (-3, 2, 700), (-3, 4, 1000))


def small_cluster():
    """A cluster of 12 among 3,000 points; its mean has a wide prior and a flat likelihood elsewhere."""
    rng = np.random.default_rng(46)
    y = np.concatenate([rng.normal(0, 5, 2988), rng.normal(9, 0.02, 12)])
    with pm.Model() as model:
        means = pt.stack([0.0, pm.Normal("mean", 0, 10)])
        pm.NormalMixture("y", [0.996, 0.004], means, [5, 0.02], observed=y)

    def log_f(mean):
        parts = (
            np.logaddexp(np.log(0.996 / 5) - v**2 / 50, np.log(0.004 / 0.02) - (v - mean) ** 2 / 0.0008) for v in y
        )
        return sum(parts) - 1500 * np.log(2 * np.pi) + stats.norm.logpdf(mean, 0, 10)

    return model, log_integral(log_f, (-50, 50, 30_000))


def lost_pulse():
    """An integer delay, one of 3,000, with no slope to lead to it."""
    rng = np.random.default_rng(47)
    code, y = rng.choice([-1.0, 1.0], 24), rng.normal(size=3023)
    y[1877:1901] += 1.2 * code
    windows = np.lib.stride_tricks.sliding_window_view(y, 24)
    with pm.Model() as model:
        gain, window = pm.Normal("gain", 0, 1), pt.as_tensor(y)[pm.DiscreteUniform("delay", 0, 2999) + np.arange(24)]
        pm.Potential("match", (gain * code * window - gain**2 / 2).sum())
    return model, float(special.logsumexp((windows @ code) ** 2 / 50) - np.log(5 * 3000))


def threshold():
    """A jump at a real-valued place, so the likelihood is a staircase with no gradient."""
    rng = np.random.default_rng(48)
    x = np.sort(rng.uniform(0, 100, 200))
    y = 0.7 * (x > 63) + rng.normal(size=200)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("jump", 0, 2) * (pm.Uniform("place", 0.0, 100.0) < x), 1, observed=y)
    after, sums = np.arange(200, -1, -1), np.append(np.cumsum(y[::-1])[::-1], 0)
    gain = sums**2 / (after + 0.25) / 2 - np.log1p(4 * after) / 2
    return model, float(special.logsumexp(gain, b=np.diff([0, *x, 100]) / 100) + stats.norm.logpdf(y).sum())


def two_peaks(width=0.5, bounded=False):
    """A peak with 70% of the mass, beside one that is wider."""
    with pm.Model() as model:
        prior = pm.Uniform.dist(-20.0, 20.0) if bounded else pm.Normal.dist(0, 10)
        x = pm.Uniform("x", -20.0, 20.0, shape=6) if bounded else pm.Normal("x", 0, 10, shape=6)
        peaks = [
            pm.logp(pm.Normal.dist(at, sd), x).sum() + np.log(share)
            for at, sd, share in ((-2, 1, 0.3), (5, width, 0.7))
        ]
        pm.Potential("peaks", pt.logaddexp(*peaks) - pm.logp(prior, x).sum())
    return model, 0.0


def aliases():
    """Near-whole times alias a frequency: four of 1,800 peaks share the mass."""
    rng = np.random.default_rng(7)
    t = np.sort(rng.choice(400, 22, replace=False) + rng.normal(0, 0.04, 22))
    y = np.sin(2.1 * t) + rng.normal(0, 0.4, 22)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("amplitude", 0, 1) * pt.sin(pm.Uniform("omega", 0.0, 20.0) * t), 0.4, observed=y)

    def log_f(omega):
        wave = np.sin(omega[:, None] * t) / 0.4
        precision, fit = (wave**2).sum(1) + 1, wave @ y / 0.4
        return (fit**2 / precision - np.log(precision)) / 2 + stats.norm.logpdf(y, 0, 0.4).sum() - np.log(20)

    return model, log_integral(log_f, (0, 20, 200_000))


PEAKED = {
    build.__name__: build
    for build in (
        *(long_record, orbit, spectral_line, shells, skewed_peaks, chained_valley, moving_average, ranging),
        *(rival_lines, small_cluster, lost_pulse, threshold, two_peaks, aliases),
    )
}
