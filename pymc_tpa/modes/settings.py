"""The tuned numbers of the search for modes. Times are microseconds, as `Space` reckons them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SearchSettings:
    # Climbs.
    climb_memory: int = 6  # Pairs kept by L-BFGS; more gain little on a few dozen steps.
    climb_tolerance: float = 1e-4  # Nats that a step must promise.
    first_step: float = 0.1  # Of the prior's spread, so that a climber stays in its basin.
    armijo: float = 1e-4  # The usual share of the promised rise that a step must deliver.
    idle_steps: int = 3  # One small step may be a line search; three are a peak.
    # Starts.
    knots: int = 33  # Quantiles that smooth a margin of the prior.
    screening_time: float = 2e4  # For points that are screened without a climb...
    most_screened: int = 20_000  # ...and the most of those.
    draws_for_a_screened: int = 6  # One climb from a screened point for so many from the prior.
    fitted_starts: int = 8  # A fit's draws mostly share one mode.
    nearby_starts: int = 4  # As many as `pm.sample` would use.
    widenings: int = 12  # Tries for a finite density, in ever wider and narrower clouds.
    widening_time: float = 1e5  # For each of those.
    # Small basins.
    screened_up_to: int = 64  # Entries; among more, no slope or hop of a few shows another peak.
    nearest_draw: float = 0.03  # Of the way from a peak to a draw of the prior.
    # The search.
    max_rough_regions: int = 16  # Each needs chains of its own in every round.
    negligible: float = 14.0  # Nats below the heaviest mode: a millionth of its mass.
    gaussian_enough: float = 1.2  # The standard deviation of ln w under a normal fit that needs no chains.
    unseen: float = 0.005  # A share of the mass in peaks reached once, above which the search goes on.
    hoppers: int = 10  # Two or more must agree, or the peak counts as reached once.
    most_climbs: int = 96  # They find a basin of a thirtieth of the prior 19 times in 20.
    most_blind_climbs: int = 192  # Without slopes, there is no test for small basins to stand in for half.
    step_time: float = 2e3  # For one step of all climbers.
    step_numbers: int = 8000  # The same, in entries.
    fewest_climbs: int = 16  # Enough that one mode is reached twice.
    doublings: int = 5  # Of the climbs, while modes reached once hold real mass.
    rugged_doublings: int = 3  # Always done among very many peaks, where a heavy one may draw one climb in 150.
    most_step_time: float = 3e4  # Beyond this, no further doubling.
    climb_steps: tuple[int, int] = (20, 120)  # The most are enough for a smooth peak; a funnel never ends.
    climbing_time: float = 1e6  # For all the steps of all climbers.
    blind_time: float = 1e5  # For one sweep of all chains, where there are no slopes.
    dearest_slopes: float = 1e3  # An evaluation so dear is not spent on small basins.
    slopes_time: float = 8e4  # A tenth of a second for those...
    most_slopes: int = 60_000  # ...and the most points.
    widest_peak: int = 8  # In spreads of the prior; bounds the mass of a peak from its height.
    normal_draws: int = 256  # Starts for the chains of a normal peak.
    chain_window: int = 10  # Draws in a window of adaptation.
    fewest_fitted: int = 200  # Distinct draws of a fit, to stand in for chains.
    fewest_for_curves: int = 400  # Draws needed to fit more than a linear map.
    # Peaks.
    valley: float = 0.7  # Nats; a shallower dip parts no modes.
    screened_share: int = 40  # One in so many screened points is grouped into hills.
    hessian_step: float = 0.03  # Standard deviations, for differences of the gradient.
    misfit_draws: int = 64  # They give the spread of ln w to a tenth.
    # Exploring chains.
    first_leap: float = 0.3  # In scales; it falls with the fourth root of the dimension.
    walk_acceptance: float = 0.3  # Near the optimum for random walks...
    leap_acceptance: float = 0.7  # ...and for Hamiltonian steps.
    integer_steps: int = 6  # The fewest between two moves of the real entries.
    leaps: int = 6  # Few, as these chains need only to arrive.
    overlap: int = 9  # Squared standard deviations within which two chains share a region.
    # Integrability.
    far: float = 1e6  # Widths from the top, where a tail is read...
    far_log: float = 60.0  # ...and the distance on a log scale.
    all_axes_up_to: int = 200  # Entries; with more, only improper ones are followed out.
    nudge: float = 1e-13  # Relative; a few hundred roundings.
    noise: float = 0.05  # Nats that such a nudge may move a true density.
    far_floor: int = 200  # Nats below the top, at which a tail has certainly ended.
    least_fall: float = 0.003  # Beyond the borderline tail, for rounding.
    far_on_a_log_scale: int = 10  # Draws nearer than this cannot underflow soon.
    # Telling modes apart, for the report.
    reported_valley: float = 2.0  # Nats below both ends.
    neighbours: int = 6  # That each point tries to reach.
    smallest_mode: float = 0.03  # Fewer of the draws than this, cut off from the rest, are outliers.
    separation_time: float = 2e5  # This is only for the report, so it is kept short...
    most_separated: int = 400  # ...and to so many points.
    in_large_pieces: float = 0.85  # With fewer of the points in large pieces, it is one thin ridge.
    # Labels.
    max_labels: int = 20  # Their permutations outnumber any count of modes.
    max_tries: int = 256  # Choices of the axes along which labels lie.
    random_keys: int = 300  # Directions tried for sorting the labels.
    wide_gap: int = 12  # Standard deviations; a wider gap is no better.
    # Hopping.
    hop_rounds: int = 10  # Each may get one more group of entries right.
    idle_hops: int = 3  # Rounds without gain, after which a point gives up.
    climbs_for_a_hop: int = 4  # One for each of the three sharpest entries, and one at random.
    hop_time: float = 2e4  # Of screening, for each point in a round.
    # The second opinion.
    fewest_tempered: int = 64  # A smaller population tells nothing...
    most_tempered: int = 2000  # ...and this one resolves a thousandth of the mass.
    kept_by_tempering: float = 0.5  # The effective share of the population after each rise in heat.
    max_heats: int = 40  # A population that needs more will not arrive.
    usual_heats: int = 12  # For reckoning the cost.
    degrees: int = 3  # Of the Student margins of the wide density.


SETTINGS = SearchSettings()
