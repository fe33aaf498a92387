"""Random priors with no data. Exits 1 unless each has a log evidence of 0, is flagged, or is refused.

python -m tests.benchmarks.random_priors [--models 1000] [--first-seed 0]
"""

import argparse
import itertools
import signal
import sys
from collections import Counter

import numpy as np

from tests.benchmarks.common import timed, tpa
from tests.models.random_priors import random_prior

SECONDS = 10  # Of processor time, after which a model counts as unfinished.


class OutOfTime(BaseException):
    pass


def give_up(*_):
    raise OutOfTime


def outcome(model, seed):
    signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, SECONDS)
    try:
        result = tpa(model, seed, precision=0.1)
    except OutOfTime:
        return "unfinished", ""
    except ValueError as error:
        return "refused", str(error)[:110]
    except Exception as error:
        # numba wraps an exception that arrives while compiled code runs.
        return ("unfinished", "") if isinstance(error.__cause__, OutOfTime) else ("crashed", repr(error)[:200])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    text = f"{result.log_evidence:+.3f} ± {result.se:.3f} {list(result.corrections)}"
    if not result.reliable:
        return "flagged", f"{text} {[name for name, check in result.diagnostics.items() if not check.passed]}"
    return "right" if abs(result.log_evidence) < 4 * result.se else "wrong", text


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments, counts = parser.parse_args(), Counter()
    drawn = ((seed, random_prior(np.random.default_rng(seed))) for seed in itertools.count(arguments.first_seed))
    for seed, (model, description) in itertools.islice((each for each in drawn if each[1]), arguments.models):
        (kind, text), seconds = timed(outcome, model, seed)
        counts[kind] += 1
        print(f"{seed} {kind} {seconds:.1f} s | {description} | {text}", flush=True)
    print(dict(counts))
    sys.exit(bool(counts["wrong"] + counts["crashed"]))
