"""What can be wrong with a signal that reads well, as judged from the measures of its acquisition."""

from itertools import compress

import numpy as np

from neurofold.datasets.acquisition import Acquisition
from neurofold.io.recordings import RecordingData
from neurofold.io.samples import blocks
from neurofold.notes import Finding, Severity
from neurofold.storage.exclusions import Exclusion

_FLAT = 0.9  # the share of samples that equal the one before
_CLIPPED = 0.001  # the share of samples that stay at the highest or lowest value
_FEWEST_CLIPPED = 5  # samples
_LOUD_HUM = 0.1  # the share of the power
_PLAUSIBLE = (0.1, 10_000.0)  # SD in µV


def typical_amplitude(recording: RecordingData) -> float:
    """Return the median SD of the channels that have a signal, in µV."""
    by_block = [
        (block.shape[1], block.mean(axis=1), block.var(axis=1)) for block in blocks(recording.data)
    ]
    lengths, means, variances = map(np.array, zip(*by_block, strict=True))
    weights = lengths / lengths.sum()
    spreads = np.sqrt(weights @ (variances + (means - weights @ means) ** 2))
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def check_quality(
    name: str, recording: RecordingData, acquisition: Acquisition, amplitude: float
) -> list[Finding]:
    """Return the findings of one recording. `amplitude` is its `typical_amplitude`."""
    is_flat = acquisition.flat_shares > _FLAT
    if is_flat.all():
        message = f"it is dead: {acquisition.flat_shares.mean():.1%} of it is flat."
        return [Finding.fault(Exclusion.DEAD, message, name)]

    findings = []
    if is_flat.any():
        channels = ", ".join(compress(recording.channels, is_flat))
        findings.append(Finding("flat_channel", f"{channels} is flat.", (name,), Severity.FLAW))
    clipped = np.where(is_flat, 0, acquisition.clipped_shares)
    is_clipped = clipped > max(_CLIPPED, _FEWEST_CLIPPED / recording.data.shape[1])
    if is_clipped.any():
        channels = ", ".join(compress(recording.channels, is_clipped))
        message = f"{channels} saturates for up to {clipped.max():.1%} of the time."
        findings.append(Finding("clipped", message, (name,), Severity.FLAW))
    for mains, share in acquisition.hum_shares.items():
        if share > _LOUD_HUM:
            message = f"{mains:g} Hz hum is {share:.0%} of its power; add signal.mains={mains:g}."
            findings.append(Finding("mains", message, (name,), Severity.DOUBT))
            break
    if not _PLAUSIBLE[0] <= amplitude <= _PLAUSIBLE[1]:
        message = f"an SD of {amplitude:.3g} µV is implausible; check its unit."
        findings.append(Finding("amplitude", message, (name,), Severity.DOUBT))
    return findings
