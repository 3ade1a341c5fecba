"""Log from a second process, so that loading MLflow and writing to it hold up no fold.

Both ends of the pipe are here. A request is one line of JSON, and only one that waits is answered.

A thread would not do, since loading MLflow is Python code and keeps the interpreter's lock. The
process ends the moment that its parent does. That loses nothing: the run folder is the record,
and repeating the command sends what is missing.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from neurofold.system.cores import usable_cores
from neurofold.system.global_state import collect_less_often
from neurofold.system.processes import ENDING_SIGNALS
from neurofold.system.streams import print_lookalikes

if TYPE_CHECKING:
    from neurofold.tracking.mirror import Mirror

_process: subprocess.Popen[str] | None = None


@contextmanager
def logging_in_background() -> Iterator[None]:
    """Run the logging process for the length of the block, if there is a core to spare."""
    global _process
    if usable_cores() < 2:
        yield
        return
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        text=True,
    )
    _process = process
    try:
        yield
    finally:
        _process = None
        process.kill()  # each run's last step has been waited for
        process.communicate()


def connect_ahead(work_dir: str) -> None:
    """Have the logging process open the store now. Creating it would later slow the first fold."""
    if _process and _process.stdin:
        with suppress(OSError):
            print(json.dumps([work_dir]), file=_process.stdin, flush=True)


def hand_over(mirror: "Mirror", step: str, arguments: Sequence[Any], *, wait: bool) -> bool:
    """Ask the logging process to take a step of `mirror`, and return whether it took it on.

    If it did not, because it was never started or has died, the caller must take the step.
    """
    if not (_process and _process.stdin and _process.stdout):
        return False
    folder = str(mirror.run.folder.resolve())
    request = [folder, str(mirror.workspace.root), mirror.experiment, step, arguments, wait]
    try:
        print(json.dumps(request), file=_process.stdin, flush=True)
        return not wait or bool(_process.stdout.readline())
    except (OSError, TypeError):  # a broken pipe, or an argument that JSON cannot hold
        return False


def _serve() -> None:
    """Take the steps that the parent asks for, in order, until it ends."""
    for number in ENDING_SIGNALS:  # the parent handles these, and still has a step to send
        signal.signal(number, signal.SIG_IGN)
    collect_less_often()
    replies = sys.stdout
    sys.stdout = sys.stderr
    print_lookalikes()

    from neurofold.storage.runs import Run
    from neurofold.storage.workspace import Workspace
    from neurofold.tracking.mirror import Mirror
    from neurofold.tracking.mlflow_store import configure_environment, connect

    configure_environment()
    import mlflow.store.tracking.sqlalchemy_store  # noqa: F401 - slow, so ahead of the first step

    # After the imports, because on Windows no library can load while a thread reads the input.
    requests: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_read_requests, args=[requests], daemon=True).start()

    mirrors: dict[tuple[str, ...], Mirror] = {}
    while True:
        request = json.loads(requests.get())
        if len(request) == 1:
            with suppress(Exception):  # the first step says why
                connect(Workspace.at(*request))
            continue
        folder, work_dir, experiment, step, arguments, wait = request
        run = Run(Path(folder))
        mirror = Mirror(run, Workspace.at(work_dir), experiment)
        mirror = mirrors.setdefault((folder, work_dir, experiment), mirror)
        mirror.run = run  # its files may have changed since the last step
        mirror.attempt(step, arguments)
        if wait:
            print("done", file=replies, flush=True)


def _read_requests(requests: SimpleQueue[str]) -> None:
    """Queue the parent's lines, and end this process when the parent has gone."""
    for line in sys.stdin:
        requests.put(line)
    os._exit(0)


if __name__ == "__main__":
    _serve()
