"""Mass that the maps miss is found, and gets a map or a flag."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_tpa as pm_tpa
from pymc_tpa.density.interface import Block, Space
from pymc_tpa.estimation.estimate import integral
from pymc_tpa.sampling.balls.reference import Reference
from pymc_tpa.sampling.balls.target import Target
from pymc_tpa.sampling.diagnostic import failures
from pymc_tpa.sampling.modes.search import find_modes
from pymc_tpa.sampling.pilot import loop, missed_mass, run, window
from pymc_tpa.sampling.pilot.fits import choice
from pymc_tpa.sampling.pilot.scouts import tails
from pymc_tpa.sampling.pilot.scouts.earlier_draws import draws_to_recall, recall_earlier_draws
from pymc_tpa.sampling.pilot.scouts.interface import Found
from pymc_tpa.sampling.pilot.scouts.prior import weigh_the_prior
from pymc_tpa.sampling.pilot.scouts.tails import follow_tails
from pymc_tpa.sampling.pilot.scouts.umbrella.bias import Tail, Umbrella
from pymc_tpa.sampling.pilot.scouts.umbrella.population import Population
from pymc_tpa.sampling.pilot.state import State, Window
from pymc_tpa.sampling.pilot.task import Task
from pymc_tpa.sampling.transports.affine import Diagonal
from pymc_tpa.sampling.transports.interface import Composition
from tests.models import short_scales, unbounded_scales
from tests.models.generated import generated
from tests.models.known import assert_right, assert_right_or_a_bound, coin, estimate, slow_but
from tests.models.witnesses import WITNESSES, spike_on_a_plate, spike_on_a_slab

MAY_BE_FLAGGED = pytest.mark.filterwarnings("ignore::pymc_tpa.ReliabilityWarning", "ignore:The precision reached")


def two_bumps():
    with pm.Model() as model:
        pm.NormalMixture("x", [0.7, 0.3], [-3.0, 3.0], 0.3)
    return model


@pytest.fixture
def blind_search(monkeypatch):
    """The search reports only the heavier of two modes."""

    def one_mode(*arguments):
        modes = find_modes(*arguments)
        return replace(modes, regions=modes.regions[:1])

    monkeypatch.setattr(run, "find_modes", one_mode)


def test_a_mode_that_the_search_missed_gets_a_map(blind_search):
    assert_right(estimate(two_bumps()), 0)


def test_a_new_map_cannot_drop_mass_that_the_chains_have_visited(monkeypatch):
    def heavier_mode_alone(state, budget):
        return None if state.scoutings else replace(state, regions=(state.heaviest,), window=None)

    monkeypatch.setattr(choice, "FITS", (heavier_mode_alone,))
    monkeypatch.setattr(choice, "SHARE_TO_SPEND", np.inf)
    monkeypatch.setattr(choice, "_is_better", lambda offer, state: len(state.regions) > 1)
    monkeypatch.setattr(missed_mass, "SCOUTS", ())
    assert estimate(two_bumps()).log_evidence == pytest.approx(np.log(0.7), abs=4 * 0.026)
    monkeypatch.setattr(missed_mass, "SCOUTS", (recall_earlier_draws,))
    assert_right(estimate(two_bumps()), 0)


def test_the_draws_of_a_declined_map_still_show_what_the_old_one_misses(blind_search, monkeypatch):
    def both_modes(state, budget):
        x = state.task.rng.uniform(-5, 5, (2000, 1))
        log_f = state.task.density(x, "value")[0]
        found = Found("tails", "anywhere", x, log_f, 10 * np.exp(log_f) / len(x))
        return replace(state, earlier_draws=(found,))

    monkeypatch.setattr(choice, "FITS", (both_modes,))
    monkeypatch.setattr(choice, "cost_to_finish", lambda state: 1e9)
    monkeypatch.setattr(missed_mass, "SCOUTS", (recall_earlier_draws,))
    assert_right(estimate(two_bumps()), 0)


def test_draws_whose_mass_was_measured_under_rough_maps_are_not_recalled():
    """Among 10,000 groups such a bridge was 14 nats too high, though the refitted map had even weights."""
    assert draws_to_recall(SimpleNamespace(variance=6.9, window=SimpleNamespace(gain=154.0))) == []


@pytest.mark.slow
def test_the_steep_branches_of_a_logistic_curve_keep_their_mass():
    model, truth = WITNESSES["logistic_curve"]()
    results = [estimate(model, seed, precision=0.02) for seed in range(6)]
    assert all(result.reliable for result in results)
    assert max(abs(result.log_evidence - truth) / result.se for result in results) < 3.5


@pytest.mark.slow
def test_a_push_that_fails_does_not_end_a_tail():
    """Twelve effects can fit these eight rows exactly, so a tenth of the mass lies where the noise is small."""
    _, model, truth = generated(71249)
    # The pilot of this seed once took a failed push for the end of that neck, and was 0.1 too low.
    result = pm_tpa.refine(estimate(model, 71249), precision=0.025, quiet=True, cores=1)
    assert result.reliable
    assert abs(result.log_evidence - truth) < 4 * result.se < 0.07


def test_a_find_is_a_share_of_the_mass_that_is_known_by_now(monkeypatch):
    """Against the light mode alone, the heavy one is e⁴⁰ times the mass, of which no map could leave under 3%."""

    def light_mode(*arguments):
        modes = find_modes(*arguments)
        heavy = modes.regions[0]
        shifted = Composition((Diagonal(np.array([-6.0]), np.ones(1)), *heavy.transport.layers))
        return replace(modes, regions=[replace(heavy, transport=shifted, x=heavy.x - 6)])

    monkeypatch.setattr(run, "find_modes", light_mode)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 3)
        bumps = [pm.logp(pm.Normal.dist(middle, 0.1), x) for middle in (3.0, -3.0)]
        pm.Potential("bumps", pm.math.logaddexp(bumps[0], bumps[1] - 40))
    assert_right(estimate(model), stats.norm.logpdf(3, 0, np.hypot(3, 0.1)))


def test_mass_that_gets_no_map_makes_the_estimate_a_lower_bound(blind_search, monkeypatch):
    monkeypatch.setattr(loop, "MOST_SCOUTINGS", 1)
    # The check reports the largest share that any scout finds, and only this one's has a known error.
    monkeypatch.setattr(missed_mass, "SCOUTS", (weigh_the_prior,))
    with pytest.warns(pm_tpa.ReliabilityWarning, match="only a lower bound"):
        result = estimate(two_bumps())
    assert failures(result.diagnostics) == ["coverage"]
    # The prior's scout takes 200 draws, so the share has a standard error of 0.046.
    assert result.diagnostics["coverage"].value == pytest.approx(0.3 / 0.7, abs=4 * 0.046)
    assert result.interval()[1] == np.inf


def test_a_pilot_whose_repairs_all_fell_short_is_not_run_again(blind_search, monkeypatch):
    repairs = []
    monkeypatch.setattr(loop, "with_missed_mass", lambda state: repairs.append(state) or state)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="only a lower bound"):
        estimate(two_bumps())
    assert len(repairs) == loop.MOST_SCOUTINGS - 1


@pytest.mark.parametrize("goal", [{"precision": 0.02}, {"epsilon": 0.1, "delta": 0.05}])
def test_a_small_loss_joins_the_error(monkeypatch, goal):
    without = estimate(coin()[0], **goal)
    monkeypatch.setattr(State, "missed_share", lambda state, check=None: 0.029)
    monkeypatch.setattr(State, "misses_mass", False)
    with pytest.warns(UserWarning, match="lack about 2.9% of the mass"):
        result = estimate(coin()[0], **goal)
    assert result.reliable
    assert result.se == pytest.approx(np.hypot(without.se, np.log(1.029)), rel=0.05)


def test_a_tail_that_the_maps_miss_is_weighed_and_named(monkeypatch):
    """With one outcome in each group, a third of the mass lies at scales above 7, where each effect meets a wall."""
    monkeypatch.setattr(loop, "MOST_SCOUTINGS", 1)
    monkeypatch.setattr(integral, "_EFFORTS", (1,))
    with pm.Model() as model:
        effects = pm.HalfCauchy("sd", 1) * pm.Normal("u", shape=150)
        pm.Bernoulli("y", logit_p=pm.Normal("mu", 0, 3) + effects, observed=np.arange(150) < 80)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="A tail of 'sd' holds about"):
        assert estimate(model, runs=40).interval()[1] == np.inf


def test_the_tails_are_followed_though_the_budget_is_spent(monkeypatch):
    was_spent = []
    monkeypatch.setattr(Task, "is_spent", True)
    monkeypatch.setattr(
        missed_mass, "SCOUTS", (lambda state: was_spent.append(state.task.is_spent) or follow_tails(state),)
    )
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("mean"), shape=8)
    assert estimate(model, runs=40).diagnostics["tails"].ran
    assert was_spent == [True]


@pytest.mark.slow
@MAY_BE_FLAGGED
@pytest.mark.parametrize(("case", "centered", "seed"), [((120, 66, 0.3), False, 9), ((150, 80, 1.0), True, 1)])
def test_a_heavy_tailed_scale_that_the_data_do_not_bound(case, centered, seed):
    result = estimate(unbounded_scales.model_of(*case, centered), seed)
    assert_right_or_a_bound(result, unbounded_scales.truth_of(*case))


def test_a_push_that_squeezes_the_points_knows_how_much_it_may_have_lost():
    """A hundred coordinates widen with the first, and the push leaves them as they are."""

    class Funnel:
        space = Space((Block("x", 0, (101,)),), True, True, 0)

        def __call__(self, x, wanted="both"):
            z = x[:, 1:] * np.exp(-0.1 * x[:, :1])
            score = np.column_stack([0.1 * (z**2 - 1).sum(1), -z * np.exp(-0.1 * x[:, :1])])
            return -(z**2).sum(1) / 2 - 10 * x[:, 0], score

    x = np.random.default_rng(0).normal(size=(32, 101)) * [0.25, *[1] * 100]
    umbrella = Umbrella(Tail(0, 0.0, 100.0), 0.0, 0.0025)
    before = Population.at(Target(Funnel(), Reference.of(Composition())), umbrella, x, 0.0, 0.5)
    after = before.pushed(4.0)
    # The divergence of the pushed normal from the true one. The estimate is right to the first order.
    log_ratio = 0.1 * (after.points.x - x)[:, 0].mean()
    divergence = 100 * (log_ratio + (np.exp(-2 * log_ratio) - 1) / 2)
    assert before.unseen == 0
    assert after.unseen == pytest.approx(divergence, rel=0.3)


@pytest.mark.parametrize("seed", slow_but(range(3), 0))
@pytest.mark.parametrize("name", ["rare_outliers", "mild_outliers"])
def test_many_thin_tails_keep_their_mass(name, seed):
    model, truth = WITNESSES[name]()
    assert_right(estimate(model, seed), truth)


def test_a_repair_is_judged_by_new_draws_of_the_prior(blind_search, monkeypatch):
    seen = []
    monkeypatch.setattr(missed_mass, "SCOUTS", (lambda state: seen.extend(weigh_the_prior(state)) or seen[-1:],))
    assert_right(estimate(two_bumps()), 0)
    assert not np.isin(seen[1].x, seen[0].x).any()


@pytest.mark.slow
@MAY_BE_FLAGGED
@pytest.mark.parametrize("seed", range(6))
def test_a_slight_loss_is_flagged_or_within_the_error(seed):
    """With twelve binary outcomes under a half-Cauchy scale, maps of the bulk alone are as a rule 0.1 too low."""
    result = estimate(unbounded_scales.model_of(12, 7, 1.0, centered=False), seed)
    assert_right_or_a_bound(result, unbounded_scales.truth_of(12, 7, 1.0))


def test_a_repair_that_makes_all_weights_wild_does_not_make_high_ones_usual():
    found = Found("tails", 0, np.empty((0, 1)), np.empty(0), np.empty(0), spread=0.5)
    before, after = (State(task=None, regions=(), found=each) for each in ((), (found,)))
    for state in (before, after):
        vars(state)["log_weights"] = stats.norm.ppf(np.linspace(0.001, 0.999, 999), 0, 3)
    assert before.highest_usual_weight == pytest.approx(2.5 * 3, rel=0.02)
    assert after.highest_usual_weight == pytest.approx(2.5 * (0.5 + 0.4))


@pytest.mark.slow
@MAY_BE_FLAGGED
@pytest.mark.parametrize("seed", range(3))
def test_a_latent_map_that_fails_beyond_the_draws(seed):
    """Binary outcomes under a half-Cauchy scale. Maps of the bulk alone are 0.14 too low."""
    _, model, truth = generated(17157)
    assert_right_or_a_bound(estimate(model, seed), truth)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_mass_far_along_a_thin_ridge_that_floating_point_ends_is_flagged(seed):
    """Half of the mass lies at 10³ to 10¹⁷ times the bulk's width, beyond a valley, and makes no peak."""
    _, model, truth = generated(16020)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="A tail of 'x' holds about"):
        low, high = estimate(model, seed).interval()
    assert low < truth < high == np.inf


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("undefined", [np.inf, np.nan])
def test_an_undefined_density_far_beyond_the_posterior_is_no_mass(undefined, seed):
    """That of `LKJCholeskyCov` is +inf where one standard deviation is a billionth of another."""
    with pm.Model() as model:
        x = pm.Logistic("x", shape=2)
        pm.Potential("far", pm.math.where(abs(x[0]) > 30, undefined, 0))
    assert_right(estimate(model, seed), 0.0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The precision reached")
def test_the_neck_of_a_funnel_keeps_its_mass_at_a_tight_precision():
    _, model, truth = generated(3029)
    result = estimate(model, 0, precision=0.01)
    assert result.reliable
    assert abs(result.log_evidence - truth) < 4 * result.se
    if 1.96 * result.se >= 1.2 * 0.01:
        pytest.xfail("About 1% of the mass stays beyond the maps, and widens the interval past what was asked.")


@pytest.mark.slow
def test_many_short_scales_keep_their_tails():
    assert_right(estimate(short_scales.model_of(), precision=0.02), short_scales.truth_of(), 0.02)


@pytest.mark.slow
def test_every_scale_of_correlated_effects_is_followed_whatever_it_costs(monkeypatch):
    followed = set()

    def nothing_there(state, shares, coordinate, sign):
        followed.add(state.task.space.name_of(coordinate) + str(coordinate))
        return []

    monkeypatch.setattr(tails, "_followed", nothing_there)
    monkeypatch.setattr(tails, "_SHARE_OF_WORK", 0)
    monkeypatch.setattr(tails, "SHORT_WINDOW", 0)
    with pm.Model() as model:
        root = pm.LKJCholeskyCov("root", n=4, eta=2, sd_dist=pm.LogNormal.dist(0, 0.3, shape=4))[0]
        pm.MvNormal("effects", pm.Normal("mean"), chol=root)
    estimate(model, runs=40)
    assert followed == {f"root{coordinate}" for coordinate in range(10)}


def test_chains_that_stay_stuck_get_local_moves_and_scouts(monkeypatch):
    """Their weights are even, as under an exact map, but the cause may be a peak that only a scout can weigh."""
    cycles = []
    usual = window._cycle
    monkeypatch.setattr(window, "_cycle", lambda state: cycles.append(usual(state)) or cycles[-1])
    monkeypatch.setattr(Window, "is_mixing", False)
    monkeypatch.setattr(integral, "_EFFORTS", (1,))
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="had not converged"):
        result = estimate(model)
    assert ["Hamiltonian" in str(cycle) for cycle in cycles] == [False, True, True]
    assert result.diagnostics["coverage"].ran


def test_chains_that_wander_above_all_that_the_search_saw_fail_the_check_of_the_modes(monkeypatch):
    def too_low(*arguments):
        modes = find_modes(*arguments)
        return replace(modes, highest=modes.highest - 10)

    monkeypatch.setattr(run, "find_modes", too_low)
    with pytest.warns(pm_tpa.ReliabilityWarning, match="only a lower bound"):
        assert failures(estimate(coin()[0]).diagnostics) == ["modes"]


@pytest.mark.parametrize("build", [spike_on_a_slab, spike_on_a_plate])
def test_a_slab_with_no_peak_of_its_own(build):
    """Without the scout that finds it, the result is about ln 2 too low."""
    model, truth = build()
    assert_right(estimate(model), truth)
