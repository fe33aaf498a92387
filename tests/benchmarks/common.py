"""What the benchmarks share. Importing this puts the tests' models on the path, and quiets PyMC."""

import logging
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pymc  # noqa: F401  (It sets up its logger when imported.)

import pymc_tpa as pm_tpa

logging.getLogger("pymc").setLevel(logging.ERROR)
warnings.simplefilter("ignore")


def tpa(model, seed, **options):
    return pm_tpa.evidence(model, random_seed=seed, **{"quiet": True, "cores": 1} | options)


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def row(*cells, header=False):
    """Print a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |" + f"\n|{'---|' * len(cells)}" * header, flush=True)
