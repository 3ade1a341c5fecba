"""Detect ALS and related disorders from EMG and EEG.

The public Python interface is the names below and those of `neurofold.dsp`. All else may change.
"""

from typing import TYPE_CHECKING, Any

from neurofold.errors import NeurofoldError

if TYPE_CHECKING:
    from neurofold.workflows.prediction import Prediction, predict

__all__ = ["NeurofoldError", "Prediction", "predict"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts at once.
    if name in __all__:
        from neurofold.workflows import prediction

        return getattr(prediction, name)
    raise AttributeError(f"module 'neurofold' has no attribute {name!r}")
