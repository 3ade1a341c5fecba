"""What we print can be pasted into bash and zsh, and does what it says."""

import ast
import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from support import ROOT, mlflow_runs, paste, settings_of, train, write_npy_cohort

from neurofold.cli.main import main
from neurofold.storage.workspace import Workspace
from neurofold.tracking.mlflow_store import connect, describe_failure

SHELLS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(name), reason=f"no {name}"))
    for name in ("bash", "zsh")
]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("[em]*/README.md")]
# `key=[` or `key={` as a word of its own, which zsh takes for a pattern and bash for a list
UNQUOTED = re.compile(r"""(?:^|[ `])\+*(?:[a-z_]+\.[\w.]+|key|tags|runs)=[\[{]""")
QUICK = "experiment=baseline protocol.folds=2"


def messages_in(path):
    """Yield the texts of a module that are no docstrings, with X for what is filled in."""
    tree = ast.parse(path.read_text())
    skipped = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            skipped.update(node.values)
            yield "".join(
                getattr(part, "value", "") if isinstance(part, ast.Constant) else "X"
                for part in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in skipped:
            yield node.value


def test_no_message_or_page_has_a_list_or_a_comment_that_a_shell_would_change():
    for path in (ROOT / "src").rglob("*.py"):
        for text in messages_in(path):
            assert " " not in text or not UNQUOTED.search(text), (path, text)
    for page in PAGES:
        text = page.read_text()
        prose = re.sub(r"```(python|yaml|text).*?```", "", text, flags=re.S)
        assert not UNQUOTED.search(prose), (page, UNQUOTED.search(prose))
        for block in re.findall(r"```sh\n(.*?)```", text, re.S):
            assert "#SBATCH" in block or not re.search(r"(^| )#", block, re.M), (page, block)


@pytest.mark.parametrize("shell", SHELLS)
def test_each_quoted_override_in_a_message_reaches_us_whole(shell, tmp_path):
    words = set()
    for path in (ROOT / "src").rglob("*.py"):
        for text in messages_in(path):
            words.update(re.findall(r"(?<= )'[+\w.]+=[^']*'", text))
    result = paste(shell, f"printf '%s\\n' {' '.join(sorted(words))} > out", tmp_path)
    assert result.returncode == 0
    assert len(words) > 10
    assert (tmp_path / "out").read_text().splitlines() == [word[1:-1] for word in sorted(words)]


@pytest.mark.slow
@pytest.mark.parametrize("shell", SHELLS)
def test_a_remedy_with_a_path_works_when_it_is_pasted(shell, tmp_path, capsys):
    folder = tmp_path / "Dr O'Neil [ALS] $data"
    write_npy_cohort(folder)
    assert main(["inspect", f"data_dir={folder}", f"work_dir={tmp_path}"]) == 1
    remedy = re.search(r"use (dataset=cohort .*); if not", capsys.readouterr().err)[1]
    result = paste(shell, f"neurofold inspect {remedy} dataset.rate=128 dataset.unit=uV", tmp_path)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_the_remedy_for_a_damaged_mlflow_store_brings_the_run_back(tmp_path, capsys):
    work = tmp_path / "my work (1)"
    (work / "mlflow").mkdir(parents=True)
    (work / "mlflow/mlflow.db").write_bytes(b"no database" * 500)
    assert main(["train", f"work_dir={work}", *QUICK.split(), *write_npy_cohort(tmp_path)]) == 0
    warning = re.search(r"Warning: MLflow finds a damaged file.*", capsys.readouterr().out)[0]
    commands = " && ".join(re.findall(r"`([^`]+)`", warning))
    result = paste("zsh" if shutil.which("zsh") else "bash", commands, tmp_path)
    assert result.returncode == 0, result.stderr
    with closing(sqlite3.connect(work / "mlflow/mlflow.db")) as database:
        assert database.execute("SELECT status FROM runs").fetchall() == [("FINISHED",)] * 3


def failure_of(action, work):
    with pytest.raises(Exception) as caught:
        action()
    return describe_failure(caught.value, Workspace.at(work), None)


@pytest.mark.slow
def test_mlflows_database_follows_the_umask_and_its_faults_are_named(tmp_path):
    workspace = Workspace.at(tmp_path)
    before = os.umask(0o002)
    try:
        connect(workspace)
    finally:
        os.umask(before)
    path = tmp_path / "mlflow/mlflow.db"
    assert path.stat().st_mode & 0o777 == 0o664

    from mlflow import MlflowClient

    read_only = MlflowClient(f"sqlite:///file:{path}?mode=ro&uri=true")
    said = failure_of(lambda: read_only.create_experiment("a"), tmp_path)
    assert "attempt to write a readonly database" in said
    assert f"chmod ug+w {path}" in said

    newer = shutil.copy(path, tmp_path / "newer.db")
    with closing(sqlite3.connect(newer)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'ffffffffffff'")
    said = failure_of(lambda: MlflowClient(f"sqlite:///{newer}").search_experiments(), tmp_path)
    assert "newer MLflow" in said
    assert "pip install --upgrade mlflow" in said


@pytest.mark.slow
def test_a_server_that_refuses_the_credentials_is_not_called_unreachable(tmp_path, monkeypatch):
    class Refusing(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(401)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv(
            "MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{server.server_port}"
        )
        client = connect(Workspace.at(tmp_path))
        said = failure_of(lambda: client.get_experiment_by_name("a"), tmp_path)
        server.shutdown()
    assert re.search("refuses your credentials.*401.*MLFLOW_TRACKING_USERNAME", said)
    assert "secret" not in said


@pytest.mark.parametrize(
    "typed",
    [
        "{SLA (bulbaire):sla,SLA périphérique:sla}",
        r"{SLA \(bulbaire\):sla, SLA périphérique: sla}",
        "{'SLA (bulbaire)':'sla',\"SLA périphérique\":sla}",
    ],
)
def test_any_label_can_be_typed(typed):
    dataset = settings_of(
        "dataset=cohort",
        f"dataset.rename={typed}",
        "dataset.control=témoin",
        "dataset.classes=[témoin,Parkinson's,'a,b']",
    ).dataset
    assert dataset.rename == {"SLA (bulbaire)": "sla", "SLA périphérique": "sla"}
    assert (dataset.control, dataset.classes) == ("témoin", ["témoin", "Parkinson's", "a,b"])


@pytest.mark.slow
def test_a_renamed_label_does_not_keep_the_run_out_of_mlflow(work):
    cohort = write_npy_cohort(work, labels=("témoin", "SLA (défini)"))
    (run,) = train(work, QUICK, *cohort, "dataset.rename={SLA (défini):sla}")
    _, (parent,), _ = mlflow_runs(work)
    assert run.info.classes == ["témoin", "sla"]
    assert parent.info.status == "FINISHED"
    assert parent.data.params["dataset.rename"] == "{'SLA (défini)': 'sla'}"


def test_make_refuses_an_old_python_before_it_makes_an_environment(tmp_path):
    for name in ("Makefile", "CITATION.cff", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    old = tmp_path / "python3.9"
    code = "import sys; sys.version_info = (3, 9, 0); exec(sys.argv[2])"
    old.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c {json.dumps(code)} "$@"\n')
    old.chmod(0o755)
    result = subprocess.run(["make", "demo", f"PYTHON={old}"], cwd=tmp_path, capture_output=True)
    assert re.search(rb"needs Python 3\.11 to 3\.13, and .* is 3\.9", result.stderr)
    assert not (tmp_path / ".venv").exists()
