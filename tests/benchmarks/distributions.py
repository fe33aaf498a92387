"""Run every distribution that PyMC exports as a prior with no data. Exits 1 unless each gives 0 or is refused.

python -m tests.benchmarks.distributions [NAME ...]
"""

import sys

import pymc as pm

from tests.benchmarks.common import tpa
from tests.models.priors import REFUSED, arguments, prior_only


def outcome(name, seed):
    """A line of the table, and whether it is as it should be."""
    try:
        result = tpa(prior_only(name), seed, precision=0.02)
    except ValueError as error:
        expected = name in REFUSED or (name == "Wishart" and pm.__version__.startswith("5"))
        return f"refused: {error}", expected and "'x'" in str(error)
    corrections = "".join(f"; {value:+.3f} for {text}" for text, value in result.corrections.items())
    right = result.reliable and abs(result.log_evidence) < 4 * result.se
    return f"{result.log_evidence:+.3f} ± {result.se:.3f}{corrections}{', not reliable' * (not result.reliable)}", right


if __name__ == "__main__":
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
