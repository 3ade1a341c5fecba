"""A search over ranges: what is drawn, what wins, and that it never flatters the score."""

import dataclasses
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import assert_same_predictions, settings_of, train, write_npy_cohort

import neurofold
from neurofold.cli.arguments import parse
from neurofold.cli.main import main
from neurofold.config.search_space import candidates
from neurofold.crossval.jobs import run_job
from neurofold.evaluation.result import MethodResult
from neurofold.launch.compose import compose_jobs
from neurofold.report.methods_text import methods_paragraph
from neurofold.storage.runs import Run, find_runs

SMALL = "protocol.folds=2 protocol.inner_folds=2"
FOREST = "model=custom model._target_=sklearn.ensemble.RandomForestClassifier"


@pytest.fixture(autouse=True)
def without_figures(monkeypatch, without_mlflow):
    monkeypatch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)


def drawn(line):
    return pd.DataFrame(candidates(settings_of(line)))


def test_draws_follow_the_scale_the_type_and_the_seed():
    line = (
        "experiment=alsnet protocol.trials=400 +tune.learning_rate=tag(log,interval(1e-5,1e-1)) "
        "+tune.augment.noise=interval(0,1) +tune.epochs=interval(2,5) +tune.balance=[none,class]"
    )
    settings = settings_of(line)
    table = pd.DataFrame(candidates(settings))
    assert len(table) == 400
    assert table["learning_rate"].between(1e-5, 1e-1).all()
    assert (table["learning_rate"] < 1e-3).mean() == pytest.approx(0.5, abs=0.08)
    assert (table["augment.noise"] < 0.25).mean() == pytest.approx(0.25, abs=0.07)
    assert table["epochs"].dtype == int
    assert set(table["epochs"]) == {2, 3, 4, 5}
    assert set(table["balance"]) == {"none", "class"}
    assert candidates(settings) == table.to_dict("records")
    assert candidates(dataclasses.replace(settings, seed=1)) != candidates(settings)


def test_a_users_options_get_whole_numbers_unless_they_are_known_or_written_as_fractions():
    ranges = "+tune.max_depth=interval(2,9) +tune.ccp_alpha=interval(0,1)"
    table = drawn(f"{FOREST} {ranges} +tune.max_features=interval(0.1,1)")
    assert table.dtypes.tolist() == [int, float, float]
    assert sorted(drawn("model=knn +tune.neighbors=interval(1,3)")["neighbors"]) == [1, 2, 3]


