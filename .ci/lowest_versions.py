"""Run the demo sweep and more with each dependency at the lowest version that we allow.

usage: python .ci/lowest_versions.py [VENV]

The lowest versions are those of pyproject.toml, but torch stays at its tested one. The environment
is made in VENV and kept, or else in a temporary folder.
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
    """Return a `name==version` for each dependency, the launchers' included."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = []
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        lower_bound = requirement.partition(",")[0]
        if not lower_bound.startswith("torch>="):
            pins.append(lower_bound.replace(">=", "=="))
    constraints = (ROOT / "constraints.txt").read_text(encoding="utf-8")
    return pins + re.findall(r"^torch==.+$", constraints, re.MULTILINE)


def run_commands(environment: Path, work_dir: str) -> None:
    """Install the pins and this checkout into `environment`, and run commands until one fails."""
    python = environment / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not environment.exists():
        venv.create(environment, with_pip=True)
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile", *lowest_pins(), ROOT]
    subprocess.run(install, check=True)
    for command in COMMANDS:
        print(f"\n$ neurofold {command}", flush=True)
        arguments = [python, "-I", "-m", "neurofold", *command.split()]
        subprocess.run(arguments, cwd=work_dir, check=True)
    print("\nAll commands ran at the lowest versions.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        environment = Path(sys.argv[1]).resolve() if sys.argv[1:] else Path(scratch, "venv")
        run_commands(environment, scratch)
