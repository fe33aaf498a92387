"""Switch off each search device, layer and move in turn, on the same models.

python -m tests.benchmarks.ablation [DEVICE ...] [--models 20] [--cases NAME ...]
"""

import argparse
import time
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np

from tests.benchmarks.common import row, tpa
from tests.models.generated import generated
from tests.models.reference import select


def off(target, stand_in):
    return partial(mock.patch, f"pymc_tpa.{target}", stand_in)


DEVICES = {
    "curvature": off("pilot.candidates.curvature.find_split", lambda *_: None),
    "warps of latents": off("pilot.candidates.latent_map._warped", lambda task, latent, margin: latent),
    "second opinion": off("pilot.sequence.covered", lambda fit, prior: (fit, 0.0)),
    "small basins": off("modes.search._ascend_uncovered", lambda density, fold, prior, bounded, ends, *_: ends[:0]),
    "screening": off("modes.starts.highest_by_hill", lambda density, points, count: points[:0]),
    "hopping": off("modes.search.hop", lambda density, ends, *_: ends),
    "tail maps": off("pilot.improve.with_tails", lambda fit: fit.maps),
    "pieces": off("pilot.candidates.pieces.split", lambda *_: None),
    "shrinkage": off("maps.fit.selection.fit_shrinkage", lambda *_: None),
    "conditional": off("maps.fit.selection._condition", lambda draft, parents: draft),
    "spline": off("maps.fit.selection._spline", lambda draft: draft),
    "wide jumps": off("steps.jump._stretch", lambda setting: np.ones(setting.target.dim)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("devices", nargs="*", default=list(DEVICES))
    parser.add_argument("--models", type=int, default=20, help="generated ones")
    parser.add_argument("--cases", nargs="*", default=[], help="named ones, or their groups")
    arguments = parser.parse_args()
    models = {f"generated {seed}": generated(seed)[1:] for seed in range(arguments.models)}
    models |= {name: build() for name, build in select(arguments.cases).items()}
    row("without", "mean z", "rms z", "seconds", "flagged, or off by 4 standard errors", header=True)
    for device in ["nothing", *arguments.devices]:
        with DEVICES.get(device, nullcontext)():
            start = time.process_time()
            results = [(tpa(model, seed), truth) for seed, (model, truth) in enumerate(models.values())]
        z = np.array([(result.log_evidence - truth) / result.se for result, truth in results])
        good = (np.abs(z) < 4) & [result.reliable for result, _ in results]
        spread = f"{z[good].mean():+.2f}", f"{np.sqrt(np.mean(z[good] ** 2)):.2f}"
        row(device, *spread, f"{time.process_time() - start:.0f}", ", ".join(np.array(list(models))[~good]))
