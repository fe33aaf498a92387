"""A questionnaire with three scales of three items each.

With so few items, any one of them may measure its trait almost without noise. So the posterior has nine thin tails.
"""

from functools import cache

import numpy as np
import pymc as pm
from scipy import special, stats

PEOPLE, SCALE_OF_ITEM = 80, np.arange(9) // 3
_rng = np.random.default_rng(0)
ANSWERS = 0.75 * _rng.normal(size=(PEOPLE, 3))[:, SCALE_OF_ITEM] + _rng.normal(0, 0.65, (PEOPLE, 9))


def model_of():
    with pm.Model() as model:
        traits = pm.Normal("traits", shape=(PEOPLE, 3))[:, SCALE_OF_ITEM]
        noise = pm.LogNormal("noise", -0.5, 0.5, shape=9)
        pm.Normal("answers", pm.HalfNormal("weights", shape=9) * traits, noise, observed=ANSWERS)
    return model


def _log_margin(x, answers):
    """The log density of one scale's weights and log noises, with the traits integrated out."""
    weights, log_noise = x[..., :3], x[..., 3:]
    precision, squares = np.exp(-2 * log_noise), answers.T @ answers
    loaded = weights * precision
    information = 1 + (weights * loaded).sum(-1)
    misfit = precision @ np.diag(squares) - (loaded @ squares * loaded).sum(-1) / information
    log_det = np.log(information) + 2 * log_noise.sum(-1) + 3 * np.log(2 * np.pi)
    log_prior = stats.halfnorm.logpdf(weights) + stats.norm.logpdf(log_noise, -0.5, 0.5)
    return log_prior.sum(-1) - (misfit + PEOPLE * log_det) / 2


def _log_evidence(answers, draws=1_000_000):
    """One scale's log evidence, by importance sampling with heavy tails; good to about 0.002.

    That takes too many draws for `oracles.by_importance`, which weighs them one at a time.
    """
    middle, spread = np.repeat([0.7, -0.5], 3), 0.05 * np.eye(6)
    for count in (draws // 10, draws // 5, draws):
        proposal = stats.multivariate_t(middle, spread, df=4, seed=count)
        x = proposal.rvs(count)
        x = x[np.abs(x).max(1) < 8]
        log_w = _log_margin(x, answers) - proposal.logpdf(x)
        shares = special.softmax(log_w)
        middle, spread = shares @ x, 1.5 * np.cov(x.T, aweights=shares)
    return special.logsumexp(log_w) - np.log(draws)


@cache
def truth_of():
    return float(sum(_log_evidence(answers) for answers in np.split(ANSWERS, 3, axis=1)))
