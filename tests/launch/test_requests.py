"""What is asked of Slurm, as a stand-in for sbatch sees it. It keeps the script, and refuses it."""

import os
import re
from dataclasses import dataclass

import pytest

from neurofold.cli.main import main

SINFO = "cpu*|(null)|32|128000\ngpu|gpu:a100:4(S:0-1)|64|512000\nsmall|tmp:100G|2|4000\n"
SBATCH = """
cp "$1" "$0.script"
env | grep ^SLURM_ > "$0.variables"
echo "${REFUSAL:-sbatch: error: kept}" >&2
exit 1
"""
ON_GPUS = "launcher=slurm experiment=alsnet hydra.launcher.partition=gpu"


@dataclass
class Submission:
    options: dict[str, str]
    script: str
    variables: str
    said: str


@pytest.fixture
def submit(tmp_path, monkeypatch, capsys):
    tools = tmp_path / "bin"
    tools.mkdir()
    monkeypatch.setenv("PATH", f"{tools}{os.pathsep}{os.environ['PATH']}")

    def run(line, *, sinfo=SINFO, command="train"):
        for name, code in {
            "sbatch": SBATCH,
            "srun": "exit 1",
            "sinfo": f"printf '{sinfo}'",
        }.items():
            (tools / name).write_text(f"#!/bin/sh\n{code}\n")
            (tools / name).chmod(0o755)
        assert main([command, f"work_dir={tmp_path}", *line.split()]) == 1
        assert not list(tmp_path.rglob("*.h5")), "it worked on the login node"
        kept = (tools / "sbatch.script", tools / "sbatch.variables")
        script, variables = (path.read_text() if path.exists() else "" for path in kept)
        options = dict(re.findall(r"#SBATCH --([\w-]+)=(.*)", script))
        return Submission(options, script, variables, "".join(capsys.readouterr()))

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            ON_GPUS,
            {
                "gpus-per-node": "1",
                "cpus-per-task": "4",
                "mem": "8GB",
                "time": "240",
                "array": "0-4%5",
            },
        ),
        (
            f"{ON_GPUS} trainer=ddp trainer.devices=4 trainer.nodes=2 trainer.workers=2",
            {
                "nodes": "2",
                "ntasks-per-node": "4",
                "gpus-per-node": "4",
                "cpus-per-task": "6",
                "mem": "32GB",
            },
        ),
        (
            f"{ON_GPUS} trainer=ddp hydra.launcher.gpus_per_task=1",
            {"gpus-per-task": "1", "gpus-per-node": None, "gpu-bind": "none"},
        ),
        (
            f"{ON_GPUS} hydra.launcher.gres=gpu:a100:1 hydra.launcher.mem_per_cpu=2G "
            "hydra.launcher.cpus_per_task=9",
            {"gres": "gpu:a100:1", "gpus-per-node": None, "mem": None, "cpus-per-task": "9"},
        ),
        (
            f"{ON_GPUS} hydra.launcher.gres=tmp:10G hydra.launcher.mem_gb=null",
            {"gpus-per-node": "1", "mem": None},
        ),
        (f"{ON_GPUS} trainer=cpu", {"gpus-per-node": None}),
        (f"{ON_GPUS} experiment=baseline", {"gpus-per-node": None}),
        (
            f"{ON_GPUS} hydra.launcher.partition=small",
            {"gpus-per-node": None, "cpus-per-task": "2", "mem": None},
        ),
        (
            f"{ON_GPUS} hydra.launcher.array_parallelism=2 hydra.job.name=als",
            {"array": "0-4%2", "job-name": "als"},
        ),
        (
            f"{ON_GPUS} launcher.jobs=3 hydra.launcher.timeout_min=2",
            {"array": "0-4%3", "signal": "USR2@20"},
        ),
        (
            "-m experiment=glob(*_lenet) hydra/launcher=submitit_slurm "
            "hydra.launcher.partition=gpu",
            {"array": "0-9%10", "gpus-per-node": "1", "time": "240"},
        ),
    ],
)
def test_the_request_follows_the_trainer_and_yields_to_the_user(submit, line, expected):
    options = submit(line).options
    assert {key: options.get(key) for key in expected} == expected


def test_the_request_is_printed_and_a_refusal_is_passed_on(submit):
    said = submit(f"{ON_GPUS} trainer=ddp launcher.jobs=2").said
    for words in (
        "5 Slurm jobs",
        "2 at once",
        "GPUs       2 a node",
        "4 a task",
        "16 GB a node",
        "240 min",
    ):
        assert words in said
    assert "Slurm refused the jobs (sbatch: error: kept)" in said
    assert "FAILED" not in said


def test_a_refusal_in_a_sites_own_words_is_passed_on(submit, monkeypatch):
    monkeypatch.setenv("REFUSAL", "Name an account")
    assert "Slurm refused the jobs (Name an account)" in submit("launcher=slurm").said


def test_experiments_must_agree_on_the_request_whatever_the_time(submit):
    assert submit("-m seed=0,1 launcher=slurm hydra.launcher.comment='${now:%f}'").script
    assert (
        "Give each its own command"
        in submit("-m seed=0,1 launcher=slurm hydra.launcher.mem_gb=${seed}").said
    )


def test_a_partition_without_gpus_names_those_that_have_them(submit):
    submission = submit("launcher=slurm experiment=alsnet")
    assert "gpus-per-node" not in submission.options
    assert "add hydra.launcher.partition=gpu" in submission.said


def test_where_slurm_does_not_tell_a_gpu_is_asked_for(submit):
    assert submit(ON_GPUS, sinfo="").options["gpus-per-node"] == "1"


def test_prepare_is_submitted_too_and_needs_no_gpu(submit):
    options = submit(f"{ON_GPUS} trainer=ddp", command="prepare").options
    assert (options["ntasks-per-node"], options.get("gpus-per-node")) == ("1", None)


def test_a_sites_launcher_file_is_used_as_it_stands(submit, tmp_path):
    (tmp_path / "hydra/launcher").mkdir(parents=True)
    site = (
        "defaults: [submitit_slurm]\ntimeout_min: 30\npartition: gpu\nsetup: [module load cuda]\n"
    )
    (tmp_path / "hydra/launcher/site.yaml").write_text(site)
    submission = submit(f"-m --config-dir {tmp_path} hydra/launcher=site experiment=alsnet")
    assert (submission.options["time"], submission.options["gpus-per-node"]) == ("30", "1")
    assert "OMP_NUM_THREADS=4\nmodule load cuda\n" in submission.script


def test_jobs_do_not_inherit_the_interactive_job_that_submits_them(submit, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_CONF", "/site/slurm.conf")
    assert submit(ON_GPUS).variables == "SLURM_CONF=/site/slurm.conf\n"
    assert os.environ["SLURM_JOB_ID"] == "7"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ("hydra.launcher.tasks_per_node=4", "trainer.devices=4"),
        ("hydra.launcher.nodes=2", "trainer.nodes=2"),
        ("trainer=ddp hydra.launcher.gpus_per_node=1", "trainer.devices=2"),
        ("hydra.launcher.array_parallelism=2 launcher.jobs=3", "Give one of them"),
        ("hydra.launcher.timeout_min=5 hydra.launcher.signal_delay_s=300", "Lower it"),
    ],
)
def test_a_request_that_cannot_work_is_not_submitted(submit, keys, remedy):
    submission = submit(f"{ON_GPUS} {keys}")
    assert remedy in submission.said
    assert not submission.script
