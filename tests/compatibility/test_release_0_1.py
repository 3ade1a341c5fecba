"""A work folder of commit 1ef2ca6, and every name that it, its users' programs or its stored files can hold."""

import inspect
import json
import pkgutil
import re
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT

import neurofold
from neurofold.cli.main import COMMANDS, main
from neurofold.storage.tables import read_table

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("release_0_1")
RUNS = json.loads((STORED / "commands.json").read_text())
MODELS = [name for name in RUNS if name != "external"]
WITH_OWN_CODE = ["own_features", "own_network"]

PATHS = """
    cli.main.main cli.mlflow_app.create_app api.pyfunc._load_pyfunc __version__
    Comparison NeurofoldError Prediction Recording Result compare cross_validate predict
    Comparison.table Comparison.pairs Comparison.verdicts Comparison.show Comparison.report
    Result.metrics Result.predictions Result.notes
    dsp.DualTree dsp.dtcwt dsp.emd dsp.idtcwt dsp.memd dsp.scalogram dsp.spectrogram dsp.vmd
    models.alsnet.ALSNet models.band_ffnn.BandVote models.ensemble.ensemble models.envelope_net.EnvelopeNet
    models.erp_cnn.ErpCnn models.image_cnns.AlexNet models.image_cnns.LeNet
    models.estimators.cart models.estimators.extra_trees models.estimators.knn models.estimators.lda
    models.estimators.logistic models.estimators.mlp models.estimators.naive_bayes models.estimators.random_forest
    models.estimators.svm
    prep.representations.band_powers.denoised_band_powers prep.representations.images.scalogram_images
    prep.representations.images.spectrogram_images prep.representations.imf_features.memd_features
    prep.representations.pooled.covariance_summary prep.representations.pooled.motor_unit_summary
    prep.representations.series.emd_modes prep.representations.series.raw prep.representations.series.vmd_modes
    prep.representations.summaries.spectral
    models.estimators.EvenLDA models.estimators.EvenNaiveBayes models.estimators.FixedLengthMLP
    models.estimators.MarginSVC models.ensemble.PersonBalancedEnsemble models.imf_selection.ImfSelector
    models.packed_forest.PackedForest
"""
ARGUMENTS = {
    "cross_validate": "data experiment model representation overrides work_dir config_dir",
    "predict": "model input fold rate unit event explain reference trust",
    "compare": "runs",
    "Recording": "signal subject label rate unit channels events covariates",
    "Prediction": "recordings people windows failed notes shift",
}


@pytest.fixture
def old_work(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path / "work")
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "work"
    sys.modules.pop("lab_code", None)


def results_in(work):
    """When each store, model and fold's predictions was written."""
    paths = [
        *work.glob("cache/*.h5"),
        *work.glob("runs/*/folds/*/*"),
        *work.glob("runs/*/splits.csv"),
    ]
    return {path: path.stat().st_mtime_ns for path in paths}


@pytest.mark.parametrize("path", PATHS.split())
def test_a_released_name_can_still_be_imported(path):
    assert pkgutil.resolve_name(f"neurofold.{path}") is not None


def test_every_name_in_the_configs_the_docs_and_the_entry_points_can_be_imported():
    pages = [*ROOT.glob("conf/**/*.yaml"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    names = {
        name
        for page in pages
        for name in re.findall(r"(?<![\w./])neurofold(?:\.\w+)+", page.read_text())
    }
    names -= {"neurofold.uid"}  # an MLflow tag
    names |= {
        point.value
        for group in ("console_scripts", "mlflow.app")
        for point in entry_points(group=group, name="neurofold")
    }
    assert len(names) > 26
    for name in names:
        pkgutil.resolve_name(name)


def test_released_commands_and_arguments_remain():
    assert set(COMMANDS) >= {
        *("inspect", "prepare", "train", "audit", "reproduce", "evaluate"),
        *("predict", "ui", "upload", "doctor", "download"),
    }
    for name, arguments in ARGUMENTS.items():
        parameters = list(inspect.signature(getattr(neurofold, name)).parameters)
        assert [
            parameter for parameter in parameters if parameter in arguments.split()
        ] == arguments.split()


@pytest.mark.parametrize("name", RUNS)
def test_an_old_command_finds_its_store_and_its_run(old_work, without_mlflow, name):
    if name in WITH_OWN_CODE and sys.version_info[:2] != (3, 11):
        pytest.skip("the key of a user's code depends on Python's version")
    before = results_in(old_work)
    assert main(RUNS[name]["command"].split()) == 0
    assert results_in(old_work) == before


@pytest.mark.parametrize("name", MODELS)
def test_an_old_model_predicts_what_it_did(old_work, name):
    run = old_work / "runs" / RUNS[name]["run"]
    result = neurofold.predict(
        run, "away/people.csv", rate=128, unit="uV", trust=name in WITH_OWN_CODE
    )
    expected = read_table(STORED / "predicted" / f"{name}.csv")
    pd.testing.assert_frame_equal(
        result.windows[list(expected)], expected, check_dtype=False, atol=1e-5, rtol=0
    )


@pytest.mark.filterwarnings("ignore:.*Any type hint:UserWarning")  # as MLflow loads
def test_a_model_that_was_logged_to_mlflow_loads_and_predicts(old_work):
    import mlflow.pyfunc

    model = mlflow.pyfunc.load_model(
        str(old_work / "logged_model"), model_config={"rate": 128, "unit": "uV"}
    )
    expected = read_table(STORED / "predicted/svm.csv").groupby("recording")["p_als"].mean()
    scored = model.predict(pd.DataFrame({"file": [f"away/r{number}.npy" for number in range(6)]}))
    assert scored["p_als"].tolist() == pytest.approx(expected.tolist(), abs=1e-5)
