"""The libraries that only some formats need."""

import importlib.util
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler

from neurofold.errors import NeurofoldError

_IN_THE_EXTRA = ("neo", "bioread", "pyxdf", "ezc3d", "antio", "mffpy", "defusedxml")
_LOGGERS = threading.Lock()  # their handlers are global


def require_library(name: str) -> None:
    """Raise, with the command that installs it, if the library is missing."""
    if importlib.util.find_spec(name):
        return
    remedy = f"`pip install {name}`"
    if name in _IN_THE_EXTRA:
        remedy += ', or `pip install ".[formats]"` in your clone of neurofold'
    raise NeurofoldError(f"this format is read with the library {name}. Run {remedy}.")


@contextmanager
def logged_errors(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the errors that a library only logs.

    Nothing that it logs is shown, since it may quote a patient's fields.
    """
    logger = logging.getLogger(library)
    handler = BufferingHandler(capacity=1 << 30)
    handler.setLevel(logging.ERROR)
    with _LOGGERS:
        before = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [handler], False
        try:
            yield handler.buffer
        finally:
            logger.handlers, logger.propagate = before
