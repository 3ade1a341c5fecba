"""One known recording in the layouts of laboratory systems: two muscles in whole microvolts, and a force."""

import numpy as np

RATE, COUNT = 2000, 400
_RNG = np.random.default_rng(0)
TA, SOL = np.rint(_RNG.normal(0, [[100], [200]], (2, COUNT)))
FORCE = np.round(5 + np.sin(np.arange(COUNT) / 70) + _RNG.normal(0, 0.01, COUNT), 4)
TIME = np.arange(COUNT) / RATE
HALF = COUNT // 2


def rows(*columns, mark="\t", end=""):
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.10g}" for cell in column] for column in columns
    ]
    return [mark.join(row) + end for row in zip(*cells, strict=True)]


def cells(*items):
    """A MATLAB cell array."""
    array = np.empty(len(items), object)
    for at, item in enumerate(items):
        array[at] = item
    return array


def structs(**fields):
    """A MATLAB struct array."""
    return np.array(
        list(zip(*fields.values(), strict=True)), dtype=[(name, object) for name in fields]
    )


def labchart_text(has_time=True, has_date=False):
    """Two blocks whose ranges differ, and a comment in each."""
    lines = []
    for part, unit, scale in ((slice(HALF), "2.000 mV", 1e3), (slice(HALF, None), "500.0 µV", 1)):
        lines += [
            "Interval=\t0.0005 s",
            "ExcelDateTime=\t4.38e+004\t1/1/2020 9:00:00.000",
            "TimeFormat=\tStartOfBlock",
        ]
        lines += [
            "DateFormat=\t",
            "ChannelTitle=\tEMG TA\tEMG SOL\tGriff",
            f"Range=\t{unit}\t5.000 mV\t10.000 V",
        ]
        lines += ["UnitName=\t*\t*\tN", "TopValue=\t*\t*\t50", "BottomValue=\t*\t*\t-50"]
        leading = [["1/1/2020"] * HALF] * has_date + [TIME[:HALF]] * has_time
        block = rows(*leading, TA[part] / scale, SOL[part] / 1e3, FORCE[part])
        block[40] += "\t#* contract "
        lines += block
    return "\r\n".join(lines) + "\r\n"


def biopac_text(has_time=True, count="{}", mark="\t"):
    title = [
        "Jane Doe.acq",
        "Recording on: 2024-02-21 11:05:38.634",
        "0.5 msec/sample",
        "3 channels",
    ]
    title += ["EMG TA", "mV", "EMG SOL", "Volts", "Clench, left", "kg"]
    heads = mark.join(["min"] * has_time + ["CH1", "CH2", "CH40", ""])
    counts = [mark.join([""] * has_time + [count.format(COUNT)] * 3 + [""])] if count else []
    body = rows(*[TIME / 60] * has_time, TA / 1e3, SOL / 1e6, FORCE, mark=mark, end=mark)
    return "\n".join([*title, heads, *counts, *body]) + "\n"


def vicon_text(mark=","):
    """It starts at frame 11, which is 0.1 s into the trial."""
    events = [
        "Events",
        "100",
        "Subject,Context,Name,Time (s),Description",
        "Jane Doe,Left,Foot Strike,0.12,The instant",
    ]
    head = [
        "Devices",
        "2000",
        ",,Force Plate - Force,,,Myon - Voltage,,",
        "Frame,Sub Frame,Fx,Fy,Fz,EMG TA,EMG SOL,EMG3",
    ]
    counter = np.arange(COUNT)
    body = rows(
        counter // 20 + 11,
        counter % 20,
        FORCE,
        -FORCE,
        2 * FORCE,
        TA / 1e6,
        SOL / 1e6,
        0 * TA,
        mark=",",
    )
    motion = [
        "Trajectories",
        "100",
        ",,Jane Doe:LASI,,",
        "Frame,Sub Frame,X,Y,Z",
        ",,mm,mm,mm",
        "11,0,1.5,2.5,3.5",
    ]
    return "\n".join([*events, "", *head, ",,N,N,N,V,V,V", *body, "", *motion, ""]).replace(
        ",", mark
    )


def spike2_text():
    """Sampling pauses after the first half."""
    lines = ['"INFORMATION"', '"Jane Doe.smr"', *['""'] * 5, "", '"SUMMARY"']
    channels = [("EMG TA", "uV", TA), ("EMG SOL", "mV", SOL / 1e3), ("Griff", "N", FORCE)]
    for number, (title, unit, _) in enumerate(channels, 1):
        lines.append(f'"{number}"\t"Waveform"\t"{title}"\t"{unit}"\t2000\t2000\t1\t0')
    for number, (title, unit, values) in enumerate(channels, 1):
        lines += [
            "",
            f'"CHANNEL"\t"{number}"',
            '"Waveform"',
            '"No comment"',
            f'"{title}"',
            f'"{unit}"\t2000',
        ]
        lines += [
            '"START"\t1.00000\t0.00050',
            *rows(values[:HALF]),
            '"START"\t5.00000\t0.00050',
            *rows(values[HALF:]),
        ]
    lines += [
        "",
        '"CHANNEL"\t"30"',
        '"TextMark"',
        '""',
        '"Notes"',
        "",
        '5.02000\t"????"\t1\t0\t0\t0\t"contract"',
    ]
    return "\n".join(lines) + "\n"


