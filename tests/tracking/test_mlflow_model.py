import json
import pkgutil
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from sklearn.svm import SVC
from support import ROOT, mlflow_runs, write_npy_cohort

import neurofold
from neurofold.storage.runs import find_runs

pytestmark = pytest.mark.filterwarnings("ignore:.*Any type hint is inferred")


@pytest.fixture(scope="module")
def logged(new_work_dir):
    work = new_work_dir()
    overrides = [*write_npy_cohort(work / "data")[2:], "protocol.folds=2", "dataset.title=Clinic A"]
    results = {
        name: neurofold.cross_validate(
            work / "data/people.csv", model=model, overrides=overrides, work_dir=work
        )
        for name, model in {"svm": "svm", "SVC": SVC()}.items()
    }
    client, parents, children = mlflow_runs(work)
    by_model = {
        name: next(run for run in parents if f"model={name} " in run.info.run_name)
        for name in results
    }
    return work, results, client, by_model, children


def load(logged, name, monkeypatch, **options):
    import mlflow.pyfunc  # here, once its telemetry has been switched off

    _, _, client, parents, _ = logged
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    return mlflow.pyfunc.load_model(f"runs:/{parents[name].info.run_id}/model", **options)


def test_every_run_names_its_dataset(logged):
    work, results, client, parents, children = logged
    assert "· Clinic A ·" in parents["svm"].info.run_name
    for run in [*parents.values(), *children]:
        (dataset,) = (one.dataset for one in client.get_run(run.info.run_id).inputs.dataset_inputs)
        assert dataset.name == "Clinic A"
        assert json.loads(dataset.profile)["people"] == {"als": 4, "control": 4}
    assert {run.folder for run in find_runs(work)} == {result.folder for result in results.values()}


def test_the_logged_model_scores_a_frame_as_predict_does(logged, monkeypatch, tmp_path):
    work, results, *_ = logged
    shutil.copy(work / "data/r1.npy", tmp_path / "r0.npy")  # two files of one name
    files = [work / "data/r3.npy", work / "data/r0.npy", tmp_path / "r0.npy"]
    frame = pd.DataFrame({"file": map(str, files), "rate": 128, "unit": "uV"}, index=[7, 5, 6])
    scored = load(logged, "svm", monkeypatch).predict(frame)
    expected = pd.concat(
        [neurofold.predict(results["svm"], file, rate=128, unit="uV").recordings for file in files]
    )
    assert (scored.index.tolist(), list(scored)) == ([7, 5, 6], list(expected))
    assert scored["p_als"].tolist() == expected["p_als"].tolist()
    assert scored["prediction"].tolist() == ["als", "control", "als"]
    endings = {
        path.suffix for path in (work / "mlflow/artifacts").rglob("*") if "model" in path.parts
    }
    assert endings <= {"", ".json", ".yaml", ".txt", ".csv", ".npz", ".skops"}


def test_a_logged_model_with_other_code_needs_trust(logged, monkeypatch):
    with pytest.raises(neurofold.NeurofoldError, match=r"sklearn\.svm\.SVC"):
        load(logged, "SVC", monkeypatch)
    model = load(
        logged, "SVC", monkeypatch, model_config={"trust": True, "rate": 128, "unit": "uV"}
    )
    assert len(model.predict(pd.DataFrame({"file": [logged[0] / "data/r3.npy"]}))) == 1
    with pytest.raises(neurofold.NeurofoldError, match="`file` column"):
        model.predict(pd.DataFrame({"path": ["r3.npy"]}))


@pytest.mark.filterwarnings("ignore:starlette.middleware.wsgi is deprecated")
def test_the_ui_opens_on_model_training(logged):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pkgutil.resolve_name(project["entry-points"]["mlflow.app"]["neurofold"])()
    from mlflow.server import app

    with app.test_client().get("/") as page:
        assert """localStorage["mlflow.workflowType_v1"] ??= '"machine_learning"'""" in page.text
    # The page's own code must still read that key.
    script = next(Path(app.static_folder).glob("static/js/main.*.js")).read_text(encoding="utf-8")
    assert 'key:"mlflow.workflowType",version:1' in script
