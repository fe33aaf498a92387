"""Calibration on generated models. Exits 1 if a reliable result is off by more than 4 standard errors.

python -m tests.benchmarks.generated [--models 400] [--first-seed N] [--precision 0.05] [--pairs] [--without DEVICE]
python -m tests.benchmarks.generated --functions   # likelihoods in plain Python
"""

import argparse
import sys
import time
from contextlib import nullcontext

import numpy as np

from tests.benchmarks.ablation import DEVICES
from tests.benchmarks.common import tpa
from tests.models.generated import FIRST_SEED_OF_ALL_KINDS, generated
from tests.models.generated_functions import generated_function

TRUTH_ERROR = 0.002


def run(seed, precision, other_form=False, functions=False):
    try:
        kind, model, truth = generated_function(seed) if functions else generated(seed, other_form)
    except ArithmeticError as error:
        print(f"{seed} is left out, as it has no truth. {error}", flush=True)
        return None
    start = time.process_time()
    try:
        result = tpa(model, seed, precision=precision)
    except ValueError as error:
        print(f"{seed} {kind} is refused, and counts as flagged. {error}", flush=True)
        return np.nan, False, True, time.process_time() - start
    seconds, (low, high), error = time.process_time() - start, result.interval(), result.log_evidence - truth
    failed = [name for name, check in result.diagnostics.items() if not check.passed]
    z, size = error / np.hypot(result.se, TRUTH_ERROR), result._work.problem.joint.layout.dim
    work = f"{seconds:.1f} s" + f", {result.likelihood_calls:,} calls" * functions
    print(f"{seed} {kind} {size} coordinates: {error:+.3f} z {z:+.1f} {work} {failed or ''}", flush=True)
    return z, low <= truth <= high, bool(failed), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED_OF_ALL_KINDS)
    parser.add_argument("--precision", type=float, default=0.05)
    parser.add_argument("--pairs", action="store_true", help="run each hierarchy both centered and not")
    parser.add_argument("--functions", action="store_true", help="likelihoods in plain Python")
    parser.add_argument("--without", choices=DEVICES, help="switch one device off")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.models)
    with DEVICES[arguments.without].switched_off() if arguments.without else nullcontext():
        runs = {seed: found for seed in seeds if (found := run(seed, arguments.precision, False, arguments.functions))}
        hierarchies = [seed for seed in runs if arguments.pairs and "mixed" in generated(seed)[0]]
        gaps = [(runs[seed][0] - run(seed, arguments.precision, True)[0]) / 2**0.5 for seed in hierarchies]
    z, covered, flagged, seconds = np.array(list(runs.values())).T
    trusted = z[flagged == 0]
    print(
        f"{len(z)} models in {seconds.sum():.0f} s: {flagged.sum():.0f} flagged; "
        f"of the rest, {covered[flagged == 0].mean():.1%} "
        f"covered, mean z {trusted.mean():+.2f}, rms z {np.sqrt(np.mean(trusted**2)):.2f}, worst "
        f"{np.abs(trusted).max():.1f}"
    )
    if gaps:
        print(f"{len(gaps)} pairs: rms z of the difference {np.sqrt(np.mean(np.square(gaps))):.2f}")
    sys.exit(bool(np.abs(trusted).max() > 4))
