"""What the user sees while a command runs. Markup is off: names and paths are the user's text."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from neurofold.notes import Note
from neurofold.system.streams import printable

console = Console(markup=False, highlight=False, emoji=False)


def say(message: str, style: str | None = None) -> None:
    console.print(printable(message, console.encoding), style=style, soft_wrap=True)


def tell(note: Note) -> None:
    say(note, None if note.is_remark else "yellow")


def warn(message: str) -> None:
    tell(Note.warning(message))


def progress() -> Progress:
    """A bar that leaves no trace, and draws nothing into a log file."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    return Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
