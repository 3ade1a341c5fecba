import json

import mne_bids
import numpy as np
import pytest
from recording_files import noise, said, survey, write_edf

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.bids import inherited
from neurofold.datasets.catalog import find_cohort, find_inputs
from neurofold.datasets.entries import read_entry
from neurofold.errors import NeurofoldError

PEOPLE = {"hc1": "control", "hc2": "control", "pd1": "pd", "pd2": "pd"}


def tsv(path, *rows):
    path.write_text("".join("\t".join(row.split()) + "\n" for row in rows))
    return path


def write_bids(root, names=("C3", "C4", "Pz"), sessions=lambda person: [""], datatype="eeg", **edf):
    paths = []
    for person in PEOPLE:
        for session in sessions(person):
            parts = [f"sub-{person}", *([f"ses-{session}"] if session else [])]
            path = root.joinpath(*parts, datatype, "_".join([*parts, f"task-odd_{datatype}.edf"]))
            paths.append(write_edf(path, names, noise(len(names), seed=len(paths)), **edf))
    tsv(
        root / "participants.tsv",
        "participant_id group",
        *(f"sub-{who} {label}" for who, label in PEOPLE.items()),
    )
    return paths


def beside(path, ending):
    return path.with_name(path.name.rpartition("_")[0] + "_" + ending)


def bids(root, **options):
    return survey(root, "bids", **{"label_column": "group"} | options)


def first_recording(root):
    return read_entry(
        find_cohort(DatasetSettings("bids", label_column="group"), root, root).entries[0]
    )


def test_a_type_that_is_not_given_leaves_the_choice_to_the_file(tmp_path):
    for path in write_bids(tmp_path, ["C3", "C4", "Pz", "ECG"]):
        tsv(
            beside(path, "channels.tsv"),
            "name type units",
            "C3 n/a n/a",
            "C4 n/a n/a",
            "Pz EEG n/a",
            "ECG n/a n/a",
        )
    result = bids(tmp_path)
    assert (result.channels, result.faults) == (("C3", "C4", "Pz"), [])


def test_channels_tsv_is_named_when_it_leaves_no_signal_and_gives_a_missing_unit(tmp_path):
    write_bids(tmp_path, ["C3"], units=[""])
    tsv(tmp_path / "channels.tsv", "name type units", "C3 MISC mV")
    assert "C3 (of another type in channels.tsv)" in bids(tmp_path).faults[0].message
    tsv(tmp_path / "channels.tsv", "name type units", "C3 EEG mV")
    np.testing.assert_allclose(first_recording(tmp_path).data, 1e3 * noise(1), atol=1e-3)


def test_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    paths = write_bids(tmp_path, ["C3", "C4", "C5", "Pz"])
    tsv(
        tmp_path / "task-odd_channels.tsv",
        "name type status",
        "C3 EEG good",
        "C5 EMG good",
        "Pz EEG bad",
    )
    tsv(tmp_path / "task-odd_events.tsv", "onset duration trial_type", "1 0 everyone")
    tsv(tmp_path / "task-other_events.tsv", "onset duration trial_type", "1 0 wrong")
    tsv(
        tmp_path / "sub-pd1/sub-pd1_task-odd_events.tsv",
        "onset duration trial_type",
        "2 0 personal",
    )
    (tmp_path / "task-odd_eeg.json").write_text(json.dumps({"EEGReference": "CZ"}))
    beside(paths[0], "eeg.json").write_text(json.dumps({"SamplingFrequency": 128}))
    beside(paths[3], "eeg.json").write_text(json.dumps({"EEGReference": "Common average"}))
    result = bids(tmp_path)
    assert result.channels == ("C3", "C4")
    assert [list(one.event_counts) for one in result.kept] == [
        ["everyone"],
        ["everyone"],
        ["personal"],
        ["everyone"],
    ]
    assert list(result.recordings["stated_reference"]) == ["Cz", "Cz", "Cz", "average"]
    for path in paths:
        theirs = mne_bids.get_bids_path_from_fname(path)
        for suffix in ("channels", "events"):
            assert inherited(path, tmp_path, f"{suffix}.tsv")[-1] == theirs.find_matching_sidecar(
                suffix, ".tsv"
            )
    entries, notes = find_inputs(tmp_path / "sub-hc1", DatasetSettings("bids"))
    assert (read_entry(entries[0]).channels, notes) == (("C3", "C4"), [])


def test_another_acquisitions_sidecar_does_not_apply(tmp_path):
    path = write_bids(tmp_path)[0]
    other = tsv(beside(path, "acq-dry_events.tsv"), "onset duration trial_type", "0 8 BAD")
    assert inherited(path, tmp_path, "events.tsv") == []
    # This is why MNE-BIDS does not find the sidecars for us.
    assert mne_bids.get_bids_path_from_fname(path).find_matching_sidecar("events", ".tsv") == other


