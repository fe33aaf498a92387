"""Walls, rotations and mirror images are found by measurement, and cost no mass."""

import itertools
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pymc_tpa.density.assumptions.numerical_check import NumericalCheck
from pymc_tpa.density.assumptions.planes import Gaps
from pymc_tpa.density.assumptions.roots import Roots
from pymc_tpa.density.assumptions.rotations import Rotation
from pymc_tpa.density.interface import Block, Space
from pymc_tpa.sampling.modes.mirror_images import mirror_images
from pymc_tpa.sampling.modes.restarts.hops import by_hopping
from pymc_tpa.sampling.modes.restarts.interface import Search
from pymc_tpa.sampling.work import Counted
from tests.models.known import assert_right, estimate, plan_of


@given(st.integers(0, 999), st.sampled_from([Gaps, Rotation, Roots]))
def test_a_change_has_the_gradient_that_it_claims(seed, kind):
    rng = np.random.default_rng(seed)
    normals = np.eye(2, 6) + 0.3 * rng.normal(size=(2, 6))
    gaps = Gaps(normals, rng.normal(size=2), np.array([2.0, np.inf]), np.arange(2))
    change = {Gaps: gaps, Rotation: Rotation(np.arange(6).reshape(3, 2)), Roots: Roots(np.arange(6))}[kind]
    slope, y = rng.normal(size=6), rng.normal(size=(1, 6))
    (x, log_factor, pull), (nudged, nudged_factor, _) = change.forward(y), change.forward(y + 1e-6 * np.eye(6))
    assert pull(slope[None])[0] == pytest.approx(((nudged - x) @ slope + nudged_factor - log_factor) / 1e-6, abs=1e-3)
    assert change.forward(change.backward(x))[0] == pytest.approx(x)
    if kind is not Rotation:
        assert np.linalg.slogdet((nudged - x) / 1e-6)[1] == pytest.approx(log_factor[0], abs=1e-4)


def changes_of(result):
    return [type(change) for change in plan_of(result).changes]


def test_a_cholesky_factor_whose_scales_reach_zero_keeps_its_mass():
    """The data see the standard deviations alone, so the evidence is a product of three integrals."""
    y = np.array([0.05, -0.3, 2.0])
    with pm.Model() as model:
        sd = pm.LKJCholeskyCov("root", n=3, eta=2, sd_dist=pm.HalfNormal.dist(1, shape=3))[2]
        pm.Normal("y", 0, pt.sqrt(sd**2 + 0.01), observed=y)
    grid = np.arange(0.0005, 8, 0.001)[:, None]
    masses = 0.001 * stats.halfnorm.pdf(grid) * stats.norm.pdf(y, 0, np.hypot(grid, 0.1))
    result = estimate(model)
    assert_right(result, np.log(masses.sum(0)).sum())
    assert changes_of(result) == [Roots]


def test_an_order_that_no_prior_draw_obeys():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=9)
        pm.Potential("order", pt.where(pt.all(mu[1:] > mu[:-1]), 0, -np.inf))
    result = estimate(model)
    assert_right(result, -special.gammaln(10))
    assert changes_of(result) == [Gaps]
    assert np.all(np.diff(result.idata.posterior["mu"].values) > 0)


def test_a_wall_is_seen_through_a_change_of_precision():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2)
        pm.Potential("order", pt.where(mu[1] > mu[0], np.float32(0), np.float32(-np.inf)).astype("float64"))
    result = estimate(model)
    assert_right(result, -np.log(2))
    assert changes_of(result) == [Gaps]


def test_a_wall_that_presses_against_the_data():
    with pm.Model() as model:
        rate = pm.LogNormal("rate")
        pm.Potential("bound", pt.log(rate < 0.5))
        pm.Normal("y", pt.log(rate), 0.1, observed=2.0)
    mean, sd = 2 / 1.01, (0.01 / 1.01) ** 0.5
    assert_right(estimate(model), stats.norm.logpdf(2, 0, 1.01**0.5) + stats.norm.logcdf(np.log(0.5), mean, sd))


@pytest.mark.slow
def test_a_curved_wall_around_a_region_that_no_prior_draw_hits():
    with pm.Model() as model:
        pm.Potential("inside", pt.where(((pm.Normal("x", shape=3) - 3) ** 2).sum() < 0.04, 0, -np.inf))
    result = estimate(model)
    assert_right(result, stats.ncx2.logcdf(0.04, 3, 27))
    assert changes_of(result) == []


