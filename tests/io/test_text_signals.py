"""Plain tables of samples, as devices and spreadsheets write them."""

import bz2
import dataclasses
import gzip
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recording_files import noise, read, said
from text_dialects import draw, misreading

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for, read_entry
from neurofold.errors import NeurofoldError
from neurofold.io.channel_values import kind_by_values

COUNT = 768
ROWS = np.arange(COUNT)
A, B = noise(2, 3, rate=256)
TILT = np.round(0.01 * np.random.default_rng(1).normal(size=COUNT), 4)
ZERO = np.zeros(COUNT, int)
PULSE = (ROWS % 100 < 5).astype(int)
UNIX = np.round(1.7e9 + ROWS / 256, 4)
BURSTS = np.round(1.7e9 + ROWS // 12 * 12 / 256, 4)  # as a Bluetooth receiver stamps them
START = datetime(2024, 3, 1, 23, 59, 58)  # so that the clock passes midnight
CLOCK = [
    (START + timedelta(milliseconds=stamp)).isoformat(" ", "milliseconds")
    for stamp in np.rint(1000 * ROWS / 256)
]


def text(columns, title="", header=True, mark=","):
    """Return a table. Its columns are a dict, or pairs of a name and values if names repeat."""
    pairs = columns.items() if isinstance(columns, dict) else columns
    names, values = zip(*pairs, strict=True)
    lines = [mark.join(names)] if header else []
    for row in zip(*values, strict=True):
        lines.append(mark.join(map(str, row)))
    return title + "\n".join(lines) + "\n"


def padded(values):
    """Return the column of a slower sensor, which fills only the first rows."""
    return [*values, *[""] * (COUNT - len(values))]


@pytest.fixture
def load(tmp_path):
    def load(content, channels=None, **options):
        (tmp_path / "a.txt").write_text(content, encoding="utf-8")
        return read(tmp_path / "a.txt", channels, **{"rate": 256, "unit": "uV"} | options)

    return load


def openbci():
    title = (
        "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 256 Hz\n%Board = Cyton\n"
    )
    columns = [
        *OPENBCI.items(),
        ("Other", ZERO + 192),
        ("Other", B % 7),
        ("Analog Channel 0", -B),
        ("Digital Channel 0 (D11)", PULSE),
        ("Timestamp", BURSTS),
        ("Timestamp (Formatted)", CLOCK),
    ]
    return text(columns, title, mark=", ")


def mind_monitor():
    columns = {
        "TimeStamp": CLOCK,
        "Delta_TP9": TILT,
        "RAW_TP9": A,
        "RAW_AF7": B,
        "AUX_RIGHT": -A,
        "Gyro_X": TILT,
        "HeadBandOn": ZERO + 1,
        "HSI_TP9": PULSE + 1,
    }
    lines = text(columns).splitlines()
    lines[0] += ",Elements"
    for row, event in ((300, "/muse/elements/blink"), (1, "/muse/event/connected Muse-1")):
        lines.insert(row, f"{CLOCK[row - 1]},,,,,,,,{event}")
    return "\n".join(lines)


def muse_lsl():
    return text({"timestamps": UNIX, "TP9": A, "AF7": B, "Right AUX": -A, "Marker0": PULSE})


def emotiv():
    title = (
        "title:rest, start timestamp:1700000000.0, headset type:EPOCX, "
        "sampling rate:eeg_256;mot_64, samples:768\n"
    )
    columns = {
        "Timestamp": UNIX,
        "EEG.Counter": ROWS % 128,
        "EEG.Interpolated": ZERO,
        "EEG.AF3": A,
        "EEG.T7": B,
        "EEG.RawCq": A + 500,
        "CQ.AF3": PULSE + 3,
        "POW.AF3.Theta": padded(["1.5"]),
    }
    return text(columns, title)


def neurosky():
    columns = {
        "timestampMs": np.rint(UNIX * 1e3),
        "poorSignal": ZERO,
        "eegRawValue": A,
        "attention": B % 100,
        "alphaLow": B**2,
        "tagEvent": ZERO,
        "location": ["NA"] * COUNT,
    }
    return text(columns)


def bitalino():
    columns = BITALINO | {"A3": A + B}
    device = {"column": list(columns), "sensor": ["EMGBITREV", "EMG", "ACC"]}
    title = f"# OpenSignals Text File Format\n# {json.dumps({'id': device})}\n# EndOfHeader\n"
    return text(columns, title, header=False, mark="\t")


def delsys():
    title = (
        "Label: Biceps: EMG 1 Sampling frequency: 2.560000e+002 Number of points: 768 Unit: V\n"
        "Label: Biceps: ACC.X 1 Sampling frequency: 3.200000e+001 Number of points: 96 Unit: g\n"
    )
    columns = [
        ("X[s]", ROWS / 256),
        ('"Biceps: EMG 1"', A),
        ("X[s]", padded(ROWS[:96] / 32)),
        ('"Biceps: ACC.X 1"', padded(TILT[:96])),
        ("X[s]", ROWS / 256),
        ('"Triceps: EMG 2"', B),
    ]
    return text(columns, title)


def delsys_discover():
    columns = {"EMG 1 (uV)": A, "ACC X (G)": TILT, "EMG 2 (uV)": B}
    return text({name: ["256 Hz", *values] for name, values in columns.items()})


def unknown_names():
    leading = {"aika": ROWS / 256, "laskuri": ROWS % 64}
    return text(leading | {"Biceps": A, "Triceps": B, "nappi": PULSE, "tyhjä": ZERO})


BITALINO = {"nSeq": ROWS % 16, "I1": PULSE, "I2": ZERO, "O1": ZERO, "O2": ZERO, "A1": A, "A2": B}
OPENBCI = {
    "Sample Index": ROWS % 256,
    "EXG Channel 0": A,
    "EXG Channel 1": B,
    "Accel Channel 0": TILT,
}
# Each file, with the channels that it gives.
EXPORTS = {
    "OpenBCI": (openbci(), ("EXG CHANNEL 0", "EXG CHANNEL 1")),
    "Mind Monitor": (mind_monitor(), ("TP9", "AF7")),
    "muse-lsl": (muse_lsl(), ("TP9", "AF7")),
    "Emotiv": (emotiv(), ("AF3", "T7")),
    "NeuroSky": (neurosky(), ("EEGRAWVALUE",)),
    "BITalino": (bitalino(), ("EMG A1", "EMG A2")),
    "BITalino as CSV": (text(BITALINO), ("A1", "A2")),
    "Delsys": (delsys(), ("BICEPS: EMG 1", "TRICEPS: EMG 2")),
    "Delsys Discover": (delsys_discover(), ("EMG 1", "EMG 2")),
    "unknown names": (unknown_names(), ("BICEPS", "TRICEPS")),
    "mostly text": (text({"who": ["P1"] * COUNT, "state": ["rest"] * COUNT, "Cz": A}), ("Cz",)),
    "sides": (
        text({"t": ROWS / 256, "EMG (left)": A, "EMG (right)": B, "copy of EMG": A}),
        ("EMG (LEFT)", "EMG (RIGHT)"),
    ),
    "no header": (
        text({"n": ROWS % 256, "a": A, "b": B, "c": ZERO, "t": CLOCK}, header=False),
        ("CH2", "CH3"),
    ),
    "no header, time first": (
        text({"t": ROWS / 256, "a": A, "b": B}, header=False),
        ("CH1", "CH2"),
    ),
}


@pytest.mark.parametrize("device", EXPORTS)
def test_a_devices_export_gives_its_signal_and_nothing_else(load, device):
    content, channels = EXPORTS[device]
    recording = load(content)
    assert (recording.channels, recording.rate, recording.breaks) == (channels, 256, ())
    np.testing.assert_array_equal(recording.data, [A, B][: len(channels)])
    np.testing.assert_array_equal(load(content, channels).data, recording.data)
    assert "left out" in said(recording)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (text(OPENBCI, header=False), "sizes differ"),
        (text({"EMG": A, "voima": B}), "voima may or may not be"),
        (text({"eegRawValue": A, "eegRawValueVolts": A * 2e-7}), "one signal in two units"),
    ],
    ids=range(3),
)
def test_real_doubt_is_asked_about_and_the_answer_is_taken(load, content, doubt):
    question = rf"which columns are the signal\? It has (\w+) .*{doubt}"
    with pytest.raises(NeurofoldError, match=question) as refusal:
        load(content)
    first = str(refusal.value).partition("It has ")[2].split()[0]
    np.testing.assert_array_equal(load(content, [first]).data, [A])


