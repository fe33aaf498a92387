"""The tuned numbers of the pilot. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PilotSettings:
    # The moves.
    max_cycles: int = 48  # Moves that need more are flagged.
    # The second opinion.
    opinion_share: float = 0.15  # Of the pilot's work so far...
    opinion_floor: float = 2.5e4  # ...or this, which no user notices.
    out_of_reach: float = 3.0  # Nats above the usual weights; chains seldom enter there.
    fewest_witnesses: int = 3  # Distinct points; one or two may be the luck that Markov's inequality allows.
    worth_a_repair: float = 0.005  # A share of the mass; a fifth of the default standard error.
    repairs: int = 2
    awkward_maps: int = 3  # So many for one mode suggest that curvature would do better.
    # Annealing, where no map is good.
    hopeless_misfit: float = 10.0  # A variance of ln w, plus a twentieth for each entry, at which bridges fail.
    rounds_before_despair: int = 2
    most_annealed: int = 300  # Entries; with more, separate maps for the tails still help.
    merged_draws: int = 4000
    annealed_points: int = 96
    annealed_share: float = 0.75  # Of them, in effect, after each rise in heat.
    max_heats: int = 300
    max_rungs: int = 3000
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
    walking_rounds: int = 6
    most_copies: int = 3  # Of the initial points, where several modes share them.
    jumps_suffice: float = 0.7  # A variance of ln w given θ at which more than half of the proposals are accepted.
    jumps_help: float = 2.0  # The same, for one in three.
    bridge_suffices: float = 14.0  # A variance of ln w below which annealing costs more than further draws.
    repeats: tuple[int, ...] = (0, 1, 2, 4, 7, 11, 16, 24, 36, 54, 80, 120)  # Further weighings of each final point.
    least_log_ratio: float = 0.25  # Leaves 200 shrinks at the default precision, for the checks to go on.
    loose_variance: float = 0.002  # Above this, the runs are so few that λ = 1 costs nothing.
    latent_center_share: float = 0.85  # The center's variance over the count's.


SETTINGS = PilotSettings()
