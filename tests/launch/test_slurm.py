import os
import pty
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import (
    assert_same_predictions,
    mlflow_runs,
    start_training,
    train,
    train_apart,
    wait_until,
)

from neurofold.cli.main import main
from neurofold.storage.runs import find_runs

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(not shutil.which("sbatch"), reason="Slurm is not installed"),
]
SWEEP = (
    "-m experiment=alsnet,vmd_cnn protocol.folds=2 training.epochs=2 training.steps_per_epoch=3 "
    "trainer.threads=1"
)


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
    # Slurm sends this before it pre-empts a job, and submitit then requeues it.
    slurm("scancel", "--signal=USR2", job)
    wait_until(
        lambda: slurm("squeue", "--noheader", "--jobs", job, "--format=%T") == ["PENDING"], sweep
    )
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


def test_a_search_that_meets_the_time_limit_twice_finishes_and_repeats_no_trial(work):
    shutil.copy(Path(__file__).parents[1] / "noted_model.py", work)
    search = (
        "dataset=bnci_p300 protocol.folds=2 protocol.inner_folds=2 "
        "+tune.var_smoothing=[0.1,1.0,10.0]"
    )
    limit = "hydra.launcher.timeout_min=1 hydra.launcher.signal_delay_s=5 launcher.per_fold=false"
    assert main(["prepare", f"work_dir={work}", "dataset=bnci_p300"]) == 0
    for value in (1.0, 10.0):
        (work / f"stall-at-{value}").touch()
    model = "model=custom model._target_=noted_model.Noted"
    line = f"-m hydra/launcher=submitit_slurm {limit} {search} {model}"
    sweep, deadline = start_training(work, line), time.monotonic() + 900
    while sweep.poll() is None:
        assert time.monotonic() < deadline, "timed out"
        for job in slurm("squeue", "--noheader", "--states=PENDING", "--format=%i"):
            subprocess.run(
                ["scontrol", "update", f"JobId={job}", "StartTime=now"], capture_output=True
            )
        time.sleep(2)
    output = sweep.communicate()[0]
    assert sweep.returncode == 0, output
    assert "Submitting 1 Slurm job" in output
    assert (
        "".join(log.read_text() for log in work.rglob("*_log.err")).count("this job is timed-out")
        >= 2
    )
    fits = (work / "fits.log").read_text().splitlines()
    all_of_a_fold = max(int(fit.split()[1]) for fit in fits)
    inner_fits = [fit for fit in fits if int(fit.split()[1]) < 0.8 * all_of_a_fold]
    assert len(inner_fits) == len(set(inner_fits)) == 2 * 3 * 2
    assert_logged_once(work, 1)


def test_a_command_in_an_interactive_shell_is_not_a_rank_but_the_tasks_that_it_starts_are(tmp_path):
    (tmp_path / "ask.py").write_text(
        "import sys\nfrom neurofold.system.processes import current_step\nstep = current_step()\n"
        "print(step and step.rank, file=open(sys.argv[1], 'a'))"
    )
    shell = (
        f"{sys.executable} ask.py typed; srun --overlap -n2 {sys.executable} ask.py started; true"
    )
    ours, terminal = pty.openpty()
    with os.fdopen(ours), os.fdopen(terminal) as keyboard:
        subprocess.run(
            ["srun", "-n2", "--pty", "bash", "-c", shell],
            cwd=tmp_path,
            stdin=keyboard,
            stdout=keyboard,
            timeout=120,
        )
    assert "None" in (tmp_path / "typed").read_text().split()
    assert set((tmp_path / "started").read_text().split()) == {"0", "1"}


def test_the_doctor_runs_as_a_job_of_two_ranks(work, capsys):
    assert main(["doctor", f"work_dir={work}", "launcher=slurm", "trainer=ddp"]) == 0
    said = capsys.readouterr().out
    for words in (
        "SLURM_STEP_NUM_TASKS=2",
        "the submitter's lock holds here",
        "DDP: 2 ranks",
        "All checks passed",
    ):
        assert words in said
