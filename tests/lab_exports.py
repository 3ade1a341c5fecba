"""One known recording in the layouts of laboratory systems.

It has two muscles, in whole microvolts, and a force. Each `*_text` function returns a text file,
and each `*_mat` function the variables of a MATLAB file.
"""

import numpy as np

RATE, COUNT = 2000, 400
HALF = COUNT // 2
_HALVES = (slice(HALF), slice(HALF, None))
_RNG = np.random.default_rng(0)
TA, SOL = np.rint(_RNG.normal(0, [[100], [200]], (2, COUNT)))
FORCE = np.round(5 + np.sin(np.arange(COUNT) / 70) + _RNG.normal(0, 0.01, COUNT), 4)
TIME = np.arange(COUNT) / RATE


def rows(*columns, mark="\t", end=""):
    """Return the lines of a table whose columns hold numbers or texts."""
    lines = []
    for row in zip(*columns, strict=True):
        texts = [cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row]
        lines.append(mark.join(texts) + end)
    return lines


def cells(*items):
    """Return a MATLAB cell array."""
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def structs(**fields):
    """Return a MATLAB struct array, from the values of each field."""
    elements = list(zip(*fields.values(), strict=True))
    return np.array(elements, dtype=[(name, object) for name in fields])


def labchart_text(has_time=True, has_date=False):
    """Return two blocks whose ranges differ, with a comment in each."""
    leading = []
    if has_date:
        leading.append(["1/1/2020"] * HALF)
    if has_time:
        leading.append(TIME[:HALF])
    lines = []
    for half, unit, scale in zip(_HALVES, ("2.000 mV", "500.0 µV"), (1e3, 1), strict=True):
        samples = rows(*leading, TA[half] / scale, SOL[half] / 1e3, FORCE[half])
        samples[40] += "\t#* contract "
        lines += [
            "Interval=\t0.0005 s",
            "ExcelDateTime=\t4.38e+004\t1/1/2020 9:00:00.000",
            "TimeFormat=\tStartOfBlock",
            "DateFormat=\t",
            "ChannelTitle=\tEMG TA\tEMG SOL\tGriff",
            f"Range=\t{unit}\t5.000 mV\t10.000 V",
            "UnitName=\t*\t*\tN",
            "TopValue=\t*\t*\t50",
            "BottomValue=\t*\t*\t-50",
            *samples,
        ]
    return "\r\n".join(lines) + "\r\n"


def biopac_text(has_time=True, count="{}", mark="\t"):
    """Return AcqKnowledge's export. `count` is the format of its row of counts, if it has one."""
    lines = ["Jane Doe.acq", "Recording on: 2024-02-21 11:05:38.634"]
    lines += ["0.5 msec/sample", "3 channels"]
    lines += ["EMG TA", "mV", "EMG SOL", "Volts", "Clench, left", "kg"]
    columns = {"min": TIME / 60, "CH1": TA / 1e3, "CH2": SOL / 1e6, "CH40": FORCE}
    if not has_time:
        del columns["min"]
    lines.append(mark.join(columns) + mark)
    if count:
        counts = ["" if name == "min" else count.format(COUNT) for name in columns]
        lines.append(mark.join(counts) + mark)
    lines += rows(*columns.values(), mark=mark, end=mark)
    return "\n".join(lines) + "\n"


def vicon_text(mark=","):
    """Return an export that starts at frame 11, which is 0.1 s into the trial."""
    frames, subframes = np.divmod(np.arange(COUNT), 20)
    forces = FORCE, -FORCE, 2 * FORCE
    lines = [
        "Events",
        "100",
        "Subject,Context,Name,Time (s),Description",
        "Jane Doe,Left,Foot Strike,0.12,The instant",
        "",
        "Devices",
        "2000",
        ",,Force Plate - Force,,,Myon - Voltage,,",
        "Frame,Sub Frame,Fx,Fy,Fz,EMG TA,EMG SOL,EMG3",
        ",,N,N,N,V,V,V",
        *rows(frames + 11, subframes, *forces, TA / 1e6, SOL / 1e6, 0 * TA, mark=","),
        "",
        "Trajectories",
        "100",
        ",,Jane Doe:LASI,,",
        "Frame,Sub Frame,X,Y,Z",
        ",,mm,mm,mm",
        "11,0,1.5,2.5,3.5",
    ]
    return "\n".join(lines).replace(",", mark) + "\n"


