"""BrainVision's header, data and marker files, through MNE."""

import dataclasses
import re
from pathlib import Path, PureWindowsPath

from neurofold.errors import NeurofoldError
from neurofold.io.channels import reference_named
from neurofold.io.formats.mne_objects import (
    annotations_of,
    in_stated_units,
    kinds_by_unit,
    load_raw,
    quiet_mne,
)
from neurofold.io.gaps import LARGE_LOSS, truncation
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.spreadsheets.text import as_utf8
from neurofold.io.types import Entry
from neurofold.notes import Finding

_CONVERTED_BY_MNE = ("V", "mV", "µV", "uV", "nV", "µS", "uS")
_MANY_MARKERS = 5  # so many beyond the end are not strays, but show that the samples stop early


def companions(path: Path) -> list[Path]:
    """The data file, and the marker file if there is one."""
    header = _read_header(path)
    markers = _beside(path, header, "MarkerFile", ".vmrk")
    return [_beside(path, header, "DataFile", ".eeg"), *([markers] if markers.exists() else [])]


def open_brainvision(entry: Entry) -> Source:
    """A trio that was renamed is read under its new name, and lost or stray markers cost only themselves."""
    import mne

    header = _read_header(entry.path)
    if header.get("DataFormat") == "ASCII" and header.get("DataOrientation") == "VECTORIZED":
        raise NeurofoldError(
            "its samples are text with a row for each channel. Export it in the binary format."
        )
    count = header.get("NumberOfChannels", "").lstrip("+")
    if (
        count.isdigit() and int(count) and f"Ch{int(count)}" not in header
    ):  # MNE would make room for them all
        raise NeurofoldError(
            f"its header promises {int(count):,} channels, and describes fewer. Copy it again."
        )
    data = _beside(entry.path, header, "DataFile", ".eeg")
    with quiet_mne():
        raw = mne.io.read_raw_brainvision(
            entry.path, overrides={"data_fname": data.absolute(), "marker_fname": False}
        )
    rate = float(raw.info["sfreq"])
    annotations, marker_losses = _markers(entry.path, header, rate)
    losses = (
        _check_length(header, entry.path.suffix == ".ahdr", data, raw.n_times, rate, annotations)
        + marker_losses
    )
    notes: tuple[Finding, ...] = ()
    if data.name != PureWindowsPath(header.get("DataFile", "")).name:
        # The old name is not given: it is often the patient's.
        notes = (
            Finding(
                "renamed_files",
                "BrainVision files were renamed after recording; those with the header's own name are used.",
            ),
        )
    # Each channel is described as name, reference, resolution, unit.
    fields = [
        [*header[f"Ch{number + 1}"].split(","), "", "", ""] for number in range(len(raw.ch_names))
    ]
    units = [field[3].strip() or "µV" for field in fields]

    def load(rows: list[int]) -> ChannelData:
        is_float = "INT" not in header.get("BinaryFormat", "")
        loaded = dataclasses.replace(
            load_raw(raw, rows),
            annotations=annotations,
            notes=notes,
            losses=losses,
            may_have_nans=is_float,
        )
        return in_stated_units(
            loaded, [units[at] for at in rows], _CONVERTED_BY_MNE, entry.options["unit"]
        )

    references = [reference_named(field[1]) for field in fields]
    return Source(kinds_by_unit(raw, units), load, max(references, key=references.count))


def _read_header(path: Path) -> dict[str, str]:
    """The first value of each key: later sections use `Ch1` again, for its position."""
    with path.open("rb") as stream:
        text = as_utf8(stream.read(1 << 20).decode("latin-1"))
    return {
        key: value.strip() for key, value in reversed(re.findall(r"^(\w+) *=(.*)$", text, re.M))
    }


def _beside(path: Path, header: dict[str, str], key: str, usual_ending: str) -> Path:
    """The file with the header's own stem, or failing that the one that the header names."""
    named = PureWindowsPath(header.get(key, ""))
    same_stem = path.with_suffix(named.suffix or usual_ending)
    choices = [
        same_stem,
        *([path.with_name(named.name)] if named.name else []),
        path.with_suffix(usual_ending),
    ]
    return next((choice for choice in choices if choice.exists()), same_stem)


def _markers(
    path: Path, header: dict[str, str], rate: float
) -> tuple[tuple[Annotation, ...], tuple[Finding, ...]]:
    """The annotations, and what to say if they are lost."""
    import mne

    markers = _beside(path, header, "MarkerFile", ".vmrk")
    if not markers.exists():
        loss = Finding("missing_markers", "its marker file is missing, so it has no markers.")
        return (), (loss,) if header.get("MarkerFile") else ()
    try:
        with quiet_mne():
            return annotations_of(mne.read_annotations(markers, sfreq=rate)), ()
    except (ValueError, LookupError, OSError):
        loss = Finding("damaged_markers", "its marker file cannot be read, so it has no markers.")
        return (), (loss,)


def _check_length(
    header: dict[str, str],
    has_extra_channel: bool,
    data: Path,
    samples: int,
    rate: float,
    annotations: tuple[Annotation, ...],
) -> tuple[Finding, ...]:
    seconds, promised = samples / rate, int(header.get("DataPoints") or 0)
    beyond = [annotation.onset for annotation in annotations if annotation.onset > seconds]
    if len(beyond) >= max(_MANY_MARKERS, LARGE_LOSS * len(annotations)) and seconds < (
        1 - LARGE_LOSS
    ) * max(beyond):
        raise NeurofoldError(
            f"it is truncated, or has another recording's markers: it holds {seconds:,.6g} s, and {len(beyond)} "
            f"markers go on until {max(beyond):,.6g} s. Copy it again, or remove its marker file."
        )
    channels = int(header["NumberOfChannels"]) + has_extra_channel
    frame = channels * (2 if "16" in header.get("BinaryFormat", "") else 4)
    is_ragged = header.get("DataFormat") == "BINARY" and data.stat().st_size % frame > 0
    if header.get("DataOrientation") == "VECTORIZED" and (is_ragged or samples < promised):
        raise NeurofoldError(
            "it is truncated, and its channels follow one another, so some are lost. Copy it again."
        )
    message = f"it ends in the middle of a sample; the first {seconds:,.6g} s are used."
    ragged = (Finding("ragged_end", message),) if is_ragged else ()
    return truncation(seconds, promised / rate) or ragged
