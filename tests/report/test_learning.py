"""Training curves, and the word that a network has not learnt."""

import io
import json
import shutil

import pandas as pd
import pytest
from rich.console import Console
from support import ROOT, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.system import terminal

COMPATIBILITY = ROOT / "tests/compatibility"
NETWORK = """
import torch

class Deaf(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.bias = torch.nn.Parameter(torch.zeros(2))

    def forward(self, signals):
        return self.bias.expand(len(signals), 2)
"""


@pytest.fixture
def network(tmp_path):
    """An old run of a network, too small to be above chance."""
    return shutil.copytree(COMPATIBILITY / "format1/runs/emd_cnn", tmp_path / "run")


def verdict_with(folder, losses, own_hooks):
    for path in folder.glob("folds/*/model-*.json"):
        history = [{"train_loss": loss} for loss in losses]
        path.write_text(json.dumps(json.loads(path.read_text()) | {"history": history}))
    for path in folder.glob("folds/*/fold.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"own_hooks": own_hooks}))
    table = pd.read_csv(folder / "predictions.csv", dtype=str, keep_default_na=False)
    first, second = table.filter(regex="^p_")
    table[second] = 0.6 + 0.1 * table.index / len(table)
    table[first] = 1 - table[second]
    table.to_csv(folder / "predictions.csv", index=False)
    return " ".join(neurofold.compare(folder).verdicts)


def test_a_network_that_ignores_its_input(tmp_path, monkeypatch, without_mlflow):
    (tmp_path / "deaf_network.py").write_text(NETWORK)
    monkeypatch.chdir(tmp_path)
    screen = Console(file=io.StringIO(), force_terminal=True, width=80)
    monkeypatch.setattr(terminal, "console", screen)
    keys = "model=custom model._target_=deaf_network.Deaf representation=raw"
    keys += " protocol.folds=2 training.epochs=2"
    assert main(["train", *keys.split(), *write_npy_cohort(tmp_path / "data", people=12)]) == 0
    printed = screen.file.getvalue()
    assert "Fold 1, training loss 0.69" in printed
    assert "has not learnt: its predictions are constant within each fold." in printed
    assert "more people" not in printed
    (run,) = tmp_path.glob("runs/*")
    assert (run / "training.png").exists()
    assert json.loads((run / "metrics.json").read_text())["conclusion"] == "not_shown"


@pytest.mark.parametrize(
    ("losses", "own_hooks", "is_flagged"),
    [
        ([0.75, 0.70, 0.69], (), True),
        ([0.69, 0.5, 0.3], (), False),
        ([0.1, 0.1, 0.1], (), False),
        ([0.8], (), False),
        ([], (), False),
        ([30, 10, 5], ("training_step",), False),
        ([30, 30, 30], ("training_step",), True),
    ],
)
def test_no_fit_is_said_only_where_the_losses_show_it(network, losses, own_hooks, is_flagged):
    text = verdict_with(network, losses, own_hooks)
    assert "The conclusion is not_shown" in text
    assert ("did not fit even its training people" in text) is is_flagged
    assert ("more people would narrow" in text) is not is_flagged


def test_a_network_that_calls_people_rightly_is_not_flagged(network):
    verdict_with(network, [0.70, 0.69], ())
    table = pd.read_csv(network / "predictions.csv", dtype=str, keep_default_na=False)
    for column in table.filter(regex="^p_"):
        table[column] = 0.49 + 0.02 * (column == "p_" + table["label"])
    table.to_csv(network / "predictions.csv", index=False)
    assert "not learnt" not in " ".join(neurofold.compare(network).verdicts)


def test_an_old_run_gets_its_curves_and_a_damaged_card_costs_only_those(network, tmp_path):
    assert "Training curves" in neurofold.compare(network).report(tmp_path).read_text()
    assert "Training loss" in (tmp_path / "figures/training-1-1.svg").read_text()
    for path in network.glob("folds/*/model-*.json"):
        path.write_text("{")
    assert "Training curves" not in neurofold.compare(network).report(tmp_path).read_text()
    assert not (tmp_path / "figures/training-1-1.svg").exists()
