"""The prior probability of a submodel, which depends on its size alone."""

import numpy as np
from scipy import special

from pymc_tpa.support.arguments import Array

MODEL_PRIORS = {
    "uniform": "All submodels are equally likely a priori.",
    "beta-binomial": (
        "The prior of the submodels is beta-binomial(1, 1): one with k of the p terms has the weight "
        "k! (p − k)!, which allows for multiplicity."
    ),
}


def log_weights(name: str, terms: int) -> Array:
    """The log prior weight, up to a constant, of one submodel with each number of the ``terms`` that are tested."""
    sizes = np.arange(terms + 1)
    return np.zeros(terms + 1) if name == "uniform" else special.betaln(sizes + 1, terms - sizes + 1)
