"""The one exception that is the user's to fix."""

import shlex
import traceback
from typing import Self


class NeurofoldError(Exception):
    """Bad input, which is shown with no traceback.

    The message names the file or key, the cause and the remedy.
    """

    _place = ""
    _sentence = ""

    def located_at(self, place: object) -> Self:
        """Begin the message with a file or a row, and return the error to be raised again."""
        self._place = str(place)
        self._sentence = str(self)
        self.args = (f"{place}: {self}",)
        return self

    @property
    def parts(self) -> tuple[str, str]:
        """The place that `located_at` was given, if any, and the rest of the message."""
        return self._place, self._sentence or str(self)

    @property
    def kind(self) -> str:
        """The line that first raised the error. The errors of one line are of one kind."""
        frame, line = list(traceback.walk_tb(self.__traceback__))[-1]
        return f"{frame.f_globals.get('__name__')}:{line}"


def as_typed(key: str, value: object) -> str:
    """Return `key=value` so that bash and zsh pass it on as one word, unchanged."""
    return shlex.quote(f"{key}={value}")


def fixed_words(error: BaseException) -> str:
    """Return a library's message if it stands so in its source, and thus quotes no user's file."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return str(error) if frames and str(error) in frames[-1].f_code.co_consts else ""


def first_line(error: BaseException | None) -> str:
    """Return the first line of a library's error, to quote it."""
    return str(error).strip().partition("\n")[0]


def require_known_format(path: object, kind: str, version: int, newest: int) -> None:
    """Refuse a run, a model or an exported copy that a later release has written."""
    if version > newest:
        raise NeurofoldError(
            f"{path} is in {kind} format {version}, and this neurofold reads up to {newest}. "
            "Upgrade neurofold."
        )
