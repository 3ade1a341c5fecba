import numpy as np
import pytest
from support import settings_of

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Event, RecordingData
from neurofold.prep.build import prepare
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.representations.images import FLOOR_DB, STEP_DB
from neurofold.training.building import example_kind

CHANNELS = ("C3", "Cz")


def pipeline(line, samples=256, event=None):
    composed = settings_of(line)
    return Pipeline(
        256.0,
        CHANNELS,
        samples,
        event,
        example_kind(composed),
        composed.signal,
        composed.representation,
    )


def tone(frequency, seconds=4, amplitude=10.0):
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(256 * seconds) / 256)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_windows_overlap_as_asked_and_never_span_a_break():
    recording = RecordingData(noise(2, 1000), 256.0, CHANNELS, breaks=(400,))
    cut = pipeline("signal.overlap=0.5").cut("r", recording)
    assert cut.starts == [0, 128, 400, 528, 656]
    np.testing.assert_array_equal(cut.windows[3], recording.data[:, 528:784])


def test_an_erp_is_the_mean_after_its_own_events_and_a_cut_off_event_is_named():
    data = noise(2, 2000)
    events = (Event(10, "target"), Event(300, "other"), Event(700, "target"), Event(1900, "target"))
    cut = pipeline("signal.epochs=erp", event="target").cut(
        "r", RecordingData(data, 256.0, CHANNELS, events)
    )
    np.testing.assert_allclose(cut.windows, [(data[:, 10:266] + data[:, 700:956]) / 2])
    assert "1 events" in cut.notes[0].message


def test_one_trial_does_not_ring_into_the_next():
    data = np.hstack([1000 * noise(2, 256), np.zeros((2, 256))])
    cut = pipeline("signal.band=[1,20]").cut(
        "r", RecordingData(data, 256.0, CHANNELS, breaks=(256,))
    )
    assert not cut.windows[1].any()


def test_a_band_above_nyquist_names_the_key():
    with pytest.raises(NeurofoldError, match=r"signal\.band"):
        pipeline("signal.band=[1,500]").cut("r", RecordingData(noise(2, 999), 256.0, CHANNELS))


@pytest.mark.parametrize("backend", ["numba", "reference"])
def test_each_mode_of_each_channel_is_an_example_with_the_right_name(backend):
    windows = np.stack(
        [tone(5, 1) + tone(40, 1) + tone(90, 1), tone(12, 1) + tone(60, 1) + tone(100, 1)]
    )[None]
    examples = pipeline(f"experiment=vmd_erp_cnn backend={backend}").examples("r", windows)
    peaks = np.abs(np.fft.rfft(examples.values[:, 0])).argmax(axis=1)
    found = dict(
        zip(zip(examples.table["channel"], examples.table["part"], strict=True), peaks, strict=True)
    )
    assert [found["Cz", f"mode{k}"] for k in (1, 2, 3)] == [12, 60, 100]
    assert [found["C3", f"mode{k}"] for k in (1, 2, 3)] == [5, 40, 90]
    np.testing.assert_allclose(examples.values[-1, 0], windows[0, 1], atol=1e-5)


@pytest.mark.parametrize(
    ("name", "spacing"), [("scalogram", np.geomspace), ("spectrogram", np.linspace)]
)
def test_an_image_has_a_tone_in_its_row_and_keeps_amplitude(name, spacing):
    windows = np.stack([tone(4), tone(4, amplitude=100)])[None]
    images = pipeline(f"experiment={name}_alexnet", 1024).examples("r", windows).values
    assert (images.shape, images.dtype) == ((2, 1, 67, 67), np.uint8)
    decibels = FLOOR_DB + STEP_DB * images[:, 0, :, 33]
    assert spacing(0.5, 7.5, 67)[decibels[0] == decibels[0].max()].mean() == pytest.approx(
        4, abs=0.25
    )
    assert decibels[1].max() - decibels[0].max() == pytest.approx(20, abs=STEP_DB)


@pytest.mark.parametrize("name", ["dtcwt", "dwt"])
def test_each_estimate_finds_an_alpha_rhythm(name):
    windows = (tone(10, 20) + noise(2, 5120))[None]
    examples = pipeline(f"experiment={name}_ffnn", None).examples("r", windows)
    powers = dict(zip(examples.features, examples.values[0], strict=True))
    for estimate in ("fft", "cross", "burg"):
        assert (
            max((key for key in powers if key.startswith(estimate)), key=powers.get)
            == f"{estimate}_alpha"
        )


def test_all_three_scores_put_the_dominant_imf_first():
    windows = (tone(6, 8, 30) + noise(2, 2048))[None]
    examples = pipeline("experiment=memd_imf", None).examples("r", windows)
    scores = examples.values.reshape(14, 6)[:, 3:]
    assert scores[:, 0].argmax() == scores[:, 1].argmax() == scores[:, 2].argmin()


def stored(tmp_path, line):
    composed = settings_of(f"work_dir={tmp_path} {line}")
    return prepare(composed, example_kind(composed))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("experiment", "als", "control"), [("vmd_cnn", 192, 240), ("emd_erp_cnn", 256, 320)]
)
def test_the_p300_layout_gives_the_papers_examples(tmp_path, experiment, als, control):
    store = stored(tmp_path, f"experiment={experiment}")
    assert store.table["label"].value_counts().to_dict() == {"control": control, "als": als}
    assert store.shape == (1, 256)
