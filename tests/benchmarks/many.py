"""One model on many data sets: time against a loop of `evidence` at an earlier commit, growth, and coverage.

python -m tests.benchmarks.many [speed] [growth] [learners] [coverage] [--commit 85aee25]

Each measurement has a process of its own, and includes the first call. `speed` needs the repository's history.
"""

import argparse
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

import pymc_tpa as pm_tpa
from tests.benchmarks.common import row
from tests.models import participants
from tests.models.participants import KNOWN, LEARNERS, participant

QUIET = {"random_seed": 0, "quiet": True, "cores": 1}
ROOT = Path(__file__).parents[2]
IN_THE_LOOP = 15  # Data sets. A loop takes as long for each.


def measure(how, name, count):
    """Print the processor's seconds for each data set, and the peak of memory in MB."""
    build = LEARNERS.get(name) or getattr(participants, name)
    data = {seed: participant(seed) for seed in range(count)}
    run = pm_tpa.evidence if how == "loop" else pm_tpa.compare_each
    if how == "loop":
        run(build(data[0]), **QUIET)
    start = time.process_time()
    if how == "loop":
        [run(build(rows), **QUIET) for rows in data.values()]
    else:
        assert run({name: build}, data, **QUIET).reliable.all()
    print((time.process_time() - start) / count, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def measured(package, *arguments):
    command = [sys.executable, "-P", "-m", __spec__.name, "--measure", *map(str, arguments)]
    paths = {"PYTHONPATH": os.pathsep.join(map(str, [package, ROOT]))}
    return np.array(
        subprocess.run(command, env=os.environ | paths, stdout=subprocess.PIPE, check=True).stdout.split(), float
    )


def speed(commit):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "archive", "-o", f"{folder}/old.tar", commit, "pymc_tpa"], cwd=ROOT, check=True)
        with tarfile.open(f"{folder}/old.tar") as archive:
            archive.extractall(folder, filter="data")
        row("model", "parameters", "`compare_each`, ms", "the loop, ms", "ratio", header=True)
        for name, size in (("guesses", 1), ("perceives", 2), ("line", 3), ("lapses", 3)):
            ours, loop = measured(ROOT, "each", name, 100)[0], measured(folder, "loop", name, IN_THE_LOOP)[0]
            row(name, size, f"{1000 * ours:.0f}", f"{1000 * loop:.0f}", f"{ours / loop:.2f}")


def growth():
    row("data sets", "seconds", "peak memory, MB", header=True)
    for count in (100, 1000):
        each, memory = measured(ROOT, "each", "perceives", count)
        row(f"{count:,}", f"{each * count:.1f}", f"{memory:.0f}")


def learners():
    data = {seed: participant(seed, 150 + 3 * seed) for seed in range(40)}
    start, spent = time.perf_counter(), time.process_time()
    table = pm_tpa.compare_each(LEARNERS, data, **QUIET | {"cores": 2})
    print(
        f"40 participants and 3 learners: {time.perf_counter() - start:.0f} s on two cores, of which this process "
        f"worked {time.process_time() - spent:.0f}; {table.reliable.sum()} reliable, {counted(table)} by the count"
    )


def counted(table):
    return sum(method != "importance sampling" for method in table._study["methods"].values())


def coverage():
    row("model", "data sets", "by the count", "flagged", "covered", "rms z", "worst z", header=True)
    for name, count in (("guesses", 100), ("perceives", 100), ("line", 100), ("location", 160), ("one rate", 40)):
        make, build, truth_of = KNOWN[name]
        data = {seed: make(seed) for seed in range(1000, 1000 + count)}
        # Each model has streams of its own, so that the errors of two rows are independent.
        table = pm_tpa.compare_each({name: build}, data, **QUIET | {"random_seed": zlib.crc32(name.encode())})
        truths = np.array([truth_of(rows) for rows in data.values()])
        is_covered = (table.log_evidence_low <= truths) & (truths <= table.log_evidence_high)
        z = ((table.log_evidence - truths) / table.se)[table.reliable]
        scores = f"{np.sqrt(np.mean(z**2)):.2f}", f"{z.abs().max():.1f}"
        row(name, count, counted(table), (~table.reliable).sum(), f"{is_covered.mean():.1%}", *scores)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=["speed", "growth", "learners", "coverage"])
    parser.add_argument("--commit", default="85aee25")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        sys.exit(measure(*arguments.measure[:2], int(arguments.measure[2])))
    studies = {"speed": lambda: speed(arguments.commit), "growth": growth, "learners": learners, "coverage": coverage}
    for study in arguments.studies:
        studies[study]()
