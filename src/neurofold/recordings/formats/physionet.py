"""WFDB records, through wfdb."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.recordings.channels import pick
from neurofold.recordings.limits import require_values, require_whole
from neurofold.recordings.types import Entry, Recording
from neurofold.recordings.units import microvolts_in

_BYTES_A_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "212": 1.5, "24": 3, "32": 4}
_LOWEST = -32768


def header_lines(path: Path) -> list[str]:
    with path.open("rb") as stream:
        return [line.strip() for line in stream.read(1 << 20).decode("latin-1").splitlines() if line.strip()]


def companions(path: Path) -> list[Path]:
    names = [line.split()[0] for line in header_lines(path) if not line.startswith("#")][1:]
    return [path.with_name(name) for name in dict.fromkeys(names) if re.fullmatch(r"[\w-]+\.\w+", name)]


def read(entry: Entry, channels: Sequence[str] | None) -> Recording:
    import wfdb

    name = str(entry.path.absolute().with_suffix(""))
    header = wfdb.rdheader(name)
    if isinstance(header, wfdb.MultiRecord):
        raise NeurofoldError("it is a multi-segment WFDB record. List its segments as recordings of their own.")
    for file in set(header.file_name):
        own = [at for at, other in enumerate(header.file_name) if other == file]
        size = sum(_BYTES_A_SAMPLE.get(header.fmt[at], 0) for at in own) * (header.sig_len or 0)
        require_whole(entry.path.with_name(file), int(size) + (header.byte_offset[own[0]] or 0))
    require_values((header.sig_len or 0) * header.n_sig)
    signals = [at for at, unit in enumerate(header.units) if microvolts_in(unit)]
    if not signals:
        raise NeurofoldError(f"none of its units ({', '.join(header.units)}) is a voltage. Correct its header.")
    names = [header.sig_name[at] or f"ch{at + 1}" for at in signals]
    picked = pick(names, channels)
    record = wfdb.rdrecord(name, channels=[signals[at] for at in picked], physical=False)
    digital, values = record.d_signal.T, record.dac().T
    for row, counts, gain, baseline in zip(values, digital, record.adc_gain, record.baseline, strict=True):
        # WFDB's code for a missing sample is also what an amplifier writes when it saturates.
        is_lowest = counts == _LOWEST
        if is_lowest.any() and np.abs(counts[~is_lowest]).max(initial=0) > -0.9 * _LOWEST:
            row[is_lowest] = (_LOWEST - baseline) / gain
    scales = np.array([microvolts_in(unit) for unit in record.units])
    return Recording(values * scales[:, None], float(record.fs), tuple(names[at] for at in picked))