@pytest.mark.slow
def test_chains_that_creep_along_hidden_boundaries_get_there():
    """The data want the opposite order, and the product keeps the boundaries from being read."""
    y, grid = np.linspace(10, -10, 6), np.linspace(-15, 15, 60_001)
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 10, shape=6, initval=np.arange(6.0))
        pm.Normal("y", mu, 1, observed=y)
        pm.Potential("order", pt.log(pt.prod(pt.diff(mu) > 0)))
    below = np.zeros(len(grid))
    for mean in y / 1.01:
        sums = np.logaddexp.accumulate(stats.norm.logpdf(grid, mean, 1.01**-0.5) + below + np.log(grid[1] - grid[0]))
        below = np.logaddexp(sums, np.r_[-np.inf, sums[:-1]]) - np.log(2)
    assert_right(estimate(model), below[-1] + stats.norm.logpdf(y, 0, 101**0.5).sum())


@pytest.mark.slow
def test_a_matrix_that_can_rotate():
    """The density is a function of WᵀW's determinant, whose moments under the normal prior are known."""
    with pm.Model() as model:
        W = pm.Normal("W", shape=(4, 2))
        gram = pt.dot(W.T, W)
        pm.Potential("volume", 6 * pt.log(gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2))
    result = estimate(model)
    assert_right(result, 12 * np.log(2) + special.multigammaln(8, 2) - special.multigammaln(2, 2))
    assert changes_of(result) == [Rotation]
    signs = result.idata.posterior["W"].values.reshape(-1, 8) > 0
    assert np.abs(signs.mean(0) - 0.5).max() < 4 * 0.5 / len(signs) ** 0.5


def images_of(log_f, top):
    def density(x):
        steps = 1e-30j * np.eye(len(top))
        return log_f(x), np.array([log_f(point + steps).imag * 1e30 for point in x])

    numerical_check = NumericalCheck(
        lambda x: log_f(x)[:, None], lambda: np.random.default_rng(0).normal(size=(50, len(top)))
    )
    images, orbits = mirror_images(
        density, numerical_check, np.array([top], float), np.full(len(top), 0.1), np.random.default_rng(0)
    )
    assert len(set(orbits)) == 1
    return sorted(images.tolist())


def test_one_peak_gives_the_images_in_which_whole_components_swap():
    """Three waves, each with a height and a rate. The last entry has a part of its own."""
    times = np.linspace(0, 3, 7)

    def log_f(x):
        waves = sum(np.exp(x[:, [i]]) * np.sin((1 + x[:, [i + 1]]) * times) for i in (0, 2, 4))
        return -((waves + x[:, [6]] - np.cos(times)) ** 2).sum(1)

    waves = [(0.0, 1.0), (1.0, 5.0), (-1.0, 3.0)]
    others = list(itertools.permutations(waves))[1:]
    assert images_of(log_f, [*np.ravel(waves), 2]) == sorted([*np.ravel(order), 2] for order in others)


def test_one_peak_gives_the_images_in_which_signs_turn_together():
    """Any two of a product of three turn, and so does a square. The last entry does not."""

    def log_f(x):
        return -((x[:, :3].prod(1) - 6) ** 2) - x[:, :3] ** 2 @ [1, 2, 3] - (x[:, 3] ** 2 + x[:, 4] - 9) ** 2

    turned = [[a, 2 * b, 3 * a * b, 2 * c, 5] for a, b, c in itertools.product((1, -1), repeat=3)]
    assert images_of(log_f, turned[0]) == sorted(turned[1:])


def test_an_image_that_the_density_does_not_allow_is_left_out():
    def log_f(x):
        """Symmetric near 0, but not at the peak."""
        return -((x[:, 0] ** 2 - 16) ** 2) - 9 * (x[:, 0].real < -3)

    assert images_of(log_f, [4]) == []


def test_hopping_gets_sharp_entries_right_one_at_a_time():
    class Needles:
        space = Space((Block("x", 0, (4,)),), True, True, 0)

        def __call__(self, x, wanted="both"):
            bumps = 20 * np.exp(-0.5 * ((x - 0.7) / 0.02) ** 2)
            return (np.cos(90 * x) + bumps - x**2).sum(1), -90 * np.sin(90 * x) - bumps * (x - 0.7) / 0.02**2 - 2 * x

    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        search = Search(Counted(Needles()), None, None, rng.normal(size=(100, 4)), 1, rng)
        ends = by_hopping(search, [SimpleNamespace(top=np.zeros(4), hits=1, fit=True, is_a_ridge=False)] * 10)
    # A fresh start has a chance of 10⁻⁶ to get all four; the search needs two points to agree.
    assert np.sum((np.abs(ends - 0.7) < 0.01).all(1)) >= 2