def test_a_title_that_tells_of_other_sensors_is_answered_by_channels_or_their_names(load):
    content = text({"a": A, "b": B}, "%Other Columns = EEG followed by Accel Data\n", header=False)
    question = r"line 1 .* tells of other sensors.* dataset\.channels"
    with pytest.raises(NeurofoldError, match=question):
        load(content)
    np.testing.assert_array_equal(load(content, ["CH1"]).data, [A])
    np.testing.assert_array_equal(load(content, channel_names=["Cz", "Accel"]).data, [A])


def test_a_run_trained_on_a_counter_still_finds_it_and_a_lone_signal_is_not_mistaken_for_it(
    load, tmp_path
):
    content = text({"n": ROWS % 256, "a": A}, header=False)
    notes = said(load(content, ["CH1", "CH2"]))
    assert "CH1 is used as asked, though in some recordings it is a counter" in notes
    np.testing.assert_array_equal(load(content, ["CH1"]).data, [A])
    load(bitalino())
    entry = entry_for(tmp_path / "a.txt", DatasetSettings("cohort", rate=256, unit="uV"))
    as_an_old_model_asks = dataclasses.replace(entry, options=entry.options | {"by_position": True})
    np.testing.assert_array_equal(read_entry(as_an_old_model_asks, ["CH7", "CH6"]).data, [B, A])


