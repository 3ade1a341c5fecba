import pytest
from own_trainer import overrides
from support import write_npy_cohort

import neurofold
from neurofold.lightning import KFoldDataModule
from neurofold.tracking.tracker import Tracker


class Study:
    """Twelve people, whose runs and DataModules share a work folder."""

    def __init__(self, work):
        self.work = work
        self.cohort = " ".join(write_npy_cohort(work / "data", people=12, seconds=5))

    def keys(self, name, line=""):
        return overrides(name, f"{self.cohort} training.epochs=2 {line}")

    def data(self, name="alsnet", line="", fold=0):
        return KFoldDataModule(fold=fold, overrides=self.keys(name, line), work_dir=self.work)

    def run(self, name="alsnet", line=""):
        return self.cross_validate(experiment="alsnet", overrides=self.keys(name, line))

    def cross_validate(self, **arguments):
        """Without MLflow and figures, which take longer than the training."""
        with pytest.MonkeyPatch.context() as patch:
            switched_off = property(lambda _: "Switched off.", lambda *_: None)
            patch.setattr(Tracker, "failure", switched_off, raising=False)
            patch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)
            return neurofold.cross_validate(**arguments, work_dir=self.work)


@pytest.fixture(scope="session")
def study(new_work_dir):
    return Study(new_work_dir())
