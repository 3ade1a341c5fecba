"""Native files: those written here have known samples, and real ones their libraries' reading."""

import importlib.util
import shutil
import subprocess
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from laboratory_files import (
    write_c3d,
    write_integer_c3d,
    write_micromed,
    write_neuroscan,
    write_spike2,
    write_xdf,
)
from recording_files import noise, read, said

from neurofold.errors import NeurofoldError

COUNTS = noise(4, 2, rate=1000)
TIMES = 50 + np.arange(2000) / 1000


def events_of(recording):
    return [(event.sample, event.name) for event in recording.events]


def test_spike2_gives_its_emg_with_pauses_as_breaks_and_markers_as_events(tmp_path):
    def paused(row, delay=0):
        return [(delay, row[:600]), (0.6 + delay, row[600:1000]), (5 + delay, row[1000:])]

    waves = [
        ("FDI", "mV", 1000, paused(COUNTS[0])),
        ("APB", " Volt", 1000, paused(COUNTS[1], 0.0002)),
    ]
    waves += [("Skin", "degC", 2, [(0, COUNTS[2, :2]), (5, COUNTS[2, :2])])]
    recording = read(
        write_spike2(
            tmp_path / "a.smr", waves, [(0.2502, "a"), (5.5002, "b")], [(5.1002, "squeeze")]
        )
    )
    assert (recording.channels, recording.rate, recording.breaks) == (
        ("FDI", "APB"),
        pytest.approx(1000),
        (1000,),
    )
    np.testing.assert_allclose(recording.data, COUNTS[:2] * [[500], [5e5]], rtol=1e-6)
    assert sorted(events_of(recording)) == [(250, "a"), (1100, "squeeze"), (1500, "b")]


@pytest.mark.parametrize(
    ("names", "rates", "outcome"),
    [
        (["EMG TA", "Chan 2", "Soleus"], [1000] * 3, ("EMG TA", "SOLEUS")),
        (["left", "right", "Torque"], [1000] * 3, ("LEFT", "RIGHT")),
        (["untitled"], [1000], ("UNTITLED",)),
        (["EMG TA", "Probe"], [1000] * 2, "Probe may or may not be EEG or EMG"),
        (["Chan 1", "Chan 2"], [1000] * 2, "Chan 1, Chan 2 may or may not be EEG or EMG"),
        (["EMG 1", "EMG 2"], [1000, 500], "EMG 1 at 1000 Hz; EMG 2 at 500 Hz.*dataset.channels"),
    ],
)
def test_inputs_in_volts_are_recognised_or_asked_about(tmp_path, names, rates, outcome):
    waves = [
        (name, "mV", rate, [(0, row)])
        for name, rate, row in zip(names, rates, COUNTS, strict=False)
    ]
    path = write_spike2(tmp_path / "a.smr", waves)
    if isinstance(outcome, tuple):
        assert read(path).channels == outcome
    else:
        with pytest.raises(NeurofoldError, match=outcome):
            read(path)
        np.testing.assert_allclose(read(path, names[1:]).data, 500 * COUNTS[1:2], rtol=1e-6)


def test_micromed_gives_its_sites_with_segments_as_breaks_and_triggers_as_events(tmp_path):
    channels = [("Fp1", 0), ("T3", 1), ("Cz", 2), ("ECG1+", 0)]
    path = write_micromed(
        tmp_path / "a.TRC", channels, COUNTS, 256, [(512, 0), (9000, 1200)], [(300, 7), (1500, 9)]
    )
    recording = read(path)
    assert (recording.channels, recording.rate, recording.breaks) == (
        ("Fp1", "T7", "Cz"),
        256,
        (1200,),
    )
    np.testing.assert_allclose(recording.data, COUNTS[:3] * [[0.25], [250], [25e4]])
    assert (events_of(recording), recording.reference) == ([(300, "7"), (1500, "9")], "common")


