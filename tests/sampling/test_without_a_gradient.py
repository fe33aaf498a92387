"""The search by finite differences, and the maps that are fitted to the values of a density."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from pymc_tpa.density.interface import Block, Space
from pymc_tpa.sampling.modes.differences import normals_of_walls
from pymc_tpa.sampling.modes.normal_fit import normal_fit
from pymc_tpa.sampling.modes.optimizer import climb
from pymc_tpa.sampling.transports import normal_mixture_fit as fitting
from pymc_tpa.sampling.transports.interface import Composition
from pymc_tpa.sampling.transports.knothe_rosenblatt import KnotheRosenblatt
from tests.models.generated_functions import generated_function
from tests.models.known import assert_right, estimate
from tests.models.plain_functions import PLAIN, two_peaks


def random_mixture(rng, count, dim):
    whiteners = np.tril(rng.normal(size=(count, dim, dim)), -1) + np.exp(rng.normal(size=(count, dim, 1))) * np.eye(dim)
    return KnotheRosenblatt(special.log_softmax(rng.normal(size=count)), whiteners, rng.normal(size=(count, dim)))


def laws_of(mixture):
    roots = np.linalg.inv(mixture.whiteners)
    return [stats.multivariate_normal(-root @ shift, root @ root.T) for root, shift in zip(roots, mixture.shifts)]


@given(seed=st.integers(0, 2**32), count=st.integers(1, 5), dim=st.integers(1, 3))
def test_the_map_of_a_mixture_is_a_bijection_with_its_density(seed, count, dim):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng, count, dim)
    g = rng.normal(size=(20, dim)) * np.repeat([1, 4], 10)[:, None]
    with np.errstate(all="ignore"):
        x, log_det, _ = mixture.forward(g)
    back, log_det_back = mixture.inverse(x)
    assert back == pytest.approx(g, abs=1e-7)
    assert log_det_back == pytest.approx(log_det, abs=1e-5)
    terms = [weight + law.logpdf(x) for weight, law in zip(mixture.log_weights, laws_of(mixture))]
    assert Composition((mixture,)).log_density(x) == pytest.approx(special.logsumexp(terms, axis=0), rel=1e-6, abs=1e-6)


def test_the_map_takes_normal_draws_to_the_mixtures_and_has_its_chain_rule():
    rng = np.random.default_rng(0)
    mixture = random_mixture(rng, 3, 3)
    g = rng.normal(size=(20_000, 3))
    with np.errstate(all="ignore"):
        x = mixture.forward(g)[0]
    mean = np.exp(mixture.log_weights) @ [law.mean for law in laws_of(mixture)]
    assert np.all(np.abs(x.mean(0) - mean) < 4 * x.std(0) / len(x) ** 0.5)

    def pulled_back(inner):
        outer, log_det, _ = mixture.forward(inner[None])
        return np.sin(outer).sum() + log_det[0]

    outer, _, pullback = mixture.forward(g[:1])
    assert pullback(np.cos(outer))[0] == pytest.approx(optimize.approx_fprime(g[0], pulled_back, 1e-6), abs=1e-3)


def test_the_loss_of_a_fit_has_the_gradient_that_it_claims():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(50, 2))
    values = fitting.Values(x, np.where(x[:, 0] < 1, -(x**4).sum(1), -np.inf), stats.norm.logpdf(x).sum(1))
    loss = fitting._Loss(random_mixture(rng, 3, 2), values, values.log_q, np.full(50, 0.02), 1 + rng.random(50))
    at = 0.1 * rng.normal(size=1 + 3 * 6)
    assert loss(at)[1] == pytest.approx(optimize.approx_fprime(at, lambda each: loss(each)[0], 1e-7), abs=1e-4)


@pytest.mark.parametrize("roughness", [0, 1e-6])
def test_differences_find_a_thin_peak_and_its_mass(roughness):
    root = np.array([[50], [1e-4], [0.1]]) * np.linalg.cholesky(0.99 + 0.01 * np.eye(3))

    class Thin:
        space = Space((Block("x", 0, (3,)),), False, False, 0)

        def __call__(self, x, wanted="both"):
            z = np.linalg.solve(root, (x - [300, -2e-3, 1]).T)
            return -(z * z).sum(0) / 2 + roughness * np.sin(1e12 * x[:, 2]), np.zeros(x.shape)

    with np.errstate(all="ignore"):
        [top], [height] = climb(Thin(), np.zeros((1, 3)), np.array([1e3, 1e-2, 3]), 120)
        fit = normal_fit(Thin(), top, np.array([7, 1e-5, 0.01]), np.random.default_rng(0))
    assert height > -0.5
    assert fit.log_mass == pytest.approx(np.log((2 * np.pi) ** 0.5 * np.diag(root)).sum(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rosenbrock_2", "shells_2", "log_gamma_2", "eggbox"])
def test_curved_skewed_and_many_peaked_shapes(name):
    problem = PLAIN[name]()
    result = estimate(problem.model(vectorized=True))
    assert result.reliable
    assert abs(result.log_evidence - problem.truth) < 4 * result.se < 4 * 0.035


@pytest.mark.parametrize("seed", range(2))
def test_a_narrow_peak_with_a_small_basin_is_found(seed):
    """The basin is a hundredth of the prior, so the climbs alone would miss it four times in five."""
    problem = two_peaks(narrow=0.165, share=0.6)
    assert_right(estimate(problem.model(vectorized=True), seed), problem.truth)


class Walled:
    """A thin normal peak at the origin, with no density where ``normal @ x`` exceeds 1."""

    def __init__(self, normal):
        self.normal = normal
        self.space = Space((Block("x", 0, normal.shape),), False, False, 0)
        self.whitener = stats.special_ortho_group.rvs(len(normal), random_state=0) * np.geomspace(1, 100, len(normal))

    def __call__(self, x, wanted="both"):
        log_f = -((x @ self.whitener) ** 2).sum(1) / 2
        return np.where(x @ self.normal < 1, log_f, -np.inf), np.zeros(x.shape)


def test_bisection_finds_the_normal_of_a_wall():
    normal = np.array([3, -0.4, 0, 20, -7])
    found = normals_of_walls(Walled(normal), np.zeros((1, 5)), np.eye(5)[None])
    assert found[0] == pytest.approx(normal, rel=0.2)


def test_climbs_slide_along_a_wall_that_is_in_their_way():
    """The density is log concave, so no climb has a reason to stop short of the top."""
    rng = np.random.default_rng(0)
    density = Walled(30 * rng.normal(size=6))
    starts = 5 * rng.normal(size=(80, 6))
    with np.errstate(all="ignore"):
        heights = climb(density, starts[starts @ density.normal < 1], np.full(6, 5.0), 300)[1]
    assert np.mean(heights > -1) > 0.9


def test_differences_climb_to_the_end_of_a_thin_bent_ridge():
    turn = stats.special_ortho_group.rvs(6, random_state=0)

    class Bent:
        space = Space((Block("x", 0, (6,)),), False, False, 0)

        def __call__(self, x, wanted="both"):
            z = x @ turn / 0.02
            z[:, 1::2] -= z[:, ::2] ** 2
            return -(z * z).sum(1) / 2, np.zeros(x.shape)

    with np.errstate(all="ignore"):
        _, heights = climb(Bent(), np.random.default_rng(0).normal(size=(20, 6)), np.ones(6), 300)
    assert np.mean(heights > -1) >= 0.8


@pytest.mark.slow
def test_a_fourth_peak_is_found_among_three_whose_bends_make_many_points_stray():
    _, model, truth = generated_function(63031)
    assert_right(estimate(model, 63031), truth)
