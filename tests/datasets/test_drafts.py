import numpy as np
import pandas as pd
import pytest
from recording_files import noise, survey

from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_inputs
from neurofold.errors import NeurofoldError


def write_folder(folder, names):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / name, noise(1, 2, seed).T, "%d")
    return folder


@pytest.mark.parametrize(
    "given", ["dataset=cohort data_dir={}", "data_dir={}", "dataset=cohort dataset.table={}"]
)
def test_inspect_drafts_a_table_that_works_and_says_what_it_guessed(tmp_path, capsys, given):
    folder = write_folder(
        tmp_path / "emg", ["als/a1.txt", "als/a2.txt", "healthy/h1.txt", "healthy/h2.txt"]
    )
    (folder / "als/notes.txt").write_text("Recorded in 2024.\n")
    command = ["inspect", f"work_dir={tmp_path}", *given.format(folder).split()]
    assert main(command) == 1
    draft, message = tmp_path / "inspection/draft_table.csv", capsys.readouterr().err
    assert not message.startswith("Error")
    for words in (
        "each file is taken for a different person",
        f"dataset=cohort dataset.table={draft}",
    ):
        assert words in message
    result = survey(table=str(draft), rate=128, unit="uV")
    people = [(entry.subject, entry.label) for entry in result.entries]
    assert (people, result.faults) == (
        [("a1", "als"), ("a2", "als"), ("h1", "healthy"), ("h2", "healthy")],
        [],
    )
    draft.write_text("edited")
    assert main(command) == 1
    assert draft.read_text() == "edited"
    assert len(pd.read_csv(draft.with_stem("draft_table_2"))) == 4


@pytest.mark.parametrize(
    "guesses",
    [
        {"als/P1_left.txt": "P1 als", "als/P1_right.txt": "P1 als", "ctl/P10_left.txt": "P10 ctl"},
        {
            "study/als/ann/1.txt": "ann als",
            "study/als/ann/2.txt": "ann als",
            "study/ctl/bo/1.txt": "bo ctl",
        },
        {"als/01.txt": "als-01 als", "ctl/01.txt": "ctl-01 ctl"},
        {"p1/rest.txt": "p1 ", "p2/rest.txt": "p2 ", "p3/rest.txt": "p3 "},
        {"s1.txt": "s1 "},
    ],
)
def test_people_and_classes_are_guessed_from_the_layout_and_never_used_unchecked(tmp_path, guesses):
    with pytest.raises(NeurofoldError, match=r"neurofold inspect.* writes a draft") as refusal:
        survey(write_folder(tmp_path, guesses))
    rows = refusal.value.rows
    assert {
        row.file.relative_to(tmp_path).as_posix(): f"{row.subject} {row.label}" for row in rows
    } == guesses


def test_a_folder_that_has_a_table_or_is_bids_is_told_so(tmp_path):
    write_folder(tmp_path, ["als/1.txt"])
    (tmp_path / "people.csv").write_text("file,subject,label\nals/1.txt,a,als\n")
    with pytest.raises(NeurofoldError, match=r"dataset=cohort dataset\.table=\S+people\.csv"):
        survey(tmp_path, "emglab")
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-1\n")
    with pytest.raises(NeurofoldError, match="dataset=bids"):
        survey(tmp_path)


def test_stray_files_among_recordings_to_score_are_skipped_with_a_note(tmp_path):
    write_folder(tmp_path, ["a.txt", "b.csv.gz"])
    (tmp_path / "notes.txt").write_text('1. Patient moved at 10:30, "twice\n2. Gain 500\n')
    (tmp_path / "empty.txt").touch()
    entries, notes = find_inputs(tmp_path, DatasetSettings("cohort"))
    assert [entry.recording for entry in entries] == ["a.txt", "b.csv.gz"]
    assert "empty.txt, notes.txt" in notes[0]
