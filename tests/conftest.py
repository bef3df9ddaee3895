import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side and start ranks of their own.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def output(tmp_path):
    return tmp_path / "run.h5"