def test_the_rate_comes_from_the_title_and_every_kind_of_clock_checks_it(load):
    assert load(openbci(), rate=None).rate == 256
    assert load(delsys(), rate=None).rate == 256
    with pytest.raises(NeurofoldError, match=r"several rates \(32, 256 Hz\)"):
        load(text({"Cz": A}, "Sample rate: 256\nSample rate of the motion: fs=32\n"), rate=None)
    for clock in (UNIX, BURSTS, CLOCK):
        with pytest.raises(NeurofoldError, match="does not fit 200 Hz"):
            load(text({"time": clock, "Cz": A}), rate=200)


@pytest.mark.parametrize(
    "witness", [{"n": ROWS % 256}, {"time": UNIX}, {"time": CLOCK}], ids=range(3)
)
def test_lost_rows_are_a_break(load, witness):
    lines = text(witness | {"Cz": A}).splitlines()
    recording = load("\n".join(lines[:101] + lines[131:]))
    assert recording.breaks == (100,)
    assert "jumps 1 time(s)" in said(recording)


@pytest.mark.parametrize("rate", [256, 950, 1024, 2000])
@pytest.mark.parametrize("ticks", [1, 1000])
def test_a_clock_rounded_to_milliseconds_has_no_jumps(load, rate, ticks):
    clock = np.rint(1000 * ROWS / rate) / (1000 / ticks)
    assert load(text({"time": clock, "reaction time": B, "Cz": A}), rate=rate).breaks == ()


def test_a_single_lost_row_is_a_break_on_a_fine_clock(load):
    assert load(text({"time": np.delete(UNIX, 50), "Cz": A[1:]})).breaks == (50,)


def test_an_empty_cell_and_a_cut_last_line_cost_their_rows_and_a_typing_error_is_named(load):
    lines = text({"C3": A, "C4": B, "remark": ["x"] * COUNT}).splitlines()
    lines[11] = f"{A[10]},,x"
    lines[-1] = "12"
    recording = load("\n".join(lines))
    np.testing.assert_array_equal(recording.data, np.delete([A, B], [10, COUNT - 1], axis=1))
    assert "last line is incomplete" in said(recording)
    for line, cause in (
        ("1.0,2.O,x", "line 21, column 2 is not a plain number"),
        ("1,5,2,5,x", "line 21 has 5 values"),
    ):
        with pytest.raises(NeurofoldError, match=cause):
            load("\n".join([*lines[:20], line, *lines[21:]]))


HEADER, *SAMPLES = text({"t": ROWS / 256, "C3": A, "C4": B, "when": [""] * COUNT}).splitlines()
DATED = [f"{line}31 Jan 2024 09:00:{row // 256:02}" for row, line in enumerate(SAMPLES)]
ADDITIONS = {
    "a total": [*SAMPLES, "Total,999,999,"],
    "a row of units": ["s,uV,uV,", *SAMPLES],
    "an error in the first time": [f"#DIV/0!,{A[0]},{B[0]},", *SAMPLES[1:]],
    "a month's name": DATED,
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_what_a_spreadsheet_adds_is_no_sample(load, addition):
    recording = load("\n".join([HEADER, *ADDITIONS[addition]]))
    np.testing.assert_array_equal(recording.data, [A, B])


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
def test_compressed_text(tmp_path, ending):
    content = text({"C3": A, "C4": B}).encode()
    path = tmp_path / f"a.csv.{ending}"
    if ending == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("a.csv", content)
    else:
        path.write_bytes({"gz": gzip, "bz2": bz2, "xz": lzma}[ending].compress(content))
    np.testing.assert_array_equal(read(path, rate=256, unit="uV").data, [A, B])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(NeurofoldError, match="truncated"):
        read(path, rate=256, unit="uV")


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.integers(0, 999),
    st.integers(4, 300),
    st.integers(1, 3),
    st.sampled_from([0, 0.5, 5]),
    st.integers(1, 60),
)
def test_counters_are_told_from_drifting_coarse_and_rhythmic_signals(
    seed, period, repeats, drift, hertz
):
    assert kind_by_values((ROWS + seed) // repeats % period)
    rough = np.random.default_rng(seed).normal(0, 30, COUNT)
    for signal in (
        rough + drift * ROWS,
        np.rint(rough / 30),
        np.cumsum(rough),
        np.sin(2 * np.pi * hertz * ROWS / 256),
    ):
        assert not kind_by_values(signal)


@pytest.mark.slow
def test_a_signal_in_a_random_dialect_is_read_rightly_or_refused(tmp_path):
    refused_with_both_keys = []
    for seed in range(400):
        dialect = draw(seed)
        (tmp_path / "a.txt").write_bytes(dialect.content)
        try:
            recording = read(tmp_path / "a.txt", **dialect.keys)
        except NeurofoldError as error:
            assert not any(word in str(error) for word in ("unreadable", "Doe", "1961")), seed
            if len(dialect.keys) == 2:
                refused_with_both_keys.append(seed)
        else:
            assert not misreading(dialect, recording), seed
    assert len(refused_with_both_keys) < 10
