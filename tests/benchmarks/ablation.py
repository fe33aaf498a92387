"""What each device of the pilot is worth: a model that needs it, with the device and without it.

python -m tests.benchmarks.ablation [DEVICE ...] [--seeds 3] [--on MODEL ...]

A model is named as in `tests/models`, or by the seed that generates it; "function 7" is a generated likelihood in
plain Python.
"""

import argparse
import signal
import time
from collections import Counter
from functools import cache, partial
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from pymc_tpa.sampling.curvature.interpolation import interpolated
from pymc_tpa.sampling.kernels.independence import Independence
from pymc_tpa.sampling.kernels.interface import Moved
from pymc_tpa.sampling.modes import search
from pymc_tpa.sampling.pilot import missed_mass
from pymc_tpa.sampling.pilot.fits import choice
from tests.benchmarks.common import row, tpa
from tests.models import real_data, short_scales
from tests.models.conflicts import CONFLICTS
from tests.models.gallery import GALLERY
from tests.models.generated import generated
from tests.models.generated_functions import generated_function
from tests.models.plain_functions import PLAIN
from tests.models.reference import ALL_CASES
from tests.models.witnesses import WITNESSES

MODELS = ALL_CASES | CONFLICTS | GALLERY | real_data.APPLIED | WITNESSES
MODELS["short_scales"] = lambda: (short_scales.model_of(), short_scales.truth_of())
MODELS["rosenbrock"] = lambda: (PLAIN["rosenbrock_2"]().model(vectorized=True), PLAIN["rosenbrock_2"]().truth)
MODELS |= {f"function {seed}": lambda seed=seed: generated_function(seed)[1:] for seed in range(61000, 70000)}
PATIENCE = 3  # A run without the device is stopped at so many times the slowest run with it.


class Device(NamedTuple):
    switched_off: Any
    model: str
    precision: float = 0.05
    seeds: int = 3


def off(target, stand_in):
    return partial(mock.patch, f"pymc_tpa.{target}", stand_in)


def unlisted(module, name, device):
    """Without one ``device`` in the list of that ``name``."""
    kinds = getattr(module, name)
    assert device in [kind.__name__ for kind in kinds]
    return partial(mock.patch.object, module, name, tuple(kind for kind in kinds if kind.__name__ != device))


def nothing(*_, **__):
    return None


def idle(kernel):
    """With a ``kernel`` that leaves every point where it is."""
    return off(f"sampling.kernels.{kernel}.__call__", lambda _, setting, points: Moved(points, np.ones(len(points))))


def only_latent_map(kept):
    """Offer only the map by polynomials (0), or only the one by fresh Hessians (1)."""

    def stand_in(*arguments):
        *maps, errors_of = interpolated(*arguments)
        return maps[kept], maps[kept], errors_of

    return off("sampling.pilot.fits.latent_map.interpolated", stand_in)


restart = partial(unlisted, search, "RESTARTS")
fit = partial(unlisted, choice, "FITS")
scout = partial(unlisted, missed_mass, "SCOUTS")

DEVICES = {
    "labels": Device(off("sampling.modes.symmetries._find_relabelling", nothing), "six_components"),
    "signs": Device(off("sampling.modes.symmetries._find_flips", lambda *_: ()), "ten_products"),
    "rotations": Device(off("sampling.pilot.reparametrization.find_rotation", nothing), "rotating_factors"),
    "inequalities": Device(off("sampling.pilot.reparametrization.find_gaps", nothing), "means_in_order"),
    "Cholesky factors": Device(
        off("estimation.estimate.integrands.cholesky_factors", lambda _: ()), "choice_of_heating"
    ),
    "screening": Device(off("sampling.modes.search.screened", lambda _, draws, rng: draws[:0]), "small_box"),
    "small basins": Device(restart("from_stray_slopes"), "smaller_basin"),
    "basin hopping": Device(restart("by_hopping"), "three_waves"),
    "across the bounds": Device(restart("across_bounds"), "angles"),
    "turns at a wall": Device(off("sampling.modes.without_a_gradient._BLOCKED_STEPS", -1), "function 67029"),
    "fit to all values": Device(fit("to_all_values"), "rosenbrock"),
    "mirror images": Device(off("sampling.modes.search._with_mirror_images", lambda _, peaks: peaks), "three_waves"),
    "tempered prior": Device(off("estimation.estimate.conflict.Conflict.of", nothing), "mean, tiny noise"),
    "non-centering": Device(off("sampling.transports.selection.fit_hierarchy", nothing), "sparse_means"),
    "regression on parents": Device(
        off("sampling.transports.selection._conditioned", lambda draft, _: draft), "neal_funnel"
    ),
    "dense factor": Device(off("sampling.transports.selection._correlated", lambda draft: draft), "chained_valley"),
    "sinh-arcsinh warps": Device(off("sampling.transports.selection._warped", lambda draft: draft), "sparse_means"),
    "fit to values": Device(off("sampling.transports.selection.fit_to_values", nothing), "marginal_gp"),
    "tree of integers": Device(off("sampling.transports.selection.fit_integer_tree", nothing), "hidden_chain"),
    "splines along the axes": Device(fit("along_the_axes"), "two_peaks_in_each"),
    "one map for all regions": Device(fit("single_transport"), "turned_bananas"),
    "joining twin regions": Device(
        off("sampling.pilot.loop.without_twins", lambda state: state), "matrix_factorization"
    ),
    "curvature": Device(fit("from_the_curvature"), "hierarchical_counts_1000"),
    "polynomials in θ": Device(only_latent_map(1), "rating_scale"),
    "fresh Hessians": Device(only_latent_map(0), "air_passengers"),
    "warps of latents": Device(
        off("sampling.pilot.fits.latent_map._warped", lambda _, latent, of: latent), "hierarchical_counts_1000"
    ),
    "leaves": Device(off("sampling.curvature.warp_fit._FEWEST_LEAVES", np.inf), "bym"),
    "recentering": Device(off("sampling.pilot.fits.regions_of_theta.recentering_cost", lambda _: np.inf), "sp500_500"),
    "scout of the tails": Device(scout("follow_tails"), "noisy_predictor", 0.01),
    "scout of the ridges": Device(scout("follow_ridges"), "16020"),
    "scout by tempering": Device(scout("temper"), "spike_on_a_plate"),
    "scout by dilation": Device(scout("dilate"), "spike_on_a_slab"),
    "scout from the prior": Device(scout("weigh_the_prior"), "unstable_process"),
    "scout of earlier draws": Device(scout("recall_earlier_draws"), "logistic_curve", 0.02, seeds=18),
    "wide proposals": Device(off("sampling.kernels.independence._WIDTH", 1.0), "mild_outliers"),
    "reach of proposals": Device(off("sampling.pilot.moves.unreached_share", lambda *_: 0.0), "function 62073"),
    "divergences": Device(off("sampling.pilot.moves.divergent_share", lambda *_: 0.0), "many_turned_bananas"),
    "Hamiltonian moves": Device(idle("hamiltonian.Hamiltonian"), "neal_funnel"),
    "blocks of integers": Device(idle("integer_blocks.IntegerBlocks"), "integer_walk"),
    "sweeps of integers": Device(off("sampling.pilot.window.IntegerSweep", Independence), "switching_rates"),
    "annealing": Device(off("sampling.pilot.centers.annealed", lambda center, *_: center), "ring_of_squares"),
    "sums over integers": Device(off("estimation.estimate.integrands.summed_out", nothing), "abundance"),
    "second attempt": Device(off("estimation.estimate.integral._EFFORTS", (1,)), "irt_2pl"),
}


