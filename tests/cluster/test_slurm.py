import shutil
import subprocess

import pytest
from support import assert_same_predictions, mlflow_runs, start_training, train, train_apart, wait_until

from neurofold.storage.runs import find_runs

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not shutil.which("sbatch"), reason="Slurm is not installed"),
]
SWEEP = "-m experiment=alsnet,vmd_cnn protocol.folds=2 training.epochs=2 training.steps_per_epoch=3 trainer.threads=1"


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def assert_logged_once(work, runs):
    _, parents, children = mlflow_runs(work)
    assert (len(parents), len(children)) == (runs, 2 * runs)
    assert {run.info.status for run in parents + children} == {"FINISHED"}


def test_a_job_for_each_fold_gives_the_serial_results(work, new_work_dir):
    result = train_apart(work, f"{SWEEP} launcher=slurm hydra.launcher.partition=main")
    assert result.returncode == 0, result.stderr
    assert "Submitting 4 Slurm jobs" in result.stdout
    for run, serial in zip(find_runs(work), train(new_work_dir(), SWEEP), strict=True):
        assert_same_predictions(run, serial)
    assert_logged_once(work, 2)


def test_a_two_task_ddp_job_that_is_requeued_in_mid_training_continues(work, new_work_dir):
    line = f"{SWEEP} training.epochs=8 trainer=ddp trainer.checkpoint_seconds=0"
    sweep = start_training(work, f"{line} launcher=slurm launcher.per_fold=false")
    (checkpoint,) = wait_until(lambda: list(work.glob("runs/*/folds/1/model-00.ckpt")), sweep)
    (job,) = slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i")
    slurm("scancel", "--signal=USR2", job)  # what Slurm sends before it pre-empts; submitit then requeues
    wait_until(lambda: slurm("squeue", "--noheader", "--jobs", job, "--format=%T") == ["PENDING"], sweep)
    assert checkpoint.exists()
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")  # skips Slurm's two-minute wait
    output = sweep.communicate(timeout=400)[0]
    assert sweep.returncode == 0, output
    assert "Resuming: 1 of 2 folds" in "".join(log.read_text() for log in work.rglob("*_log.out"))
    assert_logged_once(work, 2)
    local = new_work_dir()
    assert train_apart(local, line).returncode == 0
    for run, uninterrupted in zip(find_runs(work), find_runs(local), strict=True):
        assert_same_predictions(run, uninterrupted)
