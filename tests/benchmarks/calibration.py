"""Do the errors match the standard errors? Exits 1 if a reliable result is off by more than 4 of them.

python -m tests.benchmarks.calibration [GROUP or CASE ...] [--seeds 3] [--precision 0.05]
python -m tests.benchmarks.calibration --pairs 12   # generated pairs, on data from their own priors
"""

import argparse
import sys
import zlib

import numpy as np

import pymc_tpa as pm_tpa
from tests.benchmarks.common import row, timed, tpa
from tests.models.generated_pairs import generated_pair
from tests.models.reference import select

SIMULATIONS = 100


def check_pairs(count):
    """Whether each pair has a mean posterior probability of one half, by the check of `design`."""
    row("pair", "under H1", "under H0", "mean", "passed", header=True)
    means, passed = [], []
    for seed in range(count):
        words, first, second = generated_pair(seed)
        plan = pm_tpa.design(first, against=second, simulations=SIMULATIONS, random_seed=seed, quiet=True, cores=1)
        means.append(plan.probability.mean())
        passed.append(plan.reliable.all())
        row(words, *(f"{each:.3f}" for each in (*plan.probability, means[-1])), passed[-1])
    error = np.std(means, ddof=1) / count**0.5
    print(f"\n{sum(passed)} of {count} passed; their mean is {np.mean(means):.3f} ± {error:.3f}")
    return all(passed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=["core", "hard", "awkward", "applied", "peaked", "discrete"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--precision", type=float, default=0.05)
    parser.add_argument("--pairs", type=int, help="check so many generated pairs of models instead")
    arguments, everything = parser.parse_args(), []
    if arguments.pairs:
        sys.exit(not check_pairs(arguments.pairs))
    row("case", "mean error", "rms z", "worst z", "covered", "flagged", "seconds", header=True)
    for name, build in select(arguments.cases).items():
        (model, truth), runs = build(), []
        for seed in range(arguments.seeds):
            # Each case has streams of its own, so that the errors of two cases are independent.
            result, seconds = timed(tpa, model, zlib.crc32(name.encode()) + seed, precision=arguments.precision)
            (low, high), error = result.interval(), result.log_evidence - truth
            runs.append((error, error / result.se, low <= truth <= high, not result.reliable, seconds))
        errors, z, covered, flagged, seconds = np.array(runs).T
        spread = f"{np.sqrt(np.mean(z**2)):.2f}", f"{np.abs(z).max():.1f}"
        row(
            name,
            f"{errors.mean():+.3f}",
            *spread,
            f"{covered.sum():.0f}/{len(z)}",
            f"{flagged.sum():.0f}",
            f"{np.median(seconds):.1f}",
        )
        everything += runs
    errors, z, covered, flagged, _ = np.array(everything).T
    trusted = z[flagged == 0]
    print(
        f"\n{len(z)} runs: 95% intervals covered {covered.mean():.1%}, {flagged.sum():.0f} flagged; of the rest, "
        f"mean z {trusted.mean():+.2f}, rms z {np.sqrt(np.mean(trusted**2)):.2f}, worst {np.abs(trusted).max():.1f}"
    )
    sys.exit(bool(np.abs(trusted).max() > 4))