def spike2_text():
    """Return an export in sections, in which sampling pauses after the first half."""
    channels = [("EMG TA", "uV", TA), ("EMG SOL", "mV", SOL / 1e3), ("Griff", "N", FORCE)]
    summary = ['"INFORMATION"', '"Jane Doe.smr"', *['""'] * 5, "", '"SUMMARY"']
    sections = []
    for number, (title, unit, values) in enumerate(channels, 1):
        summary.append(f'"{number}"\t"Waveform"\t"{title}"\t"{unit}"\t2000\t2000\t1\t0')
        sections += ["", f'"CHANNEL"\t"{number}"', '"Waveform"', '"No comment"', f'"{title}"']
        sections.append(f'"{unit}"\t2000')
        sections += ['"START"\t1.00000\t0.00050', *rows(values[:HALF])]
        sections += ['"START"\t5.00000\t0.00050', *rows(values[HALF:])]
    sections += ["", '"CHANNEL"\t"30"', '"TextMark"', '""', '"Notes"', ""]
    sections.append('5.02000\t"????"\t1\t0\t0\t0\t"contract"')
    return "\n".join(summary + sections) + "\n"


def noraxon_text():
    """Return the CSV export of a record, with decimal commas and a marker."""
    markers = [""] * COUNT
    markers[40] = "contract"
    lines = [
        '"type";"name";"time_units";"begin_time";"frequency";"count"',
        f'"record";"Jane Doe";"s";0.0;2000.0;{COUNT}',
        "",
        '"time";"Activity";"Marker";"EMG TA (uV)";"EMG SOL (uV)";"Knee (deg)"',
        *rows(TIME, [""] * COUNT, markers, TA, SOL, FORCE, mark=";"),
    ]
    return "\n".join(lines).replace(".", ",")


def noraxon_ascii():
    """Return the export with each fact on a line of its own."""
    facts = ["Name\tJane Doe", "Frequency\t2000", "Date\t01.02.2020", ""]
    header = "Time,s\tEMG TA,uV\tEMG SOL,uV\tKnee,deg"
    return "\n".join([*facts, header, *rows(TIME, TA, SOL, FORCE)])


def synergy_text(values=TA, sweeps=10, decimal="."):
    """Return one muscle's values in sweeps, each of which goes on in a second line."""
    lines = ["[1 - Patient]", "Family Name=Doe"]
    lines += ["[1.1 - Test]", "Master Anatomy=Biceps", "Channel Number=1"]
    for number, sweep in enumerate(np.split(values, sweeps), 1):
        samples = [f"{value / 1e3:.5f}".replace(".", decimal) for value in sweep]
        lines += [
            f"[1.1.{number} - Trace Data]",
            f"Sampling Frequency(kHz)=48{decimal}0",
            f"Subsampled(kHz)=2{decimal}0",
            f"Sweep  Data(mV)<{len(sweep)}>={','.join(samples[:9])}/",
            ",".join(samples[9:]),
        ]
    return "\r\n".join(lines) + "\r\n"


