"""The first call on a model, against nutpie's first fit of it.

    python -m tests.benchmarks.first_call [gallery] [further] [MODEL ...] [--seconds 120]

Each side runs each model in a new process, and has a cache of its own that is empty when the study begins.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np

from tests.benchmarks.common import row
from tests.models.further import FURTHER
from tests.models.gallery import GALLERY, prior_potentials

GROUPS, SIDES = {"gallery": GALLERY, "further": FURTHER}, ("pymc-tpa", "nutpie")


def measure(side, name, limit):
    """Print the processor's seconds from the built model on, and for this package what came of them."""
    import nutpie

    from pymc_tpa import evidence

    model, (truth, _) = (GALLERY | FURTHER)[name]()
    signal.setitimer(signal.ITIMER_PROF, limit)
    start, told = time.process_time(), []
    if side == "nutpie":
        nutpie.sample(nutpie.compile_pymc_model(model), chains=4, cores=1, seed=1, progress_bar=False)
    else:
        result = evidence(model, random_seed=1, cores=1, quiet=True, prior_potentials=prior_potentials(model))
        error = "unknown" if truth is None else f"{result.log_evidence - truth:+.3f}"
        told = [f"{result._work.problem.joint.layout.dim:,}", error if result.reliable else "flagged"]
    print(json.dumps([time.process_time() - start + sum(os.times()[2:4]), told]))


def both(name, limit, caches):
    """The seconds and the outcome of each side. They run at once, each on one core."""
    running = []
    for side in SIDES:
        variables = {"PYTENSOR_FLAGS": f"base_compiledir={caches}/{side}", "NUMBA_CACHE_DIR": f"{caches}/{side}/numba"}
        variables |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-W", "ignore", "-m", __spec__.name, name, "--side", side, "--seconds", str(limit)]
        running.append(subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.PIPE, text=True))
    outputs = [process.communicate()[0] for process in running]
    stopped = {-signal.SIGPROF: [limit, ["", "stopped"]]}
    return [
        stopped.get(process.returncode, [np.nan, ["", "raised"]])
        if process.returncode
        else json.loads(output.splitlines()[-1])
        for process, output in zip(running, outputs)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", default=list(GROUPS))
    parser.add_argument("--seconds", type=int, default=120, help="at which a side is stopped")
    parser.add_argument("--side", choices=SIDES, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.side:
        sys.exit(measure(arguments.side, arguments.models[0], arguments.seconds))
    row("model", "parameters", "error", "pymc-tpa, s", "nutpie, s", "ratio", header=True)
    ratios = []
    with tempfile.TemporaryDirectory() as caches:
        for name in [name for given in arguments.models for name in GROUPS.get(given, [given])]:
            (ours, told), (theirs, _) = both(name, arguments.seconds, caches)
            ratios.append(ours / theirs)
            cells = (
                f"over {seconds}" if seconds == arguments.seconds else f"{seconds:.1f}" for seconds in (ours, theirs)
            )
            row(name, *told, *cells, f"{ratios[-1]:.2f}")
    print(f"\ngeometric mean of the ratios: {np.exp(np.nanmean(np.log(ratios))):.2f}")
