"""Channels that differ by side, class or device, through the survey and the commands."""

import numpy as np
import pandas as pd
import pytest
from recording_files import noise, said, survey, write_edf, write_fif, write_table
from support import train

import neurofold
from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.catalog import find_inputs
from neurofold.errors import NeurofoldError

SIDES = {"L TA": "TA", "r ta": "TA", "L SOL": "SOL", "R SOL": "SOL"}


def write_cohort(folder, names_of, people=10, gain=1):
    """`names_of(number)` are the labels of each person's channels. Odd numbers are patients."""
    files = []
    for at in range(people):
        data = (
            noise(len(names_of(at)), seed=at)
            * np.arange(1, len(names_of(at)) + 1)[:, None]
            * gain ** (at % 2)
        )
        files.append(write_edf(folder / f"{at}.edf", names_of(at), data))
    return write_table(folder, files)


def affected_side(at):
    return ["L TA", "L SOL"] if at % 3 else ["R TA", "R SOL"]


def test_each_persons_affected_side_is_one_channel_under_a_new_name(tmp_path):
    table = write_cohort(tmp_path, affected_side)
    with pytest.raises(
        NeurofoldError, match=r"lacks the channel L TA, L SOL.*dataset\.channel_rename"
    ) as caught:
        survey(table=table).require_sound()
    assert str(caught.value).count("lacks the channel") == 1
    result = survey(table=table, channel_rename=SIDES | {"Typo": "TA"})
    assert (result.channels, len(result.kept), result.faults) == (("TA", "SOL"), 10, [])
    assert list(result.recordings["has_channel:R SOL, R TA"]) == [
        "no" if at % 3 else "yes" for at in range(10)
    ]
    assert "dataset.channel_rename has Typo, which no recording" in said(result)
    soleus = survey(table=table, channel_rename=SIDES, channels=["sol"]).recordings["amplitude"]
    np.testing.assert_allclose(soleus, [2 * noise(2, seed=at)[1].std() for at in range(10)])


def test_two_channels_of_one_file_cannot_be_given_one_name(tmp_path):
    table = write_cohort(tmp_path, lambda at: ["L TA", "R TA"], people=2)
    assert (
        "two different channels that are both TA"
        in survey(table=table, channel_rename=SIDES).faults[0].message
    )
    with pytest.raises(NeurofoldError, match="channel_rename=TA is not understood"):
        survey(table=table, channel_rename="TA")


@pytest.mark.slow
def test_a_run_renames_the_channels_of_what_it_scores(tmp_path, without_mlflow):
    table = write_cohort(tmp_path, affected_side, gain=3)
    rename = "dataset.channel_rename={L TA:TA,R TA:TA,L SOL:SOL,R SOL:SOL}"
    (run,) = train(
        tmp_path,
        f"experiment=baseline protocol.folds=2 dataset=cohort dataset.table={table}",
        rename,
    )
    data = noise(2, seed=99) * [[3], [6]]
    left = write_edf(tmp_path / "new/left.edf", ["L TA", "L SOL"], data)
    write_edf(tmp_path / "new/right.edf", ["R SOL", "R TA"], data[::-1])
    scored = neurofold.predict(run.folder, left.parent).recordings
    assert list(scored["prediction"]) == ["als", "als"]
    assert scored["p_als"][0] == scored["p_als"][1]


def test_a_muscle_that_goes_with_the_class_is_a_confound(tmp_path, capsys):
    table = write_cohort(tmp_path, lambda at: [["EMG Biceps", "EMG Tibialis"][at % 2]], gain=3)
    assert (
        main(["inspect", f"work_dir={tmp_path}", "dataset=cohort", f"dataset.table={table}"]) == 0
    )
    lines = capsys.readouterr().out.splitlines()
    assert any("EMG Biceps (5 control); EMG Tibialis (5 als)" in line for line in lines)
    assert any(
        line.startswith("Warning") and "EMG Biceps" in line and "EMG Tibialis" in line
        for line in lines
    )


def test_unused_channels_are_columns_only_where_files_differ_in_them(tmp_path):
    table = write_cohort(
        tmp_path, lambda at: ["EEG C3-REF" if at < 3 else "C3", "ECG", *["LOC", "ROC"] * (at % 2)]
    )
    columns = survey(table=table).recordings.filter(regex="^(has_channel:|channel_name)")
    assert columns.to_dict("list") == {"has_channel:LOC, ROC": ["no", "yes"] * 5}


