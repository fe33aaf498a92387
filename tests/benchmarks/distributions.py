"""Run every distribution that PyMC exports as a prior with no data. Exits 1 unless each gives 0 or is refused.

python tests/benchmarks/distributions.py [NAME ...]
"""

import sys
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pymc as pm
from priors import REFUSED, arguments, prior_only

import pymc_tpa as pm_tpa


def outcome(name, seed):
    """A line of the table, and whether it is as it should be."""
    try:
        result = pm_tpa.evidence(prior_only(name), precision=0.02, random_seed=seed, quiet=True, cores=1)
    except ValueError as error:
        expected = name in REFUSED or (name == "Wishart" and pm.__version__.startswith("5"))
        return f"refused: {error}", expected and "'x'" in str(error)
    corrections = "".join(f"; {value:+.3f} for {text}" for text, value in result.corrections.items())
    right = result.reliable and abs(result.log_evidence) < 4 * result.se
    return f"{result.log_evidence:+.3f} ± {result.se:.3f}{corrections}{', not reliable' * (not result.reliable)}", right


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    wrong = []
    for seed, name in enumerate(sys.argv[1:] or arguments()):
        try:
            text, right = outcome(name, seed)
        except Exception as error:
            text, right = f"raised {error!r:.200}", False
        print(f"{name:30}{text}{'' if right else '   <-- WRONG'}", flush=True)
        wrong += [] if right else [name]
    print(f"PyMC {pm.__version__}, wrong: {wrong or 'none'}")
    sys.exit(bool(wrong))
