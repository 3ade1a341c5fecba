"""The text and MATLAB exports of laboratory systems, and the lines around a plain table."""

import gzip
import io

import lab_exports as lab
import numpy as np
import pandas as pd
import pytest
from lab_exports import COUNT, FORCE, HALF, SOL, TA, TIME, cells, rows, structs
from recording_files import read, said
from scipy.io import savemat

from neurofold.errors import NeurofoldError
from neurofold.io.formats.text.text_files import holds_a_signal


@pytest.fixture
def load(tmp_path):
    def load(content, channels=None, saved_as="utf-8", **options):
        if isinstance(content, dict):
            savemat(tmp_path / "a.mat", content)
            return read(tmp_path / "a.mat", channels, **options)
        text = content if isinstance(content, str) else "\n".join(content)
        (tmp_path / "a.txt").write_bytes(text.encode(saved_as))
        return read(tmp_path / "a.txt", channels, **options)

    return load


def events(recording):
    return [(event.sample, event.name) for event in recording.events]


def csv_rows(*columns):
    return rows(*columns, mark=",")


ONE = [(40, "contract")]
BOTH = [(40, "contract"), (HALF + 40, "contract")]
SPIKE2_SHEET = ['"Time"\t"1 EMG TA"\t"2 EMG SOL"\t"3 Force"', *rows(TIME, TA, SOL, FORCE)]
SPIKE2_WITH_UNITS = [SPIKE2_SHEET[0], "s\tuV\tuV\tN", *SPIKE2_SHEET[1:]]
# Each file, with its events and its breaks.
EXPORTS = {
    "LabChart": (lab.labchart_text(), BOTH, (HALF,)),
    "LabChart without times": (lab.labchart_text(has_time=False), BOTH, (HALF,)),
    "LabChart with dates": (lab.labchart_text(has_date=True), BOTH, (HALF,)),
    "LabChart with decimal commas": (lab.labchart_text().replace(".", ","), BOTH, (HALF,)),
    "LabChart under a title": ("Jane Doe\n" + lab.labchart_text(), BOTH, (HALF,)),
    "Biopac": (lab.biopac_text(), [], ()),
    "Biopac without times": (lab.biopac_text(has_time=False), [], ()),
    "Biopac with words and commas": (lab.biopac_text(count="{} samples", mark=","), [], ()),
    "Biopac without counts": (lab.biopac_text(count=""), [], ()),
    "Vicon": (lab.vicon_text(), [(40, "Left Foot Strike")], ()),
    "Vicon with tabs": (lab.vicon_text("\t"), [(40, "Left Foot Strike")], ()),
    "Spike2": (lab.spike2_text(), [(HALF + 40, "contract")], (HALF,)),
    "Spike2's spreadsheet with units": (SPIKE2_WITH_UNITS, [], ()),
    "Noraxon": (lab.noraxon_text(), ONE, ()),
    "Noraxon's ASCII": (lab.noraxon_ascii(), [], ()),
    "LabChart MAT": (lab.labchart_mat(), BOTH, (HALF,)),
    "LabChart's simple MAT": (lab.labchart_simple_mat(), BOTH, (HALF,)),
    "Biopac MAT": (lab.biopac_mat(), [], ()),
    "Spike2 MAT": (lab.spike2_mat(), [(40, "c")], ()),
    "Noraxon MAT": (lab.noraxon_mat(), [], ()),
    "Noraxon's record": (lab.noraxon_record_mat(), [], ()),
    "EEGLAB": (lab.eeglab_mat(), ONE, (HALF,)),
    "EEGLAB's fields as variables": (lab.eeglab_mat()["EEG"], ONE, (HALF,)),
}


