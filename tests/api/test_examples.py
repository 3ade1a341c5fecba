import shutil
import sys

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from support import ROOT, write_npy_cohort

from neurofold.cli.main import main

pytestmark = pytest.mark.slow


def test_the_notebook_goes_from_mne_objects_to_a_report(work, tmp_path, monkeypatch):
    (tmp_path / "study").symlink_to(work)  # its MLflow store exists, which saves seconds
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(ROOT / "examples/from_mne_to_report.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=900, startup_timeout=300).execute(cwd=str(tmp_path))
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    values = [output["data"] for output in outputs if output["output_type"] == "execute_result"]
    assert "<table" in values[0]["text/html"]
    assert values[-1]["text/plain"].splitlines()[1].split()[1:3] == ["P99", "patient"]
    reported = pd.read_csv(work / "report/comparison.csv")
    assert reported["group"].tolist() == [1, 1, 1]
    assert reported["subject_balanced_accuracy"].min() > 0.7


@pytest.mark.usefixtures("without_mlflow")
def test_the_plug_in_folder_runs_as_its_readme_says(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "examples/plugin", tmp_path / "plugin"))
    readme = (ROOT / "examples/README.md").read_text(encoding="utf-8")
    training, reporting = (
        line.split()[1:] for line in readme.splitlines() if line.startswith("neurofold ")
    )
    try:
        assert (
            main(
                [
                    *training,
                    *write_npy_cohort(tmp_path / "data", people=16, seconds=16),
                    "budget=quick",
                ]
            )
            == 0
        )
        assert main(reporting) == 0
    finally:
        sys.modules.pop("lab_methods", None)
    reported = pd.read_csv("report/comparison.csv")
    assert set(reported["experiment"]) == {"hjorth_svm", "tiny_net"}
    assert reported["subject_balanced_accuracy"].min() > 0.7
    page = (tmp_path / "plugin/report/report.html").read_text(encoding="utf-8")
    for words in (
        "trained with AdamW",
        "weight decay 0.01",
        "random polarity",
        "the callbacks EarlyStopping",
    ):
        assert words in page
