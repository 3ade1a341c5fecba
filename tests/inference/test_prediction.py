import pickle
import shutil
from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.inference.explanation import occlusion, omission
from neurofold.inference.predictor import Predictor
from neurofold.storage.runs import find_runs
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow

FAMILIES = [
    "experiment=baseline",
    "experiment=alsnet training.epochs=1",
    "experiment=emd_erp_cnn training.epochs=1",
    "experiment=scalogram_alexnet training.epochs=1",
    "experiment=spectrogram_lenet signal.split_channels=false",
    "experiment=dwt_ffnn training.epochs=5",
    "experiment=memd_imf model=mlp dataset=csu signal.max_channels=2 representation.directions=6",
    "experiment=vmd_cnn model=random_forest model.trees=5",
    "experiment=alsnet representation=scalogram model=lenet",
    "experiment=scalogram_lenet model=svm",
    "experiment=recommended_emg model.trees=10",
    "experiment=recommended_eeg model.trees=10",
]


@pytest.mark.parametrize("line", FAMILIES)
def test_a_moved_run_reproduces_its_test_predictions_from_raw_files(line, work, tmp_path):
    (run,) = train(work, f"{line} protocol.folds=2")
    expected = run.predictions.query("fold == 1")
    (files,) = (path for path in (work / "cache/demo").iterdir() if path.is_dir())
    shutil.move(files, tmp_path / "files")
    shutil.move(run.folder, tmp_path / "model")
    shutil.rmtree(work / "cache")
    windows = neurofold.predict(tmp_path / "model", tmp_path / "files", fold=1).windows
    both = expected.merge(windows, on=["subject", "recording", "window", "channel", "part"])
    assert len(both) == len(expected)
    np.testing.assert_allclose(
        both.filter(regex="^p_.*_y$"), both.filter(regex="^p_.*_x$"), atol=1e-5, rtol=0
    )


def save_fif(path, microvolts, rate, channels):
    info = mne.create_info(channels, rate, "eeg")
    mne.io.RawArray(microvolts * 1e-6, info, verbose="error").save(path, verbose="error")


@pytest.fixture(scope="module")
def trained(new_work_dir):
    work = new_work_dir()
    names = ["=1+1", "<script>x</script>", *"cdefghij"]
    write_npy_cohort(work / "data", people=10, names=names)
    table = pd.read_csv(work / "data/people.csv")
    for name in table["file"]:
        save_fif(
            work / "data" / f"{name[:-4]}_raw.fif",
            np.load(work / "data" / name),
            128,
            ["Fp1", "T7"],
        )
    table.assign(file=table["file"].str.replace(".npy", "_raw.fif")).to_csv(
        work / "data/people.csv", index=False
    )
    (run,) = train(work, f"dataset=cohort dataset.table={work}/data/people.csv signal.band=[2,40]")
    return run, work / "data"


def test_the_ensemble_is_the_mean_of_the_folds(trained):
    run, data = trained
    each = [
        neurofold.predict(run.folder, data / "r1_raw.fif", fold=n).recordings["p_als"][0]
        for n in range(5)
    ]
    assert neurofold.predict(run.folder, data / "r1_raw.fif").recordings["p_als"][
        0
    ] == pytest.approx(np.mean(each))


def test_another_rate_and_other_channel_names_in_another_order_give_the_same_score(
    trained, tmp_path
):
    run, data = trained
    signal = resample_poly(np.load(data / "r1.npy"), 2, 1, axis=1)
    save_fif(tmp_path / "new_raw.fif", signal[[1, 0, 0]], 256, ["EEG T3-REF", "EEG FP1-REF", "Oz"])
    result, original = (
        neurofold.predict(run.folder, path) for path in (tmp_path, data / "r1_raw.fif")
    )
    assert result.recordings["p_als"][0] == pytest.approx(original.recordings["p_als"][0], abs=0.01)
    assert any("256 Hz" in note for note in result.notes)


def test_bad_recordings_are_flagged_and_the_good_one_is_still_scored(trained, tmp_path, capsys):
    run, data = trained
    signal = np.load(data / "r1.npy")
    cases = {
        "good": signal,
        "dead": 0 * signal,
        "clipped": signal.clip(-8, 8),
        "huge": 1e3 * signal,
    }
    for name, values in cases.items():
        save_fif(tmp_path / f"{name}_raw.fif", values, 128, ["Fp1", "T7"])
    save_fif(tmp_path / "lacking_raw.fif", signal, 128, ["Fp1", "Oz"])
    out = tmp_path / "out/scores.csv"
    assert main(["predict", f"model={run.folder}", f"input={tmp_path}", f"out={out}"]) == 1
    table = read_table(out, ["recording", "prediction", "flag"])
    assert list(table)[:4] == ["recording", "prediction", "p_control", "p_als"]
    rows = table.set_index(table["recording"].str.partition("_")[0])
    assert rows["prediction"].to_dict() == {
        "good": "als",
        "dead": "",
        "clipped": "als" if rows["p_als"]["clipped"] > 0.5 else "control",
        "huge": "",
        "lacking": "",
    }
    for name, word in {
        "dead": "dead",
        "clipped": "clipped",
        "huge": "out of scale",
        "lacking": "T7",
    }.items():
        assert word in rows["flag"][name]
    assert read_table(out.with_name("scores_people.csv"))[
        ["recordings", "flagged"]
    ].sum().tolist() == [2, 1]
    assert "Traceback" not in capsys.readouterr().err


