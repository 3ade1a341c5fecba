import subprocess
import sys

import pytest

from neurofold.cli.main import main


@pytest.mark.parametrize(
    "command",
    [
        "inspect oops",
        "prepare oops",
        "train oops",
        "doctor oops",
        "upload oops",
        "download",
        "ui port=0",
        "predict model=run input=recording.edf trust=maybe",
    ],
)
def test_a_wrong_argument_is_refused_before_anything_slow_is_imported(command, tmp_path):
    arguments = [sys.executable, "-X", "importtime", "-m", "neurofold", *command.split()]
    ended = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert ended.returncode == 1
    assert "Error: " in ended.stderr
    assert "Traceback" not in ended.stderr
    assert "neurofold.cli.arguments" in imported
    assert not imported & {"hydra", "mlflow", "numpy", "pandas", "torch"}


def test_predict_refuses_the_current_folder_as_its_file(capsys):
    assert main(["predict", "model=run", "input=recording.edf", "out=."]) == 1
    assert "Name another file" in capsys.readouterr().err
