"""What the user is told beside a result: findings as data, and notes as the text shown."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Self


class Severity(StrEnum):
    """How much a finding or a note matters."""

    REMARK = auto()
    WARNING = auto()
    SYNTHETIC = auto()  # the result says nothing about patients
    DOUBT = auto()  # the recording is used, and its score deserves less trust
    FLAW = auto()  # likewise, and its signal is too poor for a clinic's reference
    OBJECTION = auto()  # a saved run gives the recording no label
    FAULT = auto()  # the recording or the cohort cannot be used


PREFIXES = {Severity.WARNING: "Warning: ", Severity.SYNTHETIC: "SYNTHETIC: "}


class Note(str):
    """A sentence as users see it. Of many notes of one `kind`, a terminal shows only the first."""

    text: str
    severity: Severity
    kind: str

    def __new__(cls, text: str, severity: Severity = Severity.REMARK, kind: str = "") -> Self:
        note = super().__new__(cls, PREFIXES.get(severity, "") + text)
        note.text = text
        note.severity = severity
        note.kind = kind
        return note

    def __getnewargs__(self) -> tuple[str, Severity]:  # type: ignore[override]
        return self.text, self.severity

    @classmethod
    def warning(cls, text: str, kind: str = "") -> Self:
        """Return a note that is shown as a warning."""
        return cls(text, Severity.WARNING, kind)

    @property
    def is_remark(self) -> bool:
        """Whether the note only informs."""
        return self.severity is Severity.REMARK


@dataclass(frozen=True)
class Finding:
    """Something that was found in recordings or in a cohort: a conversion, a loss or a fault.

    Code tells findings apart by their `kind` and `severity`, and never by their `message`. It may
    fold equal messages together, so that each is shown once, but it does not read them.
    """

    kind: str  # equal for findings that differ only in their names and numbers
    message: str
    recordings: tuple[str, ...] = ()  # none, if it is true of the cohort or of a whole format
    severity: Severity = Severity.REMARK
    place: str = ""  # the file, row or recording that is named before the message

    @classmethod
    def fault(cls, kind: str, message: str, *recordings: str, place: str = "") -> Self:
        """Return a finding that stops a run. Leaving out `recordings`, if it has any, mends it."""
        return cls(kind, message, recordings, Severity.FAULT, place)

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message

    @property
    def recording(self) -> str:
        """The first recording that the finding is about, or an empty string."""
        return self.recordings[0] if self.recordings else ""

    def about(self, recording: str) -> Self:
        """Return the finding as one of this recording alone, which it names when it is shown."""
        return replace(self, recordings=(recording,), place=recording)

    def as_note(self) -> Note:
        """Return the finding as text."""
        return Note(str(self), self.severity, self.kind)
