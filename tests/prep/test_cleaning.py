import mne
import numpy as np
import pytest
from support import settings_of, train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for, read_entry
from neurofold.errors import NeurofoldError
from neurofold.evaluation.comparison import compare_runs
from neurofold.io.recordings import Event, RecordingData
from neurofold.prep.cleaning import reference_channels, rereferenced
from neurofold.prep.pipeline import Pipeline
from neurofold.report.methods_text import methods_paragraph

CHANNELS = ("Fz", "Cz", "Pz", "A1", "A2")


def noise(seconds=40, rate=128, channels=CHANNELS, **more):
    return RecordingData(
        10 * np.random.default_rng(0).normal(size=(len(channels), seconds * rate)),
        rate,
        channels,
        **more,
    )


def pipeline_of(line, recording, samples):
    settings = settings_of(line)
    kind = "features"
    return Pipeline(
        recording.rate,
        recording.channels,
        samples,
        None,
        kind,
        settings.signal,
        settings.representation,
    )


@pytest.mark.parametrize("asked", ["average", "cz", ["A1", "A2"]])
def test_rereferencing_agrees_with_mne(asked):
    recording = noise()
    raw = mne.io.RawArray(
        recording.data.copy(), mne.create_info(list(CHANNELS), 128, "eeg"), verbose="error"
    )
    raw.set_eeg_reference(["Cz"] if asked == "cz" else asked, verbose="error")
    ours = rereferenced(recording, CHANNELS[:3], reference_channels(asked, CHANNELS))
    np.testing.assert_allclose(ours.data, raw.get_data()[:3], atol=1e-9)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_rejection_drops_the_artefacts_at_any_scale(scale):
    recording = noise()
    recording.data[1, 3 * 512 + 100] = 400
    recording.data[4, 7 * 512 : 8 * 512] = 0
    recording.data[:] *= scale
    cut = pipeline_of("signal.reject=true", recording, 512).cut("r", recording)
    assert cut.starts == [512 * number for number in range(10) if number not in (3, 7)]
    assert cut.rejected == pytest.approx(0.2)
    assert 3 * 512 in pipeline_of("signal.reject=10", recording, 512).cut("r", recording).starts


def test_rejection_keeps_an_artefact_out_of_an_erp_and_of_a_whole_recording():
    recording = noise(events=tuple(Event(256 * number, "go") for number in range(20)))
    recording.data[0, 256 + 50] = 5000
    erp = pipeline_of("signal.reject=true signal.epochs=erp", recording, 128).cut("r", recording)
    whole = pipeline_of("signal.reject=true signal.epochs=whole", recording, None).cut(
        "r", recording
    )
    assert np.abs(erp.windows).max() < 15 and erp.rejected == pytest.approx(1 / 20)
    assert np.abs(whole.windows).max() < 60 and whole.windows.shape == (1, 5, 39 * 128)


def test_a_span_counts_the_files_seconds_and_moves_events_and_breaks_along(tmp_path):
    raw = mne.io.RawArray(
        1e-6 * noise().data, mne.create_info(list(CHANNELS), 128, "eeg"), verbose="error"
    )
    raw.set_annotations(
        mne.Annotations([1, 2, 5.5, 8, 20], [0, 1, 0, 0.5, 0], ["a", "BAD_x", "b", "BAD_y", "c"])
    )
    raw.save(tmp_path / "r_raw.fif", fmt="double", verbose="error")
    entry = entry_for(tmp_path / "r_raw.fif", DatasetSettings())

    part = read_entry(entry, CHANNELS, [5, 10])
    np.testing.assert_allclose(part.data, noise().data[:, np.r_[640:1024, 1088:1280]])
    assert (part.events, part.breaks) == ((Event(64, "b"),), (384,))
    assert [read_entry(entry, CHANNELS, [30, end]).data.shape[1] for end in (None, 99)] == [
        1280,
        1280,
    ]
    with pytest.raises(NeurofoldError, match="lasts 40 s"):
        read_entry(entry, CHANNELS, [50, 60])


