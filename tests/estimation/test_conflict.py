"""Where the prior is in conflict with the data, the mode at the data is found, and the user is told."""

import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_tpa as pm_tpa
from tests.models.conflicts import CONFLICTS
from tests.models.known import assert_right, estimate, slow_but

pytestmark = pytest.mark.filterwarnings("ignore:The prior of .* is in conflict")


@pytest.mark.parametrize("name", slow_but(CONFLICTS, "mean", "both count"))
def test_the_evidence(name):
    model, truth = CONFLICTS[name]()
    assert_right(estimate(model), truth)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_in_any_unit(unit):
    y = unit * CONFLICTS["mean"]()[0]["y"].tag.observations.data
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", 0, 10 * unit), pm.HalfCauchy("sigma", 10 * unit), observed=y)
    assert_right(estimate(model), CONFLICTS["mean"]()[1] - len(y) * np.log(unit))


@pytest.mark.parametrize(("name", "words"), [("mean", "posterior lies far out"), ("the noise wins", "fit much better")])
def test_the_user_is_told_whichever_mode_wins(name, words):
    with pytest.warns(UserWarning, match=f"prior of 'b' is in conflict with the data.*{words}"):
        result = estimate(CONFLICTS[name]()[0], precision=0.3)
    assert words in repr(pm_tpa.load(result.idata))


@pytest.mark.slow
def test_a_likelihood_with_no_top_is_no_conflict():
    """With an effect for each observation, the likelihood grows without bound as the noise goes to 0."""
    with pm.Model() as model:
        effects = pm.HalfNormal("tau") * pm.Normal("z", shape=12)
        pm.Normal("y", effects, pm.Gamma("sigma", 2, 2), observed=np.linspace(-2, 2, 12))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert not estimate(model, precision=0.3).notes
