"""The contract against circles of imports, as pyproject.toml has it, on a tiny package."""

import os
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"


@pytest.mark.parametrize(
    ("import_back", "status"),
    [
        ("", 0),
        ("def later():\n    import neurofold.outer.inner.first", 1),
        ("if TYPE_CHECKING:\n    import neurofold.outer.inner.first", 1),
    ],
    ids=["no circle", "in a function", "for types"],
)
def test_a_circle_deep_inside_a_package_is_refused(import_back, status, tmp_path):
    inner = tmp_path / "neurofold/outer/inner"
    inner.mkdir(parents=True)
    for package in (inner, inner.parent, inner.parent.parent):
        (package / "__init__.py").touch()
    (inner / "first.py").write_text("import neurofold.outer.inner.second")
    (inner / "second.py").write_text(import_back)

    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    heading = "[[tool.importlinter.contracts]]"
    options, *contracts = project[project.index("[tool.importlinter]") :].split(heading)
    (contract,) = (one for one in contracts if tomllib.loads(one)["type"] == "acyclic_siblings")
    (tmp_path / "pyproject.toml").write_text(options + heading + contract, encoding="utf-8")

    ended = subprocess.run(
        [sys.executable, "-c", LINT],
        cwd=tmp_path,
        env=os.environ | {"PYTHONUTF8": "1"},
        capture_output=True,
    )
    assert ended.returncode == status, ended.stdout
    assert (b"neurofold.outer.inner" in ended.stdout) == bool(status)
