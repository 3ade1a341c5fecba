"""`training.init_from`, as a user meets it."""

import json
import shlex
import shutil
import sys

import pandas as pd
import pytest
import torch
from support import train, write_npy_cohort

import neurofold
from neurofold.cli.main import main
from neurofold.evaluation.result import MethodResult
from neurofold.report.methods_text import methods_paragraph
from neurofold.storage.runs import Run, find_runs
from neurofold.tracking.tracker import Tracker

NETWORKS = """
import torch
from torch import nn

BACKBONE = nn.ModuleDict({"body": nn.Identity()})


class Net(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, width=2):
        super().__init__()
        self.head = nn.Linear(width, n_outputs)  # declared first, and as large as the body's output
        self.body = nn.Linear(n_chans * n_times, width)

    def forward(self, x):
        return self.head(self.body(x.flatten(1)))


class Fixed(Net):
    def __init__(self, n_chans, n_times):
        super().__init__(n_chans, n_times, 2)


class Shared(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        BACKBONE["body"] = nn.Linear(n_chans * n_times, 2)
        BACKBONE["head"] = nn.ModuleList(nn.Linear(2, 1) for _ in range(n_outputs))
        self.layers = BACKBONE

    def forward(self, x):
        hidden = self.layers["body"](x.flatten(1))
        return torch.cat([head(hidden) for head in self.layers["head"]], 1)
"""
NET = (
    "model=custom model._target_=pretrained_nets.Net representation=raw protocol.folds=2 "
    "training.epochs=1 signal.window_seconds=1"
)
STILL = "training.learning_rate=1e-12"  # so that a model ends as it started


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fine_tuning")
    (folder / "pretrained_nets.py").write_text(NETWORKS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setattr(Tracker, "failure", property(lambda _: "Off.", lambda *_: None), False)
        patch.setattr("neurofold.report.figures.scores.write_run_figures", lambda *_: None)
        yield folder
    sys.modules.pop("pretrained_nets", None)


@pytest.fixture(scope="module")
def large(home):
    return [*write_npy_cohort(home / "large", seed=1, seconds=4), "dataset.title=large"]


@pytest.fixture(scope="module")
def small(home):
    return write_npy_cohort(home / "small", people=12, seed=2, seconds=4)


@pytest.fixture(scope="module")
def source(home, large):
    return train(home / "first", NET, *large)[0]


@pytest.fixture(scope="module")
def tuned(home, source, small):
    return train(home / "second", NET, STILL, *small, start_from(source))[0]


@pytest.fixture
def refusal(tmp_path, capsys):
    def refuse(*words):
        capsys.readouterr()
        assert main(["train", f"work_dir={tmp_path / 'work'}", *NET.split(), *words]) != 0
        assert not find_runs(tmp_path / "work")
        printed = "".join(capsys.readouterr())
        assert "Traceback" not in printed
        return printed

    return refuse


def start_from(run):
    return f"training.init_from={run.folder}"


def copy_of(run, folder):
    return Run(shutil.copytree(run.folder, folder / "copy"))


def advice_in(message):
    return shlex.split(message.rpartition("by adding: ")[2].splitlines()[0])


def changed_tensors(run, source, folder="folds/1", source_folder="folds/0"):
    ours = torch.load(run.folder / folder / "model-00.pt")
    theirs = torch.load(source.folder / source_folder / "model-00.pt")
    return {
        name.removeprefix("network.module.")
        for name, tensor in ours.items()
        if tensor.shape != theirs[name].shape or not torch.allclose(tensor, theirs[name])
    }


def test_each_fold_starts_from_the_sources_weights_and_scaling(tuned, source):
    assert not changed_tensors(tuned, source, "folds/0")
    assert not changed_tensors(tuned, source, "folds/1")
    assert any("the model of fold 0 of a run on large" in note for note in tuned.info.notes)
    methods = methods_paragraph(MethodResult([tuned]))
    assert "pretrained on large (a cohort of 8 people)" in methods
    assert "scaling fitted in pretraining" in methods
    assert "pretrain" not in methods_paragraph(MethodResult([source]))


def test_the_run_follows_the_weights_and_not_their_path(home, tuned, source, small, tmp_path):
    work = shutil.copytree(home / "second", tmp_path / "work")
    moved = copy_of(source, tmp_path)
    (found,) = train(work, NET, STILL, *small, start_from(moved))
    assert found.info.uid == tuned.info.uid

    shutil.copytree(moved.folder / "folds" / "1", moved.folder / "refit")
    (other,) = train(work, NET, STILL, *small, start_from(moved))
    assert other.info.key != tuned.info.key
    assert not changed_tensors(other, moved, source_folder="refit")
    assert any("the refit of a run" in note for note in other.info.notes)

    shutil.rmtree(moved.folder)
    model = neurofold.load_model(other.folder, trust=True)
    assert model(torch.ones(3, 2, 128)).shape == (3, 2)


@pytest.mark.parametrize(
    ("network", "head"),
    [
        ("Net", {"head.weight", "head.bias"}),
        ("Fixed", {"head.weight", "head.bias"}),
        ("Shared", {f"layers.head.{n}.{name}" for n in (0, 1) for name in ("weight", "bias")}),
    ],
)
def test_classes_of_other_names_get_a_new_head(source, large, tmp_path, network, head):
    line = NET.replace(".Net", f".{network}")
    if line != NET:
        (source,) = train(tmp_path, line, *large)
    cohort = write_npy_cohort(tmp_path / "data", seed=3, seconds=4, labels=("control", "myopathy"))
    (run,) = train(tmp_path, line, STILL, *cohort, start_from(source))
    assert changed_tensors(run, source) == head
    assert any("made anew" in note for note in run.info.notes)


def test_a_third_class_gets_a_new_head(source, tmp_path):
    cohort = write_npy_cohort(tmp_path / "data", people=12, seed=3, seconds=4)
    table = pd.read_csv(tmp_path / "data" / "people.csv")
    table["label"] = ["control", "als", "myopathy"] * 4
    table.to_csv(tmp_path / "data" / "people.csv", index=False)
    (run,) = train(tmp_path, NET, STILL, *cohort, start_from(source))
    assert changed_tensors(run, source) == {"head.weight", "head.bias"}


def test_a_recording_that_was_seen_is_refused_under_any_name(
    home, source, tuned, refusal, tmp_path
):
    cohort = write_npy_cohort(tmp_path / "data", people=10, seed=4, seconds=4)
    shutil.copy(home / "large" / "r0.npy", tmp_path / "data" / "r2.npy")
    assert "it was trained on 1 of this cohort's" in refusal(*cohort, start_from(source))
    message = refusal(*cohort, start_from(tuned))
    assert "a run that it started from was trained on 1" in message
    assert advice_in(message) == ["dataset.exclude=[s4_2]"]
    (run,) = train(tmp_path / "work", NET, *cohort, start_from(tuned), *advice_in(message))
    assert "and before that on large" in methods_paragraph(MethodResult([run]))


@pytest.mark.slow
def test_the_pretraining_cohort_is_no_external_validation(tuned, large, tmp_path):
    words = [f"model={tuned.folder}", "trust=true", f"work_dir={tmp_path}", *large]
    assert main(["evaluate", *words]) == 0
    assert find_runs(tmp_path / "runs")[0].info.shared_subjects == 8


@pytest.mark.parametrize("lost", ["pretraining.json", "recordings.csv"])
def test_a_source_that_cannot_be_checked_is_refused(tuned, large, refusal, tmp_path, lost):
    copy = copy_of(tuned, tmp_path)
    (copy.folder / lost).unlink()
    assert "cannot be checked" in refusal(*large, start_from(copy))


@pytest.mark.parametrize(
    "keys",
    [
        "dataset.resample=64 signal.band=[1,20] training.scaling=minmax signal.max_channels=1",
        "signal.max_rate=64 signal.reference=average",
        "signal.window_seconds=2 +model.width=3",
        pytest.param("representation=vmd", marks=pytest.mark.slow),
        pytest.param("model._target_=pretrained_nets.Fixed", marks=pytest.mark.slow),
    ],
)
def test_the_advice_on_a_mismatch_works(source, small, refusal, tmp_path, keys):
    words = [*small, start_from(source), STILL, *keys.split()]
    (run,) = train(tmp_path / "work", NET, *words, *advice_in(refusal(*words)))
    assert not changed_tensors(run, source)


@pytest.mark.slow
def test_what_is_no_network_or_no_run_is_refused(source, small, refusal, tmp_path, capsys):
    assert "has no run.json" in refusal(*small, f"training.init_from={tmp_path}")
    baseline = ["train", f"work_dir={tmp_path}", "protocol.folds=2", *small]
    assert main([*baseline, start_from(source)]) != 0
    assert "training.init_from needs a network" in "".join(capsys.readouterr())
    (estimator,) = train(tmp_path, "protocol.folds=2", *small)
    assert "is an estimator" in refusal(*small, start_from(estimator))


def test_no_code_of_the_source_is_run(home, source, small, refusal, tmp_path):
    copy = copy_of(source, tmp_path)
    card_path = copy.folder / "folds" / "0" / "model-00.json"
    torch.save(torch.nn.Linear(1, 1), card_path.with_suffix(".pt"))
    assert "holds more than weights" in refusal(*small, start_from(copy))

    (home / "never_imported.py").write_text("class Net: ...")
    card = json.loads(card_path.read_text())
    card["model"]["_target_"] = "never_imported.Net"
    card_path.write_text(json.dumps(card))
    assert "never_imported.Net" in refusal(*small, start_from(copy))
    assert "never_imported" not in sys.modules


@pytest.mark.slow
def test_trials_and_permutations_start_from_the_source(source, small, tmp_path, monkeypatch):
    monkeypatch.delattr("neurofold.training.scaled_network.ScaledNetwork.fit_scaling")
    keys = "+tune.batch_size=[8] protocol.inner_folds=2 permutations=1"
    cohort = write_npy_cohort(tmp_path / "data", people=16, seed=5, seconds=4)
    (run,) = train(tmp_path, NET, *keys.split(), *cohort, start_from(source))
    assert len(run.permutations) == 1


@pytest.mark.slow
def test_ddp_ranks_start_from_the_source(source, small, tmp_path):
    ranks = ["trainer=ddp", "trainer.devices=2", "trainer.accelerator=cpu"]
    (run,) = train(tmp_path, NET, STILL, *small, *ranks, start_from(source))
    assert not changed_tensors(run, source)
