"""The memory that preparing a recording takes. Windows are worked on a batch at a time, with a few exceptions."""

import math

from neurofold.config.components import representation_of
from neurofold.datasets.survey import Survey
from neurofold.io import samples
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.probe import Probe
from neurofold.prep.representations import kind_of
from neurofold.prep.window_stack import values_a_batch
from neurofold.system.memory import recordings_at_once, require_memory

_SAMPLE_BYTES = 8
_SIGNAL_COPIES = 4  # held while a signal is filtered or its spectrum is taken
_EXAMPLE_COPIES = 2  # as the representation gives them, and as they are stored
_PROBE_WINDOWS = 2


def threads_to_prepare(pipeline: Pipeline, survey: Survey, probe: Probe | None) -> int:
    """How many recordings fit in memory at once. Raises if the longest does not. The probe tells an example's size."""
    longest = max(survey.kept, key=lambda check: check.seconds)
    needed = bytes_to_prepare(pipeline, round(longest.seconds * pipeline.rate), probe)
    work = f"Preparing {longest.entry.recording} as {representation_of(pipeline.representation)}"
    remedy = "Use fewer channels (signal.max_channels), less time (signal.span) or a lower rate (signal.max_rate)"
    if pipeline.window_samples is None:
        work += ", all at once for signal.epochs=whole,"
    require_memory(needed, work, remedy)
    return recordings_at_once(2 * needed)  # since the estimate is a low one


def bytes_to_prepare(pipeline: Pipeline, length: int, probe: Probe | None) -> int:
    """For a recording of `length` samples. It is a low estimate, so that work which fits is not refused."""
    representation, window = (
        representation_of(pipeline.representation),
        pipeline.window_samples or length,
    )
    window_values = len(pipeline.channels) * window
    is_cut = pipeline.window_samples is not None and pipeline.signal.epochs != "erp"
    step = max(1, round(window * (1 - pipeline.signal.overlap)))
    windows = max(1, (length - window) // step + 1) if is_cut else 1
    takes_one_array = representation.pools_windows and not representation.is_built_in
    is_batched = windows * window_values > samples.BLOCK_VALUES and not takes_one_array
    at_once = max(1, values_a_batch() // window_values) if is_batched else windows
    signal_bytes = _SIGNAL_COPIES * _SAMPLE_BYTES * at_once * window_values
    if probe is None:
        return signal_bytes
    shape = tuple(probe.shape.tolist())
    bytes_a_window = math.prod(shape) * probe.values.itemsize // (_PROBE_WINDOWS if is_cut else 1)
    # A recording's features are held together, and its series or images a batch at a time.
    held = (
        1
        if representation.pools_windows
        else windows
        if kind_of(shape[1:]) == "features"
        else at_once
    )
    return signal_bytes + _EXAMPLE_COPIES * held * bytes_a_window
