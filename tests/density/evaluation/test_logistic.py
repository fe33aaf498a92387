"""A logistic likelihood is rewritten to take few exponentials, and keeps its values however far out."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import ancestors
from scipy import special

from pymc_tpa.density.evaluation.rewrites import simplified

LOG_ODDS = np.array([-np.inf, -800, -700, -40, -1, 0, 1e-9, 3, 40, 700, 800, np.inf, np.nan])


def functions_in(graphs):
    return [str(each.owner.op) for each in ancestors(graphs) if each.owner]


def test_the_check_of_a_chance_takes_no_sigmoid_and_still_fails_for_nan():
    x = pt.vector("x")
    [holds] = simplified([pt.sigmoid(x) <= 1])
    assert "Sigmoid" not in functions_in([holds])
    assert holds.eval({x: LOG_ODDS}, mode="FAST_COMPILE").tolist() == (special.expit(LOG_ODDS) <= 1).tolist()


def test_a_chance_and_its_complement_share_one_exponential_and_keep_their_digits():
    x = pt.vector("x")
    chances = simplified([pt.sigmoid(x), pt.sigmoid(-x)])
    assert functions_in(chances).count("Exp") == 1
    assert "Sigmoid" not in functions_in(chances)
    with np.errstate(all="ignore"):
        found = [each.eval({x: LOG_ODDS}, mode="FAST_COMPILE") for each in chances]
    np.testing.assert_allclose(found, [special.expit(LOG_ODDS), special.expit(-LOG_ODDS)], rtol=1e-14)
