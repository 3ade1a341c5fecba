"""Put something in place of a recording's own bad channels, whose samples are never loaded.

A site of the 10-5 system is interpolated from the recording's sound sites by MNE's spherical
splines (Perrin et al., 1989). Any other channel is masked with zeros.
"""

import functools
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from neurofold.io.channels import canonical_channel, is_scalp_site
from neurofold.io.formats.mne_objects import quiet_mne
from neurofold.io.recordings import ABSENT, NO_UNIT, RecordingData, Source
from neurofold.io.samples import Samples, loaded_if_small
from neurofold.io.selection import answering_to, possible_signals, rows_called

FEWEST_DONORS = 8
_DONORS_AN_ABSENT = 3  # with fewer, the file is of another montage


def sound_sites(source: Source) -> list[str]:
    """Return the scalp sites without a flaw. In a lettered cap, C3 is none."""
    channels = [source.channels[row] for row in possible_signals(source)]
    channels = [channel for channel in channels if channel.kind in ("", "eeg", NO_UNIT)]
    sites = [channel for channel in channels if is_scalp_site(channel.name)]
    if 2 * len(sites) <= len(channels):
        return []
    counts = Counter(canonical_channel(site.name) for site in sites if not site.flaw)
    return sorted(name for name, count in counts.items() if count == 1)


def channels_to_repair(
    source: Source, wanted: Sequence[str], flaws: Collection[str]
) -> dict[str, str]:
    """Return the wanted channels that have one of these `flaws`, each with its own.

    Absent channels count only if they are few, and can be interpolated.
    """
    absent = []
    if ABSENT in flaws:
        absent = [name for name in wanted if not answering_to(source.channels, name)]
    if absent:
        sites = sound_sites(source)
        are_few = _DONORS_AN_ABSENT * len(absent) <= len(sites)
        if not are_few or not all(donors_for(name, sites) for name in absent):
            absent = []
    to_repair = dict.fromkeys(absent, ABSENT)
    present = [name for name in wanted if name not in absent]
    for name, rows in zip(present, rows_called(source, present), strict=True):
        if source.channels[rows[0]].flaw in flaws:
            to_repair[name] = source.channels[rows[0]].flaw
    return to_repair


def donors_for(name: str, sites: Sequence[str]) -> tuple[str, ...]:
    """Return the sites that a channel is interpolated from, or none if the montage forbids it.

    They share its reference, so C3-M2 takes none from C4-M1, and a bipolar chain has too few.
    """
    site, _, reference = name.partition("-")
    if len(sites) < FEWEST_DONORS or site not in _standard_head()[0].ch_names:
        return ()
    donors = []
    for donor in sites:
        donor_site, _, donor_reference = donor.partition("-")
        if donor_reference == reference and donor_site in _standard_head()[0].ch_names:
            donors.append(donor)
    return tuple(donors) if len(donors) >= FEWEST_DONORS else ()


def repaired(
    sound: RecordingData, wanted: Sequence[str], donors: dict[str, tuple[str, ...]]
) -> RecordingData:
    """Return the `wanted` channels, of which those in `donors` are made from the sites there."""
    rows = {name: row for row, name in enumerate(sound.channels)}

    def read(start: int, stop: int) -> np.ndarray:
        block = sound.data[:, start:stop]
        whole = np.zeros((len(wanted), block.shape[1]))
        for row, name in enumerate(wanted):
            if name not in donors:
                whole[row] = block[rows[name]]
            elif sites := donors[name]:
                whole[row] = _spline_weights(name, sites) @ block[[rows[site] for site in sites]]
        return whole

    data = loaded_if_small(Samples((len(wanted), sound.data.shape[1]), read))
    return replace(sound, data=data, channels=tuple(wanted))


@functools.cache
def _standard_head() -> tuple[Any, np.ndarray]:
    """Return the montage of the 10-5 system, and the centre of the sphere that fits it."""
    import mne

    with quiet_mne():
        montage = mne.channels.make_standard_montage("colin27_1005")
        info = mne.create_info(montage.ch_names, 1.0, "eeg").set_montage(montage)
        _, centre, _ = mne.bem.fit_sphere_to_headshape(info, dig_kinds="eeg", units="m")
    return montage, centre


@functools.lru_cache(maxsize=1024)
def _spline_weights(name: str, donors: tuple[str, ...]) -> np.ndarray:
    """Return each donor's weight. Splines are linear, so it is MNE's repair of a unit impulse."""
    import mne

    montage, centre = _standard_head()
    sites = [channel.partition("-")[0] for channel in (*donors, name)]
    with quiet_mne():
        impulses = mne.io.RawArray(np.eye(len(sites)), mne.create_info(sites, 1.0, "eeg"))
        impulses.set_montage(montage)
        impulses.info["bads"] = sites[-1:]
        return impulses.interpolate_bads(origin=centre).get_data()[-1, :-1]
