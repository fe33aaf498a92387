"""The search among submodels: against the full list of UScrime's 32,768, and its time for many predictors.

python -m tests.benchmarks.search [coverage] [time] [--seeds 20]
"""

import argparse
import time

import numpy as np
import pandas as pd

import pymc_tpa as pm_tpa
from tests.benchmarks.common import row
from tests.models.real_data import table


def coverage(seeds):
    data = pd.DataFrame(table("MASS", "UScrime")).drop(columns="rownames", errors="ignore")
    listed = pm_tpa.compare_terms("y ~ .", data)
    truth = pm_tpa.inclusion(listed).probability
    terms, models, errors, has_the_best, flagged = [], [], [], 0, 0
    for seed in range(seeds):
        found = pm_tpa.compare_terms("y ~ .", data, search=True, random_seed=seed, quiet=True)
        included = pm_tpa.inclusion(found)
        terms += list(truth.between(included.probability_low, included.probability_high))
        models += list(listed.probability[found.index].between(found.probability_low, found.probability_high))
        errors.append((included.probability - truth).abs().max())
        has_the_best += list(found.index[:100]) == list(listed.index[:100])
        flagged += not found.reliable.all()
    row("seeds", "flagged", "the best 100 found", "terms covered", "submodels covered", "worst error", header=True)
    row(seeds, flagged, has_the_best, f"{np.mean(terms):.1%}", f"{np.mean(models):.1%}", f"{max(errors):.3f}")


def predictors(count, rows):
    """Each has a correlation of 0.6 with the one before, and every tenth has an effect."""
    rng = np.random.default_rng(count)
    x = rng.normal(size=(rows, count))
    for column in range(1, count):
        x[:, column] = 0.6 * x[:, column - 1] + 0.8 * x[:, column]
    return pd.DataFrame(x).add_prefix("x").assign(y=0.3 * x[:, ::10].sum(1) + rng.normal(size=rows))


def times():
    with_factors = predictors(30, 300)
    for name in with_factors.columns[:30:3]:
        with_factors[name] = pd.qcut(with_factors[name], 3, ["low", "mid", "top"])
    cases = {
        "50 predictors": ("y ~ .", predictors(50, 200), "uniform"),
        "200 predictors": ("y ~ .", predictors(200, 600), "uniform"),
        "200 predictors, beta-binomial": ("y ~ .", predictors(200, 600), "beta-binomial"),
        "20 predictors and their 190 products": ("y ~ (.)**2", predictors(20, 600), "beta-binomial"),
        "10 predictors and their 165 products of two and three": ("y ~ (.)**3", predictors(10, 600), "uniform"),
        "the same, beta-binomial": ("y ~ (.)**3", predictors(10, 600), "beta-binomial"),
        "20 predictors and 10 factors": ("y ~ .", with_factors, "uniform"),
    }
    row("design", "seconds", "widest half-interval of a term", "reliable", header=True)
    for name, (formula, data, prior) in cases.items():
        start = time.process_time()
        found = pm_tpa.compare_terms(formula, data, prior=prior, random_seed=0, quiet=True, cores=1)
        seconds = time.process_time() - start
        included = pm_tpa.inclusion(found)
        widest = (included.probability_high - included.probability_low).max() / 2
        row(name, f"{seconds:.1f}", f"{widest:.3f}", found.reliable.all())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["time", "coverage"])
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    for study in arguments.studies:
        times() if study == "time" else coverage(arguments.seeds)
