"""Turn a failure inside a component into a message that says whose code failed, and where."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neurofold.config.components import Component
from neurofold.errors import NeurofoldError

_LIBRARY_PATHS = (
    str(Path(__file__).parents[1]),
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    "<frozen",
)


@contextmanager
def failures_of(
    component: Component, what_failed: str, remedy: str = "", *, with_users_code: bool = False
) -> Iterator[None]:
    """Raise an error of the block as a `NeurofoldError` that names the component.

    A built-in component refuses bad input with a ValueError, and any other error of its is a bug
    that should show. `with_users_code` says that other code of the user's runs in the block, such
    as a callback.
    """
    try:
        yield
    except (NeurofoldError, OSError, MemoryError):
        raise
    except Exception as error:
        if component.foreign_code or with_users_code:
            message = f"{component} {what_failed}: {describe_error(error)}. {remedy}"
            raise NeurofoldError(message.strip()) from error
        if isinstance(error, ValueError | ImportError):
            raise NeurofoldError(f"{component} {what_failed}: {error}") from error
        raise


def describe_error(error: BaseException) -> str:
    """Return the error as text, with the last line of the user's code that it passed through."""
    message = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
    if frames := users_frames(error):
        return f"{message} (in {Path(frames[-1].filename).name}, line {frames[-1].lineno})"
    return message


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the lines of the user's code that the error passed through, the innermost last."""
    frames = traceback.extract_tb(error.__traceback__)
    return [frame for frame in frames if not frame.filename.startswith(_LIBRARY_PATHS)]
