"""The text export of Natus's Synergy and Viking EMG machines: sections of `key=value`, with a line for each sweep."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from neurofold.errors import NeurofoldError
from neurofold.io.formats.exports.traces import Block, Export, Trace
from neurofold.io.formats.text.rows import number_in
from neurofold.io.recordings import Annotation
from neurofold.notes import Finding

SIGNATURE = re.compile(r"^\w{1,20} {1,3}Data ?\([^)\n]{1,9}\) ?<\d{1,9}> ?=", re.M)
_SAMPLES = re.compile(r"(?P<kind>\w+) +Data ?\((?P<unit>[^)]+)\) ?<(?P<count>\d{1,9})>")
_RATES = {
    "Subsampled(kHz)": 1e3,
    "Subsampled(Hz)": 1.0,
    "Sampling Frequency(kHz)": 1e3,
    "Sampling Frequency(Hz)": 1.0,
}
_FEWEST_TO_JOIN = 8


@dataclass(frozen=True)
class _Sweep:
    kind: str
    muscle: str
    channel: str
    rate: float
    unit: str
    values: np.ndarray


def read(text: str) -> Export:
    """Beside the sweeps, a file may hold a long trace or an average of the same signal. The longest kind is read."""
    sweeps = list(_sweeps(text))
    kinds = {sweep.kind for sweep in sweeps} - {"Averaged"}
    if not kinds:
        raise NeurofoldError(
            "it holds only averaged responses, as of a nerve conduction study. Export the EMG sweeps."
        )
    kind = max(
        sorted(kinds),
        key=lambda kind: sum(len(sweep.values) for sweep in sweeps if sweep.kind == kind),
    )
    notes = [
        Finding(
            "kind_of_trace",
            f"Of the kinds of trace in an EMG machine's export, {kind} Data is read.",
        )
    ] * (len(kinds) > 1)
    sweeps = [sweep for sweep in sweeps if sweep.kind == kind]
    if (muscles := len({sweep.muscle for sweep in sweeps})) > 1:
        raise NeurofoldError(
            f"it holds the tests of {muscles} muscles. Export each test as a file of its own."
        )
    channels: dict[str, list[_Sweep]] = {}
    for sweep in sweeps:
        channels.setdefault(sweep.channel, []).append(sweep)
    if len({len(own) for own in channels.values()}) > 1:
        raise NeurofoldError(
            "its channels have different numbers of sweeps. Export each channel as a file of its own."
        )
    is_continuous = all(map(_run_on, channels.values()))
    if len(sweeps) > len(channels):
        how = (
            "join without a step, and are read as one stretch"
            if is_continuous
            else "are read as separate stretches"
        )
        notes.append(
            Finding(
                "sweeps",
                f"An EMG machine's export does not say whether its sweeps follow one another. They {how}.",
            )
        )
    return Export(_blocks(list(channels.values()), is_continuous), notes=tuple(notes))


def _sweeps(text: str) -> Iterator[_Sweep]:
    """A key holds until it is given again. A line that ends in a slash goes on in the next."""
    facts: dict[str, str] = {}
    for line in re.sub(r"/ *\n", ",", text).split("\n"):
        key, _, value = line.partition("=")
        if not (found := _SAMPLES.fullmatch(key.strip())):
            if key.startswith("Sampling Frequency"):
                facts = {name: fact for name, fact in facts.items() if name not in _RATES}
            facts[key.strip()] = value.strip()
            continue
        rates = [number_in(facts.get(name, "")) * factor for name, factor in _RATES.items()]
        if not (rate := next((round(rate, 6) for rate in rates if rate > 0), None)):
            raise NeurofoldError("it has a sweep without a Sampling Frequency. Export it again.")
        values = _samples(value, int(found["count"]))
        yield _Sweep(
            found["kind"],
            facts.get("Master Anatomy", ""),
            facts.get("Channel Number", ""),
            rate,
            found["unit"],
            values,
        )


def _samples(line: str, count: int) -> np.ndarray:
    """With decimal commas, each sample fills two cells."""
    cells = list(filter(None, re.split(r"[;\s]+" if ";" in line else r"[,\s]+", line)))
    if len(cells) == 2 * count and "." not in line:
        cells = [
            f"{whole}.{fraction}" for whole, fraction in zip(cells[::2], cells[1::2], strict=True)
        ]
    if len(cells) != count:
        raise NeurofoldError(
            f"a sweep promises {count:,} samples, and holds {len(cells):,}. Export it again."
        )
    try:
        return np.array([cell.replace(",", ".") for cell in cells], dtype=float)
    except ValueError:
        raise NeurofoldError(
            "a sweep holds something that is not a plain number. Export it again."
        ) from None


def _run_on(sweeps: list[_Sweep]) -> bool:
    """Whether the steps between sweeps are like those within, and no trigger has made the sweeps alike."""
    if (
        len(sweeps) < _FEWEST_TO_JOIN
        or len({(len(sweep.values), sweep.rate, sweep.unit) for sweep in sweeps}) > 1
    ):
        return False
    values = np.array([sweep.values for sweep in sweeps])
    if values.shape[1] < 2:
        return False
    seams, steps = np.abs(values[1:, 0] - values[:-1, -1]), np.abs(np.diff(values))
    is_triggered = values.mean(axis=0).var() > (0.05 + 3 / len(sweeps)) * values.var()
    return bool(seams.mean() <= 2 * steps.mean() and not is_triggered)


def _blocks(channels: list[list[_Sweep]], is_continuous: bool) -> list[Block]:
    """Each sweep starts with an event."""
    blocks: list[Block] = []
    traces: list[Trace] = []
    annotations, start = [], 0.0
    for together in zip(*channels, strict=True):
        for number, sweep in enumerate(together):
            name = (
                f"{sweep.muscle or 'EMG'} {sweep.channel}"
                if len(together) > 1
                else sweep.muscle or "EMG"
            )
            traces.append(Trace(number, name, sweep.values, sweep.unit, sweep.rate, start))
        annotations.append(Annotation(start, 0.0, "sweep"))
        start = len(annotations) * len(together[0].values) / together[0].rate
        if not is_continuous:
            blocks.append(Block(traces, annotations))
            traces, annotations, start = [], [], 0.0
    return blocks or [Block(traces, annotations)]
