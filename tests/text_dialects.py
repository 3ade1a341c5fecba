"""Write a known signal as text, in a dialect that a seed draws."""

import random
from dataclasses import dataclass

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


@dataclass
class Dialect:
    content: bytes
    keys: dict  # all that are given are true
    data: np.ndarray
    rate: int
    names: list[str] | None
    breaks: tuple[int, ...]


def draw(seed, count=120):
    pick = random.Random(seed)

    def often(share):
        return pick.random() < share

    delimiter, decimal = pick.choice(
        [",.", ",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|.", (", ", ".")]
    )
    rate, channels = pick.choice([128, 250, 1000, 2048, 20_000]), pick.randint(1, 3)
    unit, scale, digits = pick.choice(
        [("uV", 1, 0), ("µV", 1, 2), ("uV", 1, 3), ("mV", 1e3, 5), ("V", 1e6, 8)]
    )
    data = np.round(np.random.default_rng(seed).normal(0, 80, (channels, count)) / scale, digits)
    half = count // 2 if often(0.25) else count
    has_header = often(0.8)

    def numbers(values, style):
        return [style.format(value).replace(".", decimal) for value in values]

    style = pick.choice([f"{{:.{digits}f}}", "{:.7e}", "{:.9g}"])
    columns = [
        (name, unit, numbers(row, style))
        for name, row in zip(pick.choice(NAMES), data, strict=False)
    ]
    if has_header and often(0.3):
        force = numbers(20 + 5 * np.sin(np.arange(count) / 30), "{:.4f}")
        columns.insert(pick.randint(0, channels), ("Force", "N", force))
    if often(0.3):
        counter = np.arange(count) % pick.choice([16, 1000]) + pick.randint(0, 1)
        columns.insert(0, (pick.choice(["Sample", "Index", "n"]), "", numbers(counter, "{}")))
    if often(0.5):
        time_unit, ticks = pick.choice([("s", 1), ("ms", 1e3)])
        times = np.arange(count) % pick.choice([half, count]) / rate * ticks
        columns.insert(0, (pick.choice(["Time", "t", "Zeit"]), time_unit, numbers(times, "{:.7f}")))

    title = [remark.format(d=delimiter) for remark in pick.sample(REMARKS, pick.randint(0, 3))]
    if (
        delimiter == " " and not has_header
    ):  # two words above two columns are a header, whatever they say
        title = [remark for remark in title if remark != "Jane Doe"]
    if often(0.6):
        grouped = f"{rate:,}".replace(",", pick.choice(",. '"))
        khz, ms = (f"{number:.9g}".replace(".", decimal) for number in (rate / 1e3, 1e3 / rate))
        line = pick.choice(RATES).format(hz=rate, khz=khz, ms=ms, grouped=grouped, d=delimiter)
        title.insert(pick.randint(0, len(title)), line)
    units_stand = pick.choice(["in brackets", "in a row", "in the title", "nowhere"])
    title += [f"Units: {unit}"] * (units_stand == "in the title")
    sign = pick.choice(["", "", "# ", "%"])
    head = [sign + line for line in title]
    is_spaced, quote = delimiter == " ", pick.choice(["{}", '"{}"'])
    if has_header:
        names = [
            f"{name} ({own})" if own and units_stand == "in brackets" else name
            for name, own, _ in columns
        ]
        head.append(
            delimiter.join(
                ('"{}"' if is_spaced and " " in name else quote).format(name) for name in names
            )
        )
        if units_stand == "in a row":
            head.append(delimiter.join(own or "-" * is_spaced for _, own, _ in columns))
    end = delimiter if often(0.15) else ""
    body = [
        delimiter.join(row) + end for row in zip(*(cells for _, _, cells in columns), strict=True)
    ]
    if often(0.15):
        body[30] += f"{'' if end else delimiter}#* squeeze"
    blocks = [body[:half], body[half:]] if half < count and has_header else [body]
    if often(0.15):
        blocks[0].insert(20, "# electrode checked")
    if len(blocks) == 1 and half < count:  # without a header, nothing need show the blocks
        return draw(seed + 1_000_003, count)
    lines = [line for block in blocks for line in (*head, *block)]
    text = pick.choice(["\n", "\r\n", "\r"]).join(lines + [""] * pick.randint(0, 2))
    keys = {key: value for key, value in (("rate", rate), ("unit", unit)) if often(0.7)}
    signals = [name for name, own, _ in columns if own == unit] if has_header else None
    content = text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return Dialect(content, keys, data * scale, rate, signals, (half,) * (len(blocks) - 1))


def misreading(dialect, recording):
    """What is wrong with the recording, or nothing."""
    names = dialect.names or [f"ch{at + 1}" for at in range(len(dialect.data))]
    if recording.data.shape != dialect.data.shape or not np.allclose(
        recording.data, dialect.data, rtol=1e-6
    ):
        return "samples"
    if dialect.names and [name.upper() for name in recording.channels] != [
        name.upper() for name in names
    ]:
        return "names"
    if "DOE" in repr(recording).upper():
        return "a patient's name"
    return (
        "rate"
        if recording.rate != dialect.rate
        else "breaks"
        if recording.breaks != dialect.breaks
        else ""
    )
