import bz2
import dataclasses
import gzip
import json
import lzma
import zipfile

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
ZERO, PULSE = np.zeros(COUNT, int), (ROWS % 100 < 5).astype(int)
UNIX = np.round(1.7e9 + ROWS / 256, 4)
BURSTS = np.round(1.7e9 + ROWS // 12 * 12 / 256, 4)  # as a Bluetooth receiver stamps them
CLOCK = [
    f"2024-03-01 23:59:{58 + at / 256:06.3f}"
    if at < 512
    else f"2024-03-02 00:00:{at / 256 - 2:06.3f}"
    for at in ROWS
]


def text(columns, title="", header=True, mark=","):
    pairs = list(columns.items()) if isinstance(columns, dict) else columns
    rows = zip(*(values for _, values in pairs), strict=True)
    lines = [mark.join(name for name, _ in pairs)] if header else []
    return title + "\n".join([*lines, *(mark.join(map(str, row)) for row in rows)]) + "\n"


@pytest.fixture
def load(tmp_path):
    def load(content, channels=None, **options):
        (tmp_path / "a.txt").write_text(content, encoding="utf-8")
        return read(tmp_path / "a.txt", channels, **{"rate": 256, "unit": "uV"} | options)

    return load


def mind_monitor():
    columns = {
        "TimeStamp": CLOCK,
        "Delta_TP9": TILT,
        "RAW_TP9": A,
        "RAW_AF7": B,
        "AUX_RIGHT": -A,
        "Gyro_X": TILT,
    }
    lines = text(columns | {"HeadBandOn": ZERO + 1, "HSI_TP9": PULSE + 1}).splitlines()
    lines[0] += ",Elements"
    for at, event in ((300, "/muse/elements/blink"), (1, "/muse/event/connected Muse-1")):
        lines.insert(at, f"{CLOCK[at - 1]},,,,,,,,{event}")
    return "\n".join(lines)


BITALINO = {
    "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2", "A3"],
    "sensor": ["EMGBITREV", "EMG", "ACC"],
}
BITALINO_COLUMNS = list(
    zip(BITALINO["column"], [ROWS % 16, PULSE, ZERO, ZERO, ZERO, A, B, A + B], strict=True)
)
OPENBCI = {
    "Sample Index": ROWS % 256,
    "EXG Channel 0": A,
    "EXG Channel 1": B,
    "Accel Channel 0": TILT,
}
EXPORTS = {
    "OpenBCI": (
        text(
            [
                *OPENBCI.items(),
                ("Other", ZERO + 192),
                ("Other", B % 7),
                ("Analog Channel 0", -B),
                ("Digital Channel 0 (D11)", PULSE),
                ("Timestamp", BURSTS),
                ("Timestamp (Formatted)", CLOCK),
            ],
            "%OpenBCI Raw EXG Data\n%Number of channels = 2\n%Sample Rate = 256 Hz\n%Board = Cyton\n",
            mark=", ",
        ),
        ("EXG CHANNEL 0", "EXG CHANNEL 1"),
    ),
    "Mind Monitor": (mind_monitor(), ("TP9", "AF7")),
    "muse-lsl": (
        text({"timestamps": UNIX, "TP9": A, "AF7": B, "Right AUX": -A, "Marker0": PULSE}),
        ("TP9", "AF7"),
    ),
    "Emotiv": (
        text(
            {
                "Timestamp": UNIX,
                "EEG.Counter": ROWS % 128,
                "EEG.Interpolated": ZERO,
                "EEG.AF3": A,
                "EEG.T7": B,
            }
            | {
                "EEG.RawCq": A + 500,
                "CQ.AF3": PULSE + 3,
                "POW.AF3.Theta": ["1.5", *[""] * (COUNT - 1)],
            },
            "title:rest, start timestamp:1700000000.0, headset type:EPOCX, sampling rate:eeg_256;mot_64, samples:768\n",
        ),
        ("AF3", "T7"),
    ),
    "NeuroSky": (
        text(
            {
                "timestampMs": np.rint(UNIX * 1e3),
                "poorSignal": ZERO,
                "eegRawValue": A,
                "attention": B % 100,
            }
            | {"alphaLow": B**2, "tagEvent": ZERO, "location": ["NA"] * COUNT}
        ),
        ("EEGRAWVALUE",),
    ),
    "BITalino": (
        text(
            BITALINO_COLUMNS,
            f"# OpenSignals Text File Format\n# {json.dumps({'id': BITALINO})}\n# EndOfHeader\n",
            header=False,
            mark="\t",
        ),
        ("EMG A1", "EMG A2"),
    ),
    "BITalino as CSV": (text(BITALINO_COLUMNS[:-1]), ("A1", "A2")),
    "Delsys": (
        text(
            [
                ("X[s]", ROWS / 256),
                ('"Biceps: EMG 1"', A),
                ("X[s]", [*ROWS[:96] / 32, *[""] * (COUNT - 96)]),
                ('"Biceps: ACC.X 1"', [*TILT[:96], *[""] * (COUNT - 96)]),
                ("X[s]", ROWS / 256),
                ('"Triceps: EMG 2"', B),
            ],
            "Label: Biceps: EMG 1 Sampling frequency: 2.560000e+002 Number of points: 768 Unit: V\n"
            "Label: Biceps: ACC.X 1 Sampling frequency: 3.200000e+001 Number of points: 96 Unit: g\n",
        ),
        ("BICEPS: EMG 1", "TRICEPS: EMG 2"),
    ),
    "Delsys Discover": (
        text(
            {
                "EMG 1 (uV)": ["256 Hz", *A],
                "ACC X (G)": ["256 Hz", *TILT],
                "EMG 2 (uV)": ["256 Hz", *B],
            }
        ),
        ("EMG 1", "EMG 2"),
    ),
    "unknown names": (
        text(
            {
                "aika": ROWS / 256,
                "laskuri": ROWS % 64,
                "Biceps": A,
                "Triceps": B,
                "nappi": PULSE,
                "tyhjä": ZERO,
            }
        ),
        ("BICEPS", "TRICEPS"),
    ),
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
    with pytest.raises(
        NeurofoldError, match=rf"which columns are the signal\? It has (\w+) .*{doubt}"
    ) as refusal:
        load(content)
    first = str(refusal.value).partition("It has ")[2].split()[0]
    np.testing.assert_array_equal(load(content, [first]).data, [A])


def test_a_title_that_tells_of_other_sensors_is_answered_by_channels_or_their_names(load):
    content = text({"a": A, "b": B}, "%Other Columns = EEG followed by Accel Data\n", header=False)
    with pytest.raises(
        NeurofoldError, match=r"line 1 .* tells of other sensors.* dataset\.channels"
    ):
        load(content)
    np.testing.assert_array_equal(load(content, ["CH1"]).data, [A])
    np.testing.assert_array_equal(load(content, channel_names=["Cz", "Accel"]).data, [A])


def test_a_run_trained_on_a_counter_still_finds_it_and_a_lone_signal_is_not_mistaken_for_it(
    load, tmp_path
):
    content = text({"n": ROWS % 256, "a": A}, header=False)
    assert "CH1 is used as asked, though in some recordings it is a counter" in said(
        load(content, ["CH1", "CH2"])
    )
    np.testing.assert_array_equal(load(content, ["CH1"]).data, [A])
    load(EXPORTS["BITalino"][0])
    entry = entry_for(tmp_path / "a.txt", DatasetSettings("cohort", rate=256, unit="uV"))
    as_an_old_model_asks = dataclasses.replace(entry, options=entry.options | {"by_position": True})
    np.testing.assert_array_equal(read_entry(as_an_old_model_asks, ["CH7", "CH6"]).data, [B, A])


def test_the_rate_comes_from_the_title_and_every_kind_of_clock_checks_it(load):
    assert load(EXPORTS["OpenBCI"][0], rate=None).rate == 256
    with pytest.raises(NeurofoldError, match=r"several rates \(32, 256 Hz\)"):
        load(EXPORTS["Delsys"][0], rate=None)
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
    lines[11], lines[-1] = f"{A[10]},,x", "12"
    recording = load("\n".join(lines))
    np.testing.assert_array_equal(recording.data, np.delete([A, B], [10, COUNT - 1], axis=1))
    assert "last line is incomplete" in said(recording)
    for line, cause in (
        ("1.0,2.O,x", "line 21, column 2 is not a plain number"),
        ("1,5,2,5,x", "line 21 has 5 values"),
    ):
        with pytest.raises(NeurofoldError, match=cause):
            load("\n".join([*lines[:20], line, *lines[21:]]))


@pytest.mark.parametrize(
    "change",
    [
        lambda lines: [*lines, "Total,999,999,"],
        lambda lines: [lines[0], "s,uV,uV,", *lines[1:]],
        lambda lines: [lines[0], "#DIV/0!," + lines[1].partition(",")[2], *lines[2:]],
        lambda lines: [
            lines[0],
            *(f"{line}31 Jan 2024 09:00:{at // 256:02}" for at, line in enumerate(lines[1:])),
        ],
    ],
    ids=["a total", "a row of units", "an error in the first time", "a month's name"],
)
def test_what_a_spreadsheet_adds_is_no_sample(load, change):
    lines = text({"t": ROWS / 256, "C3": A, "C4": B, "when": [""] * COUNT}).splitlines()
    np.testing.assert_array_equal(load("\n".join(change(lines))).data, [A, B])


@pytest.mark.parametrize("ending", ["gz", "bz2", "xz", "zip"])
def test_compressed_text(tmp_path, ending):
    content, path = text({"C3": A, "C4": B}).encode(), tmp_path / f"a.csv.{ending}"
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
            refused_with_both_keys += [seed] * (len(dialect.keys) == 2)
        else:
            assert not misreading(dialect, recording), seed
    assert len(refused_with_both_keys) < 10
