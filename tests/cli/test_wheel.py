import os
import subprocess
import sys
import zipfile

import pytest
from support import ROOT

pytestmark = pytest.mark.slow


def test_the_wheel_runs_a_sweep_from_another_folder(tmp_path):
    site, elsewhere = tmp_path / "site", tmp_path / "elsewhere"
    elsewhere.mkdir()
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packages = {name.partition("/")[0].partition("-")[0] for name in archive.namelist()}
    assert packages == {"neurofold"}
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
    subprocess.run([*install, "--target", site, wheel], check=True)

    def run(*command):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.run(
            command, cwd=elsewhere, env=environment, text=True, stdout=subprocess.PIPE, check=True
        )

    where = run(sys.executable, "-c", "from neurofold.config.conf_folder import CONF; print(CONF)")
    assert where.stdout.strip() == str(site / "neurofold/conf")
    sweep = "train -m experiment=alsnet,vmd_cnn protocol.folds=2 training.epochs=1"
    run(site / "bin/neurofold", *sweep.split())
    run(site / "bin/neurofold", "evaluate")
    assert "vmd_cnn" in (elsewhere / "report/report.html").read_text()
    assert {path.name for path in elsewhere.iterdir()} == {"cache", "runs", "mlflow", "report"}
