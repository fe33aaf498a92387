"""The first call of each analysis against R's BayesFactor, in the processor's seconds on one core, imports aside.

    python -m tests.benchmarks.against_r [--seconds 120] [--only-tests]

It needs `Rscript` with that package; Debian has it as r-cran-bayesfactor.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial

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
# Our call, and R's, on the columns x and y of these data.
PAIRS = pd.DataFrame(np.random.default_rng(0).normal([0.4, 0], size=(40, 2)), columns=["x", "y"])
TESTS = {
    "t_test": (lambda test, x, y: test(x, y), "ttestBF(d$x, d$y)"),
    "correlation_test": (lambda test, x, y: test(x, y), "correlationBF(d$x, d$y)"),
    "proportion_test": (lambda test, *_: test(682, 925, 0.75), "proportionBF(682, 925, 0.75)"),
    "contingency_test": (
        lambda test, *_: test([[12, 7, 2], [3, 9, 8]], sampling="rows"),
        "contingencyTableBF(rbind(c(12, 7, 2), c(3, 9, 8)), 'indepMulti', 'rows')",
    ),
}
REPEATS = 200
AGAIN_IN_R = "; again <- system.time(for (i in 1:{repeats}) {call}); cat('', (again[1] + again[2]) / {repeats})"
IN_R = (
    "suppressMessages(library(BayesFactor)); options(BFprogress = FALSE); set.seed(0); "
    "d <- read.csv('{path}', stringsAsFactors = TRUE); took <- system.time(found <- {call}); "
    "cat(max(extractBF(found, logbf = TRUE)$bf), took[1] + took[2])"
)


def our_test(name):
    """Print the log Bayes factor, the seconds of the first call, and those of a later one."""
    import pymc_tpa

    call = partial(TESTS[name][0], getattr(pymc_tpa, name), PAIRS.x, PAIRS.y)
    start = time.process_time()
    log_bf, first = call().log_bf, time.process_time()
    assert all(call().log_bf == log_bf for _ in range(REPEATS))
    print(log_bf, first - start, (time.process_time() - first) / REPEATS)


def in_r(data, call, limit, more=""):
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        data.to_csv(file.name, index=False)
        return figures(["Rscript", "-e", IN_R.format(path=file.name, call=call) + more], limit)


def compare_tests():
    row("test", "log BF", "R's", "first call, ms", "R's", "ratio", "later calls, ms", "R's", "ratio", header=True)
    for name, (_, call) in TESTS.items():
        value, *seconds = map(float, figures([sys.executable, "-m", __spec__.name, "--ours", name], None))
        theirs, *took = map(float, in_r(PAIRS, call, None, AGAIN_IN_R.format(repeats=REPEATS, call=call))[-3:])
        times = [text for a, b in zip(seconds, took) for text in (f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", f"{a / b:.2f}")]
        row(f"`{name}`", f"{value:.4f}", f"{theirs:.4f}", *times)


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
    parser.add_argument("--only-tests", action="store_true", help="leave out the formulas")
    parser.add_argument("--ours", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.ours:
        sys.exit((our_test if arguments.ours in TESTS else ours)(arguments.ours))
    compare_tests()
    if arguments.only_tests:
        sys.exit()
    row("analysis", "models", "best log BF", "R's", "pymc-tpa, s", "R, s", "ratio", header=True)
    for name, (read, _, call) in CASES.items():
        value, seconds, models = map(float, figures([sys.executable, "-m", __spec__.name, "--ours", name], None))
        found = in_r(read(), call, arguments.seconds)
        theirs, took = map(float, found[-2:]) if found else (np.nan, np.nan)
        peer = (
            (f"{theirs:.2f}", f"{took:.2f}", f"{seconds / took:.2g}")
            if found
            else ("", f"over {arguments.seconds}", "")
        )
        row(name, f"{models:,.0f}", f"{value:.2f}", peer[0], f"{seconds:.2f}", *peer[1:])
