import pytest
from recording_files import noise, write_edf, write_table
from support import ROOT, settings_of

from neurofold.config.preparation import Modality
from neurofold.prep import build, planning
from neurofold.prep.store import Store
from neurofold.storage.runs import Run

STORED = ROOT / "tests/compatibility"


def prepared(folder, channel="C3", rate=128, line=""):
    files = [
        write_edf(folder / f"{seed}.edf", [channel], noise(1, 4, seed, rate), rate=rate)
        for seed in range(4)
    ]
    cohort = f"dataset=cohort dataset.table={write_table(folder, files)}"
    return build.prepare(settings_of(f"work_dir={folder} {cohort} {line}"), "features")


@pytest.mark.parametrize(
    ("channel", "rate", "line", "modality", "window_seconds"),
    [
        ("C3", 128, "", Modality.EEG, 4),
        ("C3", 2048, "", Modality.EEG, 1),
        ("EMG", 1000, "", Modality.EMG, 4),
        ("TA", 4000, "", Modality.EMG, 1),
        ("TA", 4000, "signal.max_rate=1000", Modality.EMG, 1),
    ],
)
def test_the_modality_is_stored_and_the_measures_follow_it(
    tmp_path, channel, rate, line, modality, window_seconds
):
    store = prepared(tmp_path, channel, rate, line)
    preparation = store.info.preparation
    assert preparation.modality is modality
    assert preparation.window_samples == window_seconds * preparation.rate
    assert store.info.recordings[0]["acquisition_modality"] == modality
    assert ("rms" in store.measures()) == (modality is Modality.EMG)


@pytest.mark.parametrize("release", ["format1", "format2"])
def test_older_stores_and_runs_get_their_modality(release):
    assert Store(STORED / release / "store.h5").info.preparation.modality is Modality.EMG
    assert Run(STORED / release / "runs/recipe_emg").info.preparation.modality is Modality.EMG
    assert Run(STORED / release / "runs/recipe_eeg").info.preparation.modality is Modality.EEG


def test_a_store_of_earlier_readers_is_built_anew_beside_it(tmp_path, monkeypatch):
    with monkeypatch.context() as release:
        release.setattr(planning, "READERS_REVISION", 0)
        old = prepared(tmp_path)
    new = prepared(tmp_path)
    assert prepared(tmp_path).path == new.path
    assert set(tmp_path.rglob("*.h5")) == {old.path, new.path} != {old.path}