@pytest.mark.parametrize("system", EXPORTS)
def test_an_export_is_read_with_no_keys(load, system):
    content, comments, breaks = EXPORTS[system]
    recording = load(content)
    assert (recording.channels, recording.rate) == (("EMG TA", "EMG SOL"), 2000)
    assert (events(recording), recording.breaks) == (comments, breaks)
    np.testing.assert_allclose(recording.data, [TA, SOL], atol=1e-9)
    chosen = load(content, ["EMG SOL"], rate=2000, unit="uV")
    np.testing.assert_allclose(chosen.data, [SOL], atol=1e-9)
    assert "left out" in said(recording)
    assert "Doe" not in repr(recording)


def test_spike2s_spreadsheet_states_its_rate_and_lacks_only_a_unit(load):
    with pytest.raises(NeurofoldError, match="does not state its unit"):
        load(SPIKE2_SHEET)
    recording = load(SPIKE2_SHEET, unit="uV")
    assert (recording.channels, recording.rate) == (("EMG TA", "EMG SOL"), 2000)
    np.testing.assert_array_equal(load(SPIKE2_SHEET, ["2 EMG SOL"], unit="uV").data, [SOL])


def test_noraxons_file_of_one_signal(load):
    facts = [
        '"type","name","time_units","begin_time","frequency","count","units"',
        '"signal","RT TA","s",0,2000,400,"mV"',
    ]
    recording = load([*facts, "", '"time","value"', *csv_rows(TIME, TA / 1e3)])
    assert (recording.channels, recording.rate) == (("RT TA",), 2000)
    np.testing.assert_allclose(recording.data, [TA])


@pytest.mark.parametrize("decimal", ".,")
def test_an_emg_machines_sweeps_are_joined_only_if_they_run_on(load, tmp_path, decimal):
    slow = np.rint(500 * np.sin(np.arange(COUNT) / 9))
    recording = load(lab.synergy_text(slow, decimal=decimal), saved_as="utf-16")
    assert (recording.channels, recording.rate, recording.breaks) == (("BICEPS",), 2000, ())
    assert events(recording) == [(start, "sweep") for start in range(0, COUNT, 40)]
    np.testing.assert_allclose(recording.data, [slow])
    assert holds_a_signal(tmp_path / "a.txt")
    shuffled = slow.reshape(10, -1)[[3, 9, 0, 5, 2, 8, 1, 7, 4, 6]].ravel()
    for values in (shuffled, np.tile(TA[:40], 10)):
        assert load(lab.synergy_text(values, decimal=decimal)).breaks == tuple(range(40, COUNT, 40))


def labchart(titles, ranges, *columns):
    header = ["Interval=\t0.5 ms", f"ChannelTitle=\t{titles}", f"Range=\t{ranges}"]
    return header + rows(TIME, *columns)


def test_an_input_in_volts_whose_name_says_nothing_is_judged_by_its_values(load):
    two_muscles = labchart("EMG\tChannel 2", "2 mV\t2 mV", TA / 1e3, SOL / 1e3)
    assert load(two_muscles).channels == ("EMG", "CHANNEL 2")
    assert load(labchart("EMG\tChannel 2", "2 mV\t10 V", TA / 1e3, FORCE)).channels == ("EMG",)
    question = r"Channel 2 changes far more slowly .* dataset\.channels"
    for titles in ("EMG\tChannel 2", "Channel 1\tChannel 2"):
        with pytest.raises(NeurofoldError, match=question):
            load(labchart(titles, "2 mV\t10 mV", TA / 1e3, FORCE))


def test_amplifiers_of_one_name_are_told_apart_and_may_be_named(load):
    content = lab.biopac_text().replace("EMG SOL", "EMG TA")
    assert load(content).channels == ("EMG TA CH1", "EMG TA CH2")
    assert load(lab.biopac_mat(), channel_names=["left", "right"]).channels == ("LEFT", "RIGHT")


def test_a_slower_channel_is_brought_to_the_fastest_rate(load):
    wave = 100 * np.sin(2 * np.pi * 50 * TIME)
    content = lab.spike2_mat()
    content["trial_Ch2"] |= {"values": wave[::2], "interval": 0.001, "units": "uV"}
    recording = load(content)
    inner = slice(40, -40)
    np.testing.assert_allclose(recording.data[:, inner], [wave[inner], SOL[inner]], atol=0.5)
    assert "Slower channels" in said(recording)
    assert load(content, ["EMG TA"]).rate == 1000
    np.testing.assert_array_equal(load(content, variable="trial_Ch10.values").data, [SOL])