def test_a_cap_with_a_few_sites_is_used_whole(tmp_path):
    names = [
        f"{row}{number}"
        for row in ("Z", "L", "R", "LL", "RR", "LA", "RA")
        for number in range(1, 9)
    ]
    names += ["F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"]
    files = [write_fif(tmp_path / f"{at}_raw.fif", noise(64, 2, at), names) for at in range(2)]
    result = survey(table=write_table(tmp_path, files))
    assert (result.channels, result.faults) == (tuple(sorted(names)), [])
    assert "left out" not in said(result)


@pytest.mark.parametrize("entity", ["recording", "acq"])
def test_two_devices_in_bids_are_pooled_with_a_warning_or_chosen_between(tmp_path, entity):
    (tmp_path / "participants.tsv").write_text(
        "participant_id\tlabel\nsub-0\tcontrol\nsub-1\tals\n"
    )
    for at, (device, count) in enumerate([("bipolar", 1), ("grid", 8)] * 2):
        path = tmp_path / f"sub-{at // 2}/emg/sub-{at // 2}_task-hold_{entity}-{device}_emg.edf"
        write_edf(path, [f"EMG{number + 1}" for number in range(count)], noise(count, seed=at))
    assert (
        "Warning: the recordings bipolar, grid are pooled. Choose one with dataset.recording"
        in said(survey(tmp_path, "bids"))
    )
    grid = survey(tmp_path, "bids", recording="grid")
    assert (len(grid.kept), len(grid.channels), "pooled" in said(grid)) == (2, 8, False)
    with pytest.raises(NeurofoldError, match="Choose from bipolar, emg, grid"):
        survey(tmp_path, "bids", recording="gird")
    entries, notes = find_inputs(tmp_path, DatasetSettings("bids", recording="grid"))
    assert [entry.path for entry in entries] == [entry.path for entry in grid.entries]
    assert "bipolar_emg.edf. They are not scored" in notes[-1]


def test_a_run_on_one_device_refuses_the_file_of_another(tmp_path):
    path = write_edf(tmp_path / "sub-1/emg/sub-1_task-hold_recording-bipolar_emg.edf", ["EMG1"])
    with pytest.raises(NeurofoldError, match="of another recording"):
        find_inputs(path, DatasetSettings("bids", recording="grid"))


@pytest.mark.slow
def test_hundreds_of_flawed_recordings_take_a_few_lines_and_are_all_in_the_table(tmp_path, capsys):
    files = []
    for at in range(200):
        data = noise(3, 5 + at / 128, seed=at).clip(-50, 50) * [[1], [1], [at % 2]]
        data[:, 20 : 21 + at % 30] = np.nan
        files.append(tmp_path / f"{at}.npy")
        np.save(files[-1], data if at < 180 else data[:, :at])
    command = [
        "inspect",
        f"work_dir={tmp_path}",
        "dataset=cohort",
        f"dataset.table={write_table(tmp_path, files)}",
    ]
    assert main([*command, "dataset.rate=128", "dataset.unit=uV", "dataset.on_fault=exclude"]) == 0
    output = capsys.readouterr().out
    assert len(output.splitlines()) < 25
    assert "[flat_channel] in 90 of 90 control, 0 of 90 als recordings" in output
    kinds = pd.read_csv(tmp_path / "inspection/findings.csv")["kind"].value_counts()
    assert (kinds["flat_channel"], kinds["left_out"], kinds["note"]) == (100, 20, 180)


def test_a_span_past_the_end_of_every_file_is_said_once(tmp_path, capsys):
    files = [write_edf(tmp_path / f"{at}.edf", ["C3"], noise(1, 5 + at, at)) for at in range(6)]
    cohort = [
        "dataset=cohort",
        f"dataset.table={write_table(tmp_path, files)}",
        "signal.span=[60,70]",
    ]
    for on_fault in ("stop", "exclude"):
        assert (
            main(["prepare", f"work_dir={tmp_path}", *cohort, f"dataset.on_fault={on_fault}"]) == 1
        )
        message = capsys.readouterr().err
        assert message.count("signal.span starts at 60 s") == 1
        assert "Likewise 1.edf, 2.edf, 3.edf, 4.edf, 5.edf." in message
