"""Write the native files of laboratory systems, from the layouts that their makers publish."""

import struct

import numpy as np

TICK = 1e-5  # seconds


def write_spike2(path, waves, keys=(), texts=()):
    """`waves` are (title, unit, rate, [(start in s, counts), ...]).

    A count is 0.5 of the unit. `keys` and `texts` are pairs of a second and a key or a remark.
    """
    channels = []
    for title, unit, rate, blocks in waves:
        step = round(1 / rate / TICK)
        spans = [(round(start / TICK), np.asarray(counts, "<i2")) for start, counts in blocks]
        blocks = [
            (first, first + step * (len(row) - 1), len(row), row.tobytes()) for first, row in spans
        ]
        channels.append(
            (title, 1, step, 0, struct.pack("<ff6ph", 0.5 * 6553.6, 0, unit.encode(), 1), blocks)
        )
    for title, kind, extra, events in (("Keyboard", 5, 0, keys), ("Notes", 8, 16, texts)):
        ticks = [round(second / TICK) for second, _ in events]
        items = [
            struct.pack("<ii16s", tick, 0, text.encode())
            if extra
            else struct.pack("<ii", tick, ord(text))
            for tick, (_, text) in zip(ticks, events, strict=True)
        ]
        if events:
            channels.append(
                (title, kind, 0, extra, b"", [(ticks[0], ticks[-1], len(items), b"".join(items))])
            )
    header = struct.pack("<h10s8xhh6xhh10xd", 6, b"(C) CED 87", 10, 1, len(channels), 140, 1e-6)
    header, body, start = header.ljust(512, b"\0"), b"", 512 + 140 * len(channels)
    for number, (title, kind, step, extra, more, blocks) in enumerate(channels):
        first = start + len(body)
        for begin, end, count, content in blocks:
            following = start + len(body) + 20 + len(content)
            body += struct.pack("<iiiihh", -1, following, begin, end, number, count) + content
        fields = (first, len(blocks), extra, step, number, title.encode(), kind)
        header += (struct.pack("<6xi4xhh84xih10p4xBx", *fields) + more).ljust(140, b"\0")
    path.write_bytes(header + body)
    return path


def write_micromed(path, channels, counts, rate, segments=(), triggers=()):
    """`channels` are (name, unit code), where a count is 0.25 of the unit.

    `segments` are pairs of a time and the sample in the file at which it starts, and `triggers`
    are pairs of a sample and a code.
    """
    electrodes = [
        struct.pack(
            "<2x6s6s5ih8xH", name.encode(), b"G2", 0, 65535, 32768, -8192, 8192, unit, 1
        ).ljust(128, b"\0")
        for name, unit in channels
    ]
    zones = {
        "ORDER": np.arange(len(channels), dtype="<u2").tobytes(),
        "LABCOD": b"".join(electrodes),
        "TRONCA": np.array([*segments, (0, 0)], "<u4").tobytes(),
        "TRIGGER": b"".join(struct.pack("<IH", *trigger) for trigger in [*triggers, (0, 0)]),
    }
    names = (
        "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,"
        "DVIDEO,EVENT A,EVENT B,TRIGGER"
    )
    header, body = bytearray(640), b""
    for at, name in enumerate(names.split(",")):
        content = zones.get(name, bytes(132))
        struct.pack_into(
            "<8sII", header, 176 + 16 * at, name.ljust(8).encode(), 640 + len(body), len(content)
        )
        body += content
    header[64:72], header[128:134], header[175] = b"Surname ", bytes([1, 1, 120, 9, 0, 0]), 4
    struct.pack_into(
        "<IHHHH", header, 138, 640 + len(body), len(channels), 2 * len(channels), rate, 2
    )
    path.write_bytes(header + body + (counts.T + 32768).astype("<u2").tobytes())
    return path


