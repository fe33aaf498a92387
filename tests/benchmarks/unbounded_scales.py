"""One binary outcome in each group, so that nothing bounds the half-Cauchy scale of the groups' effects.

python -m tests.benchmarks.unbounded_scales [--seeds 2]

Mass hides at large scales, where each effect meets a wall. A run should be flagged, or else right.
"""

import argparse
import itertools

import numpy as np
import pymc as pm
from scipy import special, stats

from tests.benchmarks.common import row, tpa
from tests.models.generated import effects

# The groups, those whose outcome is 1, the half-Cauchy's scale, and whether the effects are centered.
CASES = [
    (12, 7, 1.0, False),
    (30, 17, 0.3, True),
    (30, 17, 1.0, False),
    (60, 33, 1.0, False),
    (120, 66, 0.3, False),
    (120, 66, 1.0, True),
    (120, 90, 1.0, False),
    (300, 160, 1.0, False),
]


def model_of(groups, ones, scale, centered):
    with pm.Model() as model:
        mu, sd = pm.Normal("mu", 0, 3), pm.HalfCauchy("sd", scale)
        pm.Bernoulli("y", logit_p=mu + effects("u", sd, groups, centered), observed=np.arange(groups) < ones)
    return model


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = itertools.count()
    row("groups", "ones", "scale", "centered", "error", "reported error", "failed checks", header=True)
    for case in CASES:
        truth = truth_of(*case[:3])
        for seed in itertools.islice(seeds, parser.parse_args().seeds):
            result = tpa(model_of(*case), seed)
            failed = ", ".join(name for name, check in result.diagnostics.items() if not check.passed)
            row(*case, f"{result.log_evidence - truth:+.3f}", f"{result.se:.3f}", failed)
