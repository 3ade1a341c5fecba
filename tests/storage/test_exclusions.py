from pathlib import Path

from neurofold.datasets.left_out import left_out_row, left_out_rows
from neurofold.io.types import Cohort, Entry
from neurofold.storage.exclusions import (
    EXCLUSION_COLUMNS,
    Exclusion,
    exclusions_from_reasons,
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
        "=a": "dataset.exclude names it.",
        "b": "it is dead: 99% of it is flat.",
        "line 4": "no file.",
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
        left_out_row(entry(f"r{at}", person), kind, "") for at, (person, kind) in enumerate(kinds)
    )
    people = people_wholly_in(run.left_out, ["kept"])
    assert people[["subject", "exclusion"]].to_numpy().tolist() == [["lost", "no_label"]]


def test_an_older_run_gives_kinds_and_invents_no_person():
    table = exclusions_from_reasons(
        {"a": "out of scale: its amplitude is 4 µV.", "b": "b.edf: it is too short."}
    )
    assert table["exclusion"].tolist() == ["no_label", "faulty"]
    assert people_wholly_in(table, []).empty
    assert list(exclusions_from_reasons({}).columns) == list(EXCLUSION_COLUMNS)
    assert people_wholly_in(exclusions_from_reasons({}), []).empty
