"""Every name that a release, its users' programs or its stored files can hold."""

import inspect
import pkgutil
import re
from importlib.metadata import entry_points

import pytest
from support import ROOT

import neurofold
from neurofold.cli.main import COMMANDS

pytestmark = pytest.mark.slow

PATHS = """
    cli.main.main cli.mlflow_app.create_app api.pyfunc._load_pyfunc __version__
    Comparison NeurofoldError Prediction Recording Result compare cross_validate predict
    Comparison.table Comparison.pairs Comparison.verdicts Comparison.show Comparison.report
    load_model lightning.KFoldDataModule
    lightning.ALSNet lightning.VMDCNN lightning.AlexNet lightning.LeNet
    Result.metrics Result.predictions Result.notes
    dsp.DualTree dsp.dtcwt dsp.emd dsp.idtcwt dsp.memd dsp.scalogram dsp.spectrogram dsp.vmd
    models.alsnet.ALSNet models.band_ffnn.BandVote models.ensemble.ensemble
    models.envelope_net.EnvelopeNet
    models.erp_cnn.ErpCnn models.image_cnns.AlexNet models.image_cnns.LeNet
    models.estimators.cart models.estimators.extra_trees models.estimators.knn models.estimators.lda
    models.estimators.logistic models.estimators.mlp models.estimators.naive_bayes
    models.estimators.random_forest
    models.estimators.svm
    prep.representations.band_powers.denoised_band_powers
    prep.representations.images.scalogram_images
    prep.representations.images.spectrogram_images prep.representations.imf_features.memd_features
    prep.representations.pooled.covariance_summary prep.representations.pooled.motor_unit_summary
    prep.representations.series.emd_modes prep.representations.series.raw
    prep.representations.series.vmd_modes
    prep.representations.summaries.spectral
    models.estimators.EvenLDA models.estimators.EvenNaiveBayes models.estimators.FixedLengthMLP
    models.estimators.MarginSVC models.ensemble.PersonBalancedEnsemble
    models.imf_selection.ImfSelector
    models.packed_forest.PackedForest
    training.estimators.with_torch.StoredSkorchNet training.estimators.with_torch.StoredTensor
"""
ARGUMENTS = {
    "cross_validate": "data experiment model representation overrides work_dir config_dir",
    "predict": "model input fold rate unit event explain reference trust",
    "load_model": "run fold trust",
    "compare": "runs",
    "Recording": "signal subject label rate unit channels events covariates",
    "Prediction": "recordings people windows failed notes shift",
}


@pytest.mark.parametrize("path", PATHS.split())
def test_a_released_name_can_still_be_imported(path):
    assert pkgutil.resolve_name(f"neurofold.{path}") is not None


def test_every_name_in_the_configs_the_docs_and_the_entry_points_can_be_imported():
    pages = [*ROOT.glob("conf/**/*.yaml"), *ROOT.glob("docs/**/*.md"), ROOT / "README.md"]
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
