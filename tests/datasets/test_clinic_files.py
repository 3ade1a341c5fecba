"""What the commands make of files as clinics bring them."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from recording_files import noise, survey, write_edf, write_fif, write_table
from support import train

import neurofold
from neurofold.cli.main import main
from neurofold.io import samples

SITES = ["C3", "C4", "Pz"]


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """Six people, with 8 of 20 s and one channel marked as bad."""
    folder = tmp_path_factory.mktemp("marked")
    marks = {"bads": ["Pz-LE"], "annotations": [(4, 8, "BAD_movement")]}
    names = [f"{site}-LE" for site in SITES]
    files = [
        write_fif(folder / f"{at}_raw.fif", noise(3, 20, at), names, **marks) for at in range(6)
    ]
    return f"dataset=cohort dataset.table={write_table(folder, files)}"


@pytest.fixture(scope="module")
def run(marked, new_work_dir):
    return train(new_work_dir(), f"{marked} protocol.folds=2")[0]


def inspect(capsys, folder, line):
    assert main(["inspect", f"work_dir={folder}", *line.split()]) == 0
    return " ".join(capsys.readouterr().out.split())


def test_training_uses_no_marked_sample_or_channel_and_keeps_the_reference(run):
    assert (len(run.predictions), run.info.preparation.channels) == (6 * 3, ("C3", "C4"))
    assert "8 s that are marked as bad" in " ".join(run.info.notes)
    assert set(run.recordings["stated_reference"]) == {"linked ears"}


def test_predict_takes_a_list_skips_strays_and_notices_another_reference(run, tmp_path):
    paths = [
        write_edf(tmp_path / clinic / "p.edf", ["C3-AVG", "C4-AVG"], noise(2, 8, 9))
        for clinic in "ab"
    ]
    (tmp_path / "a/notes.txt").write_text("Eyes closed.\n")
    result = neurofold.predict(run.folder, [tmp_path / "a", str(paths[1])])
    assert (list(result.recordings["recording"]), result.failed) == (["a/p.edf", "b/p.edf"], ())
    for words in (
        "notes.txt",
        "states its reference as average, and the training files as linked ears",
    ):
        assert words in " ".join(result.notes)
    for wrong in ([], [np.zeros(9)], 5):
        with pytest.raises(neurofold.NeurofoldError, match="or a list of such paths"):
            neurofold.predict(run.folder, wrong)


@pytest.mark.slow
def test_a_long_recording_is_stored_and_scored_as_a_short_one_is(
    marked, new_work_dir, monkeypatch, tmp_path
):
    line = f"{marked} protocol.folds=2 experiment=alsnet training.epochs=1 signal.window_seconds=2"
    (whole,) = train(new_work_dir(), line)
    table = marked.partition("table=")[2]
    expected = neurofold.predict(whole.folder, table).windows
    monkeypatch.setattr(samples, "BLOCK_VALUES", 1100)
    (in_blocks,) = train(new_work_dir(), line)
    pd.testing.assert_frame_equal(in_blocks.predictions, whole.predictions, atol=1e-5)
    pd.testing.assert_frame_equal(
        neurofold.predict(whole.folder, table).windows, expected, atol=1e-5
    )


@pytest.mark.parametrize(
    ("more", "words"),
    [
        (
            "signal.band=[1,100]",
            "`train` would stop: a recording of this cohort cannot be filtered: at 128 Hz",
        ),
        (
            "experiment=alsnet protocol.folds=2 dataset.exclude=[p4,p5]",
            "too few to set any aside for validation",
        ),
        ("experiment=recommended_emg", "is for needle EMG, and this is EEG"),
    ],
)
def test_inspect_says_before_training_what_would_not_work(marked, tmp_path, capsys, more, words):
    assert words in inspect(capsys, tmp_path, f"{marked} {more}")


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_any_name_is_printed_where_the_terminal_lacks_its_letters(tmp_path, encoding):
    files = [write_edf(tmp_path / f"Dvořák{at}.edf", ["Cz"], noise(1, 8, at)) for at in range(2)]
    (tmp_path / "t.csv").write_text(
        f"file,subject,label\n{files[0].name},Jiří,Dvořák\n{files[1].name},李,control", "utf-8"
    )
    locale = {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONIOENCODING": encoding,
    }
    commands = [
        ["inspect", "dataset=cohort", "dataset.table=t.csv"],
        ["train", "--cfg", "job", "experiment=alsnet"],
    ]
    script = (
        f"from neurofold.cli.main import main; assert [main(one) for one in {commands}] == [0, 0]"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | locale, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    printed = done.stdout.decode(encoding)
    for words in {"ascii": ["dvorak", "SD (uV)"], "cp1252": ["dvorák", "SD (µV)"]}[encoding]:
        assert words in printed
    assert "Jiří" in (tmp_path / "inspection/cohort.csv").read_text("utf-8")


def test_a_fault_of_the_classes_gives_its_true_cause(marked):
    table = marked.partition("table=")[2]
    assert (
        "Every recording of the class als is left out"
        in survey(table=table, exclude=["p1", "p3", "p5"]).faults[0].message
    )
    assert (
        "dataset.control=contrl is not among"
        in survey(table=table, control="contrl").faults[0].message
    )


def test_events_without_room_for_an_erp_are_a_fault_of_the_window(tmp_path):
    marks = [(7.5, 0, "tone")]
    files = [
        write_fif(tmp_path / f"{at}_raw.fif", noise(1, 8, at), ["Cz"], annotations=marks)
        for at in range(2)
    ]
    fault = survey(table=write_table(tmp_path, files), events=True).faults[0]
    assert (
        "at most 0.5 s without a break, and an ERP takes 1 s. Lower signal.window_seconds"
        in fault.message
    )
