"""What the user is told beside a result: a conversion, a loss, or a reason for doubt."""

from collections.abc import Iterable
from enum import Enum
from typing import Self


class Severity(Enum):
    """The value is how a note of this severity begins when it is shown or stored."""

    REMARK = ""
    WARNING = "Warning: "
    SYNTHETIC = "SYNTHETIC: "


class Note(str):
    """A sentence with a severity. As a string it is what users see, and what stores and run folders hold."""

    text: str
    severity: Severity

    def __new__(cls, text: str, severity: Severity = Severity.REMARK) -> Self:
        note = super().__new__(cls, severity.value + text)
        note.text, note.severity = text, severity
        return note

    def __getnewargs__(self) -> tuple[str, Severity]:  # type: ignore[override]
        return self.text, self.severity

    @classmethod
    def warning(cls, text: str) -> Self:
        return cls(text, Severity.WARNING)

    @property
    def is_remark(self) -> bool:
        return self.severity is Severity.REMARK


def read_notes(stored: Iterable[str]) -> list[Note]:
    """The notes that were stored as these strings."""
    notes = []
    for line in stored:
        severity = next(
            severity for severity in reversed(Severity) if line.startswith(severity.value)
        )
        notes.append(Note(line.removeprefix(severity.value), severity))
    return notes
