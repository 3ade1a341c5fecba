import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

# Two test processes share two cores, and results must not depend on a developer's server.
# Tests of the main job lift this limit with `users_threads`.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.pop("MLFLOW_TRACKING_URI", None)


def pytest_configure(config):
    """Only `pytest -m gpu` sees a GPU. The other tests expect the CPU's exact numbers."""
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"


@pytest.fixture(autouse=True)
def _forget_mlflows_global_store():
    """Lightning's MLFlowLogger sets MLflow's store for the whole process, later tests too."""
    yield
    if mlflow := sys.modules.get("mlflow"):
        mlflow.set_tracking_uri(None)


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
    from neurofold.tracking.tracker import Tracker

    switched_off = property(lambda _: "Switched off.", lambda *_: None)
    monkeypatch.setattr(Tracker, "failure", switched_off, raising=False)


@pytest.fixture(scope="session")
def users_threads():
    """Inside `with users_threads():`, this process and those that it starts have all the cores.

    So recordings are prepared in parallel, `predict` may fork, torch and BLAS have their threads,
    and each `train` command logs to MLflow from a second process, which takes seconds to start.
    """
    import torch
    from threadpoolctl import threadpool_limits

    from neurofold.system.cores import usable_cores

    def fit_thread_pools():
        """Libraries read OMP_NUM_THREADS only as they load."""
        threadpool_limits(usable_cores())
        torch.set_num_threads(usable_cores())

    @contextmanager
    def all_cores():
        try:
            with pytest.MonkeyPatch.context() as patch:
                patch.delenv("OMP_NUM_THREADS", raising=False)
                fit_thread_pools()
                yield
        finally:
            fit_thread_pools()

    return all_cores
