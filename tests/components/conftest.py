import importlib
import sys
import textwrap
import types

import pytest
from support import write_npy_cohort

import neurofold

READING = ["dataset.rate=128", "dataset.unit=uV"]


class Study:
    """A folder with a cohort and a user's files, and a notebook that is open in it."""

    def __init__(self, folder):
        self.folder = folder
        self.notebook = types.ModuleType("__main__")
        self.modules = set()

    def write(self, name, source):
        (self.folder / f"{name}.py").write_text(textwrap.dedent(source))
        self.modules.add(name)
        importlib.invalidate_caches()

    def load(self, name, source):
        self.write(name, source)
        return importlib.import_module(name)

    def run_cell(self, source):
        exec(textwrap.dedent(source), vars(self.notebook))
        return self.notebook

    def restart(self):
        for name in self.modules:
            sys.modules.pop(name, None)

    def train(self, model=None, *overrides, **arguments):
        words = [*READING, "protocol.folds=2", *overrides]
        return neurofold.cross_validate(
            "data/people.csv", model=model, overrides=words, **arguments
        )

    def predict(self, result, **arguments):
        return neurofold.predict(
            result, "data/people.csv", rate=128, unit="uV", trust=True, **arguments
        ).windows


@pytest.fixture
def study(tmp_path, monkeypatch, without_mlflow):
    write_npy_cohort(tmp_path / "data", people=12)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(
        sys, "dont_write_bytecode", True
    )  # or an edit within a second could go unseen
    monkeypatch.setattr(
        "neurofold.report.figures.scores.write_run_figures", lambda *_: None
    )  # most of a tiny run's time
    study = Study(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", study.notebook)
    yield study
    study.restart()
