"""`refit=true`: what the model is trained with, that it is trained once, and who then uses it."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from pytorch_lightning import LightningModule
from support import mlflow_runs, train, write_npy_cohort

import neurofold
from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.config.settings import ProtocolSettings
from neurofold.crossval.jobs import run_job
from neurofold.launch.compose import compose_jobs
from neurofold.splits.folds import refit_fold
from neurofold.storage.runs import Run, find_runs
from neurofold.storage.workspace import Workspace
from neurofold.training.history import History

NOTED = "model=custom model._target_=noted_model.Noted protocol.folds=2"
NETWORK = "representation=raw model=erp_cnn model.filters=2 protocol.folds=3"
UNITS = {"rate": 128, "unit": "uV"}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)


@pytest.fixture
def noted_cohort(tmp_path, monkeypatch, without_mlflow):
    shutil.copy(Path(__file__).parents[1] / "noted_model.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    return write_npy_cohort(tmp_path / "data")


def fit_sizes():
    return [int(line.split()[1]) for line in Path("fits.log").read_text().splitlines()]


def read(path):
    return json.loads(path.read_text())


def curve(folder, name):
    return [epoch.get(name) for epoch in read(folder / "model-00.json")["history"]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Any type hint is inferred")
def test_a_later_refit_changes_no_file_and_is_used_everywhere(tmp_path, monkeypatch, capsys):
    line = ["model=svm protocol.folds=2", *write_npy_cohort(tmp_path / "data")]
    away = write_npy_cohort(tmp_path / "away", seed=1)
    table = tmp_path / "away/people.csv"
    (run,) = train(tmp_path, *line)
    files = {path: path.read_bytes() for path in run.folder.rglob("*") if path.is_file()}
    of_folds = neurofold.predict(run.folder, table, **UNITS).recordings["p_als"]
    before = neurofold.validate(run.folder, overrides=away, work_dir=tmp_path)

    with monkeypatch.context() as patch:  # as if MLflow could not be reached
        patch.setattr("neurofold.tracking.tracker.Tracker.finish", lambda *_, **__: None)
        assert len(train(tmp_path, *line, "refit=true")) == 2  # the run and its validation
    assert main(["upload", f"work_dir={tmp_path}"]) == 0
    assert "refitted on everybody" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in files} == files
    scores = neurofold.predict(run.folder, table, **UNITS).recordings["p_als"]
    assert not np.allclose(scores, of_folds)
    words = [f"model={run.folder}", f"input={table}", "rate=128", "unit=uV", f"work_dir={tmp_path}"]
    for more, said in (([], "Model: the refit"), (["fold=1"], "Model: that of fold 1")):
        assert main(["predict", *words, *more]) == 0
        assert said in capsys.readouterr().out

    after = neurofold.validate(run.folder, overrides=away, work_dir=tmp_path)
    assert neurofold.validate(run.folder, overrides=away, work_dir=tmp_path).folder == after.folder
    for result, expected in ((before, of_folds), (after, scores)):
        validated = Run(result.folder).predictions.groupby("recording")["p_als"].mean()
        assert validated.tolist() == pytest.approx(expected.tolist(), abs=1e-5)
    compared = neurofold.compare([before, after]).table
    assert sorted("refit=true" in name for name in compared["title"]) == [False, True]

    import mlflow.pyfunc

    client, parents, _ = mlflow_runs(tmp_path)
    (parent,) = [each for each in parents if each.data.tags["run_folder"] == run.folder.name]
    assert parent.info.status == "FINISHED"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    logged = mlflow.pyfunc.load_model(f"runs:/{parent.info.run_id}/model", model_config=UNITS)
    frame = pd.DataFrame({"file": [str(tmp_path / f"away/r{number}.npy") for number in range(8)]})
    assert logged.predict(frame)["p_als"].tolist() == scores.tolist()


@pytest.mark.slow
def test_jobs_that_share_a_run_refit_once_and_wait_for_nobody(noted_cohort):
    ((job, _),) = compose_jobs(parse([*NOTED.split(), "refit=true", *noted_cohort]))
    first, second = (dataclasses.replace(job, share=share, shares=2) for share in (0, 1))
    run = Run(run_job(first).run_folder)
    with Workspace.at(".").lock(f"{run.folder.name}-refit"):
        assert run_job(second).error is None
    assert run.finished
    assert not (run.folder / "refit").exists()
    for share in (first, second, job):
        assert run_job(share).error is None
    half = len(run.predictions) // 2
    assert fit_sizes() == [half, half, 2 * half]


@pytest.mark.slow
def test_a_launch_refits_a_run_that_none_of_its_jobs_saw_finished(noted_cohort, monkeypatch):
    from neurofold.crossval.shared_work import SharedWork

    claim = SharedWork.claim_refit
    monkeypatch.setattr(
        SharedWork, "claim_refit", lambda work: claim(work) if work.job.shares == 1 else ()
    )
    (run,) = train(
        Path.cwd(), f"{NOTED} refit=true launcher=parallel launcher.jobs=1", *noted_cohort
    )
    assert fit_sizes()[2:] == [len(run.predictions)]


@pytest.mark.slow
def test_the_candidate_with_the_best_mean_inner_score_is_refitted(noted_cohort, capsys):
    line = f"{NOTED} protocol.inner_folds=2 +tune.var_smoothing=[0.1,0.2,0.3]"
    (run,) = train(Path.cwd(), line, *noted_cohort)
    by_fold = [{0.1: 0.9, 0.2: 0.8, 0.3: 0.4}, {0.3: 0.9, 0.2: 0.8, 0.1: 0.4}]
    for number, scores in enumerate(by_fold):
        trials = [{"choice": {"var_smoothing": key}, "score": scores[key]} for key in scores]
        (run.folder / f"folds/{number}/tuning.json").write_text(json.dumps(trials))
    train(Path.cwd(), line, "refit=true", *noted_cohort)
    assert "refitted on everybody with var_smoothing=0.2." in capsys.readouterr().out
    assert Path("fits.log").read_text().splitlines()[-1].startswith("0.2 ")


@pytest.mark.slow
def test_a_network_follows_the_median_fold_and_resumes(tmp_path, monkeypatch, without_mlflow):
    line = (
        f"{NETWORK} training.epochs=12 training.patience=4 training.schedule=plateau "
        "training.plateau_patience=2 training.plateau_min_delta=9 training.learning_rate=0.001 "
        "trainer.checkpoint_seconds=0"
    )
    cohort = write_npy_cohort(tmp_path / "data", people=18)
    (run,) = train(tmp_path, line, *cohort)
    for number, best in enumerate((9, 5, 2)):
        path = run.folder / f"folds/{number}/model-00.json"
        history = []
        for epoch in range(1, best + 4):  # no gain reaches plateau_min_delta
            rate = 0.001 / 10 ** max(0, epoch // 2 - 1)
            history.append({"val_loss": abs(epoch - best), "learning_rate": rate})
        path.write_text(json.dumps(read(path) | {"history": history}))
    words = ["train", f"work_dir={tmp_path}", *line.split(), "refit=true", *cohort]
    assert main(words) == 0
    refit = run.folder / "refit"
    assert read(refit / "fold.json")["networks"] == [{"channel": "", "fold": 1, "epochs": 5}]
    assert curve(refit, "learning_rate") == pytest.approx([1e-3, 1e-3, 1e-3, 1e-4, 1e-4])
    assert curve(refit, "val_loss") == [None] * 5
    (whole,) = neurofold.load_model(run.folder).folds

    def interrupted_once(history, *others):
        started.append(len(history.epochs))
        if started == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        start(history, *others)

    started, start = [], History.on_train_epoch_start
    monkeypatch.setattr(History, "on_train_epoch_start", interrupted_once)
    shutil.rmtree(refit)
    assert main(words) == 130
    assert len(neurofold.load_model(run.folder).folds) == 3
    assert main(words) == 0
    assert started == [0, 1, 2, 3, 3, 4]
    (resumed,) = neurofold.load_model(run.folder).folds
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), rtol=0, atol=0)


class OwnPlateau(LightningModule):
    """Its scheduler monitors a validation score of its own, which never improves."""

    def __init__(self, n_chans, n_outputs, n_times):
        super().__init__()
        self.linear = torch.nn.Linear(n_chans * n_times, n_outputs)

    def forward(self, values):
        return self.linear(values.flatten(1))

    def validation_step(self, batch, batch_idx):
        self.log("val/error", 1.0)

    def configure_optimizers(self):
        optimiser = torch.optim.SGD(self.parameters(), lr=0.01)
        scheduler = torch.optim.lr_scheduler.ReduceLROnPlateau(optimiser, patience=0)
        return [optimiser], [{"scheduler": scheduler, "monitor": "val/error"}]


@pytest.mark.slow
def test_a_users_scheduler_and_callback_act_as_in_the_fold(tmp_path, without_mlflow):
    write_npy_cohort(tmp_path, people=12)
    words = (
        "dataset.rate=128 dataset.unit=uV protocol.folds=1 training.epochs=9 refit=true "
        "+training.callbacks.stop._target_=pytorch_lightning.callbacks.EarlyStopping "
        "+training.callbacks.stop.monitor=val/error +tune.batch_size=[8,16] protocol.inner_folds=2"
    )
    result = neurofold.cross_validate(
        tmp_path / "people.csv",
        model=OwnPlateau,
        representation="raw",
        overrides=words.split(),
        work_dir=tmp_path,
    )
    refit, fold = result.folder / "refit", result.folder / "folds/0"
    assert curve(refit, "learning_rate") == pytest.approx([1e-2, 1e-2, 1e-3, 1e-4])
    assert curve(refit, "learning_rate") == curve(fold, "learning_rate")
    assert curve(refit, "val_error") == [None] * 4
    assert read(refit / "fold.json")["choice"] == read(fold / "tuning.json")[0]["choice"]


@pytest.mark.slow
def test_each_channel_gets_a_refit(tmp_path, without_mlflow, capsys):
    line = (
        f"{NETWORK} protocol.folds=1 training.epochs=1 training.per_channel=true "
        "signal.split_channels=true refit=true"
    )
    train(tmp_path, line, *write_npy_cohort(tmp_path / "data", people=12))
    assert "for 1 epoch(s), in each of 2 channels" in capsys.readouterr().out
    (run,) = find_runs(tmp_path)
    assert [len(model.folds) for model in neurofold.load_model(run.folder).values()] == [1, 1]


@pytest.mark.parametrize(("undersample", "sizes"), [(False, [3, 7]), (True, [3, 3])])
def test_the_refit_is_undersampled_if_the_folds_are(undersample, sizes):
    table = pd.DataFrame({"label": ["als"] * 3 + ["control"] * 7})
    fold = refit_fold(table, ProtocolSettings(undersample=undersample, train_fraction=0.5), 0)
    assert table.iloc[fold.train].groupby("label").size().tolist() == sizes
