"""Keep Python's garbage collector from slowing a command's start and end."""

import atexit
import gc

_NEW_OBJECTS_BETWEEN_PASSES = (
    50_000  # at Python's 700, it walks the libraries' objects again and again as they load
)


def collect_less_often() -> None:
    """For a process that is ours alone."""
    gc.set_threshold(_NEW_OBJECTS_BETWEEN_PASSES)
    atexit.register(
        gc.freeze
    )  # its last pass would visit everything, only to free it a moment early
