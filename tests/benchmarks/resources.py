"""Time and memory, each measured in a new process beside a peer.

    python -m tests.benchmarks.resources [warm] [scaling] [cores]

warm: later calls, at the precision that bridge sampling reports.
scaling: ten times the rows, and ten times the parameters.    cores: a long job on one core and on two.
"""

import json
import resource
import subprocess
import sys

import numpy as np

from tests.benchmarks.common import row, timed, tpa
from tests.benchmarks.peers import PEERS
from tests.models import reference


def child(method, expression, options):
    """Print the seconds from a built model to its evidence, the peak megabytes, the error and the reported error."""
    model, truth = eval(expression, vars(reference))
    if method == "tpa":
        result, seconds = timed(tpa, model, 0, **options)
        value, se = result.log_evidence, result.se
    else:
        (value, se), seconds = timed(PEERS["bridge_nutpie"], model, 0)
    print(json.dumps([seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, value - truth, se]))


def measure(method, expression, **options):
    command = [sys.executable, "-m", "tests.benchmarks.resources", "child", json.dumps([method, expression, options])]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def warm():
    row("case", "precision", "pymc-tpa, s", "nutpie + bridge, s", "ratio", header=True)
    ratios = []
    for name, build in reference.CASES["core"].items():
        theirs = [timed(PEERS["bridge_nutpie"], build()[0], seed) for seed in range(3)]
        precision = float(np.clip(1.96 * np.median([se for (_, se), _ in theirs]), 0.01, 0.05))
        ours = [timed(tpa, build()[0], seed, precision=precision) for seed in range(3)]
        seconds = [np.median([elapsed for _, elapsed in runs]) for runs in (ours, theirs)]
        ratios.append(seconds[0] / seconds[1])
        row(name, f"{precision:.3f}", *(f"{value:.1f}" for value in seconds), f"{ratios[-1]:.2f}")
    print(f"\ngeometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}\n")


def scaling():
    row("model", "seconds", "MB", "error", "bridge: seconds", "MB", "error", "time ratio", header=True)
    for expression in (
        "linear(5, 10_000)",
        "linear(5, 100_000)",
        "hierarchical_counts(100)",
        "hierarchical_counts(1000)",
    ):
        measure("tpa", expression, runs=20)
        ours, theirs = (measure(method, expression) for method in ("tpa", "bridge"))
        cells = [
            cell
            for seconds, peak, error, _ in (ours, theirs)
            for cell in (f"{seconds:.1f}", f"{peak:.0f}", f"{error:+.3f}")
        ]
        row(f"`{expression}`", *cells, f"{ours[0] / theirs[0]:.2f}")


def cores():
    row("job", "one core, s", "two cores, s", "ratio", "same result", header=True)
    for expression, precision in (("logistic_mixed(400)", 0.003), ("hierarchical_counts(100)", 0.0015)):
        measure("tpa", expression, runs=20)
        one, two = (measure("tpa", expression, precision=precision, cores=count) for count in (1, 2))
        row(
            f"`{expression}` to ±{precision}",
            f"{one[0]:.1f}",
            f"{two[0]:.1f}",
            f"{one[0] / two[0]:.2f}",
            one[2:] == two[2:],
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["child"]:
        child(*json.loads(sys.argv[2]))
    else:
        # A child's peak memory starts at its parent's, so `warm`, which works in this process, comes last.
        for study in (scaling, cores, warm):
            if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
                study()
