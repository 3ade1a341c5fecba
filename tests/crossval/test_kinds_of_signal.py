"""Every method on every kind of signal, and what the audit can tell on each."""

import numpy as np
import pandas as pd
import pytest
from recording_files import write_edf
from scipy.signal import butter, resample_poly, sosfilt
from support import ROOT, assert_same_predictions, settings_of, train

import neurofold
from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.evaluation.comparison import compare_runs
from neurofold.launch.compose import compose_jobs
from neurofold.report.verdicts import verdict
from neurofold.storage.runs import find_runs

pytestmark = pytest.mark.usefixtures("without_mlflow")

EXPERIMENTS = sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml"))
SIGNALS = {
    "eeg": (["C3", "Cz"], 128, 8, (2, 30)),
    "surface_emg": (["Biceps", "Triceps"], 1000, 2, (30, 250)),
    "needle_emg": (["EMG"], 16_000, 1, (100, 2000)),
}
BRIEFLY = "budget=quick protocol.folds=1 training.epochs=1 training.steps_per_epoch=1"


def write_cohort(folder, modality, people=8, gain=1.0, channels=None):
    """Writes noise in the body's band, louder in some people, and `gain` times so in patients."""
    folder.mkdir(exist_ok=True)
    names, rate, seconds, band = SIGNALS[modality]
    random, rows = np.random.default_rng(0), []
    for person in range(people):
        white = random.normal(size=(len(names), rate * seconds))
        signal = sosfilt(butter(2, band, "band", fs=rate, output="sos"), white)
        signal *= 200 * random.lognormal(0, 0.2) * gain ** (person % 2)
        write_edf(folder / f"{person}.edf", channels or names, signal, rate=rate)
        rows.append((f"{person}.edf", f"p{person}", ("control", "als")[person % 2]))
    table = folder / "cohort.csv"
    pd.DataFrame(rows, columns=["file", "subject", "label"]).to_csv(table, index=False)
    return f"dataset=cohort dataset.table={table}"


@pytest.fixture(scope="module")
def cohorts(tmp_path_factory):
    return {name: write_cohort(tmp_path_factory.mktemp(name), name) for name in SIGNALS}


def job_of(line):
    ((job, _),) = compose_jobs(parse(line.split()))
    return job


@pytest.mark.slow
@pytest.mark.parametrize("modality", SIGNALS)
def test_every_experiment_runs_and_all_end_in_one_ranking(modality, cohorts, work):
    runs = train(work, f"-m experiment={','.join(EXPERIMENTS)} {cohorts[modality]} {BRIEFLY}")
    assert sorted(run.info.experiment for run in runs) == EXPERIMENTS
    assert {run.info.preparation.modality for run in runs} == {modality}
    (group,) = compare_runs(runs).groups
    assert "different bands" in " ".join(verdict(group))
    for run in runs:
        band = run.info.preparation.signal.band or (0, np.inf)
        if modality != "eeg":
            assert band[1] >= 450, f"{run.info.title} filters the muscle away"
        if modality == "surface_emg":
            assert not [name for name in run.info.preparation.features if "unit" in name]
            assert "motor" not in run.settings.description


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_on_its_own_data_an_experiment_does_not_depart(experiment):
    assert not job_of(f"experiment={experiment} budget=paper").notes


def test_a_departure_is_said_in_one_line_and_a_typed_key_wins(cohorts):
    line = f"experiment=scalogram_lenet {cohorts['surface_emg']}"
    (note,) = job_of(line).notes
    assert note.startswith("On surface EMG, scalogram_lenet departs from its paper: ")
    assert "signal.band=[20.0, 450.0] (not [0.5, 7.5])" in note
    typed = job_of(f"{line} signal.band=[5,100]")
    assert typed.settings.signal.band == [5, 100]
    assert "signal.band" not in typed.notes[0]


@pytest.mark.parametrize(
    ("line", "epochs"),
    [
        ("dataset=uci_erp", "erp"),
        ("dataset=msu", "windows"),
        ("dataset=emglab", "windows"),
        ("dataset=emglab signal.epochs=erp", "erp"),
        ("dataset=msu dataset.event=flash", "erp"),
    ],
)
def test_events_are_averaged_where_there_are_some_or_a_key_asks(line, epochs):
    assert settings_of(f"experiment=vmd_cnn {line}").signal.epochs == epochs


def test_a_method_that_cannot_suit_stops_the_sweep_before_anything_trains(tmp_path, capsys):
    short = f"{write_cohort(tmp_path / 'data', 'eeg')} signal.span=[0,2]"
    line = f"train -m experiment=baseline,alsnet,scalogram_lenet work_dir={tmp_path} {short}"
    assert main(line.split()) == 1
    error = capsys.readouterr().err
    assert "scalogram_lenet" in error
    assert "shorter than a window" in error
    assert not find_runs(tmp_path)


@pytest.mark.parametrize("experiment", ["baseline", "recommended_emg"])
def test_renaming_a_muscle_changes_no_result(experiment, tmp_path, work):
    runs = []
    for names in (["Biceps", "Triceps"], ["Vastus lateralis", "EMG 2"]):
        cohort = write_cohort(tmp_path / names[0][0], "surface_emg", channels=names)
        runs += train(work, f"experiment={experiment} protocol.folds=2 {cohort}")
    assert_same_predictions(*runs)


def test_a_gain_in_surface_emg_is_said_to_be_perhaps_the_equipment(tmp_path, work):
    runs = train(work, write_cohort(tmp_path / "data", "surface_emg", people=30, gain=2.5))
    (group,) = compare_runs(runs).groups
    text = " ".join(verdict(group))
    assert "The classes differ in amplitude" in text
    assert "may be the equipment" in text
    assert not [cause for cause in group.verdict.adjusted_for if cause.is_ambiguous]


def test_predict_gives_no_label_to_another_kind_of_signal(tmp_path, work):
    (run,) = train(work, f"protocol.folds=2 {write_cohort(tmp_path / 'data', 'needle_emg')}")
    signal = np.random.default_rng(1).normal(0, 100, (1, 16_000))
    files = [
        write_edf(tmp_path / f"{name}.edf", [name], signal, rate=16_000)
        for name in ("Biceps", "sEMG")
    ]
    flags = neurofold.predict(run.folder, files).recordings["flag"].fillna("")
    assert ["it looks like surface EMG" in flag for flag in flags] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1024, 2048])
def test_needle_emg_stays_above_chance_when_it_is_sampled_slowly(rate, real_data, tmp_path, work):
    from scipy.io import wavfile

    table = pd.read_csv(real_data / "needle_emg/cohort.csv").query("label != 'control'")
    for file in table["file"]:
        recorded, counts = wavfile.read(real_data / "needle_emg" / file)
        slow = resample_poly(counts * 0.78125, rate, recorded)
        write_edf(
            tmp_path / f"{file}.edf", ["EMG"], slow[None, : len(slow) // rate * rate], rate=rate
        )
    table = table.assign(file=table["file"] + ".edf").drop(columns="unit")
    table.to_csv(tmp_path / "cohort.csv", index=False)
    cohort = f"dataset=cohort dataset.table={tmp_path}/cohort.csv dataset.control=myopathy"
    (group,) = compare_runs(train(work, f"experiment=recommended_emg {cohort}")).groups
    assert group.verdict.conclusion == "above_chance"
