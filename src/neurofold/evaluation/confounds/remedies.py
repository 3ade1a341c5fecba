"""Which setting would remove a difference of equipment, and whether the run's settings did.

A filter's slope reaches octaves beyond its edge. So a band is advised from where the classes'
spectra meet, and a cause counts as removed only if its trace is gone from the cleaned signal (see
`prep.profiles.measure_cleaned`).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neurofold.datasets.acquisition import COLUMN_PREFIX, bands_above, edge_level, modality_in
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.evaluation.confounds.confound import Remedy, Study
from neurofold.evaluation.confounds.univariate import Contrast, People, encode_number
from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import CLEANED_PREFIX


class Gap(NamedTuple):
    """A contrast in which a trace differs, and in which direction."""

    contrast: Contrast
    sign: int = 0  # 1 if the second side is higher, -1 if it is lower, and 0 for either


class _Tolerance(NamedTuple):
    """The classes meet if their means are closer than `gap`, or their AUROC is below `auroc`."""

    gap: float
    auroc: float = 0.62


LOWER, UPPER = range(2)  # the ends of a band
_AT_EDGE = _Tolerance(0.6)  # dB
_FOR_ADVICE = _Tolerance(0.4, 0.58)  # stricter, so that the advised band passes when measured again
_OF_CORRELATION = _Tolerance(0.03)
_HUM_LEFT = 4.0  # dB: `signal.mains` leaves a line as strong as its neighbours, and no hole
# The edges to try at each end, as multiples of the widest band's.
_EDGE_FACTORS = ((1.5, 2, 3, 4, 5, 6, 8, 10), (5 / 6, 2 / 3, 1 / 2, 2 / 5, 1 / 3))
# A low rate moves the equipment's band down. The advised band then ends this far below it, as the
# EEG's 30 Hz lies below its 35 Hz, which leaves room for the filter's slope.
_BELOW_EQUIPMENT = 0.86
_UNMEASURED = "These settings may remove it, but that has not been measured on the cleaned signal."


def covariate_remedy(column: str, study: Study) -> Remedy | None:
    """Return the remedy for a column of the recordings, if a setting can remove it."""
    if column == "stated_reference":
        return reference_remedy(study)
    if column != "seconds":
        return None
    shortest = int(study.recordings[column].min())
    if shortest < 1:
        return None
    span = study.settings.signal.span
    start = span[0] if span and span[0] else 0
    return Remedy(f"To remove it, add 'signal.span=[{start:g},{start + shortest:g}]'.")


def hum_remedy(study: Study, gap: float) -> Remedy:
    """Return the remedy for hum in which the classes differ by `gap` dB, as recorded."""
    mains = study.recordings[f"{COLUMN_PREFIX}mains"].iloc[0]
    asked = study.settings.signal.mains
    is_applied = asked == "auto" or float(asked or 0) == mains
    advice = f"To remove it, add signal.mains={mains:g}."
    if not is_applied and study.band[UPPER] >= mains:
        return Remedy(advice)
    cleaned = _after_cleaning(study, f"hum_{mains:g}")
    if cleaned is None:
        return Remedy(_UNMEASURED if is_applied else advice)
    if is_applied:
        advice = f"Add a signal.band that ends well below {mains:g} Hz."
    return _judge_cleaning(cleaned, study.people, _Tolerance(min(_HUM_LEFT, gap / 4)), advice)


def reference_remedy(study: Study) -> Remedy:
    """Return the remedy for classes that were recorded against different references."""
    if not study.settings.signal.reference:
        return Remedy("To remove it, add signal.reference=average.")
    cleaned = _after_cleaning(study, "correlation")
    if cleaned is None:
        return Remedy(_UNMEASURED)
    return _judge_cleaning(cleaned, study.people, _OF_CORRELATION)


class BandAdvice:
    """The remedies for the `gaps` below and above the body's band. One band is advised for both.

    Each pair is indexed by an end, LOWER or UPPER.
    """

    def __init__(self, study: Study, gaps: tuple[Sequence[Gap], Sequence[Gap]]) -> None:
        self._study = study
        self._gaps = gaps
        modality = modality_in(study.recordings)
        body = MODALITY_BANDS[modality].body
        (equipment_only, _), _ = bands_above(modality, study.recordings["sampling_rate"].min())
        highest = math.floor(_BELOW_EQUIPMENT * equipment_only)
        self._widest = body[LOWER], min(body[UPPER], highest)
        # An end at which the run already cuts off all that is not the body's was measured again.
        self._cleaned: list[Floats | None] = [None, None]
        self._band = list(self._widest)
        low, high = study.band
        if low >= self._widest[LOWER]:
            self._band[LOWER] = low
            self._cleaned[LOWER] = _after_cleaning(study, "lower_edge")
        if high <= equipment_only:
            self._band[UPPER] = high
            self._cleaned[UPPER] = _after_cleaning(study, "upper_edge")

    def remedy(self, end: int) -> Remedy:
        """Return the remedy for the gaps at one end."""
        advice = self._advice(end)
        cleaned = self._cleaned[end]
        if cleaned is None:
            return Remedy(advice)
        return _judge_cleaning(cleaned, self._study.people, _AT_EDGE, advice, self._gaps[end])

    def _advice(self, end: int) -> str:
        """Say which band to ask for, if any would help."""
        edge = self._meeting_edge(end)
        if edge is None:
            return "The classes' spectra do not meet inside the band, so no band removes it."
        if edge == self._study.band[end]:
            return _UNMEASURED
        low = self._meeting_edge(LOWER) or self._band[LOWER]
        high = self._meeting_edge(UPPER) or self._band[UPPER]
        advice = f"To remove it, add 'signal.band=[{low:g},{high:g}]'."
        if self._study.spectra is None:
            return advice
        inwards = "above" if end == LOWER else "below"
        return f"The classes' spectra meet {inwards} {edge:g} Hz. {advice}"

    def _meeting_edge(self, end: int) -> float | None:
        """Return the outermost edge, no further out than the run's, at which the classes meet.

        It must leave a band of an octave or more.
        """
        study = self._study
        gaps = self._gaps[end]
        cleaned = self._cleaned[end]
        if cleaned is not None and not _differs(cleaned, study.people, gaps, _AT_EDGE):
            return study.band[end]
        low, high = self._band
        edges = [self._band[end]] if cleaned is None else []
        for factor in _EDGE_FACTORS[end]:
            edge = round(self._widest[end] * factor, 1 if end == LOWER else 0)
            if low < edge < high:
                edges.append(edge)
        for edge in edges:
            if study.spectra is None:
                return edge
            band = (edge, high) if end == LOWER else (low, edge)
            level = edge_level(study.spectra, edge, band)[:, None]
            spans_an_octave = band[UPPER] >= 2 * band[LOWER]
            if spans_an_octave and not _differs(level, study.people, gaps, _FOR_ADVICE):
                return edge
        return None


def _after_cleaning(study: Study, name: str) -> Floats | None:
    """Return people x 1 of a measure of the cleaned signal, if the classes can be compared in it.

    There is none before training, or in a store that was made without these measures.
    """
    column = study.recordings.get(CLEANED_PREFIX + name)
    if column is None:
        return None
    values = study.people.means(column)
    return values if study.people.contrasts(values) else None


def _judge_cleaning(
    cleaned: Floats,
    people: People,
    tolerance: _Tolerance,
    advice: str = "",
    gaps: Sequence[Gap] = (),
) -> Remedy:
    """Say whether the `gaps` are gone from the cleaned signal. Without any, every gap counts."""
    gaps = gaps or [Gap(contrast) for contrast, _, _ in people.contrasts(cleaned)]
    is_removed = not _differs(cleaned, people, gaps, tolerance)
    if is_removed:
        text = "Measured again on what the model gets, it is removed."
    else:
        text = f"Measured again, it is still in what the model gets. {advice}".strip()
    return Remedy(text, is_removed, encode_number(cleaned))


def _differs(values: Floats, people: People, gaps: Sequence[Gap], tolerance: _Tolerance) -> bool:
    """Return whether any of the gaps exceeds both tolerances in `values`, people x 1.

    Over all pairs of a person from each side, with δ their difference in the gap's direction, the
    means differ by mean(δ), and the AUROC is (1 + mean(sign δ)) / 2.
    """
    for gap in gaps:
        rows, side = people.split(values, gap.contrast)
        if side.all() or not side.any():
            return True  # what cannot be measured is not shown to be gone
        known = values[rows, 0]
        differences = np.subtract.outer(known[side], known[~side])
        differences *= gap.sign or np.sign(differences.mean())
        auroc = (1 + np.sign(differences).mean()) / 2
        if differences.mean() >= tolerance.gap and auroc >= tolerance.auroc:
            return True
    return False
