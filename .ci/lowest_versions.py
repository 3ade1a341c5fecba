"""Run the demo sweep and more with each dependency at the lowest version that pyproject.toml allows.

usage: python .ci/lowest_versions.py [VENV]

torch stays at its tested version. The environment is made in VENV and kept, or else in a temporary folder.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = (
    "train -m experiment=alsnet,vmd_cnn",
    "train -m dataset=emglab,bnci_p300,csu,uci_erp,msu protocol.folds=2",
    "train protocol.folds=2 seed=1 launcher=parallel",
    "evaluate",
    "upload",  # training only warns when MLflow fails, but this does not
    "doctor",
)


def lowest_pins() -> list[str]:
    """A `name==version` for each dependency, the launchers' included."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = [*project["dependencies"], *project["optional-dependencies"]["cluster"]]
    pins = [requirement.partition(",")[0].replace(">=", "==") for requirement in requirements]
    tested_torch = re.findall(
        r"^torch==.+$", (ROOT / "constraints.txt").read_text(encoding="utf-8"), re.MULTILINE
    )
    return [pin for pin in pins if not pin.startswith("torch==")] + tested_torch


def run_commands(environment: Path, work_dir: Path) -> None:
    """Install the pins and this checkout into `environment`, and stop at the first command that fails."""
    python = environment / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not environment.exists():
        venv.create(environment, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", "--no-compile", *lowest_pins(), ROOT],
        check=True,
    )
    for command in COMMANDS:
        print(f"\n$ neurofold {command}", flush=True)
        subprocess.run(
            [python, "-I", "-m", "neurofold", *command.split()], cwd=work_dir, check=True
        )
    print("\nAll commands ran at the lowest versions.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run_commands(
            Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(scratch) / "venv", Path(scratch)
        )
