"""Signal decompositions and time-frequency transforms.

Time is the last axis, and any axes before it are a batch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurofold.dsp.emd_kernel import emd
    from neurofold.dsp.memd_kernel import memd
    from neurofold.dsp.time_frequency import scalogram, spectrogram
    from neurofold.dsp.vmd_kernel import vmd
    from neurofold.dsp.wavelets import DualTree, dtcwt, idtcwt

__all__ = ["DualTree", "dtcwt", "emd", "idtcwt", "memd", "scalogram", "spectrogram", "vmd"]

# No module may have a function's name: importing the module would hide the function.
_MODULES = {
    "DualTree": "wavelets",
    "dtcwt": "wavelets",
    "emd": "emd_kernel",
    "idtcwt": "wavelets",
    "memd": "memd_kernel",
    "scalogram": "time_frequency",
    "spectrogram": "time_frequency",
    "vmd": "vmd_kernel",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, since numba and torch each take seconds to load."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
