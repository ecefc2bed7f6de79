import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["RELNAV_COMPILE_QUIETLY"] = "1"  # so that what a command prints does not depend on the cache
os.environ["BRAHE_NETWORK_MODE"] = "offline"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("RELNAV_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the flight and reference data: set RELNAV_TEST_DATA to their folder")
    return Path(folder)
