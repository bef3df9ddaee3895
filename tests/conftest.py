import os
import signal

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side and start ranks of their own.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# They start Python hundreds of times, and each would compile tlmpi anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# A run leaves ignored signals ignored, and would inherit that from `make test &` or nohup.
for number, default in (
    (signal.SIGINT, signal.default_int_handler),
    (signal.SIGHUP, signal.SIG_DFL),
    (signal.SIGQUIT, signal.SIG_DFL),
):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, default)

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
