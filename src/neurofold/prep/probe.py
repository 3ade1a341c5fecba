"""A made-up signal and the examples that it gave, by which a change in the features is noticed.

Runs of format 1 stored no probe, so the package holds probes of every representation of that time.
The release that wrote format 1 computed format1_probes.npz. It must never be computed again.
"""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from neurofold.errors import NeurofoldError
from neurofold.io.recordings import Event, RecordingData
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.windows import as_array
from neurofold.storage.tables import read_arrays, write_arrays
from neurofold.storage.upgrades import read_preparation

PROBE_WINDOWS = 2
_NAME = "the probe signal"
_MICROVOLTS_PER_COUNT = 0.05
_WHOLE_SECONDS = 4
_VALUES_KEPT = 2048
# Relative: far above the rounding of another CPU, and far below a change of definition.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Probe:
    """A signal, and a sample of what a pipeline made of it."""

    signal: NDArray[np.int16]  # channels x samples, in counts
    shape: NDArray[np.int64]  # of its examples
    values: NDArray[Any]  # an even sample of them

    @classmethod
    def of(
        cls, pipeline: Pipeline, signal: NDArray[np.int16] | None = None, name: str = _NAME
    ) -> Self:
        """Return what `pipeline` makes of `signal` today. Errors call the signal `name`."""
        if signal is None:
            signal = _probe_signal(pipeline)
        event = pipeline.event or "probe"
        events = (Event(0, event), Event(signal.shape[1] // 3, event))
        microvolts = np.asarray(signal * _MICROVOLTS_PER_COUNT, np.float64)
        recording = RecordingData(microvolts, pipeline.rate, pipeline.channels_read, events)

        pipeline = replace(pipeline, signal=replace(pipeline.signal, reject=False))
        windows = as_array(pipeline.cut(name, recording).windows)
        examples = pipeline.examples(name, windows[:PROBE_WINDOWS]).values
        indices = np.linspace(0, examples.size - 1, min(examples.size, _VALUES_KEPT)).astype(int)
        return cls(signal, np.array(examples.shape), examples.ravel()[indices])

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a run's probe."""
        return read_arrays(path, cls)

    def write(self, path: Path) -> None:
        """Write the probe as an .npz file."""
        write_arrays(path, self.arrays())

    def arrays(self) -> dict[str, Any]:
        """Return the arrays by their stored names."""
        return asdict(self)

    def is_reproduced_by(self, pipeline: Pipeline) -> bool:
        """Return whether `pipeline` gives the same examples of the signal today."""
        return self.agrees_with(self.of(pipeline, self.signal))

    def agrees_with(self, other: "Probe") -> bool:
        """Return whether the two have the same examples, but for rounding."""
        if not np.array_equal(self.shape, other.shape) or self.values.dtype != other.values.dtype:
            return False
        stored = self.values.astype(np.float64)
        differences = np.abs(stored - other.values)
        if self.values.dtype == np.uint8:  # a pixel on the edge of a step may round either way
            return bool(differences.max() <= 1 and differences.mean() < 0.01)
        sizes = np.abs(stored)
        return bool(np.all(differences <= _TOLERANCE * (sizes + np.median(sizes))))


def take_probe(pipeline: Pipeline) -> tuple[Probe | None, list[Note]]:
    """Return the probe of a new store or, if its representation allows none, a warning."""
    representation = pipeline.component
    try:
        probe = Probe.of(pipeline)
        if not representation.foreign_code or probe.is_reproduced_by(pipeline):
            return probe, []
        cause = "gives other values each time for the same signal; seed its random numbers"
    except NeurofoldError:
        cause = "fails on a made-up test signal"
    text = f"{representation} {cause}. `predict` cannot check that its features stay the same."
    return None, [Note.warning(text)]


def format1_probes(representation: str, kind: str) -> list[tuple[Pipeline, Probe]]:
    """Return small pipelines of this representation and kind, with what each gave in format 1."""
    probes = []
    with np.load(Path(__file__).with_name("format1_probes.npz"), allow_pickle=False) as arrays:
        for index, case in enumerate(json.loads(arrays["cases"].tobytes())):
            pipeline = Pipeline.stored_as(read_preparation(case["preparation"]))
            if pipeline.representation["name"] == representation and pipeline.kind == kind:
                values = arrays[f"values{index}"]
                probe = Probe(arrays[case["signal"]], np.array(case["shape"]), values)
                probes.append((pipeline, probe))
    return probes


def _probe_signal(pipeline: Pipeline) -> NDArray[np.int16]:
    """Return reddish noise with a rhythm, hum and spikes, so that every feature has work to do."""
    sfreq = pipeline.rate
    n_channels = len(pipeline.channels_read)
    if pipeline.window_samples:
        n_times = PROBE_WINDOWS * pipeline.window_samples
    else:
        n_times = round(_WHOLE_SECONDS * sfreq)
    random = np.random.RandomState(0)  # NumPy promises that this generator's numbers never change
    noise = lfilter([5.0], [1, -0.9], random.normal(size=(n_channels, n_times)))

    times = np.arange(n_times) / sfreq
    phases = random.uniform(0, 2 * np.pi, (n_channels, 1))
    rhythms = 8 * np.sin(2 * np.pi * 10 * times + phases) + 2 * np.sin(2 * np.pi * 50 * times)

    impulses = np.zeros_like(noise)
    impulses[:, n_times // 20 :: max(1, n_times // 10)] = 1
    waveform = 60 * np.sin(np.linspace(0, 2 * np.pi, max(4, round(sfreq / 200))))
    spikes = lfilter(waveform, [1], impulses)
    return np.rint((noise + rhythms + spikes) / _MICROVOLTS_PER_COUNT).astype(np.int16)
