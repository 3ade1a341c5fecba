"""The analog channels of a C3D file, as Vicon and Qualisys write it, through ezc3d."""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.laboratory import c3d_process
from neurofold.io.formats.laboratory.inputs import Input, source_of_inputs
from neurofold.io.formats.libraries import require_library
from neurofold.io.limits import require_whole
from neurofold.io.source import Annotation, ChannelData, Source
from neurofold.io.spreadsheets.text import as_utf8
from neurofold.io.types import Entry

_BLOCK_BYTES, _KEY, _INTEL = 512, 0x50, 84
_LEAST_SECONDS, _BYTES_A_SECOND = 60, 200_000  # that ezc3d is given


def open_c3d(entry: Entry) -> Source:
    """Markers' paths are not read, and the channels of force plates are not signal."""
    require_library("ezc3d")
    _require_all_frames(entry.path)
    content = _read_apart(entry.path)
    samples, rate = content["samples"], float(content["rate"])
    names, units = (_texts(content[key]) + [""] * len(samples) for key in ("names", "units"))
    inputs = []
    for at, row in enumerate(samples):
        kind = "of a force plate" if at + 1 in content["force_plates"] else ""
        inputs.append(Input(names[at], units[at], rate, kind, is_empty=not row.any()))

    def load(rows: list[int]) -> ChannelData:
        return ChannelData(
            samples[rows], rate, annotations=_events(content, float(content["first_sample"]) / rate)
        )

    return source_of_inputs(inputs, load, entry)


def _read_apart(path: Path) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "analogs.npz")
        try:
            subprocess.run(
                [sys.executable, "-P", c3d_process.__file__, path, target],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=_LEAST_SECONDS + path.stat().st_size / _BYTES_A_SECOND,
                capture_output=True,
                check=True,
            )
        except subprocess.SubprocessError:
            raise NeurofoldError(
                "ezc3d cannot read it, so it is probably damaged. Copy or export it again."
            ) from None
        with np.load(target, allow_pickle=False) as arrays:
            return dict(arrays)


def _require_all_frames(path: Path) -> None:
    """ezc3d reads on past the end of a file that is cut short."""
    with path.open("rb") as stream:
        header = stream.read(_BLOCK_BYTES)
        if len(header) < _BLOCK_BYTES or header[1] != _KEY or not header[0]:
            raise NeurofoldError("its header is not that of a C3D file. Copy or export it again.")
        stream.seek((header[0] - 1) * _BLOCK_BYTES + 3)
        is_intel = stream.read(1) == bytes([_INTEL])
    points, analogs, first, last, _, scale, block = struct.unpack_from("<5HfH", header, 2)
    width = (
        4 if is_intel and scale < 0 else 2
    )  # the floats of other processors are not told, so the least is asked
    require_whole(
        path, (block - 1) * _BLOCK_BYTES + (last - first + 1) * (4 * points + analogs) * width
    )


def _texts(texts: np.ndarray) -> list[str]:
    return [as_utf8(str(text).encode(errors="surrogateescape").decode("latin-1")) for text in texts]


def _events(content: dict[str, np.ndarray], first_second: float) -> tuple[Annotation, ...]:
    """Such as `Left Foot Strike`, which also answers to `Foot Strike`."""
    minutes, seconds = content["event_times"].reshape(2, -1)
    labels = _texts(content["event_labels"])
    contexts = _texts(content["event_contexts"]) + [""] * len(labels)
    return tuple(
        Annotation(float(onset), 0, f"{context} {label}".strip(), (label,))
        for onset, label, context in zip(
            60 * minutes + seconds - first_second, labels, contexts, strict=False
        )
    )
