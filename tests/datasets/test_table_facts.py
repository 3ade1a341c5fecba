"""Each fact of a cohort's table reaches the audit, and no name or date is kept."""

from datetime import date, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from neurofold.config.settings import DatasetSettings, Settings
from neurofold.datasets.catalog import find_cohort
from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.participants import participants_table
from neurofold.evaluation.confounds.audit import audit_confounds
from neurofold.evaluation.confounds.covariates import require_columns

CLASSES = ["control", "als"]
PERSON = np.arange(60)
IS_ILL = PERSON >= 30
MOSTLY_ILL = IS_ILL ^ (PERSON % 8 == 0)
DAYS = [date(2023, 12, 5) + timedelta(3 * int(person)) for person in PERSON]


def cohort_of(path, **keys):
    return find_cohort(DatasetSettings("cohort", table=str(path), **keys), None, path.parent)


def facts_of(cohort):
    return [(entry.subject, entry.label, entry.covariates) for entry in cohort.entries]


@pytest.fixture
def table(tmp_path):
    """Return the table of recordings that sixty people with these columns give."""

    def table(name="t.csv", **columns):
        ids = [f"p{person:02}" for person in PERSON]
        people = {"file": [f"{each}.npy" for each in ids], "subject": ids}
        frame = pd.DataFrame(people | {"label": np.where(IS_ILL, "als", "control")} | columns)
        (frame.to_excel if name.endswith("xlsx") else frame.to_csv)(tmp_path / name, index=False)
        rows = []
        for subject, label, facts in facts_of(cohort_of(tmp_path / name)):
            rows.append({"recording": subject, "subject": subject, "label": label, **facts})
        return pd.DataFrame(rows)

    return table


def audit(recordings, **keys):
    """Return the names of what is associated with the label, and of what was not checked."""
    confounds = audit_confounds(recordings, CLASSES, Settings(dataset=DatasetSettings(**keys)))
    named = [each.name for each in confounds if each.is_associated]
    return named, [each.name for each in confounds if each.association is None]


@pytest.mark.parametrize("tick", ["yes", "x", "1", "✓", "diazepam"])
@pytest.mark.parametrize("ticked", [MOSTLY_ILL, MOSTLY_ILL & IS_ILL])
def test_ticks_are_read_as_yes_and_no(table, tick, ticked):
    recordings = table(sedated=np.where(ticked, tick, ""))
    assert audit(recordings) == (["sedated"], [])
    assert audit(recordings, severity="sedated") == ([], [])
    require_columns(recordings, DatasetSettings(adjust_for=["sedated"]))
    rows = participants_table(recordings, CLASSES).query("category == @tick")
    assert rows["count"].tolist() == [ticked[:30].sum(), ticked[30:].sum()]


@pytest.mark.parametrize("values", [PERSON * 0.37 % 5, np.array(["a", "b", "c"] * 20)])
def test_who_has_a_value_is_checked_unless_a_whole_class_has_none(table, values):
    def known_for(people):
        return table(dose=pd.Series(values).where(people))

    assert audit(known_for(MOSTLY_ILL)) == (["having a value for dose"], [])
    assert audit(known_for(PERSON % 7 > 0)) == ([], [])
    assert audit(known_for(IS_ILL & MOSTLY_ILL)) == ([], ["dose"])
    with pytest.raises(NeurofoldError, match="control but for one person"):
        require_columns(known_for(PERSON >= 29), DatasetSettings(adjust_for=["dose"]))


@pytest.mark.parametrize(
    "header", ["batch_id", "hospital_name", "first_episode", "last_dose", "sedated", "validated"]
)
def test_a_few_repeated_values_name_nobody(table, header):
    recordings = table(**{header: np.where(MOSTLY_ILL, "north", "south")})
    assert set(recordings[header]) == {"north", "south"}
    assert audit(recordings) == ([header], [])


def test_names_stay_coded_and_are_checked_if_many_share_them(table):
    recordings = table(
        examiner_surname=np.where(MOSTLY_ILL, "Doe", "Roe"),
        family=[f"Poe{person // 2}" for person in PERSON],
        hospital_id=770000 + PERSON,
        acquisition_room=MOSTLY_ILL,
    )
    assert not any(secret in recordings.to_csv().lower() for secret in ("doe", "poe", "7700"))
    assert audit(recordings) == (
        ["acquisition room", "examiner_surname"],
        ["family", "hospital_id"],
    )
    assert audit(recordings, group="family", severity=["acquisition_room", "hospital_id"]) == (
        ["examiner_surname"],
        [],
    )


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%FT09:30", ""]
)
def test_dates_are_checked_by_rank_and_not_kept(table, form):
    recordings = (
        table(seen=[day.strftime(form) for day in DAYS]) if form else table("t.xlsx", seen=DAYS)
    )
    assert recordings["seen (rank)"].tolist() == list(range(1, 61))
    assert recordings["coded:seen"].tolist() == [f"#{code}" for code in range(1, 61)]
    assert recordings.shape[1] == 5
    assert audit(recordings) == (["seen"], [])
    require_columns(recordings, DatasetSettings(adjust_for=["Seen"]))


