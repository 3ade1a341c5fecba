"""Training inside Slurm's environment and on mixed hardware, and what checkpoints cost."""

import re

import numpy as np
import pytest
import torch
from lightning_models import FailsOnRankOne, layers
from support import mlflow_runs, train

from neurofold.cli.main import main
from neurofold.config.settings import TrainerSettings, TrainingSettings
from neurofold.crossval import progress
from neurofold.crossval.progress import EpochLines
from neurofold.errors import NeurofoldError
from neurofold.storage.files import read_json
from neurofold.training import devices
from neurofold.training.checkpoints import CheckpointClock
from neurofold.training.classifiers import NetworkModule
from neurofold.training.ddp import Ranks
from neurofold.training.learners import learner_for
from neurofold.training.trainer import fit_network

pytestmark = pytest.mark.slow

NETWORK = "experiment=dwt_ffnn protocol.folds=2 training.epochs=2"


@pytest.fixture(scope="module")
def folder(new_work_dir):
    return new_work_dir()


def test_in_an_interactive_job_beside_a_stray_checkpoint_both_kinds_of_model_run(
    folder, monkeypatch, without_mlflow
):
    shell = {
        "JOB_ID": "5",
        "NTASKS": "4",
        "STEP_NUM_TASKS": "4",
        "PROCID": "0",
        "JOB_NAME": "als",
        "PTY_PORT": "4000",
    }
    for name, value in shell.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    monkeypatch.chdir(folder)
    (folder / "hpc_ckpt_1.ckpt").write_text("of another project")
    assert train(folder, NETWORK)[0].finished
    monkeypatch.delenv(
        "SLURM_PTY_PORT"
    )  # as one of four tasks that each run a command of their own
    assert train(folder, "experiment=dwt_ffnn model=logistic protocol.folds=2")[0].finished


def test_each_fold_records_its_precision_and_a_mixture_is_named(folder, monkeypatch, capsys):
    def after_a_move_to_another_gpu(*arguments):
        return "bf16-mixed" if list(folder.glob("runs/*/folds/0/fold.json")) != before else "32"

    before = list(folder.glob("runs/*/folds/0/fold.json"))
    monkeypatch.setattr(devices, "precision", after_a_move_to_another_gpu)
    (run,) = train(folder, f"{NETWORK} seed=1")
    summaries = [read_json(run.folder / f"folds/{number}/fold.json") for number in (0, 1)]
    assert [(one["device"], one["precision"]) for one in summaries] == [
        ("CPU", "32"),
        ("CPU", "bf16-mixed"),
    ]
    assert "1 in 32, 1 in bf16-mixed" in capsys.readouterr().out
    assert "differ in precision" in run.info.notes[-1]
    tags = [child.data.tags for child in mlflow_runs(folder)[2]]
    assert [one["precision"] for one in tags if one["neurofold.uid"] == f"{run.info.uid}-1"] == [
        "bf16-mixed"
    ]


def test_a_fold_that_is_resumed_in_another_precision_is_named(folder, monkeypatch, without_mlflow):
    def interrupt(*_):
        raise KeyboardInterrupt

    line = f"{NETWORK} seed=2 protocol.folds=1"
    with monkeypatch.context() as patch:
        patch.setattr(NetworkModule, "on_train_end", interrupt)
        assert main(["train", f"work_dir={folder}", *line.split()]) == 130
    monkeypatch.setattr(devices, "precision", lambda *_: "bf16-mixed")
    (run,) = [run for run in train(folder, line) if run.info.seed == 2]
    assert "differ in precision (1 in 32 and bf16-mixed)" in run.info.notes[-1]


def test_deterministic_is_on_while_training_and_off_afterwards(folder, monkeypatch, without_mlflow):
    def note(*_):
        seen.add(torch.are_deterministic_algorithms_enabled())

    seen = set()
    monkeypatch.setattr(NetworkModule, "on_train_batch_start", note)
    train(folder, f"{NETWORK} trainer.deterministic=true")
    assert seen == {True}
    assert not torch.are_deterministic_algorithms_enabled()


