"""What jobs share: the file system and the locks of `work_dir`, and the MLflow store."""

import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

from filelock import BaseFileLock, Timeout

from neurofold.errors import NeurofoldError
from neurofold.storage.workspace import Workspace, take_if_free
from neurofold.tracking import mlflow_store

# A program that takes a lock, says so with an empty line, and waits.
_LOCK_HOLDER = (
    "import filelock, sys; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); "
    "print(flush=True); input()"
)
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
_REMEDY = (
    "Choose another work_dir, or ask for it to be mounted with locks that hold across machines."
)


def file_system(path: Path) -> str:
    """Return the kind of file system that a path is on, such as "ext4"."""
    kinds = {}
    for line in _mounts():
        _, mount_point, kind, *_ = line.split()
        kinds[Path(mount_point.replace("\\040", " "))] = kind
    for folder in (path, *path.parents):
        if folder in kinds:
            return kinds[folder]
    return "an unknown file system"


def sqlite_warning(workspace: Workspace) -> str | None:
    """Return a warning if MLflow's SQLite file is on a network file system."""
    database = mlflow_store.sqlite_file(workspace)
    kind = file_system(database) if database else ""
    if not kind.startswith(_NETWORK_FILE_SYSTEMS):
        return None
    return (
        f"SQLite on {kind} can be corrupted by jobs on several machines. mlflow/README.md sets up "
        "a server."
    )


def check_locks(workspace: Workspace, held_by_submitter: str | None) -> str:
    """Check that a lock keeps other processes out, and is free once its holder is killed."""
    lock = workspace.lock(f"doctor-{uuid.uuid4().hex}")
    command = [sys.executable, "-c", _LOCK_HOLDER, lock.lock_file]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        try:
            if holder.stdout is None or not holder.stdout.readline():
                raise NeurofoldError(f"A second process could not take a free lock. {_REMEDY}")
            _require_held(lock, "Two processes held one lock at once.")
        finally:
            holder.kill()
    try:
        lock.acquire(timeout=_RELEASE_SECONDS)
    except Timeout as error:
        raise NeurofoldError(f"A lock outlived the process that held it. {_REMEDY}") from error
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)

    report = "a lock keeps a second process out, and is free after a kill"
    if held_by_submitter is None:
        return report
    submitters_lock = workspace.lock(held_by_submitter)
    _require_held(submitters_lock, "This job took a lock that the submitting machine holds.")
    return f"{report}; the submitter's lock holds here"


def check_mlflow(workspace: Workspace, experiment: str | None) -> str:
    """Log a metric and a file to an experiment of the doctor's, read them back, and delete it."""
    client = mlflow_store.connect(workspace)
    uri = mlflow_store.tracking_uri(workspace)
    name = f"{mlflow_store.experiment_name(experiment, None, synthetic=False)}-doctor"
    experiment_id = mlflow_store.open_experiment(client, workspace, name)
    try:
        run = client.create_run(experiment_id, tags={"mlflow.source.name": "neurofold"})
        run_id = run.info.run_id
        client.log_metric(run_id, "answer", 0.25)
        client.log_text(run_id, run_id, "answer.txt")
        client.set_terminated(run_id)
        with tempfile.TemporaryDirectory() as folder:
            download = Path(client.download_artifacts(run_id, "answer.txt", folder))
            text = download.read_text(encoding="utf-8")
        if client.get_run(run_id).data.metrics.get("answer") != 0.25 or text != run_id:
            raise NeurofoldError(f"{uri} did not give back what was logged to it.")
    finally:
        client.delete_experiment(experiment_id)
    return f"a metric and a file were logged to {uri}, and read back"


def _require_held(lock: BaseFileLock, fault: str) -> None:
    """Report the fault if a lock that another process holds can be taken."""
    if take_if_free(lock):
        lock.release()
        raise NeurofoldError(f"{fault} {_REMEDY}")


def _mounts() -> list[str]:
    try:
        return Path("/proc/mounts").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:  # not Linux
        return []
