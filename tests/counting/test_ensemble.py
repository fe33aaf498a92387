"""Where the runs start."""

import numpy as np
import pytest

from pymc_tpa.counting.ensemble import Order, _first_draws
from tests.models.generated import generated
from tests.models.known import estimate


@pytest.mark.parametrize("links", [1, 8])
def test_along_a_chain_the_initial_point_is_forgotten_at_no_further_cost(links, nested):
    work = nested[0]["first 3"]._work
    plan, rng, runs, stay, moved = work.progress.integrals[0].plan, np.random.default_rng(0), 4000, 0.7, []
    target = plan.target(work.problem.joint.density)

    def lazy(points, balls):
        moved.append(len(points))
        return points.updated(rng.random(len(points)) > stay, target.reference(balls, rng))

    live, family = _first_draws(plan, target, Order((0,), 0, runs, 50, 0, links), lazy)
    unmoved = (live.x == plan.x[family]).all(1).reshape(links, -1).mean(0)
    expected = np.mean(stay ** np.arange(1, links + 1))
    assert sum(moved) == len(live) == runs
    assert abs(unmoved.mean() - expected) < 4 * unmoved.std() / len(unmoved) ** 0.5


@pytest.mark.slow
def test_the_error_of_the_pilots_draws_does_not_outlast_a_tight_count():
    """This pilot leaves too few points in the neck of a funnel: runs that all began at them would be 0.02 low."""
    _, model, truth = generated(3029)
    result = estimate(model, random_seed=3029, precision=0.01)
    assert result.reliable
    assert abs(result.log_evidence - truth) < 3 * result.se
