"""The paper's guarantees, against exact answers. Exits 1 if one fails.

python -m tests.benchmarks.paper
"""

import sys

import numpy as np

from tests.benchmarks.common import pm_tpa, timed
from tests.models.known import Exponential
from tests.models.lattices import enumerated, grid_edges, torus


def omnithermal():
    ising = pm_tpa.Ising.lattice(4, 4, 2.0)
    curve, seconds = timed(pm_tpa.run, ising, epsilon=0.1, delta=1e-6, random_seed=0)
    betas = np.linspace(0, 2, 200_001)
    worst = np.abs(ising.log_partition(curve, betas) - enumerated(grid_edges(4), 16, betas)).max()
    print(
        f"4 x 4, (0.1, 1e-6): k = {curve.runs:,}, N = {curve.count:,}, {seconds:.0f} s, "
        f"worst error {worst:.3f} of {np.log(1.1):.3f}"
    )
    return worst < np.log(1.1)


def critical():
    curve, seconds = timed(pm_tpa.run, pm_tpa.Ising.lattice(16, 16, 1.5, periodic=True), runs=100, random_seed=0)
    betas = np.linspace(0.001, 1.5, 3000)
    truth, (low, high) = torus(16, betas) - 256 * np.log(2), curve.band(betas)
    worst = np.abs(curve.log_ratio_at(betas) - truth).max()
    print(
        f"16 x 16 torus, k = 100: N = {curve.count:,}, {seconds:.0f} s, "
        f"worst error {worst:.2f}, 95% band ±{(high - low)[-1] / 2:.2f}"
    )
    return np.all((low <= truth) & (truth <= high))


def two_phases(epsilon=0.3, delta=0.1, repeats=1000):
    rng, rates = np.random.default_rng(0), []
    for log_ratio in (0.1, 1, 30):
        family = Exponential(log_ratio)
        estimates = [
            pm_tpa.run(family, epsilon=epsilon, delta=delta, random_seed=rng).log_ratio for _ in range(repeats)
        ]
        rates.append(np.mean(np.abs(np.array(estimates) - log_ratio) > np.log1p(epsilon)))
        print(f"two phases, ({epsilon}, {delta}), λ = {log_ratio}: failed {rates[-1]:.3f} of {repeats} trials")
    return max(rates) <= delta


def schedule(runs=25):
    family = Exponential(5000, power=20)
    gaps = -np.diff(family.log_ratio_at(pm_tpa.run(family, runs, random_seed=0).schedule()))[:-1]
    print(
        f"schedule, k = {runs}: {len(gaps)} gaps, mean {gaps.mean():.3f}, sd {gaps.std():.3f} against {runs**-0.5:.3f}"
    )
    return max(abs(gaps.mean() - 1), 2**0.5 * abs(gaps.std() - runs**-0.5)) < 4 / np.sqrt(runs * len(gaps))


if __name__ == "__main__":
    sys.exit(not all([omnithermal(), critical(), two_phases(), schedule()]))
