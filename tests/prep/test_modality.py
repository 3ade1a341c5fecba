import edfio
import pytest
from recording_files import noise, read, write_edf, write_table
from support import ROOT, as_older_store, settings_of

from neurofold.config.preparation import Modality
from neurofold.datasets.modality import recognise_modality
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
        ("EMG", 1000, "", Modality.SURFACE_EMG, 1),
        ("Biceps", 1000, "", Modality.SURFACE_EMG, 1),
        ("ch1", 1000, "dataset.modality=surface_emg", Modality.SURFACE_EMG, 1),
        ("TA", 4000, "", Modality.NEEDLE_EMG, 1),
        ("TA", 4000, "signal.max_rate=1000", Modality.NEEDLE_EMG, 1),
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
    assert ("rms" in store.measures()) == modality.is_emg


@pytest.mark.parametrize("release", ["format1", "format2"])
def test_older_stores_and_runs_get_their_modality(release):
    assert Store(STORED / release / "store.h5").info.preparation.modality is Modality.NEEDLE_EMG
    assert (
        Run(STORED / release / "runs/recipe_emg").info.preparation.modality is Modality.NEEDLE_EMG
    )
    assert Run(STORED / release / "runs/recipe_eeg").info.preparation.modality is Modality.EEG


def test_a_store_of_earlier_readers_is_built_anew_beside_it(tmp_path, monkeypatch):
    with monkeypatch.context() as release:
        release.setattr(planning, "READERS_REVISION", 0)
        old = prepared(tmp_path)
    new = prepared(tmp_path)
    assert prepared(tmp_path).path == new.path
    assert set(tmp_path.rglob("*.h5")) == {old.path, new.path} != {old.path}


@pytest.mark.parametrize(
    ("rate", "channels", "stated", "modality", "is_guess"),
    [
        (20_000, ["Cz", "EMG"], "", "eeg", False),
        (128, ["ch1", "ch2"], "", "eeg", False),
        (2048, ["A1", "A2", "A3"], "eeg", "eeg", False),
        (1000, ["ch1"], "", "eeg", True),
        (1000, ["Opponens pollicis"], "", "surface_emg", False),
        (1000, ["L_VL", "R_VL", "third"], "eeg", "surface_emg", False),
        (200, ["ch1"], "emg", "surface_emg", False),
        (2000, ["ch1"], "", "surface_emg", True),
        (10_240, ["sEMG 1"], "", "surface_emg", False),
        (5000, ["Biceps"], "", "needle_emg", True),
        (2000, ["Biceps"], "concentric needle", "needle_emg", False),
        (32_768, ["ch1"], "", "needle_emg", False),
    ],
)
def test_the_modality_is_recognised_or_known_to_be_a_guess(
    rate, channels, stated, modality, is_guess
):
    assert recognise_modality(rate, channels, stated)[:2] == (modality, is_guess)


def test_an_edf_states_its_electrode(tmp_path):
    signal = edfio.EdfSignal(
        noise(1, 2, rate=2000)[0],
        2000,
        label="Biceps",
        transducer_type="Concentric needle",
        physical_dimension="uV",
    )
    edfio.Edf([signal]).write(tmp_path / "needle.edf")
    assert read(tmp_path / "needle.edf").stated_type == "concentric needle"


def test_a_guess_is_warned_of_until_the_key_confirms_it(tmp_path):
    def warnings(line):
        notes = prepared(tmp_path, "ch1", 1000, line).info.notes
        return [note for note in notes if "dataset.modality=surface_emg" in note]

    assert "taken for EEG" in warnings("")[0]
    assert not warnings("dataset.modality=eeg")


@pytest.mark.parametrize(
    ("channel", "rate", "line", "band"),
    [
        ("C3", 2048, "", [1, 45]),
        ("C3", 256, "", None),
        ("Biceps", 500, "", [20, 225]),
        ("Biceps", 16_000, "dataset.resample=1000", [20, 450]),
        ("Biceps", 16_000, "", None),
    ],
)
def test_the_baselines_band_follows_the_modality_at_any_rate(tmp_path, channel, rate, line, band):
    assert prepared(tmp_path, channel, rate, line).info.preparation.signal.band == band


def test_an_older_store_of_surface_emg_is_built_anew(tmp_path):
    old = prepared(tmp_path, "Biceps", 1000)
    assert prepared(tmp_path, "Biceps", 1000).path == old.path
    with as_older_store(old.path) as file:
        file.attrs["format_version"] = 3
    assert prepared(tmp_path, "Biceps", 1000).path != old.path
