"""Models with many latent variables, on one core with warm caches.

python -m tests.benchmarks.latent families [CASE ...]    real data, against nutpie's fit alone
python -m tests.benchmarks.latent groups --plot FILE     one mixed model, 100 to 100,000 groups, against bridge sampling
"""

import argparse
import resource
from functools import partial

import numpy as np

from tests.benchmarks.common import row, timed, tpa
from tests.benchmarks.peers import bridge_nutpie
from tests.models.latent import intercepts
from tests.models.real_data import APPLIED, BIG

GROUPS = (100, 300, 1000, 3000, 10_000, 100_000)
MOST_FOR_THE_PEER = 1000  # Groups. Its normal proposal needs more draws than there are parameters.


def fit(model, seed, **options):
    import nutpie

    nutpie.sample(nutpie.compile_pymc_model(model), cores=1, seed=seed, progress_bar=False, **{"chains": 4} | options)


def against(peer, name, build):
    """Our seconds and the peer's, if there is one. Compiling is kept out of both, by a short run first."""
    tpa(build()[0], 0, max_time=1e-3, runs=20)
    (model, truth), theirs, their_seconds, ratio = build(), "", np.nan, ""
    result, seconds = timed(tpa, model, 1)
    if peer:
        fit(build()[0], 0, draws=5, tune=20, chains=1)
        estimate, their_seconds = timed(peer, build()[0], 1)
        theirs = f"{estimate[0] - truth:+.2f} ({estimate[1]:.2f}), " if estimate else ""
        theirs, ratio = f"{theirs}{their_seconds:.1f}", f"{seconds / their_seconds:.2f}"
    ours = f"{result.log_evidence - truth:+.3f} ({result.se:.3f}), {seconds:.1f}{', flagged' * (not result.reliable)}"
    row(name, f"{result._work.problem.joint.layout.dim:,}", ours, theirs, ratio)
    return seconds, their_seconds


def groups(path):
    peers = [bridge_nutpie if n <= MOST_FOR_THE_PEER else None for n in GROUPS]
    times = [against(peer, f"{n:,} groups", partial(intercepts, n)) for peer, n in zip(peers, GROUPS)]
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    if path:
        from matplotlib.figure import Figure

        ax = Figure(figsize=(6, 3.6), layout="constrained").subplots()
        for seconds, label in zip(np.transpose(times), ("pymc-tpa", "nutpie + bridge sampling")):
            ax.loglog(GROUPS, seconds, "o-", label=label)
        ax.loglog(GROUPS[2:], times[2][0] * np.array(GROUPS[2:]) / GROUPS[2], ":", color="grey", label="in proportion")
        ax.set(xlabel="groups, of four rows each", ylabel="seconds on one core")
        ax.xaxis.set_major_formatter("{x:,.0f}")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False)
        ax.figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["families", "groups"])
    parser.add_argument("cases", nargs="*", default=list(APPLIED))
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    row("model", "parameters", "pymc-tpa", "peer", "time ratio", header=True)
    for case in arguments.cases if arguments.study == "families" else ():
        against(fit, case, (APPLIED | BIG)[case])
    if arguments.study == "groups":
        groups(arguments.plot)
