"""EDF and BDF, through MNE."""

import dataclasses

from neurofold.io.formats.edf_header import annotations_with_pauses, read_edf_header
from neurofold.io.formats.mne_objects import in_stated_units, kinds_by_unit, load_raw, quiet_mne
from neurofold.io.samples import Block, Samples, Signal, in_memory, is_long
from neurofold.io.source import ChannelData, Source
from neurofold.io.spreadsheets.text import as_utf8
from neurofold.io.types import Entry

_CONVERTED_BY_MNE = ("uV", "µV", "\x83ÊV", "mV")  # the third is µV in Shift JIS
_TRIGGER_BITS = 0xFFFF  # BioSemi keeps its own flags in the higher ones
_MARGIN_RECORDS = 32


def open_edf(entry: Entry) -> Source:
    """Only the channels in use are loaded, since MNE brings all that it loads to the fastest one's rate."""
    import mne

    header = read_edf_header(entry.path)
    options = {"encoding": "latin1", "exclude_after_unique": True}
    with quiet_mne():
        whole = mne.io.read_raw(entry.path, **options)
    labels = whole.ch_names
    units = [header.units[at] for at in header.signals]
    units = [
        unit if unit in _CONVERTED_BY_MNE else as_utf8(unit).replace("µ", "μ") for unit in units
    ]
    triggers = [
        label
        for label, kind in zip(labels, whole.get_channel_types(), strict=True)
        if kind == "stim"
    ][:1]

    def load(rows: list[int]) -> ChannelData:
        names, raw = [labels[at] for at in rows], whole
        if unused := [label for label in labels if label not in (*names, *triggers)]:
            with quiet_mne():
                raw = mne.io.read_raw(entry.path, exclude=unused, **options)
        loaded = load_raw(
            raw, [raw.ch_names.index(name) for name in names], trigger_bits=_TRIGGER_BITS
        )
        if len({header.samples[header.signals[at]] for at in rows}) > 1:
            loaded = dataclasses.replace(
                loaded, data=_without_edges(loaded.data, raw.n_times // header.records)
            )
        in_latin = annotations_with_pauses(entry.path, header) or loaded.annotations
        annotations = tuple(
            dataclasses.replace(stated, name=as_utf8(stated.name)) for stated in in_latin
        )
        loaded = dataclasses.replace(
            loaded, annotations=annotations, losses=header.losses, may_have_nans=False
        )
        given = entry.options["unit"] or entry.options.get("sidecar_unit")
        return in_stated_units(loaded, [units[at] for at in rows], _CONVERTED_BY_MNE, given)

    channels = kinds_by_unit(whole, ["uV" if unit in _CONVERTED_BY_MNE else unit for unit in units])
    return Source(channels, load)


def _without_edges(signal: Signal, record: int) -> Signal:
    """MNE resamples slower channels anew for each request, which must be whole records and rings at its edges."""
    if not is_long(signal):
        return in_memory(signal)

    def read(start: int, stop: int) -> Block:
        first = max(start // record - _MARGIN_RECORDS, 0) * record
        return signal[:, first : (stop // record + _MARGIN_RECORDS) * record][
            :, start - first : stop - first
        ]

    return Samples((len(signal), signal.shape[1]), read)