def test_dates_whose_order_is_in_doubt_are_not_checked(table):
    recordings = table(dob=[f"{1 + person % 12}/{1 + person // 12}/1961" for person in PERSON])
    assert audit(recordings) == ([], ["dob"])


def test_a_column_that_is_empty_for_the_scored_people_is_said(table, tmp_path):
    assert audit(table().assign(cdr=np.nan)) == ([], ["cdr"])
    (tmp_path / "t.csv").write_text(
        "file,subject,label,cdr,weight\na.npy,a,als,,\nb.npy,b,control,,\nc.npy,c,ftd,2,\n"
    )
    notes = cohort_of(tmp_path / "t.csv", classes=CLASSES).notes
    assert [note.rpartition(": ")[2] for note in notes] == ["weight.", "cdr."]


@pytest.mark.parametrize(("longer", "named"), [(60.004, []), (66, ["recording length"])])
def test_recording_length_needs_a_least_difference(table, longer, named):
    seconds = np.where(PERSON == 3, 30, np.where(IS_ILL, longer, 60))
    assert audit(table().assign(seconds=seconds)) == (named, [])


def test_merged_cells_count_for_all_that_they_cover(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Our study"],
        ["file", "subject", "label", "Details"],
        [None, None, None, "site", "age"],
        ["a.npy", "a", "als", "north", 61],
        ["b.npy"],
        ["c.npy", "c", None, None, 50],
        ["d.npy", "d", "control", None, 40],
    ):
        book.active.append(row)
    for cells in ("A1:E1", "A2:A3", "B2:B3", "C2:C3", "D2:E2", "B4:B5", "C4:C6", "D4:D6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "t.xlsx")
    cohort = cohort_of(tmp_path / "t.xlsx")
    assert cohort.faults == ()
    assert facts_of(cohort) == [
        ("a", "als", {"site": "north", "age": 61}),
        ("a", "als", {"site": "north", "age": 61}),
        ("c", "als", {"site": "north", "age": 50}),
        ("d", "control", {"age": 40}),
    ]


def test_a_persons_facts_hold_for_all_their_recordings(tmp_path):
    (tmp_path / "t.csv").write_text(
        "file,subject,label,age,muscle\n,a,als,61,\na1.npy,a,,,ta\na2.npy,a,,,\n"
        "b1.npy,b,control,,\nb2.npy,b,control,40,\n,c,als,70,\n"
    )
    cohort = cohort_of(tmp_path / "t.csv")
    assert facts_of(cohort) == [
        ("a", "als", {"age": 61, "muscle": "ta"}),
        ("a", "als", {"age": 61}),
        ("b", "control", {"age": 40}),
        ("b", "control", {"age": 40}),
    ]
    assert [fault.recordings for fault in cohort.faults] == [("line 7",)]


@pytest.mark.parametrize(
    ("column", "cells", "warnings"),
    [
        ("site", ("north", "south"), 1),
        ("sex", ("f", "m"), 1),
        ("sex", ("F", "female"), 0),
        ("dob", ("1961-02-03", "1970-01-01"), 1),
        ("muscle", ("ta", "bb"), 0),
    ],
)
def test_one_id_may_be_two_people(tmp_path, column, cells, warnings):
    rows = [f"{index}.npy,M02,als,{cell}" for index, cell in enumerate(cells)]
    (tmp_path / "t.csv").write_text("\n".join([f"file,subject,label,{column}", *rows]))
    notes = [note for note in cohort_of(tmp_path / "t.csv").notes if note.kind == "shared_id"]
    assert len(notes) == warnings
    assert all("M02" in note and "1961" not in note for note in notes)


def test_a_severity_that_is_no_name_or_list_is_refused(table):
    with pytest.raises(NeurofoldError, match=r"dataset\.severity=.* is not understood"):
        require_columns(table(), DatasetSettings(severity={"a": 1}))
