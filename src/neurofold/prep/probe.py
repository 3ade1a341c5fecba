"""A made-up signal and the examples that it gave, kept so that a change in the features cannot go unnoticed."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from neurofold.config.components import representation_of
from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Event, RecordingData
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.window_stack import as_array
from neurofold.storage.arrays import read_arrays, write_arrays

_NAME = "the probe signal"
_MICROVOLTS_A_COUNT = 0.05
_WHOLE_SECONDS = 4
_VALUES_KEPT = 2048
_TOLERANCE = (
    1e-3  # relative: far above the rounding of another CPU, far below a change of definition
)


@dataclass(frozen=True)
class Probe:
    signal: NDArray[np.int16]  # channels x samples, in counts
    shape: NDArray[np.int64]  # of its examples
    values: NDArray[Any]  # an even sample of them

    @classmethod
    def of(
        cls, pipeline: Pipeline, signal: NDArray[np.int16] | None = None, name: str = _NAME
    ) -> Self:
        """What `pipeline` makes of `signal` today. Errors call the signal `name`."""
        signal = probe_signal(pipeline) if signal is None else signal
        events = tuple(Event(at, pipeline.event or "probe") for at in (0, signal.shape[1] // 3))
        recording = RecordingData(
            np.asarray(signal * _MICROVOLTS_A_COUNT, np.float64),
            pipeline.rate,
            pipeline.channels_read,
            events,
        )
        unrejected = dataclasses.replace(
            pipeline, signal=dataclasses.replace(pipeline.signal, reject=False)
        )
        examples = pipeline.examples(
            name, as_array(unrejected.cut(name, recording).windows)[:2]
        ).values
        positions = np.linspace(0, examples.size - 1, min(examples.size, _VALUES_KEPT)).astype(int)
        return cls(signal, np.array(examples.shape), examples.ravel()[positions])

    @classmethod
    def read(cls, path: Path) -> Self:
        return read_arrays(path, cls)

    def write(self, path: Path) -> None:
        write_arrays(path, self.arrays())

    def arrays(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def is_reproduced_by(self, pipeline: Pipeline) -> bool:
        return self.agrees_with(self.of(pipeline, self.signal))

    def agrees_with(self, other: "Probe") -> bool:
        if not np.array_equal(self.shape, other.shape) or self.values.dtype != other.values.dtype:
            return False
        stored = self.values.astype(np.float64)
        differences = np.abs(stored - other.values)
        if self.values.dtype == np.uint8:  # a pixel on the edge of a step may round either way
            return bool(differences.max() <= 1 and differences.mean() < 0.01)
        return bool(
            np.all(differences <= _TOLERANCE * (np.abs(stored) + np.median(np.abs(stored))))
        )


def probe_signal(pipeline: Pipeline) -> NDArray[np.int16]:
    """Two windows of reddish noise with a rhythm, hum and spikes, so that every kind of feature has work to do."""
    samples = (
        2 * pipeline.window_samples
        if pipeline.window_samples
        else round(_WHOLE_SECONDS * pipeline.rate)
    )
    random = np.random.RandomState(0)  # NumPy promises that this generator's numbers never change
    shape, seconds = (len(pipeline.channels_read), samples), np.arange(samples) / pipeline.rate
    noise = lfilter([5.0], [1, -0.9], random.normal(size=shape))
    phases = random.uniform(0, 2 * np.pi, (shape[0], 1))
    rhythms = 8 * np.sin(2 * np.pi * 10 * seconds + phases) + 2 * np.sin(2 * np.pi * 50 * seconds)
    spikes = np.zeros(shape)
    spikes[:, samples // 20 :: max(1, samples // 10)] = 1
    spike_shape = 60 * np.sin(np.linspace(0, 2 * np.pi, max(4, round(pipeline.rate / 200))))
    return np.rint(
        (noise + rhythms + lfilter(spike_shape, [1], spikes)) / _MICROVOLTS_A_COUNT
    ).astype(np.int16)


def take_probe(pipeline: Pipeline) -> tuple[Probe | None, list[Note]]:
    """The probe of a new store or, if its representation allows none, a warning."""
    representation = representation_of(pipeline.representation)
    try:
        probe = Probe.of(pipeline)
        if not representation.foreign_code or probe.is_reproduced_by(pipeline):
            return probe, []
        cause = "gives other values each time for the same signal; seed its random numbers"
    except NeurofoldError:
        cause = "fails on a made-up test signal"
    return None, [
        Note.warning(
            f"{representation} {cause}. `predict` cannot check that its features stay the same."
        )
    ]
