"""Detect ALS and related disorders from EMG and EEG.

The public Python interface is the names below, and those of `neurofold.dsp` and
`neurofold.lightning`. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from neurofold.errors import NeurofoldError

if TYPE_CHECKING:
    from neurofold.api.experiments import cross_validate
    from neurofold.api.prediction import predict
    from neurofold.api.recording import Recording
    from neurofold.api.results import Comparison, Result, compare
    from neurofold.api.trained_models import load_model
    from neurofold.api.validation import validate
    from neurofold.inference.prediction import Prediction

    __version__: str

__all__ = [
    "Comparison",
    "NeurofoldError",
    "Prediction",
    "Recording",
    "Result",
    "compare",
    "cross_validate",
    "load_model",
    "predict",
    "validate",
]

# Each is imported on first use, so that the command line starts at once.
_DEFINED_IN = {
    "Comparison": "api.results",
    "Prediction": "inference.prediction",
    "Recording": "api.recording",
    "Result": "api.results",
    "compare": "api.results",
    "cross_validate": "api.experiments",
    "load_model": "api.trained_models",
    "predict": "api.prediction",
    "validate": "api.validation",
}


def __getattr__(name: str) -> Any:
    """Import a public name, or look up the version, when it is asked for."""
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("neurofold")
    if name == "lightning":
        return importlib.import_module("neurofold.lightning")
    if name in _DEFINED_IN:
        module = importlib.import_module(f"neurofold.{_DEFINED_IN[name]}")
        return getattr(module, name)
    raise AttributeError(f"module 'neurofold' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
