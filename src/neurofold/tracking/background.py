"""Log from a second process, so that loading MLflow and writing to it hold up no fold.

A thread would not do, since loading MLflow is Python code and keeps the interpreter's lock. The process ends the moment
that its parent does. That loses nothing: the run folder is the record, and repeating the command sends what is missing.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from neurofold.system.collector import collect_less_often
from neurofold.system.cores import usable_cores
from neurofold.system.interrupts import ENDING_SIGNALS
from neurofold.system.streams import print_lookalikes

_process: subprocess.Popen[str] | None = None


@contextmanager
def logging_in_background() -> Iterator[None]:
    """Within the block, a `Tracker` hands its steps over, if there is a core to spare."""
    global _process
    if usable_cores() < 2:
        yield
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", __name__]
    _process = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    )
    try:
        yield
    finally:
        process, _process = _process, None
        process.kill()  # each run's last step has been waited for
        process.communicate()


def hand_over(
    tracker: list[str | None], step: str, arguments: Any, options: Any, *, wait: bool
) -> bool:
    """Whether the step was taken on. If not, as when the process has died, the caller does it."""
    if not (_process and _process.stdin and _process.stdout):
        return False
    with suppress(OSError):
        print(
            json.dumps([tracker, step, arguments, options, wait]), file=_process.stdin, flush=True
        )
        return not wait or bool(_process.stdout.readline())
    return False


def _read_steps(steps: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        steps.put(line)
    os._exit(0)


def _serve() -> None:
    for number in ENDING_SIGNALS:  # the parent handles these, and still has a step to send
        signal.signal(number, signal.SIG_IGN)
    collect_less_often()
    replies, sys.stdout = sys.stdout, sys.stderr
    print_lookalikes()
    from neurofold.tracking.mlflow_store import load_mlflow

    load_mlflow()
    from neurofold.storage.runs import Run
    from neurofold.storage.workspace import Workspace
    from neurofold.tracking.mlflow_logger import Tracker

    # Only now, because on Windows a library cannot load while another thread reads the input.
    steps: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_read_steps, args=[steps], daemon=True).start()
    trackers: dict[tuple[str, ...], Tracker] = {}
    while True:
        (folder, work_dir, experiment), step, arguments, options, wait = json.loads(steps.get())
        run = Run(Path(folder))
        tracker = trackers.setdefault(
            (folder, work_dir, experiment), Tracker(run, Workspace.at(work_dir), experiment)
        )
        tracker.run = run  # its files may have changed since the last step
        getattr(tracker, step)(*arguments, **options)
        if wait:
            print("done", file=replies, flush=True)


if __name__ == "__main__":
    _serve()
