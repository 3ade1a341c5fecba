"""What the user must know about the data before trusting a score."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from neurofold.datasets.findings import some_of, summarise
from neurofold.notes import Finding, Note
from neurofold.prep.store import StoreInfo
from neurofold.storage.files import digest
from neurofold.storage.runs import RunInfo
from neurofold.system.terminal import say, tell

_ANNOUNCED = "_NEUROFOLD_ANNOUNCED"  # the variable that hands the folder to other processes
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
    "repaired_channel": "have a bad channel that is interpolated or masked",
    "shared_stretch": "share a stretch of signal with another",
    "unfamiliar": "are unlike the training recordings",
}


@contextmanager
def announcing_once() -> Iterator[None]:
    """Let the jobs in the block say each thing about a cohort once between them.

    They may be other processes, so what was said is kept as empty files in a temporary folder.
    """
    with tempfile.TemporaryDirectory(prefix="neurofold-", ignore_cleanup_errors=True) as folder:
        os.environ[_ANNOUNCED] = folder
        try:
            yield
        finally:
            os.environ.pop(_ANNOUNCED, None)


def announce_data(info: RunInfo | StoreInfo, of_the_job: Collection[Note] = ()) -> None:
    """Print whether the data is synthetic, its modality, what is left out or flawed, and the notes.

    The notes `of_the_job` are not about the cohort, and are printed for each job that has them.
    """
    if info.synthetic and _is_new(info, _SYNTHETIC):
        say(_SYNTHETIC, "yellow")
    if _is_new(info, modality := f"The signal is {info.preparation.modality.words}."):
        say(modality)
    for note in [*_exclusion_notes(info.excluded), *_flaw_notes(info), *_folded(info.notes)]:
        if note in of_the_job or _is_new(info, note):
            tell(note)


def announce_exclusions(excluded: dict[str, Finding]) -> None:
    """Print one line for all recordings that are left out for the same kind of reason."""
    for note in _exclusion_notes(excluded):
        tell(note)


def announce_notes(notes: Sequence[Note]) -> None:
    """Print the notes. Of many of one kind, print only the first and their number."""
    for note in _folded(notes):
        tell(note)


def _is_new(info: RunInfo | StoreInfo, text: str) -> bool:
    """Return whether no job has said this of the cohort yet, and record that one now has."""
    folder = os.environ.get(_ANNOUNCED)
    if not folder:
        return True
    try:
        Path(folder, digest([info.data_digest, text])).touch(exist_ok=False)
    except OSError as error:  # a job that cannot reach the folder says everything
        return not isinstance(error, FileExistsError)
    return True


def _exclusion_notes(excluded: dict[str, Finding]) -> Iterator[Note]:
    for reason in summarise(excluded.values()):
        yield Note.warning(f"{reason.recording} is left out: {reason}")


def _flaw_notes(info: RunInfo | StoreInfo) -> Iterator[Note]:
    flawed = defaultdict(list)
    for finding in info.findings:
        if finding.recording not in info.excluded:
            flawed[finding.kind].append(finding.recording)
    for kind, recordings in flawed.items():
        flaw = _FINDINGS_IN_WORDS.get(kind, f"have the finding {kind}")
        each_once = list(dict.fromkeys(recordings))
        yield Note(f"These recordings {flaw}, and are kept: {some_of(each_once)}.")


def _folded(notes: Sequence[Note]) -> list[Note]:
    findings = [Finding(note.kind or note, note.text, severity=note.severity) for note in notes]
    return [finding.as_note() for finding in summarise(findings)]
