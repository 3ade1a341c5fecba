import os
import shutil
from pathlib import Path

import pytest

# Two test processes share two cores, and results must not depend on a developer's server.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("NEUROFOLD_DATA")
    if not folder:
        pytest.skip("set NEUROFOLD_DATA to the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def new_work_dir(tmp_path_factory):
    """Makes work folders whose empty MLflow store is a copy, which saves seconds for each."""
    from neurofold.storage.workspace import Workspace
    from neurofold.tracking.mlflow_store import connect

    template = Workspace.at(tmp_path_factory.mktemp("template"))
    connect(template)

    def make():
        folder = tmp_path_factory.mktemp("work")
        shutil.copytree(template.mlflow, folder / "mlflow")
        return folder

    return make


@pytest.fixture
def work(new_work_dir):
    return new_work_dir()


@pytest.fixture
def without_mlflow(monkeypatch):
    """Logging is most of the time of a tiny run. A tracker that has failed once does nothing."""
    from neurofold.tracking.mlflow_logger import Tracker

    monkeypatch.setattr(
        Tracker, "failure", property(lambda _: "Switched off.", lambda *_: None), raising=False
    )
