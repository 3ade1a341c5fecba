"""DDP on two hosts: network namespaces joined by a cable, each told its rank as Slurm would."""

import json
import os
import shutil
import subprocess
import uuid

import pytest
from support import TRAIN, assert_same_predictions, mlflow_runs, train

from neurofold.storage.runs import find_runs

# Three folds train on 12 people each, which two ranks share evenly.
LINE = "experiment=dwt_ffnn protocol.folds=3 protocol.val_fraction=0 training.epochs=15"


def ip(*words):
    return subprocess.run(["ip", *words], capture_output=True, text=True, check=True).stdout


@pytest.fixture
def hosts():
    names = [f"neurofold-{uuid.uuid4().hex[:8]}" for _ in range(2)]
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode
    ):
        pytest.skip("network namespaces need root and iproute2")
    try:
        ip("netns", "add", names[1])
        ip(
            "-n",
            names[0],
            "link",
            "add",
            "cable",
            "type",
            "veth",
            "peer",
            "name",
            "cable",
            "netns",
            names[1],
        )
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            ip("-n", name, "link", "set", "cable", "up")
            ip("-n", name, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_two_nodes_learn_what_one_does_and_score_each_example_once(hosts, work):
    (alone,) = train(work, LINE)
    step = {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NUM_TASKS": "2",
        "SLURM_LOCALID": "0",
        "GLOO_SOCKET_IFNAME": "cable",
    }
    ranks = [
        subprocess.Popen(
            [
                "ip",
                "netns",
                "exec",
                host,
                *TRAIN,
                *LINE.split(),
                "trainer=ddp",
                "trainer.devices=1",
                "trainer.nodes=2",
            ],
            cwd=work,
            env=os.environ | step | {"SLURM_PROCID": str(rank)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        for rank, host in enumerate(hosts)
    ]
    try:
        outputs = [rank.communicate(timeout=400)[0] for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()
    assert [rank.returncode for rank in ranks] == [0, 0], outputs
    (together,) = (run for run in find_runs(work) if run != alone)
    assert sorted(together.predictions["recording"]) == sorted(together.recordings["recording"])
    assert alone.predictions["p_als"].std() > 0.01
    assert_same_predictions(together, alone, atol=1e-4)
    _, parents, children = mlflow_runs(work)
    assert [run.info.status for run in parents + children] == ["FINISHED"] * 8
    (cable,) = json.loads(ip("-n", hosts[1], "-json", "-statistics", "link", "show", "cable"))
    assert cable["stats64"]["tx"]["bytes"] > 3 * 15 * 4000  # the gradients of each fold and epoch
