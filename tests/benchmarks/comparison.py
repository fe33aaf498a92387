"""Error, reported error and time on one core, beside what a PyMC user would run instead.

    python -m tests.benchmarks.comparison [CASE ...] [--seeds 2] [--limit 90] [--only METHOD] [--plot FILE]

Each method runs in a process of its own, after one run that fills the caches. One that passes the limit is stopped.
"""

import argparse
import multiprocessing
import os
import queue

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from tests.benchmarks.common import row, timed, tpa
from tests.benchmarks.peers import PEERS
from tests.models.reference import ALL_CASES, select

CASES = ["beta_binomial", "pima_5", "linear_50", "hierarchical_counts_100", "two_spikes", "mixture_ordered"]
CASES += ["eight_schools_centered", "spike_and_slab", "logistic_mixed_400", "linear_500"]


def ours(model, seed):
    result = tpa(model, seed)
    return result.log_evidence, result.se


METHODS = {"pymc-tpa": ours, "nutpie + bridge": PEERS["bridge_nutpie"]}
METHODS |= {"pm.sample_smc": PEERS["smc"], "dynesty": PEERS["dynesty"], "nautilus": PEERS["nautilus"]}


def work(method, case, seeds, results):
    for seed in (seeds, *range(seeds)):
        model, truth = ALL_CASES[case]()
        try:
            (value, se), seconds = timed(METHODS[method], model, seed)
        except Exception:
            return results.put(None)
        results.put((value - truth, se, seconds))


def measure(method, case, seeds, limit):
    """Root mean square error, median reported error and median seconds; or why there are none."""
    context = multiprocessing.get_context("fork")
    process = context.Process(target=work, args=(method, case, seeds, results := context.Queue()))
    process.start()
    runs = []
    try:
        for _ in range(seeds + 1):
            runs.append(results.get(timeout=limit))
            if runs[-1] is None:
                return "cannot run it"
    except queue.Empty:
        return f"over {limit:g} s"
    finally:
        process.kill()
    errors, reported, seconds = np.array(runs[1:]).T
    return np.sqrt(np.mean(errors**2)), np.median(reported), np.median(seconds)


def plot(table, path):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(10, 5), sharey=True, layout="constrained")
    for offset, (method, marker) in enumerate(zip(METHODS, "osD^v")):
        found = [
            (i + 0.12 * (offset - 2), *cells[method])
            for i, cells in enumerate(table.values())
            if not isinstance(cells[method], str)
        ]
        at, errors, _, seconds = np.reshape(found, (-1, 4)).T
        for panel, values in zip(panels, (errors, seconds)):
            panel.plot(values, at, marker, label=method, ms=6 if offset else 8)
    panels[0].set_yticks(range(len(table)), table)
    panels[0].invert_yaxis()
    for panel, label in zip(panels, ("error of the log evidence (root mean square)", "seconds on one core")):
        panel.set(xscale="log", xlabel=label)
        panel.set_yticks(np.arange(len(table)) + 0.5, minor=True)
        panel.tick_params(axis="y", which="both", length=0)
        panel.grid(axis="y", which="minor", color="0.9")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--limit", type=float, default=90, help="seconds allowed for one run")
    parser.add_argument("--only", choices=METHODS)
    parser.add_argument("--plot")
    arguments, table = parser.parse_args(), {}
    METHODS = {name: method for name, method in METHODS.items() if arguments.only in (None, name)}
    row("error (reported), seconds", *METHODS, header=True)
    for case in select(arguments.cases):
        table[case] = {method: measure(method, case, arguments.seeds, arguments.limit) for method in METHODS}
        row(
            case,
            *(
                cell if isinstance(cell, str) else "{:.3f} ({:.3f}), {:.1f}".format(*cell)
                for cell in table[case].values()
            ),
        )
    if arguments.plot:
        plot(table, arguments.plot)