def labchart_mat():
    """Return two blocks in one vector, with a fourth channel that was off."""
    data = np.array([TA / 1e6, SOL / 1e6, FORCE])
    starts = np.vstack([1.0 + HALF * np.arange(6).reshape(2, 3).T, [-1, -1]])
    return {
        "data": np.concatenate([data[:, half].ravel() for half in _HALVES]),
        "datastart": starts,
        "dataend": np.where(starts > 0, starts + HALF - 1, -1),
        "titles": np.array(["EMG TA ", "EMG SOL", "Griff  ", "EMG off"]),
        "samplerate": 2000.0 * (starts > 0),
        "tickrate": np.full((2, 1), 4000.0),
        "unittext": np.array(["V", "N"]),
        "unittextmap": np.array([[1.0, 1], [1, 1], [2, 2], [-1, -1]]),
        "com": np.array([[-1.0, 1, 80, 1, 1], [-1, 2, 80, 1, 1]]),
        "comtext": np.array(["contract"]),
    }


def labchart_simple_mat():
    """Return two blocks, each in variables of its own."""
    content = {}
    for number, half in enumerate(_HALVES, 1):
        content |= {
            f"data_block{number}": np.array([TA / 1e6, SOL / 1e6, FORCE])[:, half],
            f"ticktimes_block{number}": TIME[:HALF],
            f"comtick_block{number}": 41.0,
            f"titles_block{number}": np.array(["EMG TA ", "EMG SOL", "Griff  "]),
            f"units_block{number}": np.array(["V", "V", "N"]),
            f"comtext_block{number}": "contract",
        }
    return content


def biopac_mat():
    """Return AcqKnowledge's matrix, which has a column for each channel."""
    return {
        "data": np.array([TA / 1e3, SOL / 1e3, FORCE]).T,
        "labels": np.array(["EMG TA ", "EMG SOL", "Clench "]),
        "units": np.array(["mV", "mV", "kg"]),
        "isi": 0.5,
        "isi_units": "ms",
        "start_sample": 0,
    }


def spike2_mat():
    """Return an export with one muscle as the converter's integers, and a slower force."""

    def waveform(title, values, unit, interval=1 / RATE):
        scaling = {"scale": 0.5, "offset": 0.0, "units": unit}
        return {"title": title, "interval": interval, **scaling, "values": values}

    codes = np.array([[ord("c"), 0, 0, 0]], np.uint8)
    return {
        "trial_Ch10": waveform("EMG SOL", (2 * SOL).astype(np.int16), "uV"),
        "trial_Ch2": waveform("EMG TA", TA / 1e3, "mV"),
        "trial_Ch3": waveform("Griff", FORCE[::4], "N", 4 / RATE),
        "trial_Ch31": {"title": "Keyboard", "times": 0.02, "codes": codes},
        "file": {"name": "Jane Doe.smr"},
    }


def noraxon_mat():
    """Return the export with a cell for each channel."""
    return {
        "Data": cells(TIME, TA, SOL, FORCE),
        "channelNames": cells("Time", "EMG TA, uV", "EMG SOL, uV", "Knee, deg"),
        "samplingRate": 2000.0,
        "noChans": 3,
    }


def noraxon_record_mat():
    """Return a record whose signals' numbers are not in the order of the alphabet."""

    def signal(name, unit, values):
        return {"name": name, "units": unit, "frequency": 2000.0, "begin_time": 0.0, "data": values}

    signals = {
        "signal_2": signal("EMG TA", "uV", TA),
        "signal_10": signal("EMG SOL", "uV", SOL),
        "signal_1": signal("Knee", "deg", FORCE),
    }
    record = {"info": {"last_name": "Doe"}, "movements": {"sources": {"signals": signals}}}
    return {"record_2024": record}


def eeglab_mat(**changes):
    """Return EEGLAB's struct with an event and a boundary, and with any fields changed."""
    events = structs(
        type=["contract", "boundary"], latency=[41.0, HALF + 0.5], duration=[0.0, 900.0]
    )
    fields = {
        "data": np.array([TA, SOL, FORCE], np.float32),
        "srate": 2000.0,
        "nbchan": 3,
        "times": TIME * 1e3,
        "chanlocs": structs(labels=["EMG TA", "EMG SOL", "Griff"], type=["EMG", "", "MISC"]),
        "event": events,
    }
    return {"EEG": fields | changes}
