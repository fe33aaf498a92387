"""Small models that are built for each of many data sets, with their evidences by quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special, stats

N = stats.norm


def participant(seed, trials=None):
    """Choices between two arms with their rewards; yes or no at some levels; and a measurement in each trial."""
    rng = np.random.default_rng(seed)
    trials = trials or int(rng.integers(60, 120))
    level = rng.uniform(-2, 2, trials)
    rate, greed, values = rng.uniform(0.1, 0.6), rng.uniform(2, 6), np.full(2, 0.5)
    arm, reward = np.zeros(trials, int), np.zeros(trials)
    for trial in range(trials):
        arm[trial] = rng.random() < special.expit(greed * (values[1] - values[0]))
        reward[trial] = rng.random() < (0.75 if arm[trial] == trial // 25 % 2 else 0.25)
        values[arm[trial]] += rate * (reward[trial] - values[arm[trial]])
    yes = rng.binomial(1, special.expit(rng.normal(0, 0.5) + (seed % 3 > 0) * level))
    y = rng.normal(rng.normal() + 0.3 * level, rng.uniform(0.5, 2))
    return pd.DataFrame({"id": seed, "level": level, "yes": yes, "y": y, "arm": arm, "reward": reward})


def on_a_grid(log_f, *axes):
    steps = np.prod([axis[1] - axis[0] for axis in axes])
    return special.logsumexp(log_f(*np.meshgrid(*axes, sparse=True, indexing="ij"))) + np.log(steps)


def guesses(rows):
    with pm.Model() as model:
        pm.Bernoulli("yes", logit_p=pm.Normal("bias"), observed=rows.yes.to_numpy())
    return model


def perceives(rows):
    with pm.Model() as model:
        score = pm.Normal("bias") + pm.Normal("slope") * rows.level.to_numpy()
        pm.Bernoulli("yes", logit_p=score, observed=rows.yes.to_numpy())
    return model


def truth_of_choices(rows, has_slope):
    def log_f(bias, slope=0.0):
        scores = (sign * (bias + slope * level) for sign, level in zip(2 * rows.yes - 1, rows.level))
        return sum(map(special.log_expit, scores)) + N.logpdf(bias) + has_slope * N.logpdf(slope)

    return on_a_grid(log_f, *[np.arange(-5, 5, 0.05)] * (1 + has_slope))


def lapses(rows):
    with pm.Model() as model:
        lapse = pm.Beta("lapse", 1, 9)
        seen = pm.math.sigmoid(pm.LogNormal("slope") * (rows.level.to_numpy() - pm.Normal("threshold")))
        pm.Bernoulli("yes", lapse / 2 + (1 - lapse) * seen, observed=rows.yes.to_numpy())
    return model


def line(rows):
    """Its prior is computed from the data."""
    with pm.Model() as model:
        mean = pm.Normal("mean", rows.y.mean(), 2) + pm.Normal("slope") * rows.level.to_numpy()
        pm.Normal("y", mean, pm.LogNormal("noise"), observed=rows.y.to_numpy())
    return model


def truth_of_line(rows):
    variances, axes = np.linalg.eigh(4 + np.outer(rows.level, rows.level))
    scores = axes.T @ (rows.y - rows.y.mean())

    def log_f(t):
        return N.logpdf(t) + N.logpdf(scores, 0, np.sqrt(np.abs(variances) + np.exp(2 * t)[:, None])).sum(1)

    return on_a_grid(log_f, np.arange(-4, 4, 0.01))


def readings(seed):
    """A few readings with heavy tails. In every fourth data set they form two clusters, and the posterior two modes."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 6))
    apart = rng.uniform(3, 8) * (seed % 4 == 3)
    return pd.DataFrame({"y": rng.normal(rng.normal(0, 2) + apart * np.tile([-0.5, 0.5], count), 0.15)})


def location(rows):
    with pm.Model() as model:
        pm.Cauchy("y", pm.Normal("place", 0, 5), 0.2, observed=rows.y.to_numpy())
    return model


def truth_of_location(rows):
    def log_f(place):
        return N.logpdf(place, 0, 5) + stats.cauchy.logpdf(rows.y.to_numpy(), place[:, None], 0.2).sum(1)

    return on_a_grid(log_f, np.arange(-30, 30, 0.004))


def learner(has_two_rates=False, is_sticky=False):
    """The builder of a model that learns the arms' values by the delta rule."""

    def build(rows):
        arm = rows.arm.to_numpy()
        with pm.Model() as model:
            up = pm.Uniform("rate")
            down = pm.Uniform("rate_down") if has_two_rates else 1.0 * up

            def update(chosen, reward, values, up, down):
                change = (reward * up + (1 - reward) * down) * (reward - values[chosen])
                return pt.inc_subtensor(values[chosen], change)

            trials = [pt.as_tensor(arm[:-1]), pt.as_tensor(rows.reward.to_numpy()[:-1])]
            later = pytensor.scan(update, trials, [pt.ones(2, "float64") / 2], [up, down], return_updates=False)
            score = pm.HalfNormal("greed", 5) * pt.concatenate([[0.0], later[:, 1] - later[:, 0]])
            score += pm.Normal("stay") * np.append(0, 2 * arm[:-1] - 1) if is_sticky else 0
            pm.Bernoulli("arm", logit_p=score, observed=arm)
        return model

    return build


LEARNERS = {"one rate": learner(), "two rates": learner(has_two_rates=True), "sticky": learner(is_sticky=True)}


def truth_of_one_rate(rows):
    rates, greeds = np.arange(0.00125, 1, 0.0025), np.arange(0.025, 25, 0.05)
    values, terms = np.full((2, len(rates)), 0.5), stats.halfnorm.logpdf(greeds, 0, 5)
    for arm, reward in zip(rows.arm, rows.reward):
        terms = terms + special.log_expit((values[arm] - values[1 - arm])[:, None] * greeds)
        values[arm] += rates * (reward - values[arm])
    return special.logsumexp(terms) + np.log(0.0025 * 0.05)


# A way to make data sets, a builder, and its evidence.
KNOWN = {
    "guesses": (participant, guesses, lambda rows: truth_of_choices(rows, False)),
    "perceives": (participant, perceives, lambda rows: truth_of_choices(rows, True)),
    "line": (participant, line, truth_of_line),
    "location": (readings, location, truth_of_location),
    "one rate": (participant, LEARNERS["one rate"], truth_of_one_rate),
}
