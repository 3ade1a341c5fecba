"""What MNE does not check or tell of an EDF or BDF file. The patient's fields are never read."""

import re
from dataclasses import dataclass
from pathlib import Path

from neurofold.errors import NeurofoldError
from neurofold.recordings.limits import require_values, require_whole

_BLOCK = 256


@dataclass(frozen=True)
class EdfHeader:
    units: list[str]  # of each channel but the annotations
    gaps: list[float]  # the seconds of signal after which the recording was paused


def read_edf_header(path: Path) -> EdfHeader:
    with path.open("rb") as stream:
        fixed = stream.read(_BLOCK)
        try:
            records, seconds, count = (
                int(fixed[236:244].strip(b" \0")),
                float(fixed[244:252].strip(b" \0")),
                int(fixed[252:].strip(b" \0")),
            )
            require_whole(path, _BLOCK * (count + 1))
            fields = stream.read(_BLOCK * max(count, 0)).decode("latin-1")

            def column(offset: int, width: int) -> list[str]:
                return [fields[offset * count + at * width :][:width].strip(" \0") for at in range(count)]

            labels, units, samples = column(0, 16), column(96, 8), [int(cell) for cell in column(216, 8)]
        except ValueError:
            raise NeurofoldError("its header is not that of an EDF or BDF file. Export it again.") from None
        width = 3 if fixed[:1] == b"\xff" else 2
        require_whole(path, _BLOCK * (count + 1) + max(records, 1) * sum(samples) * width)
        require_values(records * max(samples, default=0) * count)
        is_annotation = [label.endswith("DF Annotations") for label in labels]
        gaps = []
        if fixed[193:197] == b"DF+D" and any(is_annotation):
            # Discontinuous: each record's annotations begin with its time.
            first, expected = _BLOCK * (count + 1) + sum(samples[: is_annotation.index(True)]) * width, None
            for record in range(records):
                stream.seek(first + record * sum(samples) * width)
                onset = float(re.split(b"[\x14\x15]", stream.read(32))[0])
                if expected is not None and abs(onset - expected) > 1e-3:
                    gaps.append(record * seconds)
                expected = onset + seconds
    return EdfHeader([unit for unit, skip in zip(units, is_annotation, strict=True) if not skip], gaps)
