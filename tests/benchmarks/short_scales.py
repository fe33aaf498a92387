"""The bias on a factor model whose posterior has many thin tails, none of which holds much mass.

python -m tests.benchmarks.short_scales [--seeds 20] [--precision 0.02]
"""

import argparse

import numpy as np

from tests.benchmarks.common import row, tpa
from tests.models.short_scales import model_of, truth_of

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--precision", type=float, default=0.02)
    arguments = parser.parse_args()
    results = [tpa(model_of(), seed, precision=arguments.precision) for seed in range(arguments.seeds)]
    errors = np.array([result.log_evidence - truth_of() for result in results])
    row("mean error", "its standard error", "reported error", "flagged", header=True)
    row(
        f"{errors.mean():+.4f}",
        f"{errors.std(ddof=1) / len(errors) ** 0.5:.4f}",
        f"{np.mean([result.se for result in results]):.4f}",
        sum(not result.reliable for result in results),
    )
