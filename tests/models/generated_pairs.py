"""Random pairs of small models for one response, which need no truth: `design` holds them against each other."""

import numpy as np
import pymc as pm

ROWS = 24
PRIORS = {
    "normal": lambda name, scale: pm.Normal(name, 0, scale),
    "Student": lambda name, scale: pm.StudentT(name, nu=5, sigma=scale / 2),
    "Laplace": lambda name, scale: pm.Laplace(name, 0, scale / 2),
    "half-normal": lambda name, scale: pm.HalfNormal(name, scale),
    "uniform": lambda name, scale: pm.Uniform(name, -scale, 2 * scale),
}
FAMILIES = {
    "Bernoulli": lambda score: pm.Bernoulli("y", logit_p=score, observed=np.zeros(ROWS, int)),
    "Poisson": lambda score: pm.Poisson("y", pm.math.exp(score), observed=np.zeros(ROWS, int)),
    "normal": lambda score: pm.Normal("y", score, pm.LogNormal("noise", 0, 0.5), observed=np.ones(ROWS)),
    "gamma": lambda score: pm.Gamma("y", 3, 3 / pm.math.exp(score), observed=np.ones(ROWS)),
}


def generated_pair(seed):
    """Words, and two regressions with their own priors. The second lacks the first's slope."""
    rng = np.random.default_rng(seed)
    family, x = rng.choice(list(FAMILIES)), rng.normal(size=ROWS)
    kinds, scales = rng.choice(list(PRIORS), 3), rng.uniform(0.3, 1, 3)
    with pm.Model() as first:
        FAMILIES[family](PRIORS[kinds[0]]("level", scales[0]) + PRIORS[kinds[1]]("slope", scales[1]) * x)
    with pm.Model() as second:
        FAMILIES[family](PRIORS[kinds[2]]("level", scales[2]))
    return f"{family}; {', '.join(kinds)}", first, second
