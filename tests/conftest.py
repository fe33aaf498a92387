import os

os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

from tests.models.known import coin, estimate, regression

settings.register_profile(
    "quick", derandomize=True, max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def coin_result():
    return estimate(coin()[0])


@pytest.fixture(scope="session")
def nested():
    """Results and truths of three regressions on the same data."""
    models = {f"first {used}": regression(3, used) for used in (1, 2, 3)}
    results = {name: estimate(model, seed) for seed, (name, (model, _)) in enumerate(models.items())}
    return results, {name: truth for name, (_, truth) in models.items()}