def test_xdf_gives_the_stream_of_the_signal_with_gaps_as_breaks_and_markers_as_events(
    tmp_path, caplog
):
    times = TIMES + 10 * (np.arange(2000) >= 1200)
    motion = ("Mocap", 1000, [("hand", "microvolts")], TIMES, COUNTS[3:])
    eeg = ("EEG", 1000, [("C3", "microvolts"), ("C4", "mV"), ("ECG", "mV")], times, COUNTS[:3])
    markers = ("Markers", 0, [("", "")], [50.1, 55, 61.5], ["go", "in the pause", "stop"])
    recording = read(write_xdf(tmp_path / "a.xdf", motion, eeg, markers))
    assert (recording.channels, recording.rate, recording.breaks) == (("C3", "C4"), 1000, (1200,))
    np.testing.assert_allclose(recording.data, COUNTS[:2] * [[1], [1000]])
    assert events_of(recording) == [(100, "go"), (1500, "stop")]
    assert not caplog.records


def test_xdf_streams_of_two_devices_are_not_mixed_and_a_false_rate_is_told(tmp_path):
    streams = [
        ("EMG", rate, [(name, "uV")], TIMES, COUNTS[:1] + rate)
        for name, rate in (("TA", 1000), ("SOL", 1100))
    ]
    path = write_xdf(tmp_path / "a.xdf", *streams)
    with pytest.raises(NeurofoldError, match=r"TA in stream 1 \(EMG\) at 1000 Hz; SOL in stream 2"):
        read(path)
    assert "came at" not in said(read(path, ["TA"]))
    assert "it states 1100 Hz, and its samples came at 1000 Hz" in said(read(path, ["SOL"]))
    assert read(path, ["SOL"], rate=1000).rate == 1000


def gait_trial(path):
    names = ["Fx1", "Fy1", "Fz1", "Voltage.1", "Biceps.EMG1", "Triceps.EMG2", "Sensor 3.EMG3"]
    samples = np.vstack([noise(4, 2, 1, 1000), COUNTS[:2], 0 * COUNTS[:1]])
    return write_c3d(
        path, names, ["V"] * 4 + ["mV"] * 3, samples, 1000, [(1.25, "Left", "Foot Strike")]
    )


def test_c3d_gives_its_emg_without_forces_or_unused_sensors(tmp_path):
    recording = read(gait_trial(tmp_path / "a.c3d"))
    assert (recording.channels, recording.rate) == (("BICEPS.EMG1", "TRICEPS.EMG2"), 1000)
    np.testing.assert_allclose(recording.data, 1000 * COUNTS[:2])
    assert [(event.sample, event.name) for event in recording.events_called("Foot Strike")] == [
        (250, "Left Foot Strike")
    ]


@pytest.mark.parametrize(
    ("form", "offset"),
    [("UNSIGNED", 32768), ("UNSIGNED", 40000), ("UNSIGNED", 2048), ("SIGNED", 0)],
)
def test_c3d_counts_are_signed_or_not_as_the_file_says(tmp_path, form, offset):
    path = write_integer_c3d(tmp_path / "marche à pied.c3d", COUNTS[:2], offset, 0.001, form)
    np.testing.assert_allclose(read(path).data, COUNTS[:2], atol=1e-3)


@pytest.mark.parametrize(
    ("names", "size", "outcome"),
    [
        (["Diaphragm", "Scalene", "RC"], 54, ("DIAPHRAGM", "SCALENE")),
        (["Diaphragm", "Scalene", "RC"], 0.1, "RC changes far more slowly"),
        (["left", "right", "RC"], 54, "sizes differ too much"),
    ],
)
def test_a_breathing_belt_in_volts_is_no_muscle(tmp_path, names, size, outcome):
    samples = np.vstack([COUNTS[:2] / 1000, size * np.sin(2 * np.pi * TIMES)])
    path = write_c3d(tmp_path / "a.c3d", names, ["mV"] * 3, samples, 1000)
    if isinstance(outcome, tuple):
        assert read(path).channels == outcome
    else:
        with pytest.raises(NeurofoldError, match=outcome):
            read(path)