def noraxon_text():
    facts = [
        '"type";"name";"time_units";"begin_time";"frequency";"count"',
        f'"record";"Jane Doe";"s";0.0;2000.0;{COUNT}',
    ]
    head = '"time";"Activity";"Marker";"EMG TA (uV)";"EMG SOL (uV)";"Knee (deg)"'
    markers = ["contract" if at == 40 else "" for at in range(COUNT)]
    body = rows(TIME, [""] * COUNT, markers, TA, SOL, FORCE, mark=";")
    return "\n".join([*facts, "", head, *body]).replace(".", ",")


def noraxon_ascii():
    facts = ["Name\tJane Doe", "Frequency\t2000", "Date\t01.02.2020", ""]
    return "\n".join(
        [*facts, "Time,s\tEMG TA,uV\tEMG SOL,uV\tKnee,deg", *rows(TIME, TA, SOL, FORCE)]
    )


def synergy_text(values=TA, sweeps=10, decimal="."):
    lines = [
        "[1 - Patient]",
        "Family Name=Doe",
        "[1.1 - Test]",
        "Master Anatomy=Biceps",
        "Channel Number=1",
    ]
    for number, sweep in enumerate(np.split(values, sweeps), 1):
        samples = [f"{value / 1e3:.5f}".replace(".", decimal) for value in sweep]
        lines += [
            f"[1.1.{number} - Trace Data]",
            f"Sampling Frequency(kHz)=48{decimal}0",
            f"Subsampled(kHz)=2{decimal}0",
        ]
        lines += [f"Sweep  Data(mV)<{len(sweep)}>={','.join(samples[:9])}/", ",".join(samples[9:])]
    return "\r\n".join(lines) + "\r\n"


def labchart_mat():
    """A fourth channel was off."""
    pieces = [
        values[part]
        for part in (slice(HALF), slice(HALF, None))
        for values in (TA / 1e6, SOL / 1e6, FORCE)
    ]
    starts = np.vstack([1.0 + HALF * np.arange(6).reshape(2, 3).T, [-1, -1]])
    return {
        "data": np.concatenate(pieces),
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
    content = {}
    for number, part in enumerate((slice(HALF), slice(HALF, None)), 1):
        block = {
            "data": np.array([TA / 1e6, SOL / 1e6, FORCE])[:, part],
            "ticktimes": TIME[:HALF],
            "comtick": 41.0,
        }
        block |= {
            "titles": np.array(["EMG TA ", "EMG SOL", "Griff  "]),
            "units": np.array(["V", "V", "N"]),
        }
        content |= {
            f"{name}_block{number}": value
            for name, value in (block | {"comtext": "contract"}).items()
        }
    return content


def biopac_mat():
    labels, units = np.array(["EMG TA ", "EMG SOL", "Clench "]), np.array(["mV", "mV", "kg"])
    data = np.array([TA / 1e3, SOL / 1e3, FORCE]).T
    return {
        "data": data,
        "labels": labels,
        "units": units,
        "isi": 0.5,
        "isi_units": "ms",
        "start_sample": 0,
    }


def spike2_mat():
    """One muscle is saved as the converter's integers, and the force at a lower rate."""

    def waveform(title, values, unit, interval=1 / RATE):
        return {
            "title": title,
            "interval": interval,
            "scale": 0.5,
            "offset": 0.0,
            "units": unit,
            "values": values,
        }

    return {
        "trial_Ch10": waveform("EMG SOL", (2 * SOL).astype(np.int16), "uV"),
        "trial_Ch2": waveform("EMG TA", TA / 1e3, "mV"),
        "trial_Ch3": waveform("Griff", FORCE[::4], "N", 4 / RATE),
        "trial_Ch31": {
            "title": "Keyboard",
            "times": 0.02,
            "codes": np.array([[99, 0, 0, 0]], np.uint8),
        },
        "file": {"name": "Jane Doe.smr"},
    }


def noraxon_mat():
    names = cells("Time", "EMG TA, uV", "EMG SOL, uV", "Knee, deg")
    return {
        "Data": cells(TIME, TA, SOL, FORCE),
        "channelNames": names,
        "samplingRate": 2000.0,
        "noChans": 3,
    }


def noraxon_record_mat():
    signals = {
        f"signal_{number}": {
            "name": name,
            "units": unit,
            "frequency": 2000.0,
            "begin_time": 0.0,
            "data": values,
        }
        for number, name, unit, values in [
            (2, "EMG TA", "uV", TA),
            (10, "EMG SOL", "uV", SOL),
            (1, "Knee", "deg", FORCE),
        ]
    }
    return {
        "record_2024": {
            "info": {"last_name": "Doe"},
            "movements": {"sources": {"signals": signals}},
        }
    }


def eeglab_mat(**changes):
    fields = {
        "data": np.array([TA, SOL, FORCE], np.float32),
        "srate": 2000.0,
        "nbchan": 3,
        "times": TIME * 1e3,
    }
    fields["chanlocs"] = structs(labels=["EMG TA", "EMG SOL", "Griff"], type=["EMG", "", "MISC"])
    fields["event"] = structs(
        type=["contract", "boundary"], latency=[41.0, HALF + 0.5], duration=[0.0, 900.0]
    )
    return {"EEG": fields | changes}
