"""The analog channels of a C3D file, as Vicon and Qualisys write it, through ezc3d."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.laboratory.inputs import Input, source_of_inputs
from neurofold.io.formats.libraries import require_library
from neurofold.io.limits import require_whole
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.spreadsheets.text import as_utf8
from neurofold.io.types import Entry

_BLOCK_BYTES, _KEY, _INTEL = 512, 0x50, 84


def open_c3d(entry: Entry) -> Source:
    """Markers' paths are not read, and the channels of force plates are not signal."""
    require_library("ezc3d")
    import ezc3d

    _require_all_frames(entry.path)
    content = ezc3d.c3d(str(entry.path))
    parameters, samples = content["parameters"], content["data"]["analogs"][0]
    rate = float(content["header"]["analogs"]["frame_rate"])
    names, units = (_texts(parameters["ANALOG"], key) + [""] * len(samples) for key in ("LABELS", "UNITS"))
    plates = set(np.ravel(_value(parameters, "FORCE_PLATFORM", "CHANNEL")) - 1)
    inputs = [
        Input(names[at], units[at], rate, "of a force plate" if at in plates else "", is_empty=not row.any())
        for at, row in enumerate(samples)
    ]
    annotations = _events(parameters, content["header"]["analogs"]["first_frame"] / rate) if inputs else ()
    return source_of_inputs(inputs, lambda rows: ChannelData(samples[rows], rate, annotations=annotations), entry)


def _require_all_frames(path: Path) -> None:
    """ezc3d reads on past the end of a file that is cut short."""
    with path.open("rb") as stream:
        header = stream.read(_BLOCK_BYTES)
        if len(header) < _BLOCK_BYTES or header[1] != _KEY or not header[0]:
            raise NeurofoldError("its header is not that of a C3D file. Copy or export it again.")
        stream.seek((header[0] - 1) * _BLOCK_BYTES + 3)
        is_intel = stream.read(1) == bytes([_INTEL])
    points, analogs, first, last, _, scale, block = struct.unpack_from("<5HfH", header, 2)
    width = 4 if is_intel and scale < 0 else 2  # the floats of other processors are not told, so the least is asked
    require_whole(path, (block - 1) * _BLOCK_BYTES + (last - first + 1) * (4 * points + analogs) * width)


def _value(parameters: Any, group: str, key: str) -> Any:
    return parameters[group][key]["value"] if group in parameters and key in parameters[group] else []


def _texts(group: Any, key: str) -> list[str]:
    """A list of over 255 goes on in KEY2 and KEY3."""
    texts = [text for part in (key, f"{key}2", f"{key}3") if part in group for text in group[part]["value"]]
    return [as_utf8(str(text).encode(errors="surrogateescape").decode("latin-1")) for text in texts]


def _events(parameters: Any, first_second: float) -> tuple[Annotation, ...]:
    """Such as `Left Foot Strike`, which also answers to `Foot Strike`."""
    times = np.reshape(_value(parameters, "EVENT", "TIMES"), (2, -1))  # minutes and seconds
    if not times.size:
        return ()
    labels = _texts(parameters["EVENT"], "LABELS")
    contexts = _texts(parameters["EVENT"], "CONTEXTS") + [""] * len(labels)
    return tuple(
        Annotation(float(60 * minutes + seconds - first_second), 0, f"{context} {label}".strip(), (label,))
        for (minutes, seconds), label, context in zip(times.T, labels, contexts, strict=False)
    )
