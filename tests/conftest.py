import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("NEUROFOLD_DATA")
    if not folder:
        pytest.skip("set NEUROFOLD_DATA to the folder of real recordings")
    return Path(folder).resolve()
