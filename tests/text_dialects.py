"""Write a known signal as text, in a dialect that a seed draws."""

import random
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

NAMES = (
    ["Fp1", "Cz", "O2"],
    ["EMG TA", "EMG SOL", "EMG VL"],
    ["Biceps", "Triceps", "Deltoid"],
    ["ch1", "ch2", "ch3"],
)
REMARKS = (
    "Jane Doe",
    "Patient: Jane Doe",
    "Born{d}01.02.1961",
    "Recorded 2024-03-01 09:00:00",
    "2024-03-01",
    "Filter: 20-450 Hz",
    "Notch{d}50 Hz",
    "Range: 10 mV",
    "Größe 172 cm; Gewicht 70,5 kg",
    "Trial 3",
    "Electrodes: Ag/AgCl",
    "--------",
    "",
)
RATES = (
    "Sampling rate: {hz} Hz",
    "Sample rate{d}{hz}",
    "Sampling frequency = {khz} kHz",
    "fs={hz}",
    "Sampling rate: {grouped} Hz",
    "Sampling interval: {ms} ms",
    "{hz} Hz",
    "{hz}",
)
# Each with its unit, if that is not the signal's.
SENSORS = (("Knee", "deg"), ("Hand", "N"), ("ECG", ""), ("VEOG", ""), ("Trunk", "g"), ("Belt", "%"))
ENTRIES = (
    "CH{n}: {name} ({unit})",
    "Column {n} = {name} [{unit}]",
    "Channel {n}: '{name}', 120 values, engineering units: {unit}, no filters.",
    "Input {n}; {name}; {unit}; {hz} Hz",
    "ch{n}_name={name}\nch{n}_unit={unit}",
    "[Channel {n}]\nName={name}\nUnit={unit}",
    "Label: {name} Sampling frequency: {hz} Unit: {unit}",
)
# Each a delimiter and a decimal mark.
SEPARATORS = (",.", ",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|.", (", ", "."))
# Each with the microvolts in it, and the decimals that are written.
UNITS = (("uV", 1, 0), ("µV", 1, 2), ("uV", 1, 3), ("mV", 1e3, 5), ("V", 1e6, 8))


@dataclass
class Dialect:
    """A file, and what a right reading of it gives."""

    content: bytes
    keys: dict  # all that are given are true
    data: np.ndarray
    rate: int
    names: list[str] | None
    breaks: tuple[int, ...]


class _Column(NamedTuple):
    name: str
    unit: str
    cells: list[str]


