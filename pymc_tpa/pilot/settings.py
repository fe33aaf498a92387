"""The tuned numbers of the pilot. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PilotSettings:
    # Budgets.
    share: float = 0.3  # Of what a candidate could save, which it may spend.
    usual_fit: int = 200_000  # Gradients of a fit by NUTS; no saving counts for more...
    usual_compiling: float = 5e6  # ...together with the time that NUTS waits for the compiler.
    unnoticed: float = 3e4  # No user notices so much.
    short_round: float = 3e5  # The first round of draws, and one that tries new maps.
    first_hessians: float = 0.04  # Of the curvature's budget, for its first regression.
    opinion_share: float = 0.15  # Of the pilot's work so far, for the second opinion.
    doomed_patience: float = 0.05  # The share of its budget that a stage gets once a check is sure to fail.
    # Rounds of draws.
    chains: int = 128  # The most, unless a dense factor needs more draws.
    region_chains: int = 32  # The fewest for one region.
    round_share: float = 0.1  # Of the price, within which a round has more chains than the fewest.
    first_leaps: int = 12  # The most in a trajectory, under a map that is soon to be replaced.
    sweep_every: int = 3  # Cycles between sweeps of the integers.
    rounds_in_a_turn: int = 3  # After which candidates are tried, though the maps still change.
    last_rounds: int = 6  # For the chains to settle, once no map is to be added.
    max_turns: int = 16  # Ordinary models take one to three.
    negligible: float = 11.0  # Nats below the whole, at which a region is dropped.
    tame: float = 0.06  # A variance of ln w, or a gain in ln q, at which nothing is left to learn.
    close: float = 0.5  # A variance of ln w at which one round shows all that a second would.
    agreement: float = 0.03  # Nats between two rounds, beyond four standard errors.
    steady_gain: float = 0.2  # Nats for each draw that a refit may gain, plus a tenth of the misfit.
    settled_memory: float = 0.5  # The correlation across a round, above which its draws tell little.
    jumping_misfit: float = 1.0  # A variance of ln w below which independence proposals do the mixing.
    walled: float = 0.1  # A share of a map's draws with no density, above which walls shape the posterior.
    overlap: float = 0.004  # A share of a region's draws that another claims, which joins them.
    heavy_region: float = 0.03  # A share of the mass; lighter regions join no modes, and have no tails that matter.
    max_regions: int = 24  # Each map is evaluated at every draw. Half of them may be pieces.
    # Lost mass.
    too_much_left: float = 0.02  # A share of the mass out of reach, at which the pilot has not settled.
    out_of_reach: float = 3.0  # Nats above the usual weights; chains seldom enter there.
    probed_entries: int = 16  # With more, and no latent map, only parents and stiff entries are probed.
    probes: int = 48  # Points beyond the draws, for each tail.
    probe_distance: float = 1.5  # Standard deviations beyond the outermost draws.
    probe_spread: float = 1.6  # Nats by which the weights may spread there, beyond their usual spread.
    stiffness: int = 4  # Times the median squared force, at which a tail is followed.
    max_tails: int = 5  # Followed at once, for one region.
    outermost: float = 0.15  # The share of the draws that starts a tail's map.
    pushed_chains: tuple[int, int] = (12, 64)  # With the pushes, 100 to 500 points for a fit.
    push_depth: float = 7.0  # Nats below the outermost draws, at which a tail has ended.
    pushes: int = 8  # They reach about four standard deviations further.
    push: float = 0.55  # Standard deviations of the outermost draws.
    suspect_rise: float = 2.5  # A tail's rise in ln w, plus the spread of all, at which its slope is tested.
    # The moves.
    points: tuple[int, int] = (320, 1024)  # Initial ones; each starts two or three runs at the default precision.
    max_sweeps: int = 40  # Of their integers; enough for a hidden chain of 25 states.
    max_cycles: int = 48  # Moves that need more are flagged.
    forgotten: float = 0.05  # A correlation with the parent that adds a few per cent to the count's variance.
    measurable_memory: float = 0.3  # High enough above the noise to extend its decay.
    max_jump_cycles: int = 8  # With more, local moves are cheaper.
    jumps_alone: float = 0.45  # An acceptance rate at which they need no local moves...
    any_jumps: float = 0.02  # ...and at which one in a cycle pays.
    careful_steps: float = 0.6  # Of the size that suits the bulk; on a narrowing ridge, 3% of paths diverge at 1.
    # The center.
    least_log_ratio: float = 0.25  # Leaves 200 shrinks at the default precision, for the checks to go on.
    loose_variance: float = 0.002  # Above this, the runs are so few that λ = 1 costs nothing.
    bridge_suffices: float = 14.0  # A variance of ln w below which annealing costs more than further draws.
    annealed_points: int = 96  # They give the spread of ln w at each heat to a tenth.
    annealed_variance: float = 4.0  # Of a trial's bridge, below which it falls in proportion to the rungs.
    max_rungs: int = 3000  # A longer path is beyond any budget.


SETTINGS = PilotSettings()
