"""Each move keeps exact draws exact, and with exact draws the count on the balls is Poisson."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import special, stats

from pymc_tpa.density.interface import Block, Space
from pymc_tpa.sampling.balls.bridge import Bridge
from pymc_tpa.sampling.balls.geometry import Balls, radius_of
from pymc_tpa.sampling.balls.reference import Reference
from pymc_tpa.sampling.balls.shrinking import descend
from pymc_tpa.sampling.balls.target import Target
from pymc_tpa.sampling.count.center import Center, FlatCenter
from pymc_tpa.sampling.kernels.cycle import Cycle
from pymc_tpa.sampling.kernels.hamiltonian import Hamiltonian
from pymc_tpa.sampling.kernels.independence import Independence
from pymc_tpa.sampling.kernels.integer_blocks import IntegerBlocks
from pymc_tpa.sampling.kernels.integer_sweep import IntegerSweep
from pymc_tpa.sampling.kernels.interface import Setting
from pymc_tpa.sampling.kernels.mixing import autocorrelation
from pymc_tpa.sampling.kernels.pymc_steps import PyMCStep
from pymc_tpa.sampling.transports.affine import Diagonal
from pymc_tpa.sampling.transports.histogram import fit_histogram
from pymc_tpa.sampling.transports.interface import Composition, Subset
from tests.models.known import assert_rate, slow_but


@pytest.fixture(autouse=True)
def quiet_floats():
    with np.errstate(all="ignore"):
        yield


@dataclass
class Toy:
    """k ~ Poisson(2), a ~ Gumbel(k / 3), b ~ Normal(a / 2), raised to a ``power``; it integrates to 1 at power 1."""

    power: float = 1.0
    space = Space((Block("ab", 0, (2,)), Block("k", 2, (), "discrete")), True, True, 0)

    def __call__(self, x, wanted="both"):
        k = np.floor(x[:, 2])
        a, b = x[:, 0] - k / 3, x[:, 1] - x[:, 0] / 2
        log_k = np.where(k >= 0, k * np.log(2) - 2 - special.gammaln(np.abs(k) + 1), -np.inf)
        log_f = log_k - a - np.exp(-a) - b * b / 2 - np.log(2 * np.pi) / 2
        return self.power * log_f, self.power * np.column_stack([np.exp(-a) - 1 + b / 2, -b, 0 * b])

    @staticmethod
    def draw(count, rng):
        k = rng.poisson(2, count)
        a = rng.gumbel(k / 3)
        return np.column_stack([a, rng.normal(a / 2), k + rng.random(count)])


def toy_target(power=1.0):
    """With two maps, neither of which fits well."""
    steps = Subset(np.array([2]), fit_histogram(np.random.default_rng(0).poisson(2.4, (300, 1)).astype(float)))
    maps = [
        Composition((Diagonal(np.array([a, 0.5, 0]), np.array([s, 1.2, 1])), steps))
        for a, s in ((0.5, 0.9), (2.5, 1.5))
    ]
    return Target(Toy(power), Reference(tuple(maps), np.log([0.6, 0.4])))


def exact(target, beta, count, rng):
    x = Toy.draw(12 * count, rng)
    points = target.locate(rng, x)
    return points.take(np.flatnonzero(points.radius < beta)[:count])


def largest_shift(moves, target, beta, count):
    """How far the moves take the means of several statistics from those of exact draws, in standard errors."""
    rng = np.random.default_rng(1)
    start = exact(toy_target(), beta, count, rng)
    moved = moves(Setting(target, Balls.equal(beta, count, 3), rng), target.locate(start.label, start.x.copy()))
    assert np.mean((moved.x != start.x).any(1)) > 0.5
    assert moved.radius.max() < beta
    found, truth = (
        np.column_stack([p.x, p.x**2, p.radius, p.label]) for p in (moved, exact(toy_target(), beta, 40_000, rng))
    )
    return np.max(np.abs(found.mean(0) - truth.mean(0)) / truth.std(0) / np.sqrt(1 / count + 1 / 40_000))


SIZES = np.array([0.6, 0.4])
HAMILTONIAN = Hamiltonian(SIZES)
MOVES = {
    "independence": (Cycle((Independence(),), 6), 20_000),
    "hmc": (Cycle((HAMILTONIAN,), 4), 20_000),
    "all in turn": (Cycle((Independence(), HAMILTONIAN), 4), 20_000),
    "blocks": (Cycle((IntegerBlocks(),), 5), 20_000),
    "sweep": (Cycle((IntegerSweep(),), 8), 20_000),
    "nuts": (Cycle((PyMCStep("nuts", SIZES),)), 700),
    "slice": (Cycle((PyMCStep("slice", SIZES),)), 700),
}


@pytest.mark.parametrize("beta", [np.inf, 2.5])
@pytest.mark.parametrize("name", slow_but(MOVES, "independence", "hmc", "all in turn"))
def test_a_move_keeps_its_target(name, beta):
    assert largest_shift(MOVES[name][0], toy_target(), beta, MOVES[name][1]) < 4


@pytest.mark.parametrize("name", slow_but(MOVES, "independence", "hmc"))
def test_the_same_test_fails_on_a_wrong_target(name):
    assert largest_shift(MOVES[name][0], toy_target(power=0.4), np.inf, MOVES[name][1]) > 4


def test_the_scores_that_proposals_leave_out_are_filled_in_when_a_force_is_needed():
    target, rng = toy_target(), np.random.default_rng(0)
    shell = target.shell(50)
    points = MOVES["independence"][0](Setting(target, shell, rng), exact(target, np.inf, 50, rng))
    assert np.isnan(points.score).any()
    target.fill_scores(points)
    assert points.score == pytest.approx(Toy()(points.x)[1])


@pytest.mark.parametrize("dim", [1, 3, 200])
def test_draws_in_a_ball_are_those_of_the_normal_that_lie_in_it(dim):
    rng, beta = np.random.default_rng(0), 0.95 * dim
    g, radius = Balls.equal(beta, 4000, dim).draw(rng)
    normal = rng.standard_normal((8000, dim))
    inside = normal[radius_of(normal) < beta]
    assert radius == pytest.approx(radius_of(g))
    for ours, truth in ((radius, radius_of(inside)), (g[:, 0], inside[:, 0])):
        assert stats.ks_2samp(ours, truth).pvalue > 2 * stats.norm.sf(4)


class Labels:
    """Four independent labels, each 0, 1 or 2 with the probabilities ``chances``."""

    chances = np.array([0.5, 0.2, 0.3])
    space = Space((Block("k", 0, (4,), "discrete"),), False, True, 0)

    def __call__(self, x, wanted="both"):
        return np.log((np.floor(x)[..., None] == np.arange(3)) @ self.chances).sum(1), 0 * x


def test_sweeps_reach_the_states_that_the_map_leaves_out():
    rng, count = np.random.default_rng(0), 4000
    seen = rng.integers(3, size=(count, 4)) * [1, 1, 0, 0] + rng.random((count, 4))
    target = Target(Labels(), Reference.of(Composition((fit_histogram(seen),))))
    points, setting = target.locate(np.zeros(count, int), seen), Setting(target, target.shell(count), rng)
    for _ in range(12):
        points = IntegerSweep()(setting, points).points
    for value, chance in enumerate(Labels.chances):
        assert_rate(np.sum(np.floor(points.x[:, 3]) == value), count, chance)


class Normal:
    space = Space((Block("x", 0, (3,)),), True, True, 0)

    def __call__(self, x, wanted="both"):
        return stats.norm.logpdf(x).sum(1), -x


def test_with_exact_draws_the_count_is_poisson_and_its_checks_are_quiet():
    rng, runs, center = np.random.default_rng(2), 40, 1.0
    target, log_ratio = Target(Normal(), Reference.of(Composition())), -stats.gamma.logcdf(center, 3)
    descents = [
        descend(
            target.draw(target.shell(runs), rng),
            np.arange(runs),
            center,
            lambda _, b: target.draw(b, rng),
            rng,
        )
        for _ in range(800)
    ]
    counts, mean = np.array([len(descent.betas) for descent in descents]), runs * log_ratio
    assert abs(counts.mean() - mean) < 4 * np.sqrt(mean / 800)
    assert abs(counts.var() / mean - 1) < 4 * np.sqrt(2 / 800)
    low, high = stats.gamma.ppf([[0.025], [0.975]], counts + 0.5)
    assert_rate(np.sum((low < mean) & (mean < high)), 800, 0.95)
    redraws, ranks = np.sum([descent.ranks for descent in descents], axis=0)
    assert abs(ranks) < 4 * np.sqrt(redraws * 2.5 / 12)


def test_copies_that_do_not_move_show_in_the_families():
    rng, target = np.random.default_rng(3), Target(Normal(), Reference.of(Composition()))
    descent = descend(target.draw(target.shell(4000), rng), np.arange(4000), 2.0, lambda points, _: points, rng)
    assert np.sum(descent.surplus**2) > 1.5 * len(descent.betas)


@pytest.mark.slow
@pytest.mark.parametrize("steps", [0, 4])
def test_the_mass_of_a_center(steps):
    rng, target = np.random.default_rng(4), toy_target()
    center = Center(2.5, HAMILTONIAN, 0, np.linspace(0, 1, steps + 2)[1:-1], (HAMILTONIAN,) * steps)
    share = np.mean(exact(target, np.inf, 200_000, rng).radius < 2.5)
    at_reference = center.weigh_reference(target, 8000, rng)[0]
    value, error = Bridge(at_reference, center.weigh_posterior(target, exact(target, 2.5, 4000, rng), rng)).estimate()
    assert abs(center.log_volume(3) + value - np.log(share)) < 4 * np.sqrt(error**2 + (1 / share - 1) / 200_000)


def test_the_bridge_is_calibrated_for_wild_weights():
    rng, sd = np.random.default_rng(5), 3.0
    bridges = [Bridge(rng.normal(-(sd**2) / 2, sd, 2000), rng.normal(sd**2 / 2, sd, 500)) for _ in range(300)]
    scores = np.array([np.divide(*bridge.estimate()) for bridge in bridges])
    assert abs(scores.mean()) < 4 / np.sqrt(300)
    assert abs(scores.std() - 1) < 4 / np.sqrt(600)


def test_erratum_the_flat_center_uses_the_volume_of_an_l1_ball():
    cube = np.random.default_rng(6).uniform(-0.5, 0.5, (100_000, 3))
    assert_rate(np.sum(np.abs(cube).sum(1) < 0.5), 100_000, np.exp(FlatCenter(0.5).log_volume(3)))


def test_components_that_overlap_but_exchange_no_points_are_remembered():
    rng = np.random.default_rng(0)
    before, after = (exact(toy_target(), np.inf, 1000, rng) for _ in range(2))
    no_parents = np.empty(0, int)
    assert autocorrelation(before, after, no_parents) < 4 / 1000**0.5
    assert autocorrelation(before, replace(after, label=before.label), no_parents) == pytest.approx(1)
