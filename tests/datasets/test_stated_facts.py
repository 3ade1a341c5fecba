"""Bad channels, annotated states and the facts in headers."""

import datetime
import json
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest
from recording_files import RATE, noise, raw_of, said, survey, write_edf, write_fif, write_table
from support import as_older_store, settings_of, train

import neurofold
from neurofold.cli.main import main
from neurofold.config.settings import DatasetSettings
from neurofold.datasets.entries import entry_for, read_entry
from neurofold.errors import NeurofoldError
from neurofold.io import samples
from neurofold.io.recordings import REPAIRABLE
from neurofold.prep.build import prepare
from neurofold.prep.pipeline import Pipeline

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def entry_of(path):
    return entry_for(path, DatasetSettings("cohort"))


def inspect(capsys, folder, table, *more):
    keys = [f"work_dir={folder}", "dataset=cohort", f"dataset.table={table}", *more]
    status = main(["inspect", *keys])
    return status, " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize("flaw", ["marked as bad", "largely NaN", "absent"])
@pytest.mark.parametrize("wanted", [SITES, ["C3"], ["O1", "C3"]])
def test_a_bad_site_is_interpolated_as_mne_would(tmp_path, monkeypatch, flaw, wanted):
    if flaw == "largely NaN" and len(wanted) == 1:
        wanted = ["C3", "C4"]
    raw = raw_of(noise(19), SITES, bads=["C3"]).set_montage("colin27_1005")
    expected = raw.interpolate_bads(verbose="error").get_data(wanted) * 1e6
    data = noise(19)
    data[SITES.index("C3")] = np.nan if flaw == "largely NaN" else 1e6
    raw = raw_of(data, SITES, bads=["C3"] if flaw == "marked as bad" else [])
    raw.drop_channels(["C3"] if flaw == "absent" else []).save(tmp_path / "a_raw.fif")

    monkeypatch.setattr(samples, "BLOCK_VALUES", 512)
    recording = read_entry(entry_of(tmp_path / "a_raw.fif"), wanted, repairs=REPAIRABLE)
    assert isinstance(recording.data, samples.Samples)
    assert recording.repairs == {"C3": flaw}
    assert (recording.data[:, :] - expected).std(axis=1).max() < 3  # the spheres differ slightly


def test_a_muscle_is_masked_and_an_older_model_reads_it_as_it_did(tmp_path):
    entry = entry_of(write_fif(tmp_path / "a_raw.fif", noise(2), ["TA", "FDI"], bads=["TA"]))
    masked = read_entry(entry, ["TA", "FDI"], repairs=REPAIRABLE)
    np.testing.assert_allclose(masked.data, noise(2) * [[0], [1]])
    np.testing.assert_allclose(read_entry(entry, ["TA", "FDI"]).data, noise(2))
    with pytest.raises(NeurofoldError, match="every channel in use is marked as bad"):
        read_entry(entry, ["TA"], repairs=REPAIRABLE)


def write_flawed_cohort(folder, drop=False):
    """Each patient has three loud channels of their own."""
    files = []
    for number in range(16):
        rows = np.random.default_rng(number).choice(19, 3 * (number % 2), replace=False)
        data = noise(19, seed=number)
        data[rows] *= 1000
        raw = raw_of(data, SITES, bads=[SITES[row] for row in rows])
        files.append(folder / f"{number}_raw.fif")
        raw.drop_channels(raw.info["bads"] if drop else []).save(files[-1])
    return write_table(folder, files)


@pytest.mark.slow
@pytest.mark.parametrize("drop", [False, True])
def test_the_number_of_bad_channels_is_a_confound(tmp_path, capsys, drop):
    status, output = inspect(capsys, tmp_path, write_flawed_cohort(tmp_path, drop))
    assert status == 0
    assert "Confound: the number of bad channels" in output


def test_a_channel_that_most_files_lack_is_not_invented(tmp_path):
    result = survey(table=write_flawed_cohort(tmp_path), channels=["C3", "Oz"])
    assert sum("lacks the channel Oz" in fault.message for fault in result.faults) == 16


@pytest.mark.slow
def test_bad_samples_reach_no_store_and_an_older_store_is_passed_over(tmp_path, without_mlflow):
    line = f"dataset=cohort dataset.table={write_flawed_cohort(tmp_path)} protocol.folds=2"
    settings = settings_of(f"{line} work_dir={tmp_path / 'work'}")
    store = prepare(settings, "features")
    pipeline = Pipeline.stored_as(store.info.preparation)
    entry = entry_of(tmp_path / "1_raw.fif")
    assert pipeline.read(entry).data.std(axis=1).max() < 100
    assert replace(pipeline, repairs=()).read(entry).data.std(axis=1).max() > 10_000

    with as_older_store(store.path) as file:
        info = json.loads(file["info"][()])
        del info["preparation"]["repairs"], file["info"]
        file["info"] = json.dumps(info)
    rebuilt = prepare(settings, "features")
    assert (rebuilt.path != store.path, rebuilt.info.key) == (True, store.info.key)

    (run,) = train(tmp_path / "work", line)
    assert "interpolated" in " ".join(neurofold.predict(run.folder, entry.path).notes)


