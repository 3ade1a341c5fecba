"""BITalino and biosignalsplux, which describe their columns in a line of JSON."""

import json
import re

from neurofold.io.formats.exports.traces import Export
from neurofold.io.formats.text.plain import read_plain

SIGNATURE = re.compile(r"^# ?\{[^\n]*?\"column\"", re.M)


def read(text: str) -> Export:
    """A sensor's type joins its column's name."""
    names = []
    try:
        for device in json.loads(re.findall(r"^# ?(\{.*)$", text, re.M)[0]).values():
            sensors = device.get("sensor", [])
            digital = len(device["column"]) - len(sensors)
            names += device["column"][:digital]
            for name, sensor in zip(device["column"][digital:], sensors, strict=True):
                kind = {"XYZ": "ACC", "LUX": "LIGHT SENSOR"}.get(
                    sensor, re.sub(r"BIT(REV)?$", "", sensor)
                )
                names.append(name if kind == "RAW" else f"{kind} {name}")
    except (ValueError, KeyError, TypeError, AttributeError):
        return read_plain(text)
    return read_plain(text, list(map(str, names)))
