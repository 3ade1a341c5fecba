"""neurofold.dsp against its peers.

We take a batch on all cores; they take a signal at a time, as they offer.
"""

import importlib
import sys
from collections.abc import Iterator
from types import ModuleType

import numpy as np
import pywt
from scipy.signal import lfilter
from timing import SMALLEST, Row, agreement, best_time, print_table

from neurofold import dsp

TOLERANCE = 1e-12  # the peers stop after 498 iterations if it is not met


def peer(name: str) -> ModuleType | None:
    try:
        return importlib.import_module(name)
    except ImportError:
        print(f"Skipped: {name} is not installed.", file=sys.stderr)
        return None


def signals(*shape: int) -> np.ndarray:
    """Return EEG-like signals: red noise and two rhythms.

    They have unit energy, so that absolute and relative tolerances agree.
    """
    random = np.random.default_rng(0)
    shape = (min(2, shape[0]), *shape[1:]) if SMALLEST else shape
    x = lfilter([1, 1], [1, -0.9], random.normal(size=shape))
    for frequency in (0.04, 0.15):
        phases = random.random((*shape[:-1], 1))
        x += 3 * np.sin(2 * np.pi * (frequency * np.arange(shape[-1]) + phases))
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def vmd_rows() -> Iterator[Row]:
    for samples, count, repeats, target in ((256, 128, 1, 600), (4096, 16, 4, 200)):
        x = signals(count, samples)
        batch = np.tile(x, (repeats, 1))  # the peers' signals, often enough to time
        dsp.vmd(x)
        ours, modes = best_time(lambda: dsp.vmd(batch, tolerance=TOLERANCE, max_iterations=498), 25)
        for name, label, goal in (("vmdpy", "vmdpy", target), ("vmdrs_py", "vmdrs-py", 50)):
            if module := peer(name):
                theirs, found = best_time(
                    lambda: [module.VMD(row, 2000, 0, 3, 0, 1, TOLERANCE) for row in x], 2
                )
                ordered = [u[np.argsort(np.asarray(centres)[-1])] for u, _, centres in found]
                converged = np.array([len(centres) < 499 for _, _, centres in found])
                same = agreement(modes[: len(x)][converged], np.array(ordered)[converged], 1e-3)
                work = f"VMD, {len(batch)} × {samples:,} samples"
                yield Row(work, label, theirs * repeats / ours, goal, same)


def emd_rows() -> Iterator[Row]:
    for samples, count in ((256, 512), (4096, 64)):
        # The peer's tolerances are absolute, and made for microvolts.
        x = 1e4 * signals(count, samples)
        dsp.emd(x)
        ours, imfs = best_time(lambda: dsp.emd(x), 9)
        if module := peer("pyemd_rs"):
            theirs, found = best_time(lambda: [module.emd(row, max_imf=3)[0][:3] for row in x], 5)
            same = agreement(imfs[:, :3], found, 1e-6)
            yield Row(f"EMD, {samples:,} samples", "pyemd-rs", theirs / ours, 1.5, same)


def scalogram_rows() -> Iterator[Row]:
    x, frequencies = signals(32, 983), np.geomspace(0.5, 7.5, 227)
    scales, wavelet = 256 / frequencies, f"cmor{2 * (6 / (2 * np.pi)) ** 2:.6f}-1.0"
    # At its default precision, PyWavelets samples the widest wavelets too coarsely to agree.
    ours, _ = best_time(lambda: dsp.scalogram(x, 256, frequencies, width=227), 7)
    theirs, found = best_time(
        lambda: np.abs(pywt.cwt(x, scales, wavelet, method="fft", precision=16)[0])
    )
    columns = np.rint(np.linspace(0, 982, 227)).astype(int)
    expected = (2 * found / np.sqrt(scales)[:, None, None]).swapaxes(0, 1)[..., columns]
    same = agreement(dsp.scalogram(x, 256, frequencies, width=227), expected, 3e-2)
    work = "Scalogram, 983 samples to 227 × 227"
    yield Row(work, "PyWavelets, FFT method", theirs / ours, 10, same)


def memd_rows() -> Iterator[Row]:
    if module := peer("pysdkit"):
        x, sifter = 1e4 * signals(2, 8, 1000), module.MEMD()
        directions = sifter.direction_vectors(8)
        theirs, found = best_time(lambda: [sifter.fit_transform(signal) for signal in x], 1)
        dsp.memd(x[0])
        ours, imfs = best_time(lambda: dsp.memd(x, 20, directions=directions), 5)
        leading = [np.moveaxis(modes[:4], -1, 0) for modes in found]
        same = agreement(imfs[:, :, :4], leading, 1e-6)
        yield Row("MEMD, 8 × 1,000 samples", "PySDKit", theirs / ours, 50, same)


def dtcwt_rows() -> Iterator[Row]:
    # What the package still expects of NumPy 1.
    np.__dict__.update(
        asfarray=lambda a, dtype=float: np.asarray(a, dtype),
        issubsctype=lambda a, b: np.issubdtype(a.dtype, b),
    )
    if module := peer("dtcwt"):
        x = signals(128, 4096)
        ours, tree = best_time(lambda: dsp.dtcwt(x, 6), 7)
        theirs, found = best_time(lambda: module.Transform1d().forward(x.T, 6), 7)
        same = agreement(np.hstack(tree.highpasses), np.vstack(found.highpasses).T, 1e-10)
        yield Row("DTCWT, 128 × 4,096 samples", "dtcwt", theirs / ours, 1, same)


def rows() -> Iterator[Row]:
    for group in (vmd_rows, emd_rows, scalogram_rows, memd_rows, dtcwt_rows):
        yield from group()


if __name__ == "__main__":
    print_table(rows)
