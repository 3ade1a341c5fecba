"""Each shell command and Python block of the tutorials works as it is printed."""

import itertools
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from recording_files import write_edf
from support import ROOT, paste

TUTORIALS = ROOT / "docs/tutorials"
SHELLS = [name for name in ("bash", "zsh") if shutil.which(name)]


def blocks_of(page):
    """Return each fenced block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", (TUTORIALS / page).read_text(), re.M | re.S)


def follow(page, folder):
    """Do what a reader does, in each shell by turns.

    A Python block that starts with a file's name is saved under it, and any other is run.
    """
    shells = itertools.cycle(SHELLS)
    for language, text in blocks_of(page):
        commands = []
        if language == "sh":
            commands = text.replace("\\\n", "").splitlines()
        elif language == "python" and (named := re.match(r"# (\w+\.py)\n", text)):
            (folder / named[1]).write_text(text)
        elif language == "python":
            (folder / "script.py").write_text(text)
            commands = ["python script.py"]
        else:
            assert language == "csv", f"{page} has a block of {language}, which nothing runs"
        for command in commands:
            result = paste(next(shells), command, folder)
            assert result.returncode == 0, (command, result.stdout, result.stderr)


def write_eeg(path, is_patient, random):
    """Write 16 s of noise, in which a patient has more 6 Hz."""
    rhythm = np.sin(2 * np.pi * 6 * np.arange(16 * 128) / 128 + random.uniform(0, 6))
    signal = 20 * random.normal(size=(3, len(rhythm))) + 20 * is_patient * rhythm
    write_edf(path, ["C3", "Cz", "C4"], signal, rate=128)


def write_readers_files(folder):
    """Write the tutorial's table with ten more people, their recordings, and a new patient's."""
    (table,) = (text for language, text in blocks_of("own-cohort.md") if language == "csv")
    for person in range(10):
        label = ("control", "ALS")[person % 2]
        site = ("north", "south")[person // 5]
        table += f"eeg/s{person}.edf,S{person},{label},{55 + person},{site}\n"
    (folder / "patients.csv").write_text(table)
    random = np.random.default_rng(0)
    for row in pd.read_csv(folder / "patients.csv").itertuples():
        write_eeg(folder / row.file, row.label == "ALS", random)
    write_eeg(folder / "new_recordings/new.edf", True, random)


def test_there_is_no_tutorial_without_a_test():
    pages = {page.name for page in TUTORIALS.iterdir()}
    assert pages == {"published-methods.md", "own-cohort.md", "own-model.md"}


@pytest.mark.slow
def test_the_papers_methods_run_on_the_demo(work):
    follow("published-methods.md", work)
    compared = pd.read_csv(work / "report/comparison.csv")
    assert set(compared["experiment"]) == {"baseline", "vmd_cnn"}
    assert pd.read_csv(work / "hassan/comparison.csv")["conclusion"].tolist() == ["leaky"]


@pytest.mark.slow
def test_a_cohort_of_ones_own_gives_a_report_and_a_prediction(work):
    write_readers_files(work)
    follow("own-cohort.md", work)
    for name in ("inspection/cohort.png", "report/report.html", "report/tables/tables.docx"):
        assert (work / name).exists()
    assert pd.read_csv(work / "scores.csv")["prediction"].tolist() == ["als"]


@pytest.mark.slow
def test_a_lightning_module_of_ones_own_is_compared_with_the_baseline(work):
    shutil.copy(work / "mlflow/mlflow.db", work)  # an empty store for the logger, to save seconds
    follow("own-model.md", work)
    compared = pd.read_csv(work / "report/comparison.csv")
    assert compared["group"].tolist() == [1, 1]
    assert compared["subject_balanced_accuracy"].min() > 0.6