@pytest.mark.parametrize(
    "line", ["mains=55", "reject=0.5", "reject=yes", "span=[9,3]", "span=[4]", "reference=[]"]
)
def test_a_bad_value_is_refused_by_its_key(line):
    with pytest.raises(NeurofoldError, match=f"signal.{line.partition('=')[0]}"):
        settings_of(f"signal.{line}")


@pytest.mark.parametrize(("recipe", "rate", "channels"), [("emg", 10_000, 1), ("eeg", 256, 3)])
def test_the_recipes_see_neither_hum_nor_what_lies_outside_their_band(recipe, rate, channels):
    clean = noise(12, rate, CHANNELS[:channels])
    time = np.arange(clean.data.shape[1]) / rate
    low, high = (3, 4600) if recipe == "emg" else (0.15, 75)
    tones = {50: 30, 100: 10, low: 50, high: 20}
    added = sum(size * np.sin(2 * np.pi * hertz * time + 1) for hertz, size in tones.items())
    dirty = RecordingData(clean.data + added, rate, clean.channels)

    def change(line):
        pipeline = pipeline_of(line, clean, rate * (1 if recipe == "emg" else 4))
        before, after = (
            pipeline.examples("r", pipeline.cut("r", one).windows).values[0]
            for one in (clean, dirty)
        )
        return np.abs(after - before).max()

    assert change(f"experiment=recommended_{recipe}") < 0.25
    assert (
        change(f"experiment=recommended_{recipe} signal.mains=null representation.band=null") > 0.5
    )


def test_the_eeg_recipe_does_not_depend_on_the_reference_electrode():
    recording = noise(12, channels=(*CHANNELS, "Oz"))
    against_cz = RecordingData(
        recording.data - recording.data[1], recording.rate, recording.channels
    )
    pipeline = pipeline_of("experiment=recommended_eeg signal.mains=null", recording, 512)
    one, other = (
        pipeline.examples("r", pipeline.cut("r", each).windows).values
        for each in (recording, against_cz)
    )
    np.testing.assert_allclose(one, other, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("signal.reference=A1", "signal.reference names A1"),
        ("signal.notch=100", "signal.notch=100 is not applied"),
        ("signal.span=[7,20]", "Widen signal.span"),
        ("signal.span=60", "signal.span takes a list"),
    ],
)
def test_inspect_names_cleaning_that_cannot_work(key, words, tmp_path, capsys):
    main(["inspect", *write_npy_cohort(tmp_path / "d", people=10), f"work_dir={tmp_path}", key])
    assert words in "".join(capsys.readouterr())


def test_cleaning_is_stored_applied_by_predict_and_described(work):
    cohort = write_npy_cohort(work / "d", seconds=30)
    time = np.arange(30 * 128) / 128
    for path in work.glob("d/*.npy"):
        signal = np.vstack(
            [np.load(path), np.random.default_rng(int(path.stem[1:]) + 50).normal(size=len(time))]
        )
        signal[0] += 40 * np.sin(2 * np.pi * 50 * time)
        signal[0, 128 * 11] += 900
        np.save(path, signal)
    cleaning = "signal.reference=Cz signal.mains=auto signal.reject=true signal.span=[2,26]"
    (run,) = train(work, f"{cleaning} dataset.channel_names=[Fz,Pz,Cz] protocol.folds=2", *cohort)

    assert run.info.preparation.channels == ("Fz", "Pz")
    assert set(run.predictions.groupby("recording").size()) == {
        5
    }  # six windows in the span, and one artefact
    predicted = neurofold.predict(
        run.folder, work / "d/people.csv", fold=0, rate=128, unit="uV"
    ).windows
    both = run.predictions.query("fold == 0").merge(predicted, on=["recording", "window"])
    assert len(both) == 20
    np.testing.assert_allclose(both["p_als_x"], both["p_als_y"], atol=1e-6)
    paragraph = methods_paragraph(compare_runs([run]).groups[0].results[0])
    for words in ("from 2 s to 26 s", "re-referenced to Cz", "hum", "3 times", "17%"):
        assert words in paragraph
