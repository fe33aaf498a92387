"""Calls of a likelihood in plain Python, beside nested sampling. Each method runs until it ends by itself.

    python -m tests.benchmarks.calls [PROBLEM ...] [--seeds 1] [--only METHOD ...]

nautilus has 1,000 live points and one network, discards its exploration, and stops at 2,000 effective draws, which
gives about our default error. dynesty has 125 live points, and a much larger error. It takes random walks in place of
its default uniform draws, which after a million calls on `spectral_line` were still far from the end.
"""

import argparse

import numpy as np

from tests.benchmarks.common import row, tpa
from tests.models.plain_functions import PLAIN


def pymc_tpa(problem, seed):
    result = tpa(problem.model(vectorized=True), seed)
    return result.log_evidence if result.reliable else np.nan, result.se, result.likelihood_calls


def nautilus(problem, seed):
    from nautilus import Sampler

    options = {"n_live": 1000, "n_networks": 1, "vectorized": True, "seed": seed}
    sampler = Sampler(from_the_unit_cube(problem), problem.function, len(problem.low), **options)
    sampler.run(n_eff=2000, discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5, sampler.n_like


def dynesty(problem, seed):
    from dynesty import NestedSampler

    rng = np.random.default_rng(seed)
    sampler = NestedSampler(
        problem.function, from_the_unit_cube(problem), len(problem.low), nlive=125, sample="rwalk", rstate=rng
    )
    sampler.run_nested(print_progress=False)
    return sampler.results.logz[-1], sampler.results.logzerr[-1], sampler.ncall


def from_the_unit_cube(problem):
    return lambda u: problem.low + u * (problem.high - problem.low)


def cell(method, problem, seeds):
    """The mean calls, the root mean square error, and the error that was reported."""
    values, errors, calls = np.transpose([method(problem, seed) for seed in range(seeds)])
    if np.isnan(values).any():
        return f"{calls.mean():,.0f}; flagged"
    return f"{calls.mean():,.0f}; {np.sqrt(np.mean((values - problem.truth) ** 2)):.3f} ({errors.mean():.3f})"


METHODS = {method.__name__: method for method in (pymc_tpa, nautilus, dynesty)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", default=list(PLAIN))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="*", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    row("problem", "parameters", *arguments.only, header=True)
    for name in arguments.problems:
        problem = PLAIN[name]()
        row(name, len(problem.low), *(cell(METHODS[method], problem, arguments.seeds) for method in arguments.only))
