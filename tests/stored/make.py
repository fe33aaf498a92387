"""Write the sample files of the present format versions. Run it once for each new version; keep the old files.

python tests/stored/make.py
"""

import pickle
from pathlib import Path

import numpy as np
import pymc as pm
from scipy import integrate, stats

import pymc_tpa as pm_tpa
from pymc_tpa.execution import checkpoint
from pymc_tpa.results import storage


def stored_model():
    y = np.array([0.4, -1.0, 2.2])
    with pm.Model(coords={"group": list("abc")}) as model:
        tau = pm.Normal("tau", transform=pm.distributions.transforms.log, initval=1)
        pm.Normal("y", pm.Normal("theta", 0, tau, dims="group"), 1, observed=y, dims="group")
    mass = integrate.quad(lambda tau: stats.halfnorm.pdf(tau) * stats.norm.pdf(y, 0, np.hypot(1, tau)).prod(), 0, 12)[0]
    return model, np.log(mass)


if __name__ == "__main__":
    folder, pymc = Path(__file__).parent, f"pymc{pm.__version__[0]}"
    saved = folder / f"checkpoint-v{checkpoint.FORMAT_VERSION}-{pymc}.npz"
    result = pm_tpa.evidence(stored_model()[0], runs=60, random_seed=7, checkpoint=saved)
    result.to_netcdf(folder / f"result-v{storage.FORMAT_VERSION}-{pymc}.nc")
    (folder / f"result-v{storage.FORMAT_VERSION}-{pymc}.pickle").write_bytes(pickle.dumps(result))
