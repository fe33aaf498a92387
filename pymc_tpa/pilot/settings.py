"""The tuned numbers of the pilot. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PilotSettings:
    # Initial points.
    max_sweeps: int = 40  # Of the integers; enough for a hidden chain of 25 states.
    sweeping_time: float = 8e6  # For all of those.
    points: int = 1024  # Each then starts about two runs at the default precision...
    dear_points: int = 512  # ...and where points are large or dear.
    # Rounds of draws.
    sweep_every: int = 3  # Cycles between sweeps of the integers.
    entries_watched: int = 300  # For memory; the largest of more correlations is mostly noise.
    suspect_rise: float = 20.0  # Nats of ln w in one move, which suggest rounding error.
    chains_for_many: int = 256  # Chains, where a dense factor needs many draws...
    chains: int = 128  # ...as a rule...
    dear_chains: int = 64  # ...and where evaluations are dear.
    region_chains: int = 32  # The fewest for one region...
    tail_chains: int = 64  # ...and for a tail, whose draws are less alike.
    # Rounds of fitting.
    max_pieces: int = 12  # Each map is evaluated at every draw...
    max_regions: int = 24  # ...so this bounds the cost, with the tails.
    worth_a_tail_map: float = 0.0015  # A share of the mass out of reach: a sixteenth of the default standard error.
    too_much_left: float = 0.02  # The same, at which the pilot has not settled.
    max_rounds: int = 30  # Ordinary models settle in three to eight.
    max_idle_rounds: int = 12  # Without a new region.
    negligible: float = 11.0  # Nats below the whole, at which a region is dropped.
    tame: float = 0.06  # A variance of ln w at which nothing is left to learn.
    light_overlap: float = 0.002  # A share of a region's draws that a heavier one claims, which joins them...
    heavy_overlap: float = 0.004  # ...and the same between two regions...
    heavy_region: float = 0.04  # ...that each hold this much.
    settled_memory: float = 0.5  # The correlation across a round, above which its draws tell little.
    walled_share: float = 0.1  # Of a map's draws beyond walls, above which walls are what keeps the steps small.
    jumping_misfit: float = 1.0  # A variance of ln w below which independence proposals do the mixing.
    idle_before_growth: int = 3  # Rounds, after which regions are added though the maps still change.
    agreement: float = 0.03  # Nats between two rounds, beyond four standard errors.
    steady_gain: float = 0.12  # Nats for each draw that a refit may gain, plus a tenth of the misfit.
    stable_gain: float = 0.05  # The same, below which a region is left alone.
    probed_share: float = 0.03  # Regions with less of the mass have no tails that matter.
    stiff_leaps: int = 8  # More, in a quarter turn, mean that one map does not fit.
    most_cut: int = 300  # Entries; with more, pieces have too few draws.
    worth_cutting: float = 0.05  # A region's share times its misfit and memory.
    # Probing the tails.
    probes: int = 64  # Points beyond the draws, for each tail.
    max_tails: int = 5  # Followed at once, for one region.
    all_entries_up_to: int = 12  # With more, only parents and stiff entries are probed.
    stiffness: int = 4  # Times the median squared force.
    probe_distance: float = 1.5  # Standard deviations beyond the outermost draws.
    probe_spread: float = 1.6  # Nats by which the weights may spread there...
    probe_factor: float = 1.3  # ...beyond so many times their usual spread.
    # Maps for the tails.
    pushed_chains: int = 64  # With the pushes, 500 points for a fit.
    pushes: int = 8  # They reach about four standard deviations further.
    outermost: float = 0.15  # The share of the draws that starts a tail's map.
    reached: float = 0.99  # The quantile of the draws up to which no mass counts as out of reach.
    push: float = 0.55  # Standard deviations of the outermost draws.
    slices: int = 8  # Along a tail, in which its mass is measured.
    settled_share: float = 0.8  # Of the pushed points, once that many have settled...
    surviving_share: float = 0.4  # ...and below which the tail has ended.
    # Tuning the moves.
    max_cycles: int = 48  # Moves that need more are flagged.
    forgotten: float = 0.05  # A correlation with the parent that adds a few per cent to the count's variance.
    max_jump_cycles: int = 8  # With more, local moves are cheaper.
    wide_above: float = 0.1  # A variance of ln w at which some proposals get heavier tails.
    jumps_alone: float = 0.45  # An acceptance rate at which they need no local moves...
    several_jumps: float = 0.1  # ...at which several in a cycle pay...
    any_jumps: float = 0.02  # ...and at which one does.
    measurable_memory: float = 0.3  # High enough above the noise to extend its decay.
    # The center.
    quick_job: float = 6e4  # A count this short is not worth shortening...
    long_job: float = 2e7  # ...and this long, even at the price of few runs.
    smallest_mode: float = 1e-3  # Relative to the largest; smaller ones are sampled but not reported.
    center_to_count: float = 0.25  # Of the variances: the center then has a fifth of the whole.
    fewest_runs: int = 750  # Fewer leave the checks little to go on.
    worthwhile_price: float = 0.75  # Of the last, for a shorter count.
    least_overlap: int = 5  # Draws that either side could have made; with fewer, the forecast is a guess.
    # The second opinion.
    opinion_share: float = 0.15  # Of the pilot's work so far...
    opinion_floor: float = 2.5e4  # ...or this, which no user notices.
    out_of_reach: float = 3.0  # Nats above the usual weights; chains seldom enter there.
    fewest_witnesses: int = 3  # Distinct points; one or two may be the luck that Markov's inequality allows.
    worth_a_repair: float = 0.005  # A share of the mass; a fifth of the default standard error.
    repairs: int = 2  # Each is a further set of rounds.
    awkward_maps: int = 3  # So many for one mode suggest that curvature would do better.
    # Annealing, where no map is good.
    hopeless_misfit: float = 10.0  # A variance of ln w, plus a twentieth for each entry, at which bridges fail.
    rounds_before_despair: int = 2  # The first maps are poor for any model.
    most_annealed: int = 300  # Entries; with more, separate maps for the tails still help.
    merged_draws: int = 4000  # For the one map that takes the place of all.
    annealed_points: int = 96  # They give the spread of ln w at each heat to a tenth.
    annealed_share: float = 0.75  # Of them, in effect, after each rise in heat.
    careful_steps: float = (
        0.6  # Of the size that suits the bulk; on a narrowing ridge, 3% of trajectories diverge at 1.
    )
    careful_moves: int = 4  # With those, after which the tails hold their share of the initial points.
    max_heats: int = 300  # A path this long is beyond any budget.
    max_rungs: int = 3000  # The same.
    annealed_variance: float = 2.0  # Of the work along a path; a bridge is cheapest about here.
    # With maps from the curvature.
    latent_points: int = 320  # Each starts two or three runs at the default precision.
    slow_step_points: int = 64  # PyMC's steps take one point at a time.
    resampling_share: float = 0.4  # Of the initial points that stay distinct.
    max_burn_in: int = 20  # Cycles.
    rough_margin: float = 0.6  # A variance of ln w from θ, above which its tails may be beyond the proposals.
    walking_gradients: int = 40_000  # The work of one round of walks in θ: a third of a usual fit by NUTS...
    walking_floor: float = 2e6  # ...or this.
    walking_cycles: tuple[int, int] = (8, 40)  # The fewest and the most in a round.
    fewest_walking_rounds: int = 4  # Before that, noise hides a slow rise of the estimate.
    walking_rounds: int = 6  # By then the estimate rises by less than 0.01.
    most_copies: int = 3  # Of the initial points, where several modes share them.
    jumps_suffice: float = 0.7  # A variance of ln w given θ at which more than half of the proposals are accepted.
    parent_moves: int = 2  # In a cycle, where proposals of everything at once are not enough.
    jumps_help: float = 2.0  # The same, for one in three.
    bridge_suffices: float = 14.0  # A variance of ln w below which annealing costs more than further draws.
    repeats: tuple[int, ...] = (0, 1, 2, 4, 7, 11, 16, 24, 36, 54, 80, 120)  # Further weighings of each final point.
    least_log_ratio: float = 0.25  # Leaves 200 shrinks at the default precision, for the checks to go on.
    loose_variance: float = 0.002  # Above this, the runs are so few that λ = 1 costs nothing.
    latent_center_share: float = 0.85  # The center's variance over the count's.


SETTINGS = PilotSettings()
