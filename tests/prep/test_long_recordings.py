"""With tiny blocks, a recording of two minutes takes the route of a long one, yet fits whole."""

import tracemalloc

import edfio
import numpy as np
import pandas as pd
import pytest
from recording_files import noise, read, write_brainvision, write_edf, write_fif
from scipy.signal import resample_poly
from support import settings_of

from neurofold.config.settings import DatasetSettings
from neurofold.datasets import duplicates
from neurofold.datasets.entries import entry_for, read_entry
from neurofold.datasets.recording_check import examine, typical_amplitude
from neurofold.dsp import mains
from neurofold.io import samples
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import Samples, in_memory
from neurofold.io.segments import resample
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.windows import LazyWindows

CHANNELS = ("C3", "C4", "Cz")
SECONDS = np.arange(128 * 120) / 128
DATA = noise(3, 120) + np.rint(500 + 2 * SECONDS + 40 * np.sin(2 * np.pi * 50 * SECONDS))
DATA[0, 9000:9100] += 2000  # an artefact
DATA[1] = DATA[1].clip(max=750)
TONES = [(second, 0, "tone") for second in range(3, 118, 4)]


@pytest.fixture
def tiny_blocks(monkeypatch):
    def shrink():
        monkeypatch.setattr(samples, "BLOCK_VALUES", 9001)
        monkeypatch.setattr(mains, "_VALUES_AT_ONCE", 9001)

    return shrink


@pytest.fixture(scope="module")
def entry(tmp_path_factory):
    marks = [
        edfio.EdfAnnotation(*mark) for mark in [(20, 3.3, "BAD"), (24.5, 0, "boundary"), *TONES]
    ]
    path = write_edf(tmp_path_factory.mktemp("long") / "a.edf", CHANNELS, DATA, annotations=marks)
    return entry_for(path, DatasetSettings())


def pipeline_of(line, rate=128.0, kind="any", window=256, reference=()):
    settings = settings_of(line)
    return Pipeline(
        rate, CHANNELS, window, "tone", kind, settings.signal, settings.representation, reference
    )


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("signal.band=[0.5,40] signal.notch=50 signal.overlap=0.5", {}),
        (
            "representation=raw signal.mains=auto signal.reject=true signal.span=[7.3,110]",
            {"reference": CHANNELS},
        ),
        ("representation=raw signal.split_channels=true signal.band=[9,11]", {"rate": 100.0}),
        ("representation=raw signal.epochs=erp signal.band=[0,20]", {"rate": 200.0}),
        ("representation=raw signal.epochs=whole signal.reject=true", {"window": None}),
        ("experiment=recommended_eeg", {}),
        ("experiment=recommended_emg signal.split_channels=true", {}),
    ],
)
def test_a_long_recording_gives_the_examples_of_the_whole_file(entry, tiny_blocks, line, options):
    pipeline = pipeline_of(line, **options)
    whole = pipeline.cut("r", pipeline.read(entry))
    expected = pipeline.examples("r", whole.windows)
    tiny_blocks()
    recording = pipeline.read(entry)
    cut = pipeline.cut("r", recording)
    examples = pipeline.examples("r", cut.windows)
    assert isinstance(recording.data, Samples)
    assert isinstance(whole.windows, np.ndarray)
    assert isinstance(cut.windows, LazyWindows) == (len(whole.starts) > 1)
    assert (cut.starts, cut.rejected, cut.seconds) == (whole.starts, whole.rejected, whole.seconds)
    pd.testing.assert_frame_equal(examples.table, expected.table)
    np.testing.assert_allclose(examples.values, expected.values, rtol=1e-6, atol=1e-6)


def test_a_long_recording_has_the_same_findings_and_fingerprint(entry, tiny_blocks):
    def measures(recording):
        return examine(entry, recording, None).findings, duplicates.sketch(recording).tolist()

    whole = read_entry(entry)
    expected = measures(whole)
    tiny_blocks()
    assert measures(read_entry(entry)) == expected
    assert [found.kind for found in expected[0]] == ["clipped", "mains"]
    assert typical_amplitude(read_entry(entry)) == pytest.approx(np.median(whole.data.std(axis=1)))


