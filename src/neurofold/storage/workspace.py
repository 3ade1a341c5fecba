"""Where things go below `work_dir`, and the locks that let jobs share it.

The system releases a lock when its holder dies, however that happens.
"""

import errno
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, Timeout

from neurofold.errors import NeurofoldError
from neurofold.system.terminal import say

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_SILENT_SECONDS = 2


@dataclass(frozen=True)
class Workspace:
    """The folders below one `work_dir`."""

    root: Path

    @classmethod
    def at(cls, work_dir: str | Path) -> Self:
        """Return the workspace of a `work_dir`, which may be relative or begin with `~`."""
        return cls(Path(work_dir).expanduser().resolve())

    @property
    def cache(self) -> Path:
        """The folder of stores and of all else that can be made again."""
        return self.root / "cache"

    @property
    def runs(self) -> Path:
        """The folder of the run folders."""
        return self.root / "runs"

    @property
    def mlflow(self) -> Path:
        """The folder of the local MLflow store."""
        return self.root / "mlflow"

    def lock(self, name: str) -> BaseFileLock:
        """Return the lock of this name, not yet taken."""
        return file_lock(self.cache / "locks" / f"{name}.lock")


def file_lock(path: Path) -> BaseFileLock:
    """Return a lock on `path`, not yet taken. A file system without locks is refused."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _require_locks(path.parent)
    return _AnnouncedLock(path)


def take_if_free(lock: BaseFileLock) -> bool:
    """Take the lock unless another process holds it. The caller releases it."""
    try:
        lock.acquire(blocking=False)
    except Timeout:
        return False
    return True


class _AnnouncedLock(FileLock):
    """Says that it is waiting, unless the wait is short."""

    def __enter__(self) -> Self:
        try:
            self.acquire(timeout=_SILENT_SECONDS)
        except Timeout:
            say(
                "Waiting for another neurofold process that is doing the same work. "
                f"It holds {self.lock_file}."
            )
            self.acquire()
        return self


def _require_locks(folder: Path) -> None:
    """Refuse a file system without locks.

    Left to itself, filelock would fall back on a marker file, which outlives a killed job.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with (folder / ".probe").open("a+b") as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_SH)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            raise NeurofoldError(
                f"{folder} is on a file system without locks ({error.strerror}), so jobs could not "
                "share it safely. Choose another work_dir, or ask for it to be mounted with locks "
                "(on Lustre, the option flock)."
            ) from error
