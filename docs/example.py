"""Does coaching help? A hypothesis about one model of the eight schools, and a comparison of two."""

import pymc as pm

import pymc_tpa as pm_tpa

# Rubin's (1981) effects of coaching, and their standard errors.
effect, error = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]

with pm.Model() as pooled:
    pm.Normal("effect", pm.Normal("mu", 0, 5), error, observed=effect)

print(pm_tpa.hypothesis(pooled, "mu > 0", against="mu = 0", random_seed=1))

with pm.Model() as varying:
    theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), shape=8)
    pm.Normal("effect", theta, error, observed=effect)

print(pm_tpa.bayes_factor(pooled, varying, names=("pooled", "varying"), random_seed=2))
