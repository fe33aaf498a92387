"""Log likelihoods in plain NumPy, each with the corners of a uniform prior and the log of its integral over that box.

Each takes one point, or many along a leading axis.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from scipy import integrate, special, stats

import pymc_tpa as pm_tpa


class Problem(NamedTuple):
    function: Any
    low: np.ndarray
    high: np.ndarray
    log_integral: float

    @property
    def truth(self):
        return self.log_integral - np.log(self.high - self.low).sum()

    def model(self, function=None, **options):
        with pm.Model() as model:
            pm_tpa.likelihood("fit", function or self.function, pm.Uniform("t", self.low, self.high), **options)
        return model


def in_a_cube(function, dim, low, high, log_integral):
    return Problem(function, np.full(dim, float(low)), np.full(dim, float(high)), log_integral)


def log_normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2 - np.log(sd * (2 * np.pi) ** 0.5)


def over_coefficients(columns, y, noise):
    """The log integral of a normal likelihood over flat coefficients of these ``columns``."""
    residual = y - columns @ np.linalg.lstsq(columns, y)[0]
    information = columns.T @ columns / noise**2
    return log_normal(residual, 0, noise).sum() - np.linalg.slogdet(information / (2 * np.pi))[1] / 2


def bell(dim=3):
    return in_a_cube(lambda t: log_normal(t, 0, 0.3).sum(-1), dim, -5, 5, 0.0)


def line():
    """A slope, an offset and the log of the noise."""
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 10, 50))
    y = 0.8 * x + 2 + rng.normal(0, 0.7, 50)

    def function(t):
        return log_normal(y, t[..., :1] * x + t[..., 1:2], np.exp(t[..., 2:])).sum(-1)

    terms = [over_coefficients(np.c_[x, x**0], y, np.exp(each)) for each in np.arange(-2, 2, 0.01)]
    return Problem(function, np.array([-5.0, -10, -5]), np.array([5.0, 10, 3]), special.logsumexp(terms) + np.log(0.01))


def correlated_normal(dim=10):
    index = np.arange(dim)
    scale = np.geomspace(0.1, 1, dim)
    law = stats.multivariate_normal(
        np.linspace(-2, 2, dim), 0.9 ** abs(index[:, None] - index) * np.outer(scale, scale)
    )
    return in_a_cube(law.logpdf, dim, -10, 10, 0.0)


def spectral_line():
    """A parabola's three coefficients; and a line's height, middle and width."""
    x = np.linspace(-1, 1, 200)
    powers = np.c_[x**0, x, x**2]

    def profile(middle, width):
        return np.exp(-(((x - middle) / width) ** 2) / 2)

    y = powers @ [3, 0.5, -0.3] + profile(0.23, 0.04) + np.random.default_rng(1).normal(0, 0.2, 200)

    def function(t):
        return log_normal(y, t[..., :3] @ powers.T + t[..., 3:4] * profile(t[..., 4:5], t[..., 5:]), 0.2).sum(-1)

    grid = [(middle, width) for middle in np.arange(0.17, 0.29, 0.002) for width in np.arange(0.01, 0.1, 0.002)]
    terms = [over_coefficients(np.c_[powers, profile(*each)], y, 0.2) for each in grid]
    corners = np.array([[0, -5, -5, 0, -1, 0.005], [10, 5, 5, 5, 1, 0.2]])
    return Problem(function, *corners, special.logsumexp(terms) + 2 * np.log(0.002))


def two_peaks(dim=4, narrow=0.25, share=0.3):
    """The narrower peak has this ``share`` of the mass, and the smaller basin."""

    def function(t):
        return np.logaddexp(
            np.log1p(-share) + log_normal(t, -3, 0.5).sum(-1), np.log(share) + log_normal(t, 3, narrow).sum(-1)
        )

    return in_a_cube(function, dim, -10, 10, 0.0)


def shells(dim):
    """Two thin spherical shells, side by side."""
    middle = 3.5 * np.eye(dim)[0]

    def function(t):
        return np.logaddexp(*(log_normal(np.linalg.norm(t - each, axis=-1), 2, 0.1) for each in (middle, -middle)))

    radial = integrate.quad(lambda r: r ** (dim - 1) * stats.norm.pdf(r, 2, 0.1), 1, 3)[0]
    return in_a_cube(function, dim, -6, 6, np.log(4 * radial) + dim / 2 * np.log(np.pi) - special.gammaln(dim / 2))


def eggbox():
    """Eighteen peaks of one height, ten of which are cut by the prior's edges."""

    def function(t):
        return (2 + np.cos(t / 2).prod(-1)) ** 5

    # The box holds 25 squares of side 2π, and each has two quarters of a peak.
    axis = (np.arange(600) + 0.5) / 600 * 2 * np.pi
    square = special.logsumexp(function(np.stack(np.meshgrid(axis, axis), -1))) + 2 * np.log(2 * np.pi / 600)
    return in_a_cube(function, 2, 0, 10 * np.pi, square + np.log(25))


def rosenbrock(dim):
    """A chain of thin parabolas. The truth is a product of transfer matrices."""

    def link(first, second):
        return -100 * (second - first**2) ** 2 - (1 - first) ** 2

    axis = (np.arange(2000) + 0.5) / 200 - 5
    transfer = np.exp(link(axis[:, None], axis)) / 200
    mass = np.full(len(axis), 1 / 200)
    for _ in range(dim - 1):
        mass = mass @ transfer
    return in_a_cube(lambda t: link(t[..., :-1], t[..., 1:]).sum(-1), dim, -5, 5, np.log(mass.sum()))


def log_gamma(dim):
    """Four skewed peaks. Half of the further coordinates are skewed too."""
    skewed = partial(stats.loggamma, 1, scale=1 / 30)
    normal = partial(stats.norm, scale=1 / 30)
    laws = [[kind(loc=1 / 3), kind(loc=2 / 3)] for kind in (skewed, normal)]
    laws += [[(skewed if index <= dim // 2 else normal)(loc=2 / 3)] for index in range(2, dim)]

    def function(t):
        each = (
            special.logsumexp([law.logpdf(t[..., i]) for law in own], 0, 1 / len(own)) for i, own in enumerate(laws)
        )
        return sum(each)

    return in_a_cube(
        function, dim, 0, 1, sum(np.log(np.mean([law.cdf(1) - law.cdf(0) for law in own])) for own in laws)
    )


PLAIN = {build.__name__: build for build in (line, correlated_normal, spectral_line, two_peaks, eggbox)} | {
    f"{build.__name__}_{dim}": partial(build, dim) for build in (shells, rosenbrock, log_gamma) for dim in (2, 5, 10)
}
