"""Write the sample files of a new format version; those that exist are left as they are.

python -m tests.stored.make [MODEL ...]
"""

import pickle
import sys
from pathlib import Path

import pymc_tpa as pm_tpa
from pymc_tpa.analysis.comparison.search import SEARCH_FORMAT
from pymc_tpa.analysis.comparison.study import SOURCE_FORMAT
from pymc_tpa.analysis.formulas.normal import packed
from pymc_tpa.analysis.named_tests import result as named_test
from pymc_tpa.analysis.studies import table
from pymc_tpa.estimation.storage import checkpoints, finished, results
from tests.stored.models import MODELS, analyses, hierarchy, regressions

if __name__ == "__main__":
    folder, options = Path(__file__).parent, {"runs": 60, "random_seed": 7, "quiet": True, "prior_potentials": []}
    for name in sys.argv[1:] or MODELS:
        if not (path := folder / f"checkpoint-v{checkpoints.FORMAT_VERSION}-{name}.npz").exists():
            pm_tpa.evidence(MODELS[name]()[0], checkpoint=path, **options)
    if not list(folder.glob(f"result-v{results.FORMAT_VERSION}-*")):
        result, stem = pm_tpa.evidence(hierarchy()[0], **options), f"result-v{results.FORMAT_VERSION}-hierarchy"
        result.to_netcdf(folder / f"{stem}.nc")
        (folder / f"{stem}.pickle").write_bytes(pickle.dumps(result))
    if not (path := folder / f"regressions-v{packed.FORMAT_VERSION}.pickle").exists():
        path.write_bytes(pickle.dumps(regressions()))
    versions = f"{named_test.FORMAT_VERSION}.{SEARCH_FORMAT}.{SOURCE_FORMAT}.{table.FORMAT_VERSION}"
    found = analyses(folder / f"data-sets-v{finished.FORMAT_VERSION}.json")
    if not (path := folder / f"analyses-v{versions}.pickle").exists():
        path.write_bytes(pickle.dumps(found))
