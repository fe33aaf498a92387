"""Identities of the evidence, on random models and statements. Exits 1 if a reliable result breaks one.

python -m tests.benchmarks.identities [--models 300] [--first-seed 0]
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter

import numpy as np

from tests.benchmarks.common import timed
from tests.models.identities import identity


def outcome(seed):
    """What became of the seed, its z-score, and a description."""
    try:
        told, gap, se, reliable = identity(seed)
    except Exception as error:
        return "crashed", np.nan, repr(error)[:200]
    kind = (
        "skipped" if np.isinf(se) else "flagged" if not reliable else "right" if abs(gap) < 4 * se + 1e-9 else "wrong"
    )
    return kind, gap / (se + 1e-9), told


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=300, help="not counting statements that are refused or certain")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments, counts, scores = parser.parse_args(), Counter(), []
    warnings.simplefilter("ignore")
    for seed in itertools.islice(itertools.count(arguments.first_seed), 2 * arguments.models):
        (kind, z, told), seconds = timed(outcome, seed)
        counts[kind] += 1
        scores += [z] * (kind in ("right", "wrong"))
        print(f"{seed} {kind} z {z:+.1f} {seconds:.1f} s | {told}", flush=True)
        if counts.total() - counts["skipped"] == arguments.models:
            break
    print(f"{dict(counts)}; rms z {np.sqrt(np.mean(np.square(scores))):.2f}, worst {np.abs(scores).max():.1f}")
    sys.exit(bool(counts["wrong"] + counts["crashed"]))
