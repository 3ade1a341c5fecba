"""Low-pass filtering by dropping a wavelet transform's finest levels."""

import dataclasses

import pywt

from neurofold.dsp.batches import Floats, require_count, require_positive
from neurofold.dsp.dual_tree import dtcwt, idtcwt


def drop_subbands_above(
    x: Floats, rate: float, cutoff: float, *, levels: int, wavelet: str | None
) -> Floats:
    """Invert the DWT with `wavelet`, or else the DTCWT, without the levels that lie wholly above `cutoff`."""
    require_count("levels", levels)
    require_positive("cutoff", cutoff)
    kept = [rate / 2 ** (level + 1) < cutoff for level in range(1, levels + 1)]
    if wavelet is None:
        tree = dtcwt(x, levels)
        highpasses = tuple(high * keep for high, keep in zip(tree.highpasses, kept, strict=True))
        return idtcwt(dataclasses.replace(tree, highpasses=highpasses))
    low, *details = pywt.wavedec(
        x, wavelet, level=min(levels, pywt.dwt_max_level(x.shape[-1], wavelet))
    )
    details = [detail * keep for detail, keep in zip(details[::-1], kept, strict=False)][::-1]
    return pywt.waverec([low, *details], wavelet)[..., : x.shape[-1]]