def test_event_values_are_kinds_of_their_own_and_a_boundary_is_a_break(tmp_path):
    write_bids(tmp_path)
    rows = [
        "1 0 stimulus target",
        "2 0 stimulus standard",
        "3 0 stimulus standard",
        "4 9 n/a boundary",
        "5 0 press 7",
    ]
    table = tsv(tmp_path / "task-odd_events.tsv", "onset duration trial_type value", *rows)
    recording = first_recording(tmp_path)
    assert (recording.breaks, recording.data.shape[1]) == ((512,), 1024)
    theirs = mne_bids.events_file_to_annotation_kwargs(table, verbose="error")["description"]
    assert [event.name for event in recording.events] == [
        name for name in theirs if "boundary" not in name
    ]
    for name, samples in {
        "target": [128],
        "stimulus/standard": [256, 384],
        "7": [640],
        "press": [640],
    }.items():
        assert [event.sample for event in recording.events_called(name)] == samples
    assert "several kinds of event" in bids(tmp_path, events=True).faults[0].message
    assert bids(tmp_path, events=True, event="target").faults == []
    assert "averages 2 kinds of event together" in said(
        bids(tmp_path, events=True, event="stimulus")
    )


def test_odd_event_rows_stop_nothing_and_are_skipped_with_a_note(tmp_path):
    odd = [["n/a n/a tone"], ["-0.5 0 tone"], ["8.5 0 tone"], []]
    paths = write_bids(tmp_path)
    for path, rows in zip(paths, odd, strict=True):
        tsv(beside(path, "events.tsv"), "onset duration trial_type", *rows)
    assert (len(bids(tmp_path).kept), bids(tmp_path).faults) == (4, [])
    for path, rows in zip(paths, odd, strict=True):
        tsv(beside(path, "events.tsv"), "onset duration trial_type", "1 0 tone", *rows)
    result = bids(tmp_path, events=True)
    assert ([one.event_counts["tone"] for one in result.kept], result.faults) == ([1] * 4, [])
    assert "sub-pd1_task-odd_eeg: 1 row(s) of its events file give no time" in said(result)


@pytest.mark.parametrize(
    ("session", "used", "words"),
    [
        (None, ["01", "01", "off", "on", "off", "on"], "the sessions 01, off, on are pooled"),
        ([1, "off"], ["01", "01", "off", "off"], ""),
        ("on", ["01", "01", "on", "on"], "control has only the session 01"),
    ],
)
def test_sessions_are_pooled_with_a_warning_or_chosen(tmp_path, session, used, words):
    write_bids(
        tmp_path, sessions=lambda person: ["on", "off"] if person.startswith("pd") else ["01"]
    )
    result = bids(tmp_path, session=session)
    assert [entry.recording.split("_")[1][4:] for entry in result.entries] == used
    assert words in said(result)
    assert ("pooled" in said(result)) == (session is None)
    with pytest.raises(NeurofoldError, match=r"session=of\. Choose from 01, off, on"):
        bids(tmp_path, session="of")


def test_a_class_that_is_only_in_the_id_gets_a_way_on(tmp_path):
    write_bids(tmp_path)
    tsv(tmp_path / "participants.tsv", "participant_id age", *(f"sub-{who} 60" for who in PEOPLE))
    with pytest.raises(
        NeurofoldError, match=r"add a column group, or list the recordings in a table"
    ) as refusal:
        bids(tmp_path)
    assert [(row.subject, row.label) for row in refusal.value.rows] == [
        (f"sub-{who}", who[:2]) for who in PEOPLE
    ]


def test_an_emg_grids_names_are_not_taken_for_scalp_sites(tmp_path):
    write_bids(tmp_path, ["B1", "C1", "D1"], datatype="emg")
    assert bids(tmp_path).channels == ("B1", "C1", "D1")


def test_it_says_what_it_pools_what_it_passes_over_and_what_was_never_fetched(tmp_path):
    path = write_bids(tmp_path)[0]
    path.with_name("sub-hc1_task-count_eeg.EDF").symlink_to("../../.git/annex/objects/none")
    for name in ("sub-hc1_task-rest.edf", "zoe_doe.edf"):
        path.with_name(name).touch()
    result = bids(tmp_path)
    for words in ("not used: sub-hc1_task-rest.edf, a file of sub-hc1", "count, odd are pooled"):
        assert words in said(result)
    assert "zoe_doe" not in repr(result)
    assert ["datalad get" in fault.message for fault in result.faults] == [True]
    assert len(bids(tmp_path, task="odd").kept) == 4
    with pytest.raises(NeurofoldError, match="Choose from count, odd"):
        bids(tmp_path, task="rest")
