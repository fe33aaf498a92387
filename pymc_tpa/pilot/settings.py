"""The tuned numbers of the pilot. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PilotSettings:
    # The moves.
    max_cycles: int = 48  # Moves that need more are flagged.
    # With maps from the curvature.
    latent_points: int = 320  # Each starts two or three runs at the default precision.
    slow_step_points: int = 64  # PyMC's steps take one point at a time.
    resampling_share: float = 0.4  # Of the initial points that stay distinct.
    max_burn_in: int = 20  # Cycles.
    jumps_suffice: float = 0.7  # A variance of ln w given θ at which more than half of the proposals are accepted.
    jumps_help: float = 2.0  # The same, for one in three.
    bridge_suffices: float = 14.0  # A variance of ln w below which annealing costs more than further draws.
    variance_for_a_rung: float = 0.5  # Leaves a variance of about 2.
    max_rungs: int = 200
    repeats: tuple[int, ...] = (0, 1, 2, 4, 7, 11, 16, 24, 36, 54, 80, 120)  # Further weighings of each final point.
    least_log_ratio: float = 0.25  # Leaves 200 shrinks at the default precision, for the checks to go on.
    loose_variance: float = 0.002  # Above this, the runs are so few that λ = 1 costs nothing.
    latent_center_share: float = 0.85  # The center's variance over the count's.


SETTINGS = PilotSettings()
