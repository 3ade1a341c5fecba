"""File locks that the system releases when their holder dies, however that happens."""

import errno
import sys
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, Timeout

from neurofold.errors import NeurofoldError
from neurofold.system.terminal import say

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
_SILENT_SECONDS = 2


class _AnnouncedLock(FileLock):
    """Says that it is waiting, unless the wait is short."""

    def __enter__(self) -> Self:
        try:
            self.acquire(timeout=_SILENT_SECONDS)
        except Timeout:
            say(
                f"Waiting for another neurofold process that is doing the same work. It holds {self.lock_file}."
            )
            self.acquire()
        return self


def file_lock(path: Path) -> BaseFileLock:
    """A lock on `path`, not yet taken. A file system without locks is refused."""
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


def _require_locks(folder: Path) -> None:
    """Left to itself, filelock would fall back on a marker file, which outlives a killed job."""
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
                f"{folder} is on a file system without locks ({error.strerror}), so jobs could not share it safely. "
                "Choose another work_dir, or ask for it to be mounted with locks (on Lustre, the option flock)."
            ) from error
