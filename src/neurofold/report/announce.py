"""What the user must know about the data before trusting a score."""

from collections import defaultdict
from collections.abc import Sequence

from neurofold.datasets.repeats import alike, said_once, some_of
from neurofold.notes import Note, read_notes
from neurofold.prep.store import StoreInfo
from neurofold.storage.runs import RunInfo
from neurofold.system.terminal import say, tell, warn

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
    if info.synthetic:
        say(
            "SYNTHETIC demo cohort: its scores say nothing about patients. Set data_dir for real data.",
            "yellow",
        )
    announce_exclusions(info.excluded)
    named = defaultdict(list)
    for finding in info.findings:
        if finding["recording"] not in info.excluded:
            named[finding["kind"]].append(finding["recording"])
    for kind, recordings in named.items():
        flaw = _FINDINGS_IN_WORDS.get(kind, f"have the finding {kind}")
        say(f"These recordings {flaw}, and are kept: {some_of(list(dict.fromkeys(recordings)))}.")
    announce_notes(info.notes)


def announce_exclusions(excluded: dict[str, str]) -> None:
    """One line for all recordings that are left out for the same kind of reason."""
    for (name, reason), *others in alike(excluded.items()):
        likewise = f" Likewise {some_of([other for other, _ in others])}." if others else ""
        warn(f"{name} is left out: {reason}{likewise}")


def announce_notes(notes: Sequence[Note]) -> None:
    """Of many notes of one kind, only the first and their number."""
    for note in read_notes(said_once(("", note) for note in notes)):
        tell(note)