class Stopped(BaseException):
    """Not an Exception, which the package might take for a failed evaluation."""


def stop(*_):
    raise Stopped


def run(name, seed, precision, limit):
    """The verdict, the error, the calls of a function and the processor's seconds of one run."""
    model, truth = generated(int(name))[1:] if name.isdigit() else MODELS[name]()
    truth, doubt = truth if isinstance(truth, tuple) else (truth, 0.002)
    signal.signal(signal.SIGPROF, stop)
    # The signal repeats, as one that arrives inside the compiler is swallowed.
    signal.setitimer(signal.ITIMER_PROF, limit, 1)
    start = time.process_time()
    try:
        result = tpa(model, seed, precision=precision)
    except Stopped:
        return "stopped", np.nan, 0, limit
    except SystemError as error:
        # Numba wraps a stop that arrives inside its dispatcher.
        if not isinstance(error.__cause__, Stopped):
            raise
        return "stopped", np.nan, 0, limit
    except ValueError:
        return "refused", np.nan, 0, time.process_time() - start
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    if truth is None:
        return (
            "reliable" if result.reliable else "flagged",
            np.nan,
            result.likelihood_calls,
            time.process_time() - start,
        )
    error = result.log_evidence - truth
    verdict = "right" if abs(error) < 4 * np.hypot(result.se, doubt) else "wrong"
    return verdict if result.reliable else "flagged", error, result.likelihood_calls, time.process_time() - start


@cache
def with_all_devices(name, seeds, precision):
    return [run(name, seed, precision, 0) for seed in range(seeds)]


def in_words(runs):
    verdicts, errors, calls, seconds = zip(*runs)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(verdicts).most_common())
    trusted = [error for verdict, error in zip(verdicts, errors) if verdict in ("right", "wrong")]
    worst = f"; worst {max(trusted, key=abs):+.2f}" if len(trusted) > 3 else ""
    errors = f" ({np.mean(trusted):+.2f}{worst})" if trusted else ""
    called = f", {np.mean([each for each in calls if each]):,.0f} calls" if any(calls) else ""
    return f"{counts}{errors}, {np.mean(seconds):.1f} s{called}".replace("-", "−")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("devices", nargs="*", default=list(DEVICES))
    parser.add_argument("--seeds", type=int, help="another number than each device's own")
    parser.add_argument("--on", nargs="*", help="other models than each device's own")
    parser.add_argument("--precision", type=float, help="another than each device's own")
    arguments = parser.parse_args()
    run("beta_binomial", 0, 0.05, 0)  # The first run of all pays for imports.
    row("device", "model", "with it", "without it", header=True)
    for label in arguments.devices:
        device = DEVICES[label]
        precision = arguments.precision or device.precision
        seeds = arguments.seeds or device.seeds
        for name in arguments.on or [device.model]:
            usual = with_all_devices(name, seeds, precision)
            limit = PATIENCE * max(seconds for *_, seconds in usual)
            with device.switched_off():
                without = [run(name, seed, precision, limit) for seed in range(seeds)]
            shown = name if precision == 0.05 else f"{name}, to ±{precision}"
            row(label, shown, in_words(usual), in_words(without))
