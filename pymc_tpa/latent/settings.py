"""The tuned numbers of the pilot for latent structure. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LatentSettings:
    # The split.
    fewest_latent: int = 25  # With fewer, maps fitted to draws are as quick.
    few_scales: int = 8  # So many variances, and nothing else in θ, are quicker by this way however few the rest.
    max_parents: int = 80  # Fitting θ's margin takes evaluations in proportion to the square of this.
    test_points: int = 4  # A funnel can look concave at any one point.
    jitter: float = 0.5  # Off the initial point, where zeros hide terms of the Hessian.
    rounding: float = 1e-8  # Relative second differences below this are rounding error.
    step: float = 1e-5  # Standard deviations, for differences of the gradient.
    quadratic_step: float = 100.0  # Those are exact for a quadratic, so a long step only spares rounding.
    small_block: int = 4  # Entries; so few go to θ even if they could be latent...
    few_parents: int = 12  # ...while θ is no larger than this.
    directions: int = 4  # In which concavity is tested, for each variable.
    # Newton's method.
    newton_iterations: int = 40  # From a poor start, a Poisson rate gains one nat in each.
    newton_tolerance: float = 1e-9  # Nats. The margin is differenced, so it must be far better than 0.001.
    usual_iterations: int = 4  # For reckoning the cost.
    halvings: int = 12  # Of a step that does not rise.
    colours_for_a_step: int = 4  # A factor is reused for one more step for each so many gradients that it took...
    reused_steps: int = 8  # ...up to this many.
    worth_a_basis: int = 12  # Colours; with fewer, a Hessian is cheap as it is.
    max_basis: int = 48  # A noncentered model with k scales needs about k²/2.
    basis_numbers: int = 12_000_000  # About 100 MB.
    numbers_at_once: int = 1_500_000  # Arrays of about 12 MB.
    # The modes of θ.
    stage_gradients: int = 4000  # The work of one stage: a thirtieth of a usual fit by NUTS...
    stage_floor: float = 1.5e5  # ...or this, which no user notices.
    fewest_climbs: int = 3  # Two must agree, and one may fail.
    most_climbs: int = 24  # They find a basin of a tenth of the prior nine times in ten.
    climb_evaluations: int = 100  # Before a restart, with new scales.
    restarts: int = 4
    slope_step: float = 1e-4  # Of an entry's scale.
    climb_tolerance: float = 0.003  # Nats gained in an iteration.
    settled_height: float = 0.3  # Nats gained since a restart.
    near_a_peak: float = 20.0  # Nats below a known peak, at which a climb looks whether it leads there.
    negligible: float = 14.0  # Nats below the heaviest mode.
    max_modes: int = 64
    most_unseen: float = 0.02  # A share of the mass in modes reached once, above which the wider search takes over.
    concavity_points: int = 200  # At which the slope in u is tested to lead to its mode.
    climbing_time: float = 1e3  # For one step of all climbs in u...
    latent_climbs: tuple[int, int] = (12, 96)  # ...and the fewest and most of those.
    latent_climb_steps: int = 50  # Enough to leave no doubt of the basin.
    far: float = 25.0  # On a log scale, or in deviations otherwise, where an improper entry must have no mass left.
    # θ's margin.
    patience: int = 5  # Times the usual draws, for a model that other maps fitted poorly.
    worth_a_repair: float = 0.003  # A share of the mass that a second opinion finds out of reach.
    recenterings: int = 6  # Each can widen the map threefold.
    most_widening: float = 3.0  # A flat or convex direction says only that the map is too narrow.
    longest_step: float = 4.0  # Standard deviations; the regression knows nothing beyond them.
    small_step: float = 0.3  # Squared length, for each entry, below which a normal fit has settled.
    large_step: float = 0.7  # The same, above which the polynomials are fitted again.
    draws_for_a_coefficient: float = 2.0  # In regressions on exact values.
    regression_share: float = 0.75  # Of the draws that count in those.
    fewest_draws: int = 80  # In a round, however dear the margin is.
    most_draws: int = 600
    rounds: int = 6
    exploring_share: float = 0.4  # Of a round's draws, which come from wider maps...
    exploring_width: float = 2.2  # ...by this, over the root of the number of entries.
    defensive_share: float = 0.06  # The same for the final maps; it adds about that to the variance of ln w.
    defensive_width: float = 1.8
    good_margin: float = 0.08  # A variance of ln w at which a better map would save nothing.
    calm_weights: float = 8.0  # The largest weight over the typical one.
    heaviest_draw: float = 0.02  # A share of all the weight, above which the margin has not settled.
    resampled: int = 2000  # Draws handed to the fit of a map.
    fewest_effective: int = 8  # Draws for each entry, below which the weights are tempered.
    worth_splitting: float = 0.3  # The variance of ln w at which one map is cut into several...
    effective_to_split: int = 60  # ...given so many draws for each entry...
    max_pieces: int = 14  # ...and fewer maps than this.
    # The latent entries given θ.
    max_degree: int = 4
    max_polynomials: int = 110  # All quadratics in 13 entries.
    factor_numbers: int = 4_000_000  # Coefficients of L; more are slower than a gradient.
    interpolated_width: float = 1.0  # As `exploring_width`, for the points of interpolation.
    out_of_reach: float = 3.0  # Nats; where the interpolated map is off by more, no proposal gets in.
    tolerated_mass: float = 0.001  # So far off; a twenty-fifth of the default standard error.
    test_numbers: int = 100_000_000  # Nonzeros of L over all the tests of the interpolation.
    tolerated_variance: float = 0.15  # Of ln w, from interpolation.
    tolerated_before_warps: float = 1.0  # The same, where the warps will take up most of it.
    rich_interpolation: int = 260  # Hessians, for a second try; far fewer than a count with fresh ones takes.
    test_draws: int = 48  # They give a variance to a fifth.
    sharing_scores: int = 12  # Draws of θ that share one z.
    corrections: int = 4  # Rounds of warps and θ's margin in turn.
    skew_polynomials: int = 10  # All quadratics in 3 entries.
    skew_steps: int = 10
    worthwhile_fall: float = 0.6  # Of the variance in one step; if less is gained, more polynomials are tried.
    skew_rate: float = 0.85  # Full steps overshoot where the conditionals are far from normal.
    skew_ridge: float = 0.5  # Damps the coefficients that only the tails inform.
    most_force: float = 4.0  # On one entry; more is the work of a cliff.
    draws_for_a_warp: int = 100  # For each polynomial; the noise then adds about a tenth to the variance.
    warp_time: float = 2e5  # For one step; within it, up to four times those draws.
    good_conditional: float = 0.05  # A variance of ln w given θ that is not worth lowering.
    edge: float = 3.0  # Standard deviations of θ's maps, beyond which a thousandth of the mass should lie.
    edge_share: float = 0.05  # Maps with less of the mass are not tested there.
    edge_draws: int = 24
    edge_variance: float = 5.0  # Times that in the bulk plus 1. With more, chains seldom get in.
    most_variance: float = 10.0  # Beyond this, and...
    most_variance_for_an_entry: float = 0.02  # ...this for each entry, maps fitted to draws do better.


SETTINGS = LatentSettings()
