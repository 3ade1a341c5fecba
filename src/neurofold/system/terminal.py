"""What the user sees while a command runs. Markup is off: names and paths are the user's text."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from neurofold.notes import Note
from neurofold.system.streams import printable

console = Console(markup=False, highlight=False, emoji=False)


def say(message: str, style: str | None = None) -> None:
    """Print a message, and leave the wrapping to the terminal."""
    console.print(printable(message, console.encoding), style=style, soft_wrap=True)


def tell(note: Note) -> None:
    """Print a note, in yellow unless it is a mere remark."""
    say(note, None if note.is_remark else "yellow")


def warn(message: str) -> None:
    """Print a message as a warning."""
    tell(Note.warning(message))


def progress() -> Progress:
    """Return a progress bar that leaves no trace, and draws nothing into a log file."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
