"""A run's model, taken out of its folder."""

import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import torch
from own_trainer import MODULES

import neurofold
from neurofold.lightning import KFoldDataModule

pytestmark = pytest.mark.slow

AS_STORED = "training.scaling=none"


def examples_of(data):
    return torch.cat([examples for examples, _ in data.test_dataloader()])


def assert_scores_as_the_run_does(result, data, study, probabilities_of):
    """`probabilities_of(model, examples)` gives a fold's test scores, and those of `predict`."""
    examples, table = examples_of(data), data.table("test")
    expected = result.predictions.query("fold == 0")[["p_control", "p_als"]]
    scores = probabilities_of(neurofold.load_model(result, fold=0), examples)
    np.testing.assert_allclose(scores, expected, atol=1e-5)

    person = table["subject"].iloc[0]
    file = study.work / f"data/r{person.partition('_')[2]}.npy"
    expected = neurofold.predict(result, file, rate=128, unit="uV").windows["p_als"]
    scores = probabilities_of(neurofold.load_model(result), examples)
    np.testing.assert_allclose(scores[table["subject"] == person, 1], expected, atol=1e-5)


def test_a_network_scores_as_its_run_does_and_calls_hooks(study):
    result, data = study.run(), study.data(line=AS_STORED)
    assert_scores_as_the_run_does(result, data, study, lambda model, x: model(x).detach().numpy())

    model, called = neurofold.load_model(result), []
    assert list(model.classes_) == ["control", "als"]
    convolutions = [layer for layer in model.modules() if isinstance(layer, torch.nn.Conv1d)]
    for layer in convolutions:
        layer.register_forward_hook(lambda layer, *_: called.append(layer))
    with torch.no_grad():
        model(examples_of(data))
    assert len(called) == 6
    assert called == convolutions


def test_an_estimator_scores_as_its_run_does(study):
    keys = [*study.cohort.split(), "signal.window_seconds=1", "protocol.folds=2", AS_STORED]
    result = study.cross_validate(overrides=keys)
    data = KFoldDataModule(experiment="baseline", overrides=keys, work_dir=study.work)
    assert_scores_as_the_run_does(result, data, study, lambda model, x: model.predict_proba(x))

    model, examples = neurofold.load_model(result), examples_of(data).numpy()
    expected = np.where(model.predict_proba(examples)[:, 1] > 0.5, "als", "control")
    assert model.predict(examples).tolist() == expected.tolist()
    with pytest.raises(neurofold.NeurofoldError, match="takes examples of shape"):
        model.predict(examples[:, :3])
    with pytest.raises(neurofold.NeurofoldError, match="has no fold 2"):
        neurofold.load_model(result, fold=2)


def test_each_channel_has_its_own_model_under_per_channel(study):
    line = "signal.split_channels=true training.per_channel=true protocol.folds=1"
    result, data = study.run("erp_cnn", line), study.data("erp_cnn", f"{line} {AS_STORED}")
    models, channels = neurofold.load_model(result), data.table("test")["channel"]
    assert set(models) == set(channels)
    for channel, model in models.items():
        scores = model(examples_of(data)).detach().numpy()[channels == channel, 1]
        expected = result.predictions.query("channel == @channel")["p_als"]
        np.testing.assert_allclose(scores, expected, atol=1e-5)


def linear(n_chans, n_times, n_outputs):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(n_chans * n_times, n_outputs))


def test_a_users_network_needs_trust_and_is_exported_for_any_batch(study):
    keys = [*study.cohort.split(), "signal.window_seconds=1", "protocol.folds=1"]
    result = study.cross_validate(model=linear, overrides=[*keys, "training.epochs=1"])
    with pytest.raises(neurofold.NeurofoldError, match="trust"):
        neurofold.load_model(result)
    model, examples = neurofold.load_model(result, trust=True), torch.randn(5, 2, 128)
    program = torch.export.export(
        model, (examples[:2],), dynamic_shapes=[{0: torch.export.Dim.DYNAMIC}]
    )
    torch.testing.assert_close(program.module()(examples), model(examples))


@pytest.mark.filterwarnings("ignore:.*LeafSpec")
@pytest.mark.parametrize("name", MODULES)
def test_an_onnx_export_agrees_with_its_module(name, study, tmp_path):
    line = "" if name == "alsnet" else "seed=1 protocol.folds=1 training.epochs=1"
    model = neurofold.load_model(study.run(name, line))
    examples = examples_of(study.data(name, f"{line} {AS_STORED}"))
    path = tmp_path / "model.onnx"
    onnxruntime.disable_telemetry_events()
    with torch.no_grad():
        torch.onnx.export(model, (examples[:2],), path, dynamic_shapes=[{0: "batch"}], dynamo=True)
        (exported,) = onnxruntime.InferenceSession(path).run(None, {"examples": examples.numpy()})
        np.testing.assert_allclose(exported, model(examples), atol=1e-4, rtol=0)


def test_loading_a_network_needs_no_lightning(study):
    code = "import sys, neurofold; neurofold.load_model(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, study.run().folder], text=True)
    assert not {"pytorch_lightning", "torchmetrics"} & set(loaded.split())
