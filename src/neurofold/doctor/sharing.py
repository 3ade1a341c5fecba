"""What jobs share: the locks in `work_dir`, and the MLflow store."""

import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

from filelock import Timeout

from neurofold.doctor.outcomes import WARNING, CheckOutcome
from neurofold.errors import NeurofoldError
from neurofold.storage.locks import take_if_free
from neurofold.storage.workspace import Workspace
from neurofold.tracking import mlflow_store

_HOLDER = "import filelock, sys; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
_RELEASE_SECONDS = 10
_NETWORK_FILE_SYSTEMS = (
    "nfs",
    "lustre",
    "gpfs",
    "beegfs",
    "ceph",
    "cifs",
    "smb",
    "panfs",
    "weka",
    "fuse.sshfs",
)
_OTHER_FOLDER = (
    "Choose another work_dir, or ask for it to be mounted with locks that hold across machines."
)


def check_locks(workspace: Workspace, held_by_submitter: str | None) -> str:
    """A lock must keep other processes out, and be free once its holder is killed."""
    lock = workspace.lock(f"doctor-{uuid.uuid4().hex}")
    command = [sys.executable, "-c", _HOLDER, lock.lock_file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            if holder.stdout is None or not holder.stdout.readline():
                raise NeurofoldError(
                    f"A second process could not take a free lock. {_OTHER_FOLDER}"
                )
            if take_if_free(lock):
                lock.release()
                raise NeurofoldError(f"Two processes held one lock at once. {_OTHER_FOLDER}")
        finally:
            holder.kill()
    try:
        lock.acquire(timeout=_RELEASE_SECONDS)
    except Timeout as error:
        raise NeurofoldError(
            f"A lock outlived the process that held it. {_OTHER_FOLDER}"
        ) from error
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)
    seen = "a lock keeps a second process out, and is free after a kill"
    if held_by_submitter is None:
        return seen
    if take_if_free(lock := workspace.lock(held_by_submitter)):
        lock.release()
        raise NeurofoldError(
            f"This job took a lock that the submitting machine holds. {_OTHER_FOLDER}"
        )
    return f"{seen}; the submitter's lock holds here"


def check_mlflow(workspace: Workspace, experiment: str | None) -> str:
    """Log a metric and a file to an experiment of the doctor's, read them back, and delete it."""
    client, uri = mlflow_store.connect(workspace), mlflow_store.tracking_uri(workspace)
    name = f"{mlflow_store.experiment_name(experiment, None, synthetic=False)}-doctor"
    experiment_id = mlflow_store.open_experiment(client, workspace, name)
    try:
        run_id = client.create_run(
            experiment_id, tags={"mlflow.source.name": "neurofold"}
        ).info.run_id
        client.log_metric(run_id, "answer", 0.25)
        client.log_text(run_id, run_id, "answer.txt")
        client.set_terminated(run_id)
        with tempfile.TemporaryDirectory() as folder:
            text = Path(client.download_artifacts(run_id, "answer.txt", folder)).read_text(
                encoding="utf-8"
            )
        if client.get_run(run_id).data.metrics.get("answer") != 0.25 or text != run_id:
            raise NeurofoldError(f"{uri} did not give back what was logged to it.")
    finally:
        client.delete_experiment(experiment_id)
    return f"a metric and a file were logged to {uri}, and read back"


def describe_file_systems(workspace: Workspace) -> list[CheckOutcome]:
    """Where `work_dir` is, with a warning if MLflow's SQLite file is on a network file system."""
    found = [CheckOutcome("", "work_dir is on", _file_system(workspace.root))]
    database = mlflow_store.sqlite_file(workspace)
    if database and (kind := _file_system(database)).startswith(_NETWORK_FILE_SYSTEMS):
        advice = f"SQLite on {kind} can be corrupted by jobs on several machines. mlflow/README.md sets up a server."
        found.append(CheckOutcome(WARNING, "MLflow", advice))
    return found


def _file_system(path: Path) -> str:
    kinds = {
        Path(point.replace("\\040", " ")): kind for _, point, kind, *_ in map(str.split, _mounts())
    }
    return next(
        (kinds[folder] for folder in (path, *path.parents) if folder in kinds),
        "an unknown file system",
    )


def _mounts() -> list[str]:
    try:
        return Path("/proc/mounts").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:  # not Linux
        return []