def draw(seed, count=120):
    """Return a file of `count` samples in the dialect of this seed."""
    writer = _Writer(seed, count)
    columns = writer.columns()
    is_described = writer.happens(0.5)
    if is_described:
        writer.add_sensor(columns)
    head = writer.head(columns, is_described)
    blocks = writer.blocks(columns)
    if writer.block_length < count and not writer.has_header:  # nothing need show the blocks
        return draw(seed + 1_000_003, count)
    lines = []
    for block in blocks:
        lines += head + block
    text = writer.choice(["\n", "\r\n", "\r"]).join(lines + [""] * writer.randint(0, 2))

    keys = {}
    if writer.happens(0.7):
        keys["rate"] = writer.rate
    if writer.happens(0.7):
        keys["unit"] = writer.unit
    content = text.encode(writer.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    names = [column.name for column in columns if column.name in writer.signals]
    breaks = (writer.block_length,) if len(blocks) > 1 else ()
    data = writer.values * writer.scale
    return Dialect(content, keys, data, writer.rate, names if writer.has_names else None, breaks)


def misreading(dialect, recording):
    """Return what is wrong with a recording that was read from the dialect, or an empty string."""
    if recording.data.shape != dialect.data.shape:
        return "shape"
    if not np.allclose(recording.data, dialect.data, rtol=1e-6):
        return "samples"
    # A line such as `CH1: Fp1 | CH2: Cz` may be the header itself.
    channels = [name.upper().rpartition(": ")[2] for name in recording.channels]
    if dialect.names and channels != [name.upper() for name in dialect.names]:
        return "names"
    if "DOE" in repr(recording).upper():
        return "a patient's name"
    if recording.rate != dialect.rate:
        return "rate"
    return "" if recording.breaks == dialect.breaks else "breaks"


class _Writer(random.Random):
    """Draws a signal and a dialect, and writes the parts of a file in it."""

    def __init__(self, seed, count):
        super().__init__(seed)
        self.count = count
        self.delimiter, self.decimal = self.choice(SEPARATORS)
        self.rate = self.choice([128, 250, 1000, 2048, 20_000])
        channels = self.randint(1, 3)
        self.unit, self.scale, self.digits = self.choice(UNITS)
        microvolts = np.random.default_rng(seed).normal(0, 80, (channels, count))
        self.values = np.round(microvolts / self.scale, self.digits)
        self.block_length = count // 2 if self.happens(0.25) else count
        self.has_header = self.has_names = self.happens(0.8)
        self.signals = self.choice(NAMES)

    def happens(self, probability):
        """Return True with this probability."""
        return self.random() < probability

    def columns(self):
        """Return the signal's columns, perhaps with a force, a counter and a time among them."""
        style = self.choice([f"{{:.{self.digits}f}}", "{:.7e}", "{:.9g}"])
        columns = []
        for name, values in zip(self.signals, self.values, strict=False):
            columns.append(_Column(name, self.unit, self._cells(values, style)))
        samples = np.arange(self.count)
        if self.has_header and self.happens(0.3):
            force = self._cells(20 + 5 * np.sin(samples / 30), "{:.4f}")
            columns.insert(self.randint(0, len(columns)), _Column("Force", "N", force))
        if self.happens(0.3):
            counter = samples % self.choice([16, 1000]) + self.randint(0, 1)
            name = self.choice(["Sample", "Index", "n"])
            columns.insert(0, _Column(name, "", self._cells(counter, "{}")))
        if self.happens(0.5):
            unit, ticks = self.choice([("s", 1), ("ms", 1e3)])
            times = samples % self.choice([self.block_length, self.count]) / self.rate * ticks
            name = self.choice(["Time", "t", "Zeit"])
            columns.insert(0, _Column(name, unit, self._cells(times, "{:.7f}")))
        return columns

    def add_sensor(self, columns):
        """Add a column that looks like the signal, so that only its description gives it away."""
        name, unit = self.choice(SENSORS)
        values = np.random.default_rng(self.randrange(99)).normal(0, 80, self.count) / self.scale
        first = next(at for at, column in enumerate(columns) if column.name in self.signals)
        sensor = _Column(name, unit or self.unit, self._cells(values, "{:.7e}"))
        columns.insert(self.randint(first, len(columns)), sensor)

    def description(self, columns):
        """Return lines with an entry for each column, or for each after the time."""
        if columns[0].unit in ("s", "ms") and self.happens(0.5):
            columns = columns[1:]
        form = self.choice(["a line each", "a line each", "one line", "lists", "rows"])
        if form == "rows":
            rows = [
                ["Name", *(c.name for c in columns)],
                ["Unit", *(c.unit or "-" for c in columns)],
            ]
            quoted = [[f'"{cell}"' if " " in cell else cell for cell in row] for row in rows]
            return [self.delimiter.join(row) for row in quoted]
        if form == "lists":
            comma = self.choice([", ", ",", "; ", " | "])
            names = comma.join(column.name for column in columns)
            units = comma.join(column.unit or "-" for column in columns)
            return [
                f"{self.choice(['Channels: ', 'labels=', 'Signals: '])}{names}",
                f"Units: {units}",
            ]
        template = self.choice(ENTRIES[:2] if form == "one line" else ENTRIES)
        entries = [
            template.format(n=number, name=name, unit=unit or "none", hz=self.rate)
            for number, (name, unit, _) in enumerate(columns, self.randint(0, 1))
        ]
        return [" | ".join(entries)] if form == "one line" else "\n".join(entries).split("\n")

    def head(self, columns, is_described):
        """Return the lines above the samples: a title, and perhaps names and units."""
        title = self._title()
        units_place = self.choice(["in brackets", "in a row", "in the title", "nowhere"])
        if is_described:
            title += self.description(columns)
            units_place = "in the description"
            self.has_names = not self.signals[0].startswith("ch")
            stem = self.choice(["ch", "Channel ", "AI"])
            columns = [
                column
                if column.unit in ("s", "ms", "")
                else column._replace(name=f"{stem}{at + 11}")
                for at, column in enumerate(columns)
            ]
        if units_place == "in the title":
            title.append(f"Units: {self.unit}")
        sign = self.choice(["", "", "# ", "%"])
        lines = [sign + line for line in title]
        quotes_all = self.choice([False, True])
        if not self.has_header:
            return lines

        is_spaced = self.delimiter == " "
        names = []
        for name, unit, _ in columns:
            if unit and units_place == "in brackets":
                name += f" ({unit})"
            names.append(f'"{name}"' if quotes_all or (is_spaced and " " in name) else name)
        lines.append(self.delimiter.join(names))
        if units_place == "in a row":
            no_unit = "-" if is_spaced else ""
            lines.append(self.delimiter.join(column.unit or no_unit for column in columns))
        return lines

    def blocks(self, columns):
        """Return the lines of each block of samples, perhaps with comments."""
        end = self.delimiter if self.happens(0.15) else ""
        rows = zip(*(column.cells for column in columns), strict=True)
        lines = [self.delimiter.join(row) + end for row in rows]
        if self.happens(0.15):
            lines[30] = lines[30].removesuffix(end) + f"{self.delimiter}#* squeeze"
        blocks = [lines[: self.block_length]]
        if self.block_length < self.count:
            blocks.append(lines[self.block_length :])
        if self.happens(0.15):
            blocks[0].insert(20, "# electrode checked")
        return blocks

    def _title(self):
        remarks = self.sample(REMARKS, self.randint(0, 3))
        if self.delimiter == " " and not self.has_header and "Jane Doe" in remarks:
            remarks.remove("Jane Doe")  # any two words above two columns are a header
        title = [remark.format(d=self.delimiter) for remark in remarks]
        if self.happens(0.6):
            grouped = f"{self.rate:,}".replace(",", self.choice(",. '"))
            khz, ms = self._cells([self.rate / 1e3, 1e3 / self.rate], "{:.9g}")
            template = self.choice(RATES)
            line = template.format(hz=self.rate, khz=khz, ms=ms, grouped=grouped, d=self.delimiter)
            title.insert(self.randint(0, len(title)), line)
        return title

    def _cells(self, values, style):
        return [style.format(value).replace(".", self.decimal) for value in values]
