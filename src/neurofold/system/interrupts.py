"""Python raises an interrupt wherever the main thread happens to be. Not every place can take one."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# Slurm's notice before it ends a job is SIGUSR2, or at some sites SIGUSR1. submitit answers it with sys.exit.
_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2")
ENDING_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


@contextmanager
def held_interrupts() -> Iterator[None]:
    """Signals that would end the program wait for the end of the block. A second Ctrl-C does not wait."""
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        number: handler
        for number in ENDING_SIGNALS
        if is_main and callable(handler := signal.getsignal(number))
    }
    waiting: set[int] = set()

    def hold(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT and number in waiting:
            raise KeyboardInterrupt
        waiting.add(number)

    try:
        for number in handlers:
            signal.signal(number, hold)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in waiting:
            signal.raise_signal(number)