@pytest.mark.parametrize(("lost", "breaks"), [(375, (6000,)), (25, (6000,)), (6, ()), (0, ())])
@pytest.mark.parametrize("chunk", [1, 12])
def test_a_dropout_in_xdf_is_a_break_and_moves_no_marker(tmp_path, lost, breaks, chunk):
    rng = np.random.default_rng(0)
    kept = np.delete(np.arange(15_000), np.arange(6000, 6000 + lost))
    delays = np.repeat(rng.exponential(0.002, 15_000), chunk)[: len(kept)]
    times = kept / 250.02 + delays
    times[3000:3200] = np.maximum(times[3000:3200], times[3200])  # late, and not lost
    wanted = [500, 5000, 7000, 14_000]
    eeg = ("EEG", 250, [("Cz", "uV")], times, rng.normal(0, 20, (1, len(kept))))
    markers = ("Markers", 0, [("", "")], kept[wanted] / 250.02, list("abcd"))
    recording = read(write_xdf(tmp_path / "a.xdf", eeg, markers))
    assert recording.breaks == breaks
    assert ("time stamps jump 1 time" in said(recording)) == bool(breaks)
    np.testing.assert_allclose([event.sample for event in recording.events], wanted, atol=1)


def test_the_c3d_library_is_given_no_accents_which_it_cannot_open_on_windows(tmp_path, monkeypatch):
    def run(command, real=subprocess.run, **options):
        sources.append(str(command[-2]))
        return real(command, **options)

    sources = []
    path = gait_trial(tmp_path / "a.c3d").rename(tmp_path / "marche à pied.c3d")
    monkeypatch.setattr(subprocess, "run", run)
    np.testing.assert_allclose(read(path).data, 1000 * COUNTS[:2])
    assert sources and all(source.isascii() for source in sources)


def test_a_crash_of_the_c3d_library_costs_only_that_file(tmp_path, monkeypatch):
    path = gait_trial(tmp_path / "a.c3d")
    (tmp_path / "ezc3d.py").write_text("import os\nos.abort()")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(NeurofoldError, match=r"a\.c3d: ezc3d cannot read it"):
        read(path)


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
@pytest.mark.parametrize(("spread", "stated_count"), [(0.1, 0), (7, 0), (7, 2000), (100, 77777)])
def test_neuroscan_is_read_at_either_width_whatever_its_header_counts(
    tmp_path, kind, spread, stated_count
):
    counts = np.rint(spread * COUNTS) + (3_000_000 if kind == "<i4" else 0) * np.array(
        [[1], [0], [-1], [0]]
    )
    recording = read(
        write_neuroscan(tmp_path / "a.cnt", ["C3", "C4", "O1", "O2"], counts, kind, stated_count)
    )
    assert (recording.channels, recording.rate) == (("C3", "C4", "O1", "O2"), 250)
    np.testing.assert_allclose(recording.data, counts / 10, rtol=1e-6)


def test_an_egi_net_keeps_its_saturated_and_drifting_electrodes(tmp_path):
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    data = noise(33, 2, rate=250)
    data[4], data[9] = 2000 * np.sign(data[4]), np.linspace(0, 900, 500)
    samples, writer = BinWriter(250), Writer(str(tmp_path / "a.mff"))
    samples.add_block(data.astype(np.float32))
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    recording = read(tmp_path / "a.mff")
    assert recording.channels[:32] == tuple(f"E{number}" for number in range(1, 33))
    np.testing.assert_allclose(recording.data[:32], data[:32], rtol=1e-5)


@pytest.mark.parametrize(
    ("ending", "library"),
    [("smr", "neo"), ("trc", "neo"), ("acq", "bioread"), ("xdf", "pyxdf"), ("c3d", "ezc3d")],
)
def test_a_foreign_file_is_refused_and_a_missing_library_is_named(
    tmp_path, monkeypatch, ending, library
):
    path = tmp_path / f"a.{ending}"
    path.write_text("Not a recording. " * 99)
    with pytest.raises(NeurofoldError, match=r"not that of|not in the format|does not begin as"):
        read(path)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(
        NeurofoldError, match=rf'pip install {library}`, or `pip install "\.\[formats\]"'
    ):
        read(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_spike2(folder / "a.smr", [("EMG", "mV", 1000, [(0, COUNTS[0])])]),
        lambda folder: gait_trial(folder / "a.c3d"),
        lambda folder: write_neuroscan(folder / "a.cnt", ["C3", "C4", "O1", "O2"], COUNTS, "<i2"),
    ],
)
def test_a_file_that_is_cut_short_is_not_filled_up(tmp_path, write):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(NeurofoldError, match="it is truncated"):
        read(path)


