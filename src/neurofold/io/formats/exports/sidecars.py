"""The files beside text or an array that describe its columns: `a.json`, `a_channels.tsv`."""

import json
from dataclasses import replace
from pathlib import Path

from neurofold.io.formats.exports.descriptions import (
    RATE,
    UNIT,
    Listing,
    listings_in,
    role_of,
    with_listings,
)
from neurofold.io.formats.exports.traces import Export, Unknown
from neurofold.io.limits import COMPRESSED, read_maybe_gzipped
from neurofold.io.recordings import Entry
from neurofold.io.spreadsheets.sheet import read_sheet
from neurofold.io.spreadsheets.text_and_numbers import decode
from neurofold.io.units import microvolts_in

_ENDINGS = (".json", "_channels.tsv", "_channels.csv")


def sidecars_of(path: Path) -> list[Path]:
    """Return the files of the recording's name that may describe it."""
    stem = Path(path.stem).stem if path.suffix.lower() in COMPRESSED else path.stem
    names = [f"{path.name}.json", *(stem + ending for ending in _ENDINGS)]
    return [sidecar for sidecar in map(path.with_name, names) if sidecar.is_file()]


def with_sidecars(export: Export, entry: Entry) -> Export:
    """Return the export as its sidecars describe it, if all its blocks have the same columns."""
    if len({len(block.traces) for block in export.blocks}) != 1:
        return export
    encoding = entry.options["encoding"]
    for path in sidecars_of(entry.path):
        place = f"its sidecar {path.name}"
        if path.suffix != ".json":
            rows = read_sheet(
                path, [["name", "label", "channel"]], encoding, may_be_empty=True
            ).rows
            entries = ["; ".join(map("=".join, row.items())) for _, row in rows]
            export = with_listings(export, [Listing("channels", entries, place)])
            continue
        try:
            content = json.loads(decode(read_maybe_gzipped(path), encoding)[0])
        except ValueError:
            doubt = Unknown(f"{place} is not valid JSON, and may describe it", "channels")
            export = replace(export, unknown=[*export.unknown, doubt])
            continue
        for key, value in content.items() if isinstance(content, dict) else ():
            if role_of(key) == RATE and type(value) in (int, float):
                factor = 1e3 if "khz" in key.casefold() else 1
                export = replace(export, rates=[*export.rates, factor * value])
            elif role_of(key) == UNIT and microvolts_in(str(value)):
                export = replace(export, unit=export.unit or value)
        export = with_listings(export, listings_in(content, "", place))
    return export
