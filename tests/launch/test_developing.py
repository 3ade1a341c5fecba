"""What a developer of models meets: Trainer arguments, swapped parts, regressors and threads."""

import os
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import settings_of, train, write_npy_cohort
from threadpoolctl import threadpool_info

import neurofold
from neurofold.cli.arguments import parse
from neurofold.launch.compose import compose_jobs
from neurofold.system.cores import usable_cores
from neurofold.training.learners import EstimatorLearner

EXPERIMENT = "experiment=alsnet budget=cpu training.batch_size=4"
OWN_NETWORK = f"{EXPERIMENT} model=custom model._target_=torch.nn.Linear"


def refusal(word):
    with pytest.raises(neurofold.NeurofoldError) as error:
        settings_of(word)
    return str(error.value)


@pytest.mark.parametrize(
    ("word", "advice"),
    [
        ("+trainer.max_epochs=3", "Use training.epochs=N."),
        ("trainer.gradient_clip_val=1", "training.gradient_clip=N"),
        ("trainer.detect_anomaly=true", "Leave it out."),
        ("trainer.device=2", "Did you mean trainer.devices?"),
    ],
)
def test_an_argument_of_the_trainer_gets_our_key_for_it(word, advice):
    assert advice in refusal(word)


@pytest.mark.parametrize(
    ("argument", "mode"),
    [("fast_dev_run", "fast"), ("overfit_batches", "overfit"), ("profiler", "profile")],
)
def test_the_advice_for_lightnings_debugging_gives_ours(argument, mode):
    advice = re.findall(r"\w+=\w+", refusal(f"trainer.{argument}=1"))
    ((job, _),) = compose_jobs(parse(["experiment=alsnet", *advice]))
    assert job.settings.debug == mode


def test_another_network_in_an_experiment_is_described_with_what_changed():
    ((job, _),) = compose_jobs(parse(OWN_NETWORK.split()))
    assert job.settings.description.startswith("model=Linear on representation=raw")
    (note,) = [note for note in job.notes if "is not trained as" in note]
    for change in ("scaling=standard (not asinh)", "crop=null (not 1024)", "class (not person)"):
        assert change in note
    assert "batch_size" not in note

    remedy = [f"{key}={value}" for key, value in re.findall(r"(\S+)=\S+ \(not (\S+)\)", str(note))]
    ((alike, _),) = compose_jobs(parse([*OWN_NETWORK.split(), *remedy, "description=mine"]))
    own = settings_of(EXPERIMENT)
    assert alike.settings.training == own.training
    assert not [note for note in alike.notes if "is not trained as" in note]
    assert (alike.settings.description, own.description) == ("mine", "A dilated 1-D CNN on raw EMG")


def cross_validate(folder, **parts):
    write_npy_cohort(folder)
    words = ["dataset.rate=128", "dataset.unit=uV", "protocol.folds=2"]
    return neurofold.cross_validate(
        folder / "people.csv", overrides=words, work_dir=folder, **parts
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (ExtraTreesRegressor, "ExtraTreesRegressor"),
        (make_pipeline(StandardScaler(), Ridge()), "Ridge"),
        (GridSearchCV(Ridge(), {"alpha": [1, 2]}), "GridSearchCV"),
    ],
)
def test_a_regressor_is_refused_by_name(model, name, tmp_path):
    with pytest.raises(neurofold.NeurofoldError, match=f"{name} is a regressor"):
        cross_validate(tmp_path, model=model)
    assert not list(tmp_path.glob("runs/*"))


def named_like_ours(windows, rate):
    spread = np.log(windows.std(axis=-1))
    return pd.DataFrame(spread, columns=["fft_delta", "delta_theta_ratio"])


@pytest.mark.slow
def test_the_names_of_a_users_features_mean_nothing(tmp_path, without_mlflow):
    result = cross_validate(tmp_path, representation=named_like_ours)
    assert result.metrics["subject"]["n"] == 8
    assert not (result.folder / "band_power.csv").exists()


@pytest.mark.slow
def test_a_jobs_threads_do_not_hold_for_the_next(
    tmp_path, monkeypatch, users_threads, without_mlflow
):
    def noting(learner, *arguments):
        seen.append((usable_cores(), {pool["num_threads"] for pool in threadpool_info()}))
        return fit(learner, *arguments)

    seen, fit = [], EstimatorLearner.fit
    monkeypatch.setattr(EstimatorLearner, "fit", noting)
    cohort = write_npy_cohort(tmp_path / "data")
    with users_threads():
        cores = usable_cores()
        for seed, threads in enumerate(("1", "null")):
            train(tmp_path, f"protocol.folds=2 seed={seed} trainer.threads={threads}", *cohort)
        assert "OMP_NUM_THREADS" not in os.environ
    assert seen == [(1, {1})] * 2 + [(cores, {cores})] * 2
