"""One binary outcome in each group, so that nothing bounds the half-Cauchy scale of the groups' effects.

python -m tests.benchmarks.unbounded_scales [--seeds 2]

Mass hides at large scales, where each effect meets a wall. A run should be flagged, or else right.
"""

import argparse
import itertools

from tests.benchmarks.common import row, tpa
from tests.models.unbounded_scales import model_of, truth_of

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
