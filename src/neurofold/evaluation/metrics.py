"""Metrics as functions of confusion matrices, `(..., true, predicted)`, with the control class first.

An undefined value is NaN.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def ratio(part: Floats, whole: Floats) -> Floats:
    """`part / whole`, and NaN where the whole is zero."""
    return part / np.where(whole > 0, whole, np.nan)


def mean_of_defined(values: Floats, at_least: int = 1) -> Floats:
    """The mean over the last axis without its NaNs, and NaN if fewer than `at_least` values remain."""
    count = (~np.isnan(values)).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(count >= at_least, count, np.nan)


def patients_together(confusion: Floats) -> Floats:
    """Two classes: control, and any disorder."""
    if confusion.shape[-1] == 2:
        return confusion
    merge = np.eye(2)[np.minimum(np.arange(confusion.shape[-1]), 1)]
    return merge.T @ confusion @ merge


def confusion_metrics(confusion: Floats) -> dict[str, Floats]:
    """Each metric by name. Sensitivity and specificity set any disorder against control."""
    right = np.diagonal(confusion, axis1=-2, axis2=-1)
    actual, called = confusion.sum(axis=-1), confusion.sum(axis=-2)
    f1, merged = ratio(2 * right, actual + called), patients_together(confusion)
    return {
        "accuracy": ratio(right.sum(axis=-1), actual.sum(axis=-1)),
        "balanced_accuracy": mean_of_defined(ratio(right, actual), at_least=2),
        "sensitivity": ratio(merged[..., 1, 1], merged[..., 1, :].sum(axis=-1)),
        "specificity": ratio(merged[..., 0, 0], merged[..., 0, :].sum(axis=-1)),
        "f1": f1[..., 1] if confusion.shape[-1] == 2 else mean_of_defined(f1),
        "f1_weighted": ratio(np.nansum(f1 * actual, axis=-1), actual.sum(axis=-1)),
    }