def test_eeglabs_channels_are_matched_by_name_and_its_epochs_are_stretches(load):
    for names, data in ((["Fp1", "O1"], [TA, SOL]), (["O1", "Fp1"], [SOL, TA])):
        content = lab.eeglab_mat(data=np.array(data), nbchan=2, chanlocs=structs(labels=names))
        recording = load(content, ["Fp1", "O1"], variable="EEG.data")
        np.testing.assert_array_equal(recording.data, [TA, SOL])
    epochs = np.array([TA, SOL]).reshape(2, 2, HALF).transpose(0, 2, 1)
    event = structs(type=[1.0, 9.0, 2.0], latency=[21.0, 90.0, HALF + 21.0])
    chanlocs = structs(labels=["C3", "C4"])
    content = lab.eeglab_mat(data=epochs, nbchan=2, chanlocs=chanlocs, xmin=-0.01, event=event)
    recording = load(content)
    assert (events(recording), recording.breaks) == ([(20, "1"), (HALF + 20, "2")], (HALF,))
    np.testing.assert_array_equal(recording.data, [TA, SOL])


def test_fieldtrips_trials_are_stretches_and_the_array_that_they_came_from_is_no_rival(load):
    data = np.array([TA, SOL])
    struct = {"trial": cells(*np.hsplit(data, 2)), "label": cells("C3", "C4"), "fsample": 2000}
    recording = load({"trials": struct, "raw": data}, unit="uV")
    assert (recording.channels, recording.rate, recording.breaks) == (("C3", "C4"), 2000, (HALF,))
    np.testing.assert_array_equal(recording.data, data)


def test_the_variables_beside_a_plain_array_give_names_unit_rate_and_breaks(load):
    content = {
        "x": np.array([TA, FORCE, SOL]).T / 1e3,
        "chan_names": cells("TA", "Force", "SOL"),
        "unit": "mV",
        "SampleRate": 2000,
        "time": TIME + (TIME >= 0.1),
        "age": 61,
        "band": [20, 450],
    }
    recording = load(content)
    assert (recording.channels, recording.rate, recording.breaks) == (("TA", "SOL"), 2000, (HALF,))
    np.testing.assert_allclose(recording.data, [TA, SOL])
    two = {"emg": {"x": TA, "fs": 2000}, "acc": {"x": SOL, "fs": 100}}
    assert load(two, variable="emg.x", unit="uV").rate == 2000


TABLE = ["C3,C4", *csv_rows(TA, SOL)]
KEYS = {"rate": 2000, "unit": "uV"}


@pytest.mark.parametrize(
    "title",
    [
        "Sampling rate: 2 kHz",
        "Sampling rate: 2,000 Hz",
        "Sample rate = 2 000 Hz",
        "Sampling Frequency (kHz),2.000",
        "# fs=2e3, low-pass 500 Hz",
        "Abtastrate: 2000,0 Hz",
        "Sampling interval: 0.5 ms\nMains frequency: 50 Hz",
        "500 us/sample",
        "Sample rate,2000,,\nGain,1000",
    ],
)
def test_a_title_gives_the_rate_in_any_unit(load, title):
    recording = load([title, *TABLE], unit="uV")
    assert (recording.rate, recording.channels) == (2000, ("C3", "C4"))
    np.testing.assert_array_equal(recording.data, [TA, SOL])


