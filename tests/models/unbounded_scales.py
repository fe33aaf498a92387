"""One binary outcome in each group, so that nothing bounds the half-Cauchy scale of the groups' effects."""

from functools import cache

import numpy as np
import pymc as pm
from scipy import special, stats

from tests.models.generated import effects


def model_of(groups, ones, scale, centered):
    with pm.Model() as model:
        mu, sd = pm.Normal("mu", 0, 3), pm.HalfCauchy("sd", scale)
        pm.Bernoulli("y", logit_p=mu + effects("u", sd, groups, centered), observed=np.arange(groups) < ones)
    return model


@cache
def truth_of(groups, ones, scale):
    """The chance of a 1 is that of a normal plus a logistic exceeding -mu. The narrower is summed over quantiles."""
    mus, step, levels = 0.6 * np.sinh(np.linspace(-4, 4, 401)), 0.05, (np.arange(600) + 0.5) / 600
    terms = []
    for sd in np.exp(np.arange(-12, 12, step)):
        if sd < 2:
            chances = special.expit(mus[:, None] + sd * special.ndtri(levels))
        else:
            chances = special.ndtr((mus[:, None] + special.logit(levels)) / sd)
        chance = chances.mean(1).clip(1e-15, 1 - 1e-15)
        log_f = ones * np.log(chance) + (groups - ones) * np.log1p(-chance) + stats.norm.logpdf(mus, 0, 3)
        log_prior = stats.halfcauchy.logpdf(sd, scale=scale) + np.log(sd * step)
        terms.append(special.logsumexp(log_f, b=np.gradient(mus)) + log_prior)
    return special.logsumexp(terms)
