"""BrainVision's header, data and marker files, through MNE."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from neurofold.errors import NeurofoldError
from neurofold.io.channels import reference_named
from neurofold.io.formats.mne_objects import (
    annotations_of,
    day_of,
    quiet_mne,
    read_quietly,
    source_from_untyped,
    with_units,
)
from neurofold.io.limits import LARGE_LOSS, read_start, truncation
from neurofold.io.recordings import DATE, Annotation, ChannelData, Entry, Source
from neurofold.io.spreadsheets.text_and_numbers import as_utf8
from neurofold.notes import Finding

_CONVERTED_BY_MNE = ("V", "mV", "µV", "uV", "nV", "µS", "uS")
_MANY_MARKERS = 5  # so many beyond the end are not strays, but show that the samples stop early
# The old name is not given: it is often the patient's.
_RENAMED = Finding(
    "renamed_files",
    "BrainVision files were renamed after recording; those with the header's own name are used.",
)


def companions(path: Path) -> list[Path]:
    """Return the data file, and the marker file if there is one."""
    header = _read_header(path)
    data = _beside(path, header, "DataFile", ".eeg")
    markers = _beside(path, header, "MarkerFile", ".vmrk")
    return [data, markers] if markers.exists() else [data]


def open_brainvision(entry: Entry) -> Source:
    """Open a trio of files, even a renamed one. Lost or stray markers cost only themselves."""
    header = _read_header(entry.path)
    _require_readable(header)
    data = _beside(entry.path, header, "DataFile", ".eeg")
    overrides = {"data_fname": data.absolute(), "marker_fname": False}
    raw = read_quietly("read_raw_brainvision", entry.path, overrides=overrides)
    sfreq = float(raw.info["sfreq"])
    annotations, day, marker_losses = _read_markers(entry.path, header, sfreq)
    _require_markers_within(annotations, raw.n_times / sfreq)
    losses = _check_length(entry.path, header, data, raw.n_times, sfreq) + marker_losses
    is_renamed = data.name != PureWindowsPath(header.get("DataFile", "")).name

    def complete(loaded: ChannelData) -> ChannelData:
        return replace(
            loaded,
            annotations=annotations,
            notes=(_RENAMED,) if is_renamed else (),
            losses=losses,
            header=loaded.header | {DATE: day},
            may_have_nans="INT" not in header.get("BinaryFormat", ""),
        )

    units = []
    references = []
    for index in range(len(raw.ch_names)):
        # Each channel is described as name, reference, resolution, unit.
        fields = (header[f"Ch{index + 1}"] + ",,,").split(",")
        references.append(reference_named(fields[1]))
        units.append(fields[3].strip() or "µV")
    source = source_from_untyped(raw).corrected(complete)
    source = replace(source, reference=max(references, key=references.count))
    return with_units(source, entry, units, _CONVERTED_BY_MNE, entry.options["unit"])


def _read_header(path: Path) -> dict[str, str]:
    """Return the first value of each key: later sections use `Ch1` again, for its position."""
    text = as_utf8(read_start(path, 1 << 20).decode("latin-1"))
    pairs = re.findall(r"^(\w+) *=(.*)$", text, re.M)
    return {key: value.strip() for key, value in reversed(pairs)}


def _require_readable(header: dict[str, str]) -> None:
    """Raise for the headers that MNE would fail on."""
    if header.get("DataFormat") == "ASCII" and header.get("DataOrientation") == "VECTORIZED":
        raise NeurofoldError(
            "its samples are text with a row for each channel. Export it in the binary format."
        )
    count = header.get("NumberOfChannels", "").lstrip("+")
    # MNE would make room for them all.
    if count.isdigit() and int(count) and f"Ch{int(count)}" not in header:
        raise NeurofoldError(
            f"its header promises {int(count):,} channels, and describes fewer. Copy it again."
        )


def _beside(path: Path, header: dict[str, str], key: str, usual_ending: str) -> Path:
    """Return the file with the header's own stem, or failing that the one that the header names."""
    named = PureWindowsPath(header.get(key, ""))
    choices = [path.with_suffix(named.suffix or usual_ending), path.with_suffix(usual_ending)]
    if named.name:
        choices.insert(1, path.with_name(named.name))
    return next((choice for choice in choices if choice.exists()), choices[0])


def _read_markers(
    path: Path, header: dict[str, str], sfreq: float
) -> tuple[tuple[Annotation, ...], str, tuple[Finding, ...]]:
    """Return the annotations, the day of the recording, and what to say if they are lost."""
    import mne

    markers = _beside(path, header, "MarkerFile", ".vmrk")
    if not markers.exists():
        loss = Finding("missing_markers", "its marker file is missing, so it has no markers.")
        return (), "", (loss,) if header.get("MarkerFile") else ()
    try:
        with quiet_mne():
            stated = mne.read_annotations(markers, sfreq=sfreq)
        return annotations_of(stated), day_of(stated.orig_time), ()
    except (ValueError, LookupError, OSError):
        loss = Finding("damaged_markers", "its marker file cannot be read, so it has no markers.")
        return (), "", (loss,)


def _require_markers_within(annotations: tuple[Annotation, ...], seconds: float) -> None:
    """Raise if many markers lie far beyond the last sample."""
    beyond = [annotation.onset for annotation in annotations if annotation.onset > seconds]
    are_many = len(beyond) >= max(_MANY_MARKERS, LARGE_LOSS * len(annotations))
    if are_many and seconds < (1 - LARGE_LOSS) * max(beyond):
        raise NeurofoldError(
            f"it is truncated, or has another recording's markers: it holds {seconds:,.6g} s, "
            f"and {len(beyond)} markers go on until {max(beyond):,.6g} s. "
            "Copy it again, or remove its marker file."
        )


def _check_length(
    path: Path, header: dict[str, str], data: Path, n_times: int, sfreq: float
) -> tuple[Finding, ...]:
    """Return what to say of a data file that ends early. Raise if that loses whole channels."""
    seconds = n_times / sfreq
    promised = int(header.get("DataPoints") or 0)
    n_channels = int(header["NumberOfChannels"]) + (path.suffix == ".ahdr")  # which hides one
    sample_bytes = 2 if "16" in header.get("BinaryFormat", "") else 4
    is_binary = header.get("DataFormat") == "BINARY"
    is_ragged = is_binary and data.stat().st_size % (n_channels * sample_bytes) > 0
    if header.get("DataOrientation") == "VECTORIZED" and (is_ragged or n_times < promised):
        raise NeurofoldError(
            "it is truncated, and its channels follow one another, so some are lost. Copy it again."
        )
    losses = truncation(seconds, promised / sfreq)
    if is_ragged and not losses:
        message = f"it ends in the middle of a sample; the first {seconds:,.6g} s are used."
        return (Finding("ragged_end", message),)
    return losses
