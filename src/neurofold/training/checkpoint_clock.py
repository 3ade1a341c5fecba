"""When to take a checkpoint, so that little is lost after a kill and little time goes to saving."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SHARE_FOR_SAVING = 0.03
_BYTES_A_SECOND = 100e6  # a busy network file system; assumed until a save has been timed


class CheckpointClock:
    """Waits `least_seconds` between checkpoints, and longer for a large one. With 0, every epoch is saved."""

    def __init__(self, least_seconds: float, size_bytes: int, now: Callable[[], float] = time.monotonic) -> None:
        self._least_seconds, self._now = least_seconds, now
        self._save_seconds = size_bytes / _BYTES_A_SECOND
        self._saved_at = now()

    @property
    def is_due(self) -> bool:
        """Whether enough training has been done since the last checkpoint."""
        wait = max(self._least_seconds, self._save_seconds / _SHARE_FOR_SAVING) if self._least_seconds else 0
        return self._now() - self._saved_at >= wait

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save inside this block, so that the next wait fits the time that it took."""
        started = self._now()
        yield
        self._saved_at = self._now()
        self._save_seconds = self._saved_at - started
