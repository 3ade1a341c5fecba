"""Turn a failure inside a component into a message that says whose code failed, and where."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from neurofold.config.components import Component
from neurofold.errors import NeurofoldError

_NOT_THE_USERS = (
    str(Path(__file__).parents[1]),
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    "<frozen",
)


@contextmanager
def failures_of(
    component: Component, what_failed: str, remedy: str = "", *, with_users_code: bool = False
) -> Iterator[None]:
    """A built-in component refuses bad input with a ValueError, and any other error of its is a bug that should show.

    `with_users_code` says that other code of the user's runs in the block, such as a callback.
    """
    try:
        yield
    except (NeurofoldError, OSError, MemoryError):
        raise
    except Exception as error:
        if component.foreign_code or with_users_code:
            raise NeurofoldError(
                f"{component} {what_failed}: {describe_error(error)}. {remedy}".strip()
            ) from error
        if isinstance(error, ValueError | ImportError):
            raise NeurofoldError(f"{component} {what_failed}: {error}") from error
        raise


def describe_error(error: BaseException) -> str:
    """The error, with the last line of the user's code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    in_users_code = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
    message = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
    if not in_users_code:
        return message
    return (
        f"{message} (in {Path(in_users_code[-1].filename).name}, line {in_users_code[-1].lineno})"
    )
