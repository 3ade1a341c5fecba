"""A file's own description of its columns is obeyed wherever it stands, or is asked about."""

import json

import numpy as np
import pytest
from recording_files import noise, read, said, write_edf
from scipy.io import savemat, wavfile

from neurofold.config.settings import DatasetSettings
from neurofold.datasets.bids import described_entry
from neurofold.datasets.entries import read_entry
from neurofold.errors import NeurofoldError

COLUMNS = noise(3, 1, rate=1000)  # the third is no signal, and nothing in its values shows that
LOGGER = "Channel {}: '{}', 1000 values, engineering units: {}, no filters."
DESCRIBED = [("RF", "mV"), ("BF", "mV"), ("Knee", "deg")]
TITLES = {
    "a line each": "\n".join(LOGGER.format(n, *each) for n, each in enumerate(DESCRIBED, 1)),
    "one line": "# CH1: RF (mV); CH2: BF (mV); CH3: Knee (deg)",
    "lists": "Muscles: RF, BF, Knee\nUnits: mV, mV, deg",
    "spaced lists": "% columns: RF BF Knee\n% units: mV mV deg",
    "types": "Channels: RF; BF; Knee\nTypes: EMG; EMG; GON\nUnit: mV",
    "JSON": '# {"columns": ["RF", "BF", "Knee"], "units": ["mV", "mV", "deg"]}',
    "sections": "\n".join(f"[Input]\nName={name}\nUnit={unit}" for name, unit in DESCRIBED),
    "a table": "1. RF in mV\n2. BF in mV\n3. Knee in deg\nch1,ch2,ch3",
    "rows above": "RF,BF,Knee\nmV,mV,deg\nch1,ch2,ch3",
    "by name": "Knee: deg\nRF: mV\nBF: mV\nRF,BF,Knee",
    "a heart": "Col 0 = RF [mV]\nCol 1 = BF [mV]\nCol 2 = ECG [mV]\nA3,A4,A5",
}


def write_text(folder, title, columns=COLUMNS):
    rows = [",".join(f"{value:.1f}" for value in row) for row in np.transpose(columns)]
    (folder / "a.csv").write_text("\n".join(["File Name: Jane Doe.log", title, *rows]) + "\n")
    return folder / "a.csv"


def assert_muscles(recording, microvolts=1000):
    assert (recording.channels, recording.rate) == (("RF", "BF"), 1000)
    np.testing.assert_allclose(recording.data, microvolts * COLUMNS[:2])
    assert "left out" in said(recording)
    assert "DOE" not in repr(recording).upper()


@pytest.mark.parametrize("form", TITLES)
def test_a_title_names_the_columns_and_gives_their_units(tmp_path, form):
    assert_muscles(read(write_text(tmp_path, TITLES[form]), rate=1000))


def test_commands_and_models_that_knew_the_columns_by_number_still_find_them(tmp_path):
    path = write_text(tmp_path, TITLES["a line each"])
    recording = read(path, ["CH1", "CH3"], rate=1000, unit="mV")
    np.testing.assert_allclose(recording.data, 1000 * COLUMNS[::2])


def test_each_column_keeps_its_own_unit(tmp_path):
    path = write_text(tmp_path, "Channels: RF, BF, Knee\nUnits: mV, uV, deg")
    assert_muscles(read(path, rate=1000, unit="V"), np.array([[1000], [1]]))


@pytest.mark.parametrize(
    "title",
    [
        "Channel 3: Knee, deg",
        "Channel 1: RF, mV\nChannel 2: Knee, deg",
        "RF,BF,Doe\nch1,ch2,ch3",
        "Inputs: RF (mV), BF (mV), Knee (grad)",
        "The last column is the angle",
    ],
)
def test_a_description_that_is_unclear_is_shown_and_asked_about(tmp_path, title):
    path = write_text(tmp_path, title)
    with pytest.raises(NeurofoldError, match=r'line \d \(".*"\).* dataset\.channels') as refusal:
        read(path, rate=1000, unit="mV")
    assert "Doe" not in str(refusal.value)
    np.testing.assert_allclose(read(path, ["CH1"], rate=1000, unit="uV").data, COLUMNS[:1])


@pytest.mark.parametrize(
    "title",
    [
        "Doe,Jane,Mary",
        "Range: 5 mV, 5 mV, 5 g",
        "Size: 70 kg, 172 cm, 61 years",
        "Name: Jane Mary Doe",
        "Reference,A1,A2,A1",
        "Muscle: left biceps brachii",
    ],
)
def test_other_lines_with_a_word_for_each_column_name_none(tmp_path, title):
    recording = read(write_text(tmp_path, f"{title}\nch1,ch2,ch3"), rate=1000, unit="uV")
    assert recording.channels == ("CH1", "CH2", "CH3")