ARRAY = {"x": np.array([TA, SOL])}
EEGLAB = lab.eeglab_mat()
# Each file, with the part that is asked about and the key that answers.
UNKNOWN = [
    (["Jane Doe, 01.02.1961, 2000 Hz", *TABLE], r'line 1 \("… 2000 Hz"\) may or may not', "rate"),
    (["Sampling rate: 2.000 Hz", *TABLE], "line 1 .* more than one rate", "rate"),
    (["Sampling rate: 8000", "Downsampled by 4", *TABLE], r'line 2 \("Downsampled by 4"', "rate"),
    (["2000", *TABLE], "line 1 holds only a number", "rate"),
    (["Unit: mV", "Jane Doe gain 1000", *TABLE], r'line 2 \("… gain 1000"\)', "unit"),
    (["time,C3,C4", *csv_rows(TIME, TA, SOL)], "in time, suggest 2000 Hz", "rate"),
    (rows(TIME * 1e3, TA, SOL), "first column, suggest 2000 Hz", "rate"),
    (ARRAY | {"dt": 0.5}, "variable dt may or may not", "rate"),
    (ARRAY | {"unit": "mV", "gain": 1000}, "variable gain", "unit"),
    (EEGLAB | {"cleaned": SOL}, "in EEG, it has the array cleaned", "variable"),
    (EEGLAB | {"EEG2": EEGLAB["EEG"]}, "2 recordings: EEG, EEG2", "variable"),
]


@pytest.mark.parametrize(("content", "part", "key"), UNKNOWN, ids=range(len(UNKNOWN)))
def test_an_unknown_part_is_shown_without_names_and_its_key_answers_it(load, content, part, key):
    keys = {"variable": "EEG"} if key == "variable" else KEYS
    other_keys = {name: value for name, value in keys.items() if name != key}
    with pytest.raises(NeurofoldError, match=rf"{part}.*dataset\.{key}") as refusal:
        load(content, **other_keys)
    message = str(refusal.value).partition("a.")[2]
    assert not any(word in message for word in ("Jane", "Doe", "1961"))
    recording = load(content, **keys)
    assert recording.rate == 2000
    np.testing.assert_array_equal(recording.data, [TA, SOL])


