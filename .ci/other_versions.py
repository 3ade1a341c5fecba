"""Run the demo and the compatibility fixtures at the lowest or the newest versions that we allow.

usage: python .ci/other_versions.py lowest|newest [VENV]

The lowest versions are those of pyproject.toml, but torch stays at its tested one. With the newest,
warnings are errors. The environment is made in VENV and kept, or else in a temporary folder.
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
PYTHONS = {"lowest": (3, 11), "newest": (3, 13)}
COMMANDS = (
    "train -m experiment=alsnet,vmd_cnn dataset=emglab",
    "train -m dataset=emglab,bnci_p300,csu,uci_erp,msu protocol.folds=2",
    "train protocol.folds=2 seed=1 launcher=parallel",
    "evaluate",
    "upload",  # training only warns when MLflow fails, but this does not
    "doctor",
)
# Saved models of every release, and of every built-in estimator under these very libraries.
TESTS = (
    "tests/compatibility/test_earlier_releases.py",
    "tests/compatibility/test_exports.py",
    "tests/compatibility/test_stored_numbers.py",
    "tests/compatibility/test_work_folders.py",
    "tests/models/test_learnt.py",
)
# wfdb's own use of pandas, and what scikit-learn rightly says of the fixtures with a user's model.
NOT_OURS = ("ignore:The inplace keyword", "ignore:Trying to unpickle estimator")
SHOWN = ("torch", "pytorch-lightning", "scikit-learn", "numpy", "scipy", "pandas", "mlflow", "mne")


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


def check(which: str, environment: Path, work_dir: str) -> None:
    """Install this checkout into `environment`, and run commands and tests until one fails."""
    python = environment / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not environment.exists():
        venv.create(environment, with_pip=True)
    versions = lowest_pins() if which == "lowest" else ["--upgrade", "--upgrade-strategy=eager"]
    install = [python, "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*install, *versions, f"{ROOT}[cluster]", "pytest", "skorch"], check=True)

    # Old libraries warn of each other, which is no concern of ours.
    filters = ["error", *NOT_OURS] if which == "newest" else ["ignore"]
    strictness = [f"-W{each}" for each in filters]
    variables = os.environ | {"PYTHONWARNINGS": ",".join(filters)}
    for command in COMMANDS:
        print(f"\n$ neurofold {command}", flush=True)
        arguments = [python, "-P", "-m", "neurofold", *command.split()]
        subprocess.run(arguments, cwd=work_dir, env=variables, check=True)
    subprocess.run([python, "-m", "pytest", "--quiet", *strictness, *TESTS], cwd=ROOT, check=True)

    listing = f"from importlib.metadata import version; [print(n, version(n)) for n in {SHOWN}]"
    subprocess.run([python, "-c", listing], check=True)
    print(f"All passed on Python {sys.version.split()[0]}, at the {which} versions.")


if __name__ == "__main__":
    which, *kept = sys.argv[1:]
    if sys.version_info[:2] != PYTHONS[which]:
        sys.exit("This needs Python {}.{}.".format(*PYTHONS[which]))
    with tempfile.TemporaryDirectory() as scratch:
        check(which, Path(kept[0]).resolve() if kept else Path(scratch, "venv"), scratch)