def test_real_spike2_file(real_data):
    from neo.io import Spike2IO

    path = real_data / "formats/spike2/motor_units.smr"
    (segment,) = Spike2IO(str(path), try_signal_grouping=False).read_block().segments
    expected, recording = segment.analogsignals[0], read(path)
    assert (recording.channels, recording.rate) == (("DIA SMU",), float(expected.sampling_rate))
    np.testing.assert_allclose(recording.data, expected.rescale("uV").magnitude.T, rtol=1e-6)


def test_real_biopac_file(real_data, tmp_path):
    import bioread

    path = real_data / "formats/biopac/r42_test.acq"
    expected, recording = bioread.read_file(str(path)).channels[1], read(path)
    assert (recording.channels, recording.rate, expected.units) == (
        ("EMG",),
        expected.samples_per_second,
        "mV",
    )
    assert (recording.breaks, recording.events) == ((3881,), ())
    np.testing.assert_allclose(recording.data[0], 1000 * expected.data)
    (tmp_path / "a.acq").write_bytes(path.read_bytes()[:60_000])
    with pytest.raises(NeurofoldError, match="it is truncated"):
        read(tmp_path / "a.acq")


def test_real_xdf_file(real_data):
    import pyxdf

    path = real_data / "formats/xdf/clock_resets.xdf"
    with pytest.raises(NeurofoldError, match="does not state its unit"):
        read(path)
    (markers, expected), recording = pyxdf.load_xdf(path)[0], read(path, unit="uV")
    assert (recording.rate, recording.breaks) == (
        float(expected["info"]["nominal_srate"][0]),
        (12876,),
    )
    np.testing.assert_array_equal(recording.data, expected["time_series"].T)
    assert "its samples came at 92.93 Hz" in said(recording)
    assert 0.95 * len(markers["time_stamps"]) < len(recording.events) <= len(markers["time_stamps"])


def test_real_c3d_file(real_data):
    import ezc3d

    path = real_data / "formats/c3d/markers_analogs.c3d"
    content, recording = ezc3d.c3d(str(path)), read(path)
    expected = zip(
        content["parameters"]["ANALOG"]["LABELS"]["value"],
        content["data"]["analogs"][0],
        strict=True,
    )
    muscles = {name.upper(): volts for name, volts in expected if "EMG" in name and volts.any()}
    assert (recording.channels, recording.rate, len(muscles)) == (tuple(muscles), 2000, 13)
    np.testing.assert_allclose(recording.data, 1e6 * np.array(list(muscles.values())))


def test_real_ant_file_has_a_break_at_each_restart(real_data, tmp_path):
    path = real_data / "formats/ant/test_CA_208_start_stop.cnt"
    raw, recording = mne.io.read_raw_ant(path, verbose="error"), read(path)
    np.testing.assert_allclose(recording.data, 1e6 * raw.get_data(list(recording.channels)))
    after_largest_steps = sorted(np.argsort(np.abs(np.diff(recording.data)).sum(axis=0))[-2:] + 1)
    assert (recording.rate, len(recording.channels)) == (raw.info["sfreq"], 63)
    assert list(recording.breaks) == after_largest_steps == [3828, 7656]
    for ending in (".cnt", ".evt"):
        shutil.copy(path.with_suffix(ending), tmp_path / f"a{ending}")
    assert "without a.seg beside it" in said(read(tmp_path / "a.cnt"))


def test_real_neuroscan_file(real_data):
    path = real_data / "formats/neuroscan/scan41_short.cnt"
    raw, recording = mne.io.read_raw_cnt(path, data_format="int16", verbose="error"), read(path)
    assert (recording.rate, len(recording.events)) == (raw.info["sfreq"], len(raw.annotations))
    assert len(recording.channels) > 120
    names = [name.upper() for name in raw.ch_names]
    rows = [names.index(name.upper()) for name in recording.channels]
    np.testing.assert_allclose(recording.data, 1e6 * raw.get_data(rows))
