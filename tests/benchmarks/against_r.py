"""The first call of `compare_terms` against R's BayesFactor, in the processor's seconds on one core, imports aside.

    python -m tests.benchmarks.against_r [--seconds 120]

It needs `Rscript` with that package; Debian has it as r-cran-bayesfactor.
"""

import argparse
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from tests.benchmarks.common import row
from tests.models.real_data import table


def mixed_design(people):
    """Two groups of people, each measured under three conditions."""
    rng, person = np.random.default_rng(0), np.repeat(np.arange(people), 3)
    data = pd.DataFrame(
        {"id": person, "within": np.tile(list("abc"), people), "between": np.array(["p", "q"])[person % 2]}
    )
    return data.assign(y=rng.normal(size=people)[person] + 0.2 * (data.within == "a") + rng.normal(size=len(person)))


def public(package, name, *factors):
    data = pd.DataFrame(table(package, name)).drop(columns="rownames", errors="ignore")
    return data.assign(**{factor: "level " + data[factor].astype(str) for factor in factors})


MIXED = "y ~ within * between + (1|id)", "anovaBF(y ~ within * between + id, transform(d, id = factor(id)), 'id')"
# The data, our formula, and R's call.
CASES = {
    "two samples": (
        lambda: public("datasets", "sleep", "group"),
        "extra ~ group",
        "ttestBF(formula = extra ~ group, data = d)",
    ),
    "two factors": (
        lambda: public("datasets", "ToothGrowth", "dose"),
        "len ~ supp * dose",
        "anovaBF(len ~ supp * dose, d)",
    ),
    "2 × 2 × 2 in blocks": (
        lambda: public("datasets", "npk", "N", "P", "K", "block"),
        "`yield` ~ N * P * K + (1|block)",
        "anovaBF(yield ~ N * P * K + block, d, 'block')",
    ),
    "10 predictors": (lambda: public("datasets", "mtcars"), "mpg ~ .", "regressionBF(mpg ~ ., d)"),
    "15 predictors": (lambda: public("MASS", "UScrime"), "y ~ .", "regressionBF(y ~ ., d)"),
    "mixed design, 200 people": (lambda: mixed_design(200), *MIXED),
    "mixed design, 3,000 people": (lambda: mixed_design(3000), *MIXED),
}
IN_R = (
    "suppressMessages(library(BayesFactor)); options(BFprogress = FALSE); set.seed(0); "
    "d <- read.csv('{path}', stringsAsFactors = TRUE); took <- system.time(found <- {call}); "
    "cat(max(extractBF(found, logbf = TRUE)$bf), took[1] + took[2])"
)


def ours(name):
    from pymc_tpa import compare_terms

    data, start = CASES[name][0](), time.process_time()
    found = compare_terms(CASES[name][1], data, reference="1", precision=0.03, cores=1, quiet=True, random_seed=0)
    assert found["reliable"].all()
    print(found["log_bf"].drop("1").max(), time.process_time() - start, len(found))


def figures(command, limit):
    try:
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=limit, check=True).stdout.split()
    except subprocess.TimeoutExpired:
        return None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=120, help="at which a side is stopped")
    parser.add_argument("--ours", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.ours:
        sys.exit(ours(arguments.ours))
    row("analysis", "models", "best log BF", "R's", "pymc-tpa, s", "R, s", "ratio", header=True)
    for name, (read, _, call) in CASES.items():
        value, seconds, models = map(float, figures([sys.executable, "-m", __spec__.name, "--ours", name], None))
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            read().to_csv(file.name, index=False)
            found = figures(["Rscript", "-e", IN_R.format(path=file.name, call=call)], arguments.seconds)
        theirs, took = map(float, found[-2:]) if found else (np.nan, np.nan)
        peer = (
            (f"{theirs:.2f}", f"{took:.2f}", f"{seconds / took:.2g}")
            if found
            else ("", f"over {arguments.seconds}", "")
        )
        row(name, f"{models:,.0f}", f"{value:.2f}", peer[0], f"{seconds:.2f}", *peer[1:])