@pytest.mark.parametrize(("up", "down"), [(25, 32), (1, 3), (125, 64)])
def test_resampling_in_blocks_is_scipys_of_the_whole(tiny_blocks, up, down):
    tiny_blocks()
    resampled = resample(RecordingData(DATA, 128.0, CHANNELS), 128 * up / down).data
    in_blocks = np.hstack(list(samples.blocks(resampled)))
    np.testing.assert_allclose(
        in_blocks, resample_poly(DATA, up, down, axis=1, padtype="mean"), atol=1e-9
    )


def wfdb(path, data):
    np.nan_to_num(data, nan=-32768).reshape(3, -1, 4).transpose(1, 0, 2).astype("<i2").tofile(
        path.with_suffix(".dat")
    )
    path.write_text(f"a 3 32 {data.shape[1] // 4}\n" + "a.dat 16x4 1/uV\n" * 3)


WRITERS = {
    "a_raw.fif": lambda path, data: write_fif(path, data, CHANNELS),
    "a.vhdr": lambda path, data: write_brainvision(
        path, data, [f"{name},,1,µV" for name in CHANNELS]
    ),
    "a.hea": wfdb,
    "a.npy": np.save,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_read_in_blocks_and_a_gap_across_two_is_one_gap(tmp_path, tiny_blocks, name):
    data = DATA.copy()
    data[2, 2990:3011] = np.nan
    WRITERS[name](tmp_path / name, data)
    tiny_blocks()
    recording = read(tmp_path / name, rate=128, unit="uV")
    assert (type(recording.data), recording.breaks) == (Samples, (2990,))
    in_blocks = np.hstack(list(samples.blocks(recording.data)))
    np.testing.assert_allclose(in_blocks, np.delete(DATA, np.s_[2990:3011], axis=1))


def test_a_slower_edf_channel_has_no_edges_between_blocks(tmp_path, tiny_blocks):
    slow = 100 * np.sin(2 * np.pi * 3 * SECONDS)
    signals = [
        edfio.EdfSignal(DATA[0], 128, label="C3"),
        edfio.EdfSignal(slow[::2], 64, label="C4"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    tiny_blocks()
    in_blocks = np.hstack(list(samples.blocks(read(tmp_path / "a.edf", unit="uV").data)))
    np.testing.assert_allclose(in_blocks[1], slow, atol=0.05)


def test_a_span_is_counted_in_the_files_seconds_and_saves_the_reading(
    entry, tiny_blocks, monkeypatch
):
    import mne

    tiny_blocks()
    latest, get_data = [], mne.io.BaseRaw.get_data
    monkeypatch.setattr(
        mne.io.BaseRaw, "get_data", lambda *given: latest.append(given[3]) or get_data(*given)
    )
    recording = read_entry(entry, span=[10, 30])
    kept = np.r_[1280:2560, 2982:3840]
    np.testing.assert_allclose(in_memory(recording.data), DATA[:, kept], atol=1e-6)
    assert max(latest) == 3840


def test_memory_does_not_grow_with_the_recording(tmp_path, tiny_blocks, monkeypatch):
    tiny_blocks()
    monkeypatch.setattr("neurofold.datasets.acquisition._MOST_SEGMENTS", 8)  # as few as all have
    pipeline, peaks = pipeline_of("representation=raw signal.band=[5,30] signal.mains=50"), []
    for repeats in (1, 1, 5):  # the first fills the caches
        np.save(tmp_path / "a.npy", np.tile(DATA, repeats))
        entry = entry_for(
            tmp_path / "a.npy", DatasetSettings(rate=128, unit="uV", channel_names=list(CHANNELS))
        )
        tracemalloc.start()
        recording = pipeline.read(entry)
        examine(entry, recording, None)
        windows = sum(
            len(batch.values)
            for batch in pipeline.example_batches("r", pipeline.cut("r", recording).windows)
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert windows == 60 * repeats
    assert peaks[2] < peaks[1] + DATA.nbytes  # four more copies of the signal went through
