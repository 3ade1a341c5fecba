"""What MNE does not check or tell of an EDF or BDF file. The patient's fields are never read."""

import bisect
import re
from dataclasses import dataclass
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.io.gaps import truncation
from neurofold.io.limits import require_whole
from neurofold.io.source import Annotation
from neurofold.notes import Finding

_BLOCK = 256
_ANNOTATION = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclass(frozen=True)
class EdfHeader:
    labels: list[str]
    units: list[str]
    samples: list[int]  # of each channel, in a record
    records: int  # that the file holds whole
    seconds: float  # of a record
    sample_bytes: int
    may_pause: bool  # EDF+D
    losses: tuple[Finding, ...]

    @property
    def signals(self) -> list[int]:
        """The positions of all channels but the annotations."""
        return [at for at, label in enumerate(self.labels) if not label.endswith("DF Annotations")]


def read_edf_header(path: Path) -> EdfHeader:
    """Raises if the file is not what its name says, has no signal, or lacks a large part."""
    with path.open("rb") as stream:
        fixed = stream.read(_BLOCK)
        try:
            promised, count = int(fixed[236:244].strip(b" \0")), int(fixed[252:].strip(b" \0"))
            seconds = float(fixed[244:252].strip(b" \0"))
            require_whole(path, _BLOCK * (count + 1))
            fields = stream.read(_BLOCK * max(count, 0)).decode("latin-1")

            def column(offset: int, width: int) -> list[str]:
                return [
                    fields[offset * count + at * width :][:width].strip(" \0")
                    for at in range(count)
                ]

            labels, units, samples = (
                column(0, 16),
                column(96, 8),
                [int(cell) for cell in column(216, 8)],
            )
        except ValueError:
            raise NeurofoldError(
                "its header is not that of an EDF or BDF file. Export it again."
            ) from None
    if all(label.endswith("DF Annotations") for label in labels):
        raise NeurofoldError(
            "it holds only annotations, such as sleep stages. List the file that holds the signal."
        )
    ending, sample_bytes = (".bdf", 3) if fixed[:1] == b"\xff" else (".edf", 2)
    if path.suffix.lower() != ending:
        raise NeurofoldError(f"it is in {ending[1:].upper()} format. Rename it to end in {ending}.")
    records, rest = divmod(path.stat().st_size - _BLOCK * (count + 1), sum(samples) * sample_bytes)
    if not records:
        raise NeurofoldError(
            "it is truncated: it has a header and no samples. Copy or export it again."
        )
    losses = truncation(records * seconds, promised * seconds)
    if promised < records or (rest and not losses):
        # The count is written last, so a recorder that is switched off leaves -1, 0 or an earlier one.
        held = records * seconds
        message = f"it was not closed properly; the {held:,.6g} s that it holds whole are used."
        losses = (Finding("not_closed", message),)
    return EdfHeader(
        labels, units, samples, records, seconds, sample_bytes, fixed[193:197] == b"DF+D", losses
    )


def annotations_with_pauses(path: Path, header: EdfHeader) -> list[Annotation] | None:
    """A boundary for each pause, and the annotations timed as if the pauses were cut out. None without a pause."""
    if not header.may_pause or len(header.signals) == len(header.labels):
        return None
    starts, stated = _read_annotations(path, header)
    pauses = [
        at
        for at in range(1, len(starts))
        if abs(starts[at] - starts[at - 1] - header.seconds) > 1e-3
    ]
    if not pauses:
        return None

    def without_pauses(time: float) -> float:
        record = max(bisect.bisect_right(starts, time) - 1, 0)
        return record * header.seconds + min(time - starts[record], header.seconds)

    annotations = [Annotation(record * header.seconds, 0.0, "boundary") for record in pauses]
    for annotation in stated:
        onset, end = (
            without_pauses(annotation.onset),
            without_pauses(annotation.onset + annotation.duration),
        )
        annotations.append(Annotation(onset, end - onset, annotation.name))
    return annotations


def _read_annotations(path: Path, header: EdfHeader) -> tuple[list[float], list[Annotation]]:
    """When each record starts, which its first annotation tells, and the annotations that have a text."""
    places = [at for at in range(len(header.labels)) if at not in header.signals]
    starts: list[float] = []
    annotations: list[Annotation] = []
    with path.open("rb") as stream:
        for record in range(header.records):
            found = []
            for at in places:
                before = record * sum(header.samples) + sum(header.samples[:at])
                stream.seek(_BLOCK * (len(header.labels) + 1) + before * header.sample_bytes)
                found += _ANNOTATION.findall(
                    stream.read(header.samples[at] * header.sample_bytes).decode("latin-1")
                )
            starts.append(float(found[0][0]) if found else starts[-1] + header.seconds)
            for onset, duration, texts in found:
                names = filter(None, texts.split("\x14"))
                annotations += [
                    Annotation(float(onset), float(duration or 0), name) for name in names
                ]
    return starts, annotations