@pytest.fixture
def annotated(tmp_path):
    """Patients close their eyes for 8 s of 20, and controls for 16. Headers differ too."""
    files = []
    for number in range(16):
        is_patient = number % 2
        half = 4 if is_patient else 8
        spans = [(0, half, "Eyes Closed"), (10, half, "eyes  closed"), (1, 5, f"Mr Name{number}")]
        recording = edfio.Recording(
            startdate=datetime.date(2011 + 8 * is_patient, 3, 1 + number),
            investigator_technician_code="Nightingale" if is_patient else "Seacole",
            equipment_code="Natus" if is_patient else "Nihon",
        )
        path = tmp_path / f"{number}.edf"
        annotations = [edfio.EdfAnnotation(*span) for span in spans]
        data = noise(2, 20, number)
        files.append(
            write_edf(path, ["O1", "O2"], data, annotations=annotations, recording=recording)
        )
    return write_table(tmp_path, files)


@pytest.mark.slow
def test_states_and_headers_are_audited_without_names_or_dates(annotated, tmp_path, capsys):
    result = survey(table=annotated)
    table = result.recordings
    assert list(table["state:eyes closed"]) == [0.8, 0.4] * 8
    assert list(table["header:equipment"]) == ["Nihon", "Natus"] * 8
    assert list(table["header:operator"]) == ["#1", "#2"] * 8
    assert list(table["header:date"][:2]) == pytest.approx([1 / 17, 9 / 17], abs=1e-3)
    _, output = inspect(capsys, tmp_path, annotated)
    for words in (
        "the share of time annotated as 'eyes closed'",
        "'signal.annotation=eyes closed'",
        "the order of the recording dates",
        "the stated equipment",
    ):
        assert words in output
    for private in ("mr name", "nightingale", "2011-"):
        assert private not in (table.to_csv() + said(result) + output).lower()


def test_an_annotation_keeps_its_spans_and_a_span_counts_their_time(annotated, tmp_path):
    entry = entry_of(tmp_path / "1.edf")
    closed = noise(2, 20, 1)[:, np.r_[: 4 * RATE, 10 * RATE : 14 * RATE]]
    recording = read_entry(entry, annotation="EYES CLOSED")
    np.testing.assert_allclose(recording.data, closed, atol=1e-6)
    assert recording.breaks == (4 * RATE,)
    part = read_entry(entry, span=[1, 6], annotation="eyes closed")
    np.testing.assert_allclose(part.data, closed[:, RATE : 6 * RATE], atol=1e-6)


def test_a_missing_annotation_is_a_fault_that_lists_the_recurring(annotated, tmp_path, capsys):
    _, output = inspect(capsys, tmp_path, annotated, "signal.annotation=asleep")
    assert "those that recur across people: 'eyes closed'." in output


@pytest.mark.slow
def test_a_saved_run_keeps_to_its_annotation(annotated, tmp_path, without_mlflow):
    line = f"dataset=cohort dataset.table={annotated} protocol.folds=2 signal.window_seconds=4"
    (run,) = train(tmp_path / "work", line, "signal.annotation=eyes closed")
    assert len(run.predictions) == 8 * 2 + 8 * 4
    plain = write_edf(tmp_path / "plain.edf", ["O1", "O2"])
    result = neurofold.predict(run.folder, [tmp_path / "1.edf", plain])
    assert len(result.windows) == 2
    assert "no span that is annotated as 'eyes closed'" in result.recordings["flag"].iloc[1]


def test_placeholders_are_no_dates_and_mnes_filters_are_read(tmp_path):
    files = []
    for number, year in enumerate([1985, 2000, 1970] * 2):
        raw = raw_of(noise(2, seed=number), ["C3", "C4"])
        raw.set_meas_date(datetime.datetime(year, 1, 1, tzinfo=datetime.UTC))
        with mne.use_log_level("error"):
            files.append(tmp_path / f"{number}_raw.fif")
            (raw.filter(1, 30) if number % 2 else raw).save(files[-1])
    table = survey(table=write_table(tmp_path, files)).recordings
    assert "header:date" not in table
    assert list(table["header:filters"]) == ["not stated", "HP:1Hz LP:30Hz"] * 3


def test_a_bids_sidecars_equipment_is_a_covariate_and_part_of_no_key(tmp_path):
    path = write_edf(tmp_path / "sub-1/eeg/sub-1_task-rest_eeg.edf", ["C3", "C4"])
    table = tmp_path / "people.csv"
    table.write_text(f"file,subject,label\n{path},1,control\n{path.with_name('b.edf')},2,als")
    (before,) = survey(table=str(table)).entries
    path.with_suffix(".json").write_text('{"Manufacturer": "Natus", "SoftwareFilters": "n/a"}')
    (after,) = survey(table=str(table)).entries
    assert after == replace(before, covariates={"header:manufacturer": "Natus"})


@pytest.mark.slow
def test_a_masked_channel_gives_finite_covariances(tmp_path):
    names = ["C3", "C4", "Pz"]
    files = [
        write_fif(tmp_path / f"{at}_raw.fif", noise(3, seed=at), names, bads=names[at : at + 1])
        for at in range(6)
    ]
    line = f"experiment=recommended_eeg dataset=cohort dataset.table={write_table(tmp_path, files)}"
    store = prepare(settings_of(f"{line} work_dir={tmp_path / 'work'}"), "features")
    assert np.isfinite(store.read(np.arange(len(store.table)))).all()
    assert store.info.recordings[0]["repaired:C3"] == "yes"