def write_xdf(path, *streams):
    """Each stream is (type, rate, [(label, unit), ...], times, samples).

    Those of markers have a text a sample.
    """

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (kind, rate, channels, times, samples) in enumerate(streams, 1):
        is_text, stream = isinstance(samples[0], str), struct.pack("<I", number)
        described = "".join(
            f"<channel><label>{name}</label><unit>{unit}</unit></channel>"
            for name, unit in channels
        )
        info = (
            f"<info><name>s{number}</name><type>{kind}</type>"
            f"<channel_count>{len(channels)}</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate>"
            f"<channel_format>{'string' if is_text else 'double64'}"
            f"</channel_format><desc><channels>{described}</channels></desc></info>"
        )
        values = (
            [bytes([1, len(text)]) + text.encode() for text in samples] if is_text else samples.T
        )
        rows = [
            struct.pack("<Bd", 8, time) + (row if is_text else row.tobytes())
            for time, row in zip(times, values, strict=True)
        ]
        content += chunk(2, stream + info.encode()) + chunk(
            4, stream + struct.pack("<dd", times[0], 0)
        )
        content += chunk(3, stream + struct.pack("<BI", 4, len(rows)) + b"".join(rows))
    path.write_bytes(content)
    return path


def write_c3d(path, names, units, samples, rate, events=()):
    """`events` are (second, context, label). The first frame is at one second."""
    import ezc3d

    content = ezc3d.c3d()
    content["parameters"]["POINT"]["RATE"]["value"] = [100]
    content["parameters"]["POINT"]["LABELS"]["value"] = ["heel"]
    content["data"]["points"] = np.ones((4, 1, samples.shape[1] * 100 // rate))
    content["header"]["points"]["first_frame"] = 100
    for key, value in (("RATE", [rate]), ("LABELS", names), ("UNITS", units)):
        content["parameters"]["ANALOG"][key]["value"] = value
    content["data"]["analogs"] = samples[None]
    for second, context, label in events:
        content.add_event([0, second], context, label)
    content.write(str(path))
    return path


def write_neuroscan(path, names, counts, kind, stated_count=0, rate=250):
    """A count is 0.1 µV."""
    samples, header = counts.T.astype(kind).tobytes(), bytearray(900 + 75 * len(names))
    header[:11], header[225:233], header[235:243] = b"Version 3.0", b"01/01/20", b"09:00:00"
    struct.pack_into("<H4xH", header, 370, len(names), rate)
    struct.pack_into("<i18xi", header, 864, stated_count, len(header) + len(samples))
    for at, name in enumerate(names):
        place = (np.cos(at) * (10 + at), np.sin(at) * 10)
        struct.pack_into("<10s9x2f32xf8xf", header, 900 + 75 * at, name.encode(), *place, 20.48, 1)
    path.write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    return path


def write_integer_c3d(path, counts, offset, scale, form="UNSIGNED"):
    """Write two muscles in mV at 1 kHz as 16-bit counts, which ezc3d cannot write."""

    def group(number, name):
        return struct.pack("<bb", len(name), -number) + name + struct.pack("<hB", 3, 0)

    def parameter(number, name, kind, shape, data):
        body = struct.pack("<bB", kind, len(shape)) + bytes(shape) + data + b"\0"
        return (
            struct.pack("<bb", len(name), number) + name + struct.pack("<h", len(body) + 2) + body
        )

    frames = counts.shape[1] // 10
    parameters = [
        bytes([1, 0x50, 1, 84]),
        group(1, b"POINT"),
        parameter(1, b"USED", 2, [], struct.pack("<h", 0)),
        parameter(1, b"SCALE", 4, [], struct.pack("<f", 1)),
        parameter(1, b"RATE", 4, [], struct.pack("<f", 100)),
        parameter(1, b"FRAMES", 2, [], struct.pack("<h", frames)),
        parameter(1, b"DATA_START", 2, [], struct.pack("<h", 3)),
        group(2, b"ANALOG"),
        parameter(2, b"USED", 2, [], struct.pack("<h", 2)),
        parameter(2, b"RATE", 4, [], struct.pack("<f", 1000)),
        parameter(2, b"GEN_SCALE", 4, [], struct.pack("<f", 0.5)),
        parameter(2, b"SCALE", 4, [2], struct.pack("<2f", 2 * scale, 2 * scale)),
        parameter(2, b"OFFSET", 2, [2], struct.pack("<2H", offset, offset)),
        parameter(2, b"LABELS", -1, [5, 2], b"EMG 1EMG 2"),
        parameter(2, b"UNITS", -1, [2, 2], b"mVmV"),
        parameter(2, b"FORMAT", -1, [len(form)], form.encode()),
    ]
    header = struct.pack("<BB5HfHHf", 2, 0x50, 0, 20, 1, frames, 0, 1, 3, 10, 100)
    samples = (counts.T + offset).astype(int).astype("<u2").tobytes()
    path.write_bytes(header.ljust(512, b"\0") + b"".join(parameters).ljust(512, b"\0") + samples)
    return path
