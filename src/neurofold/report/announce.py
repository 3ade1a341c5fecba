"""What the user must know about the data before trusting a score."""

from collections import defaultdict
from collections.abc import Sequence

from neurofold.datasets.findings import some_of, summarise
from neurofold.notes import Finding, Note
from neurofold.prep.store import StoreInfo
from neurofold.storage.runs import RunInfo
from neurofold.system.terminal import say, tell, warn

_SYNTHETIC = (
    "SYNTHETIC demo cohort: its scores say nothing about patients. Set data_dir for real data."
)
_FINDINGS_IN_WORDS = {
    "amplitude": "have an unusual amplitude",
    "bad_channel": "have a bad or copied channel",
    "clipped": "are clipped",
    "duplicate": "have a duplicate",
    "flat_channel": "have a flat channel",
    "mains": "were recorded with strong mains hum",
    "shared_stretch": "share a stretch of signal with another",
    "unfamiliar": "are unlike the training recordings",
}


def announce_data(info: RunInfo | StoreInfo) -> None:
    """Print whether the data is synthetic, what is left out or flawed, and the notes."""
    if info.synthetic:
        say(_SYNTHETIC, "yellow")
    announce_exclusions(info.excluded)
    flawed = defaultdict(list)
    for finding in info.findings:
        if finding.recording not in info.excluded:
            flawed[finding.kind].append(finding.recording)
    for kind, recordings in flawed.items():
        flaw = _FINDINGS_IN_WORDS.get(kind, f"have the finding {kind}")
        each_once = list(dict.fromkeys(recordings))
        say(f"These recordings {flaw}, and are kept: {some_of(each_once)}.")
    announce_notes(info.notes)


def announce_exclusions(excluded: dict[str, Finding]) -> None:
    """Print one line for all recordings that are left out for the same kind of reason."""
    for reason in summarise(excluded.values()):
        warn(f"{reason.recording} is left out: {reason}")


def announce_notes(notes: Sequence[Note]) -> None:
    """Print the notes. Of many of one kind, print only the first and their number."""
    findings = [Finding(note.kind or note, note.text, severity=note.severity) for note in notes]
    for finding in summarise(findings):
        tell(finding.as_note())