def test_input_that_does_not_suit_the_run_is_pointed_out(work):
    cohort = write_npy_cohort(work / "d")
    table = work / "d/people.csv"
    (work / "d/usual.csv").write_text(table.read_text())
    table.write_text(table.read_text().replace("file,subject", "Datei,Nr"))
    (run,) = train(
        work, "protocol.folds=2 dataset.file_column=Datei dataset.subject_column=Nr", *cohort
    )
    for name in ("people.csv", "usual.csv"):
        result = neurofold.predict(run.folder, work / "d" / name, rate=128, unit="uV")
        assert result.people["subject"][0] == "s0_0"
        assert [note[:35] for note in result.notes] == ["The model was trained on 8 of these"]
    (work / "d/export.rec").touch()
    result = neurofold.predict(run.folder, work / "d", rate=24, unit="4uV")
    assert result.recordings["flag"].str.startswith("sampled too slowly").all()
    for said in ("trained with dataset.unit=uV", "not read, such as export.rec"):
        assert said in " ".join(result.notes)


def test_a_lone_dead_recording_is_flagged(trained, tmp_path):
    save_fif(tmp_path / "dead_raw.fif", np.zeros((2, 1024)), 128, ["Fp1", "T7"])
    result = neurofold.predict(trained[0].folder, tmp_path / "dead_raw.fif")
    assert result.people["prediction"].tolist() == [""]
    assert result.recordings["p_als"].isna().all()


def test_names_stay_text_in_what_is_written(trained, tmp_path):
    run, data = trained
    assert (
        main(
            ["predict", f"model={run.folder}", f"input={data}/people.csv", f"out={tmp_path}/p.csv"]
        )
        == 0
    )
    for path in (tmp_path / "p.csv", tmp_path / "p_people.csv", run.folder / "predictions.csv"):
        assert "'=1+1" in set(pd.read_csv(path)["subject"])
        assert {"=1+1", "<script>x</script>"} <= set(read_table(path)["subject"])


def test_occlusion_points_at_the_stretch_that_holds_the_evidence(trained, tmp_path):
    run, data = trained
    window = 10 * np.random.default_rng(0).normal(size=(2, 512))
    window[:, 256:288] += 60 * np.sin(2 * np.pi * 10 * np.arange(32) / 128)
    assert occlusion(partial(Predictor(run.folder).score, "r"), window, "p_als").argmax() == 8
    neurofold.predict(run.folder, data / "r1_raw.fif", explain=tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 1


def test_a_pooled_recipe_is_explained_by_the_windows_that_it_would_miss(work):
    cohort = write_npy_cohort(work / "d", people=12)
    (run,) = train(work, "experiment=recommended_eeg model.trees=10 protocol.folds=2", *cohort)
    windows = 10 * np.random.default_rng(1).normal(size=(2, 2, 512))
    windows[1] += 8 * np.sin(2 * np.pi * 10 * np.arange(512) / 128)
    without_noise, without_tone = omission(
        partial(Predictor(run.folder).score, "r"), windows, "p_als"
    )
    assert without_noise < 0 < without_tone
    neurofold.predict(run.folder, work / "d/r1.npy", rate=128, unit="uV", explain=work / "why")
    assert len(list(work.glob("why/*.png"))) == 1


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("line", "weights"), [("", "*.skops"), ("experiment=dwt_ffnn training.epochs=1", "*.pt")]
)
def test_a_pickle_in_place_of_a_model_is_refused_and_not_run(work, line, weights):
    (run,) = train(work, f"{line} protocol.folds=2")
    next(run.folder.rglob(weights)).write_bytes(pickle.dumps(Touches(work / "ran"), protocol=2))
    with pytest.raises(neurofold.NeurofoldError, match="cannot be loaded"):
        neurofold.predict(
            run.folder, next(path for path in (work / "cache/demo").iterdir() if path.is_dir())
        )
    assert not (work / "ran").exists()


def test_external_validation_scores_another_cohort_and_warns_of_overlap(work, capsys):
    (run,) = train(work, "", *write_npy_cohort(work / "a", people=10))
    other = write_npy_cohort(work / "b", seed=1, labels=("healthy", "ALS"))
    command = ["evaluate", f"model={run.folder}", f"work_dir={work}", *other]
    assert main(command) == 0
    assert "the cohorts" not in capsys.readouterr().out
    (external,) = (found for found in find_runs(work) if found.info.protocol == "external")
    assert (external.metrics["subject"]["n"], external.metrics["subject"]["accuracy"]) == (8, 1.0)
    shutil.copy(work / "a/r0.npy", work / "b/r0.npy")
    assert main(command) == 0
    assert "the cohorts overlap. 1 people" in capsys.readouterr().out
    assert "the cohorts overlap" in (work / "report/report.html").read_text()