def test_networks_score_without_tf32_and_the_setting_is_put_back(task_for):
    task = task_for(layers, epochs=1)
    network, _ = fit_network(task)
    seen = []
    network.register_forward_hook(lambda *_: seen.append(torch.backends.cudnn.allow_tf32))
    learner_for(task.settings.model).predict(network, task.store.read(np.arange(2)), 2, "cpu")
    assert seen == [False]
    assert torch.backends.cudnn.allow_tf32


def test_a_layer_that_cannot_repeat_is_named():
    with (
        pytest.raises(NeurofoldError, match="cannot repeat put_"),
        devices.repeatable(TrainerSettings(deterministic=True)),
    ):
        torch.zeros(2).put_(torch.tensor([0]), torch.ones(1))


@pytest.mark.parametrize(
    ("megabytes", "save_seconds", "saves"),
    [(699, 7.0, 14), (699, 30.0, 4), (699, 0.7, 135), (1, 0.01, 359)],
    ids=["AlexNet", "slow disk", "fast disk", "small network"],
)
def test_saving_takes_a_few_per_cent_of_an_hour(megabytes, save_seconds, saves):
    now, saved = [0.0], 0
    clock = CheckpointClock(10, megabytes * 10**6, lambda: now[0])
    while now[0] < 3600:
        now[0] += 1  # an epoch
        if clock.is_due:
            with clock.saving():
                now[0] += save_seconds
            saved += 1
    assert saved * save_seconds < 0.035 * 3600
    assert saved == pytest.approx(saves, rel=0.1)


def test_a_failure_of_rank_one_is_shown_with_its_cause(task_for, tmp_path, monkeypatch, capsys):
    def leave(leave=torch.distributed.destroy_process_group):
        said_first.append(capsys.readouterr().err)
        leave()

    # Leaving a group of GPUs can hang, so the cause must be out before that.
    said_first = []
    monkeypatch.setattr(torch.distributed, "destroy_process_group", leave)
    task = task_for(FailsOnRankOne, "trainer=ddp trainer.threads=1")
    cause = (
        r"rank 1 failed: .*CUDA out of memory.*lightning_models\.py.* Lower training\.batch_size"
    )
    with (
        pytest.raises(NeurofoldError, match=cause),
        Ranks(task.settings.trainer, tmp_path) as ranks,
    ):
        ranks.dispatch(task, None)
        try:
            fit_network(task)
        finally:
            monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert re.search(cause, said_first[0])
    assert not list(tmp_path.iterdir())


def test_a_rank_that_the_system_kills_is_named(task_for, tmp_path):
    task = task_for(layers, "trainer=ddp trainer.threads=1")
    with (
        pytest.raises(NeurofoldError, match=r"rank 1 ended with status -9 .* memory runs out"),
        Ranks(task.settings.trainer, tmp_path) as ranks,
    ):
        ranks.dispatch(task, None)
        fit_network(task, listener=lambda *_: ranks._workers[1].kill())


def test_a_log_gets_a_line_a_minute_with_the_losses_and_the_time_left(capsys):
    now, history = [0.0], []
    lines = EpochLines(lambda: now[0])
    for epoch in range(1, 11):
        now[0] += 25
        history.append({"train_loss": 1 / epoch, "val_loss": 2 / epoch})
        lines.report("Fold 3", history, TrainingSettings(epochs=10))
    assert capsys.readouterr().out.splitlines() == [
        "Fold 3: epoch 1 of 10, training loss 1, validation loss 2, up to 4 min left "
        "for this model.",
        "Fold 3: epoch 4 of 10, training loss 0.25, validation loss 0.5, up to 2 min "
        "left for this model.",
        "Fold 3: epoch 7 of 10, training loss 0.143, validation loss 0.286, up to 1 "
        "min left for this model.",
    ]


def test_trials_and_folds_both_write_to_the_log(folder, monkeypatch, capsys, without_mlflow):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    train(folder, f"{NETWORK} +tune.learning_rate=[0.1,0.2] protocol.inner_folds=2")
    names = re.findall(r"^(.*): epoch 1 of 2, training loss", capsys.readouterr().out, re.MULTILINE)
    assert names == [
        *["A trial or permutation"] * 4,
        "Fold 0",
        *["A trial or permutation"] * 4,
        "Fold 1",
    ]
