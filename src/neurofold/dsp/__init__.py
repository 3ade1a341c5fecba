"""Signal decompositions and time-frequency transforms. Time is the last axis; leading axes are a batch."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from neurofold.dsp.dual_tree import DualTree, dtcwt, idtcwt
    from neurofold.dsp.emd_kernel import emd
    from neurofold.dsp.memd_kernel import memd
    from neurofold.dsp.time_frequency import scalogram, spectrogram
    from neurofold.dsp.vmd_kernel import vmd

__all__ = ["DualTree", "dtcwt", "emd", "idtcwt", "memd", "scalogram", "spectrogram", "vmd"]

_MODULES = {
    **dict.fromkeys(("DualTree", "dtcwt", "idtcwt"), "dual_tree"),
    **dict.fromkeys(("scalogram", "spectrogram"), "time_frequency"),
    "emd": "emd_kernel",
    "memd": "memd_kernel",
    "vmd": "vmd_kernel",
}


def __getattr__(name: str) -> Any:
    # Imported on first use: numba and torch each take seconds to load.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
