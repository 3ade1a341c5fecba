import json
import shutil
from pathlib import Path

from support import ROOT

from neurofold.datasets.survey import left_out_row, left_out_rows
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Finding
from neurofold.storage.exclusions import (
    EXCLUSION_COLUMNS,
    Exclusion,
    people_wholly_in,
)
from neurofold.storage.runs import Run


def entry(name, subject, label="als", **covariates):
    return Entry(name, subject, label, Path(name), (), "edf", covariates=covariates)


def test_a_run_folder_keeps_whose_recordings_were_left_out_and_why(tmp_path):
    cohort = Cohort(
        "c", ("control", "als"), (entry("=a", "007", age=61.0), entry("b", "NA", "control"))
    )
    excluded = {
        "=a": Finding(Exclusion.ASKED_OUT, "the user's wish."),
        "b": Finding.fault(Exclusion.DEAD, "all is flat."),
        "line 4": Finding.fault("empty_cell", "it is dead, or so its words say."),
    }
    run = Run(tmp_path)
    run.write_left_out(left_out_rows(cohort, excluded))
    assert run.left_out[list(EXCLUSION_COLUMNS[:4])].to_numpy().tolist() == [
        ["=a", "007", "als", "asked_out"],
        ["b", "NA", "control", "dead"],
        ["line 4", "", "", "faulty"],
    ]
    assert run.left_out["age"].fillna(0).tolist() == [61, 0, 0]
    run.write_left_out([])
    assert not list(tmp_path.iterdir())


def test_a_person_is_left_out_only_with_all_recordings_and_counts_where_the_last_was_lost(tmp_path):
    kinds = [
        ("kept", Exclusion.DEAD),
        ("lost", Exclusion.NO_LABEL),
        ("lost", Exclusion.ASKED_OUT),
        ("", Exclusion.DEAD),
    ]
    run = Run(tmp_path)
    run.write_left_out(
        left_out_row(entry(f"r{at}", person), Finding(kind, ""))
        for at, (person, kind) in enumerate(kinds)
    )
    people = people_wholly_in(run.left_out, ["kept"])
    assert people[["subject", "exclusion"]].to_numpy().tolist() == [["lost", "no_label"]]


def test_an_older_run_gives_kinds_and_invents_no_person(tmp_path):
    folder = shutil.copytree(ROOT / "tests/compatibility/format1/runs/recipe_emg", tmp_path / "run")
    assert list(Run(folder).left_out.columns) == list(EXCLUSION_COLUMNS)
    assert Run(folder).people_left_out.empty

    reasons = {
        "a": "out of scale: its amplitude is 4 µV.",
        "b": "b.edf: it is too short.",
        "c": "dataset.exclude names it.",
        "d": "it is dead: 99% of it is flat.",
    }
    stored = json.loads((folder / "run.json").read_text(encoding="utf-8"))
    (folder / "run.json").write_text(json.dumps(stored | {"excluded": reasons}))
    run = Run(folder)
    assert run.left_out["exclusion"].tolist() == ["no_label", "faulty", "asked_out", "dead"]
    assert run.left_out["exclusion_reason"].tolist() == list(reasons.values())
    assert run.people_left_out.empty

    upgraded = run.info
    run.write_info(upgraded)
    assert run.info == upgraded