def test_a_range_in_a_file_is_the_typed_one_and_can_be_replaced(tmp_path):
    (tmp_path / "experiment").mkdir()
    recipe = "# @package _global_\ntune:\n  C: tag(log, interval(1e-3, 10))\n"
    (tmp_path / "experiment/mine.yaml").write_text(recipe)
    line = f"--config-dir {tmp_path} experiment=mine"
    assert settings_of(line).tune == settings_of("+tune.C=tag(log,interval(0.001,10.0))").tune
    assert drawn(f"{line} +tune.C=interval(20,30)")["C"].between(20, 30).all()
    assert drawn(f"{line} +tune.C=[1,2]")["C"].tolist() == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("+tune.C=interval(2,1)", "the lower one first"),
        ("+tune.C=tag(log,interval(0,1))", "Start the range above 0"),
        ("+tune.C=tag(lg,interval(1,2))", "a list of values or a range"),
        ("+tune.C=[weak,strong]", "it must be a number"),
        ("model=knn +tune.neighbors=interval(1,2.5)", "whole ends"),
        ("experiment=alsnet +tune.balance=interval(0,1)", "is not a number"),
        ("experiment=alsnet +tune.epochs=[1.5]", "a whole number"),
        ("experiment=alsnet +tune.augment.gain=interval(0.5,2)", "a factor of at least 1"),
        ("experiment=alsnet +tune.noise=[0,1]", "Write +tune.augment.noise"),
        ("experiment=alsnet +tune.training.epochs=[1,2]", "Write +tune.epochs"),
        (f"{FOREST} +tune.depth=[1,2]", "no option depth"),
        (f"{FOREST} +tune.forest__depth=[1,2]", "What can be tuned: bootstrap"),
    ],
)
def test_a_mistake_in_tune_is_explained_before_the_data_is_read(line, message, tmp_path, capsys):
    assert main(["train", f"work_dir={tmp_path}", *line.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.h5"))


@pytest.mark.parametrize("word", ["+tune.C=1,2,3", "model.C=interval(1,3)", "tune.C=interval(1,3)"])
def test_the_advice_for_a_search_works(word):
    with pytest.raises(neurofold.NeurofoldError) as refusal:
        settings_of(word)
    (advice,) = shlex.split(re.search(r"'\+tune.*'", str(refusal.value))[0])
    assert drawn(advice)["C"].between(1, 3).all()


def spectrum(windows, rate):
    """The log power of each window at 1, 2, ... 40 Hz."""
    power = np.abs(np.fft.rfft(windows.reshape(len(windows), -1, int(rate)))) ** 2
    return np.log(power.mean(axis=1)[:, 1:41])


class OneFrequency(ClassifierMixin, BaseEstimator):
    """A logistic regression on the power at one frequency."""

    def __init__(self, hertz=1):
        self.hertz = hertz

    def fit(self, values, labels):
        self.model_ = LogisticRegression().fit(values[:, [self.hertz - 1]], labels)
        self.classes_ = self.model_.classes_
        return self

    def predict_proba(self, values):
        return self.model_.predict_proba(values[:, [self.hertz - 1]])


def search(folder, table, model, *overrides):
    words = ["dataset.rate=128", "dataset.unit=uV", "protocol.inner_folds=2", *overrides]
    return neurofold.cross_validate(
        table, model=model, representation=spectrum, overrides=words, work_dir=folder
    )


@pytest.mark.slow
def test_a_search_finds_the_planted_frequency_and_says_so(tmp_path, capsys):
    write_npy_cohort(tmp_path, people=24)
    words = ["+tune.hertz=interval(3,14)", "protocol.folds=2"]
    result = search(tmp_path, tmp_path / "people.csv", OneFrequency, *words)
    assert pd.read_csv(result.folder / "tuning.csv").query("chosen")["hertz"].tolist() == [10, 10]
    assert result.metrics["subject"]["balanced_accuracy"] == 1
    assert "hertz=10 in folds 0, 1" in capsys.readouterr().out
    paragraph = methods_paragraph(MethodResult([Run(result.folder)]))
    assert "12 distinct candidates were drawn for hertz (3 to 14, whole numbers, uni" in paragraph


@pytest.mark.slow
def test_twenty_trials_and_a_refit_leave_meaningless_labels_at_chance(tmp_path):
    write_npy_cohort(tmp_path, people=40)
    table = pd.read_csv(tmp_path / "people.csv")
    words = ["+tune.hertz=interval(11,40)", "protocol.trials=20", "protocol.folds=4", "refit=true"]
    labels = np.random.default_rng(0).permutation(table["label"].to_numpy())
    table.assign(label=labels).to_csv(tmp_path / "people.csv", index=False)
    result = search(tmp_path, tmp_path / "people.csv", OneFrequency, *words)
    assert len(pd.read_csv(result.folder / "tuning.csv")) == 4 * 20
    assert result.metrics["conclusion"] != "above_chance"
    # This is two standard errors. The best of 20 guesses at each ten test people would get 0.79.
    assert result.metrics["subject"]["balanced_accuracy"] == pytest.approx(0.5, abs=0.16)

    write_npy_cohort(tmp_path / "new", people=100, seed=1, seconds=4)
    new = pd.read_csv(tmp_path / "new/people.csv")
    new["label"] = np.random.default_rng(1).permutation(new["label"].to_numpy())
    prediction = neurofold.predict(
        result, tmp_path / "new/people.csv", rate=128, unit="uV", trust=True
    )
    assert any("The refit scored" in note for note in prediction.notes)
    people = new.merge(prediction.people, on="subject")
    assert (people["prediction"] == people["label"]).mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_the_steps_of_a_pipeline_get_numbers_of_their_own_type(tmp_path):
    write_npy_cohort(tmp_path, people=8)
    model = make_pipeline(StandardScaler(), RandomForestClassifier(3))
    words = [
        "+tune.randomforestclassifier__max_depth=interval(1,4)",
        "+tune.randomforestclassifier__ccp_alpha=interval(0,1)",
        "protocol.trials=2",
        "protocol.folds=2",
    ]
    result = search(tmp_path, tmp_path / "people.csv", model, *words)
    assert pd.read_csv(result.folder / "tuning.csv").dtypes.tolist()[1:3] == [int, float]


@pytest.mark.slow
def test_a_search_resumes_and_is_shared_without_repeating_a_fit(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).parents[1] / "noted_model.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    line = (
        f"{SMALL} model=custom model._target_=noted_model.Noted protocol.trials=3 "
        "+tune.var_smoothing=tag(log,interval(1e-3,1))"
    )
    cohort = write_npy_cohort(tmp_path / "data")
    words = [*line.split(), *cohort]
    (serial,) = train(tmp_path / "serial", line, *cohort)
    Path("fits.log").unlink()

    Path("interrupt-after").write_text("3")
    assert main(["train", "work_dir=shared", *words]) == 130
    ((job, _),) = compose_jobs(parse(["work_dir=shared", *words]))
    for share in (2, 1, 0):
        assert run_job(dataclasses.replace(job, share=share, shares=3)).error is None
    (shared,) = find_runs(tmp_path / "shared")
    assert_same_predictions(shared, serial)
    assert (shared.folder / "tuning.csv").read_text() == (serial.folder / "tuning.csv").read_text()
    assert len(Path("fits.log").read_text().splitlines()) == 2 * (3 * 2 + 1)


@pytest.mark.slow
def test_a_network_trains_with_the_drawn_training_and_augmentation(tmp_path, monkeypatch):
    from neurofold.training.learners import NetworkLearner

    def noting(learner, task, *others):
        used.append((task.settings.training.learning_rate, task.settings.training.augment.noise))
        return fit(learner, task, *others)

    used, fit = [], NetworkLearner.fit
    monkeypatch.setattr(NetworkLearner, "fit", noting)
    line = (
        "representation=raw model=erp_cnn training.epochs=1 protocol.folds=1 protocol.trials=2 "
        "protocol.inner_folds=2 +tune.learning_rate=tag(log,interval(1e-4,1e-2)) "
        "+tune.augment.noise=interval(0,0.5) +tune.filters=interval(2,4) launcher=parallel "
        "launcher.jobs=1"
    )
    (run,) = train(tmp_path, line, *write_npy_cohort(tmp_path / "data", people=20))
    trials = json.loads((run.folder / "folds/0/tuning.json").read_text())
    tried = [(each["choice"]["learning_rate"], each["choice"]["augment.noise"]) for each in trials]
    assert set(used) == set(tried)
    assert used[-1] == tried[0]
    paragraph = methods_paragraph(MethodResult([run]))
    for words in ("rate 0.0001 to 0.01,", "tuned augmentation by noise", "0.01, log-uniform"):
        assert words in paragraph


@pytest.mark.slow
def test_a_grid_says_what_won_also_when_it_was_finished_before(tmp_path, capsys):
    cohort = write_npy_cohort(tmp_path / "data")
    for _ in range(2):
        train(tmp_path, f"model=knn +tune.neighbors=[4,1] {SMALL}", *cohort)
        assert "neighbors=1 in folds 0, 1" in capsys.readouterr().out
