"""usage: neurofold ui [work_dir=DIR] [port=5000]

Serve MLflow's UI for the store below work_dir, on 127.0.0.1 only.
It opens on the comparison of the runs. Ctrl-C ends it.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress

from neurofold.cli.arguments import take_keys
from neurofold.cli.mlflow_app import FIRST_PAGE
from neurofold.errors import NeurofoldError


def run(arguments: Sequence[str]) -> int:
    """Start MLflow's server in place of this process, or name the server that has the runs."""
    keys, _ = take_keys(arguments, ["work_dir", "port"])
    port = keys.get("port", "5000")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise NeurofoldError(f"port={port} is not a port. Give a number from 1 to 65535.")

    from importlib.metadata import entry_points

    from neurofold.storage.workspace import Workspace
    from neurofold.tracking.mlflow_store import (
        comparison_page,
        configure_environment,
        connect,
        has_store,
        tracking_uri,
        without_credentials,
    )

    workspace = Workspace.at(keys.get("work_dir", "."))
    uri = tracking_uri(workspace)
    if uri.startswith(("http", "databricks")):
        print(f"Runs go to the server of MLFLOW_TRACKING_URI. Open {without_credentials(uri)}")
        return 0
    if not has_store(workspace):
        raise NeurofoldError(
            f"{workspace.mlflow} holds no MLflow store. Train first, or give the runs' work_dir=."
        )

    configure_environment()
    # A read-only store can still be viewed, and MLflow reports a damaged one.
    with suppress(Exception):
        os.environ[FIRST_PAGE] = comparison_page(connect(workspace))
    # We have no use for the server's background workers.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")

    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri]
    command += ["--host", "127.0.0.1", "--port", port, "--workers", "1"]
    command += ["--artifacts-destination", str(workspace.mlflow / "artifacts")]
    # A checkout that is not installed has no entry point.
    if entry_points(group="mlflow.app", name="neurofold"):
        command += ["--app-name", "neurofold"]
    print(f"MLflow will be at http://127.0.0.1:{port} in a moment. Ctrl-C ends it.", flush=True)
    return _replace_process(command)


def _replace_process(command: list[str]) -> int:
    """Hand the terminal and its signals over to `command`."""
    if sys.platform != "win32":
        return os.execv(command[0], command)
    # On Windows, execv returns to the prompt at once, and splits arguments at spaces.
    return subprocess.run(command, check=False).returncode