SAMPLES = TABLE[1:]
TIMED = csv_rows(TIME, TA)
TWO_PEOPLE = ["C3,Class,ID", *csv_rows(TA, ["als"] * COUNT, ["p1"] * HALF + ["p2"] * HALF)]
FEATURES = ["subject,alpha,beta", *(f"p{row},{SAMPLES[row]}" for row in range(30))]
END_TO_END = {"x": np.hstack([TA, SOL]), "fs": 2000, "unit": "uV", "stops": [COUNT, 2 * COUNT]}
# Each file, with the cause for which it is refused.
REFUSED = [
    (TWO_PEOPLE, "samples of 2 people, as its column ID"),
    (["subject,C3", *csv_rows(1 + (TIME >= 0.1), TA)], "samples of 2 people"),
    (FEATURES, "table of features"),
    (["channel,value", *csv_rows(["C3", "C4"] * HALF, TA)], "rows belong to 2 channels"),
    (["t,C3", *TIMED[:HALF], "Mean,3", *TIMED[HALF:]], "line 202"),
    (["C3,C4", "uV,uV", *SAMPLES, "C3,C4", "mV,mV", *SAMPLES], "line 404 gives other names, units"),
    (["# C3,C4", *SAMPLES, "# C4,C3", *SAMPLES], "line 402 gives other names"),
    (["fs=2000", *TABLE, "fs=1000", *TABLE], "line 403 gives other"),
    (lab.labchart_text().replace("0.0005 s", "0.001 s", 1), "at 1000 Hz and at 2000 Hz"),
    (lab.biopac_text()[:3000], "truncated"),
    (lab.vicon_text().partition("Devices")[0] + "Trajectories\n100\n", "no Devices section"),
    (lab.synergy_text()[:-30], "promises 40 samples"),
    ({"trials": cells(TA, SOL[1:]), "scores": FORCE[:30]}, "such as trials, are not read"),
    (END_TO_END, "stops suggests that x holds several channels or trials end to end"),
    (lab.labchart_mat() | {"data": TA}, "do not fit its data"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=range(len(REFUSED)))
def test_what_is_not_one_recording_is_refused_for_its_true_cause(load, content, cause):
    with pytest.raises(NeurofoldError, match=cause):
        load(content, **KEYS)


SUMMED_UP = ["t,C3,C4", "Gain,1000,1000", *csv_rows(TIME, TA, SOL), "Mean,1,2", "SD,3,4"]
TWO_TRIALS = ["Trial 1", "C3,C4", *SAMPLES[:HALF], "", "Trial 2", "C3,C4", *SAMPLES[HALF:]]


@pytest.mark.parametrize(
    ("lines", "channels", "breaks"),
    [
        (["C3,A1", *SAMPLES], ("C3", "A1"), ()),
        (["Channels: C3, C4", *SAMPLES], ("C3", "C4"), ()),
        (["C3,C4", "ch1,ch2", *SAMPLES], ("C3", "C4"), ()),
        (["Jane Doe,2024", "C3,C4", "400,400", *SAMPLES], ("C3", "C4"), ()),
        (["0,1", *csv_rows(TA + 0.5, SOL)], ("CH1", "CH2"), ()),
        (SUMMED_UP, ("C3", "C4"), ()),
        (["a\tb\tc", "uV\tuV\tpounds", *rows(TA, SOL, FORCE)], ("A", "B"), ()),
        (TWO_TRIALS, ("C3", "C4"), (HALF,)),
        (["trial,C3,C4", *csv_rows(1 + (TIME >= 0.1), TA, SOL)], ("C3", "C4"), (HALF,)),
        ([",".join(["C3", *rows(TA)]), ",".join(["C4", *rows(SOL)])], ("C3", "C4"), ()),
    ],
    ids=range(10),
)
def test_each_line_around_the_samples_is_put_to_its_use(load, lines, channels, breaks):
    recording = load(lines, **KEYS)
    assert (recording.channels, recording.breaks) == (channels, breaks)
    np.testing.assert_allclose(recording.data, [TA, SOL], atol=0.5)


@pytest.mark.parametrize("title", ["Jane Doe", "Patient: Doe", "Name=Doe", "# Doe, Jane M."])
def test_a_name_above_a_lone_column_is_not_the_channels(load, title):
    assert load([title, *rows(TA)], **KEYS).channels == ("CH1",)
    assert load([title, "Tibialis anterior", *rows(TA)], **KEYS).channels == ("TIBIALIS ANTERIOR",)


def test_the_real_labchart_export_gives_its_emg_as_pandas_does(real_data):
    path = real_data / "formats/labchart/example.txt.gz"
    text = gzip.decompress(path.read_bytes()).decode("cp1252")
    lines = [line for line in text.splitlines() if line[0].isdigit()]
    table = pd.read_csv(io.StringIO("\n".join(lines)), sep="\t", names=range(11))
    recording = read(path)
    assert (recording.channels, recording.rate) == (("EMG",), 100)
    np.testing.assert_allclose(recording.data[0], table[3] * 1e3)
    assert list(recording.breaks) == list(np.flatnonzero(table[0].diff() < 0))
    comments = table[10].dropna().str.split("#* ", regex=False).explode().str.strip()
    assert events(recording) == list(comments[comments != ""].items())


def test_the_real_vicon_export_gives_its_emg_as_pandas_does(real_data):
    path = real_data / "formats/c3d/analogs.csv.gz"
    table = pd.read_csv(path, skiprows=[0, 1, 2, 4])
    used = [name for name in table if "EMG" in name and table[name].any()]
    recording = read(path)
    assert (recording.channels, recording.rate, recording.breaks) == (tuple(used), 2000, ())
    np.testing.assert_allclose(recording.data, table[used].T * 1e6)


def test_a_mat_file_on_which_scipy_would_crash_is_refused(tmp_path):
    savemat(tmp_path / "a.mat", {"x": TA})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-8 * COUNT - 8] = 14  # the type of its values
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(NeurofoldError, match="damaged"):
        read(tmp_path / "a.mat", **KEYS)
