"""A store of earlier readers is reused if they read its files rightly, and otherwise neither it nor its run is."""

import dataclasses
from contextlib import contextmanager

import edfio
import numpy as np
import pytest
from recording_files import noise, write_edf, write_table
from support import train

import neurofold
from neurofold.config.dataset import DatasetSettings
from neurofold.datasets import entries
from neurofold.datasets.survey import survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.io.reading import read_recording
from neurofold.io.source import Channel, ChannelData, Source
from neurofold.prep import build
from neurofold.storage.runs import Run, find_runs


@pytest.fixture
def command(tmp_path, without_mlflow):
    """Every other file has an eye channel, and each has a pause."""
    pause = [edfio.EdfAnnotation(5, None, "boundary")]
    names = [["C3[1]", "C4[2]", *["EOG"] * (at % 2)] for at in range(4)]
    files = [
        write_edf(tmp_path / f"{at}.edf", labels, noise(len(labels), 14, at), annotations=pause)
        for at, labels in enumerate(names)
    ]
    return f"experiment=baseline protocol.folds=2 dataset=cohort dataset.table={write_table(tmp_path, files)}"


@contextmanager
def earlier_readers(misread):
    """`misread` spoils what is loaded of each file."""
    open_file = entries.open_file

    def open_as_before(entry):
        source = open_file(entry)
        return dataclasses.replace(source, load=lambda rows: misread(source.load(rows)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(build, "READERS_REVISION", 0)
        patch.setattr(entries, "open_file", open_as_before)
        patch.setattr("neurofold.datasets.survey.channel_columns", lambda *_: {})
        yield


@pytest.mark.slow
def test_what_was_read_rightly_is_found_again_and_is_checked_only_once(
    tmp_path, command, monkeypatch
):
    with earlier_readers(lambda loaded: loaded):
        (run,) = train(tmp_path, command)
    written = {
        path: path.stat().st_mtime_ns
        for path in [*tmp_path.rglob("*.h5"), *run.folder.glob("folds/*/*")]
    }
    (found,) = train(tmp_path, command)
    assert list(found.recordings["has_channel:EOG"]) == ["no", "yes"] * 2
    monkeypatch.setattr(build, "survey_cohort", lambda *_: pytest.fail("read again"))
    assert [again.folder for again in train(tmp_path, command)] == [run.folder]
    assert {path: path.stat().st_mtime_ns for path in written} == written
    (store,) = tmp_path.rglob("*.h5")
    store.unlink()
    monkeypatch.setattr(build, "survey_cohort", survey_cohort)
    assert [again.folder for again in train(tmp_path, command)] == [run.folder]


MISREADINGS = {
    "rate": lambda loaded: dataclasses.replace(loaded, rate=100.0),
    "unit": lambda loaded: dataclasses.replace(loaded, data=1000 * loaded.data[:, :]),
    "breaks": lambda loaded: dataclasses.replace(loaded, annotations=()),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "keeps_store"), [*((kind, True) for kind in MISREADINGS), ("unit", False)]
)
def test_what_was_misread_is_prepared_and_trained_again(tmp_path, command, kind, keeps_store):
    with earlier_readers(MISREADINGS[kind]):
        (stale,) = train(tmp_path, command)
    if not keeps_store:
        next(tmp_path.rglob("*.h5")).unlink()
    (run,) = train(tmp_path, command)
    assert run.folder != stale.folder
    stale = Run(stale.folder)
    assert run.info.recipe != stale.info.recipe and run.info.data_digest != stale.info.data_digest
    assert "Do not report it" in stale.info.notes[-1]
    assert (run.info.preparation.rate, run.recordings["amplitude"].max() < 40) == (128, True)
    if not keeps_store:
        train(tmp_path, command)
        assert len(find_runs(tmp_path)) == 2


@pytest.mark.slow
def test_a_model_finds_its_channels_under_the_spelling_of_its_release(tmp_path, command):
    with earlier_readers(lambda loaded: loaded), pytest.MonkeyPatch.context() as patch:
        patch.setattr("neurofold.io.channels._sites_in", lambda name: ())
        (run,) = train(tmp_path, command, "signal.reference=average")
        before = neurofold.predict(run.folder, tmp_path / "people.csv").windows
    assert run.info.preparation.channels == ("C3[1]", "C4[2]")
    assert neurofold.predict(run.folder, tmp_path / "people.csv").windows.equals(before)


def test_a_named_channel_answers_to_its_number_only_for_an_earlier_model(tmp_path):
    data = noise(2)
    channels = (Channel("Cz", alias="ch1"), Channel("O1", alias="ch2"))
    source = Source(channels, lambda rows: ChannelData(data[rows], 128))
    entry = entries.entry_for(write_edf(tmp_path / "a.edf", ["x"]), DatasetSettings("cohort"))
    with pytest.raises(NeurofoldError, match=r"lacks the channel CH2, CH1 \(it has Cz, O1\)"):
        read_recording(entry, lambda _: source, ["CH2", "CH1"], None)
    entry = dataclasses.replace(entry, options={"by_position": True})
    np.testing.assert_array_equal(
        read_recording(entry, lambda _: source, ["CH2", "CH1"], None).data, data[::-1]
    )