def test_names_may_stand_in_one_cell_of_a_line_of_facts(tmp_path):
    sites = ["AF3", "F7", "O1", "O2"]
    rows = np.arange(1000)
    signal = 4200 + noise(4, 1, rate=1000)
    columns = [rows % 129, *signal, 1700 + COLUMNS[0], rows // 128, np.rint(rows % 128 * 1e3 / 128)]
    labels = " ".join(["COUNTER", *sites, "GYROX", "TIME_STAMP_s", "TIME_STAMP_ms"])
    title = f"title:rest, sampling:128, subject:Doe, labels:{labels} , chan:8, units:emotiv"
    recording = read(write_text(tmp_path, title, columns), unit="uV")
    assert (recording.channels, recording.rate, recording.breaks) == (tuple(sites), 128, ())
    np.testing.assert_array_equal(recording.data, signal)


@pytest.mark.parametrize("has_clocks", [False, True])
@pytest.mark.parametrize("has_faster", [False, True])
def test_sensors_above_their_columns_and_a_rate_below_each(tmp_path, has_clocks, has_faster):
    sensors = {"R TA (1)": [("EMG 1 (mV)", 1250), ("ACC X (G)", 125)]}
    sensors["R SOL (2)"] = sensors["R TA (1)"]
    if has_faster:
        sensors["Quattro (3)"] = [("EMG 1 (mV)", 2500), ("EMG 2 (mV)", 2500)]
    columns = []
    for number, (sensor, channels) in enumerate(sensors.items(), 1):
        for name, rate in channels:
            time = np.arange(2 * rate) / rate
            if has_clocks:
                columns.append([sensor, "", f"{name[:5]} Time Series (s)", "", *time])
                sensor = ""
            wave = np.sin(2 * np.pi * (10 * number + len(columns)) * time)
            columns.append([sensor, "mode: 55" * bool(sensor), name, f"{rate} Hz", *number * wave])
            sensor = ""
    length = max(map(len, columns))
    rows = zip(*(column + [""] * (length - len(column)) for column in columns), strict=True)
    (tmp_path / "a.csv").write_text("\n".join(", ".join(map(str, row)) for row in rows))

    recording = read(tmp_path / "a.csv")
    faster = ("QUATTRO EMG 1", "QUATTRO EMG 2") * has_faster
    assert recording.channels == ("R TA", "R SOL", *faster)
    assert (recording.rate, recording.data.shape[1] / recording.rate) == (1250 * 2**has_faster, 2)
    np.testing.assert_allclose(recording.data[:2].std(axis=1), [707, 1414], rtol=0.01)


def cells(values):
    return np.array(values, dtype=object)


@pytest.mark.parametrize(
    "variables",
    [
        {"Description": cells(["RF [mV]", "BF [mV]", "Knee [deg]"])},
        {"labels": cells(["RF", "BF", "Knee"]), "dims": cells(["mV", "mV", "deg"])},
        {"info": cells(DESCRIBED)},
        {"info": cells(DESCRIBED).T},
        {
            "hdr": {"label": cells(["RF", "BF", "X"]), "type": cells(["emg", "emg", "ecg"])},
            "unit": "mV",
        },
        {"inputs": np.array(DESCRIBED, dtype=[("name", object), ("unit", object)])},
    ],
    ids=range(6),
)
def test_a_cell_array_describes_a_matrix(tmp_path, variables):
    savemat(tmp_path / "a.mat", {"data": COLUMNS.T, "fs": 1000, "patient": "Doe", **variables})
    assert_muscles(read(tmp_path / "a.mat"))


@pytest.mark.parametrize("ending", ["csv", "npy", "wav", "mat"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.json", {"fs": 1000, "channels": [{"name": n, "unit": u} for n, u in DESCRIBED]}),
        (
            "a.json",
            {
                "fs": 1000,
                "Columns": ["RF", "BF", "Knee"],
                **{n: {"Units": u} for n, u in DESCRIBED},
            },
        ),
        (
            "a_channels.tsv",
            "name\ttype\tunits\tsampling_frequency\nRF\tEMG\tmV\t1000\nBF\tEMG\tmV\t1000\nX\tECG\tmV\t1000",
        ),
    ],
    ids=range(3),
)
def test_a_sidecar_describes_bare_numbers(tmp_path, ending, name, content):
    np.savetxt(tmp_path / "a.csv", COLUMNS.T, delimiter=",")
    np.save(tmp_path / "a.npy", COLUMNS)
    wavfile.write(tmp_path / "a.wav", 1000, COLUMNS.T)
    savemat(tmp_path / "a.mat", {"x": COLUMNS})
    (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
    assert_muscles(read(tmp_path / f"a.{ending}"))


def test_names_that_only_channels_tsv_has_are_matched_by_order_or_asked_about(tmp_path):
    stem = tmp_path / "sub-01/eeg/sub-01_task-rest"
    path = write_edf(stem.with_name(f"{stem.name}_eeg.edf"), [f"EEG00{n}" for n in range(1, 6)])
    rows = ["name\ttype\tstatus", "Fz\tEEG\tgood", "Cz\tEEG\tgood", "O2\tEEG\tbad", "L1\tEOG\tgood"]

    def listing(rows, channels=None):
        stem.with_name(f"{stem.name}_channels.tsv").write_text("\n".join(rows))
        return read_entry(described_entry(path, DatasetSettings("cohort")), channels)

    recording = listing([*rows, "L2\tECG\tgood"])
    assert recording.channels == ("Fz", "Cz")
    assert "matched by order" in said(recording)
    np.testing.assert_allclose(recording.data, noise(5)[:2])
    with pytest.raises(
        NeurofoldError, match=r"do not match those of channels\.tsv, which lists Fz"
    ):
        listing(rows)
    assert listing(rows, ["EEG001"]).channels == ("EEG001",)


@pytest.mark.parametrize("key", ["Channel Number={}", "Channel number={}", "Gain=1"])
def test_two_channels_of_an_emg_machine_are_not_laid_end_to_end(tmp_path, key):
    lines = ["Master Anatomy=Biceps"]
    for number, values in enumerate(COLUMNS[:2], 1):
        lines += [f"[1.{number} - Channel]", "Sampling Frequency(kHz)=1,0"]
        for sweep in values.reshape(10, 100):
            lines += [key.format(number), f"LongTrace Data(µV)<100>={','.join(map(str, sweep))}"]
    (tmp_path / "a.txt").write_text("\n".join(lines), encoding="utf-16")
    np.testing.assert_array_equal(read(tmp_path / "a.txt").data, COLUMNS[:2])
