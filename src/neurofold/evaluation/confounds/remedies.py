"""Which setting would remove a difference of equipment, and whether the run's settings really did.

A filter's slope reaches octaves beyond its edge. So a band is advised from where the classes' spectra meet, and a
cause counts as removed only if its trace is gone from the cleaned signal (see `prep.remeasure`).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neurofold.datasets.acquisition import Modality, bands_above, edge_level
from neurofold.evaluation.confounds.finding import Remedy
from neurofold.evaluation.confounds.univariate import Contrast, People, number_views
from neurofold.evaluation.metrics import Floats
from neurofold.prep.remeasure import CLEANED_PREFIX, analysed_band

# The classes meet if their means are this close, or if the measure ranks them hardly better than a coin.
_CLOSE_DECIBELS = 0.5
_CLOSE_CORRELATION = 0.03
_USELESS_AUROC = 0.6
_LOWER_EDGES = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)  # times the modality's own
_UPPER_EDGES = (1, 5 / 6, 2 / 3, 1 / 2, 2 / 5, 1 / 3)
_REMOVED = "Measured again on what the model gets, it is removed."
_UNMEASURED = "These settings may remove it, but that has not been measured on the cleaned signal."
_REMAINS = "Measured again, it is still in what the model gets."


@dataclass(frozen=True)
class Gap:
    """A contrast in which a measure differs, and its direction: 1 if the second side is higher, and 0 for either."""

    contrast: Contrast
    sign: int


def hum_remedy(recordings: pd.DataFrame, people: People, config: Mapping[str, Any], mains: float) -> Remedy:
    asked = config.get("signal", {}).get("mains")
    is_applied = asked == "auto" or float(asked or 0) == mains
    advice = f"To remove it, add signal.mains={mains:g}."
    if not is_applied and _band_of(config)[1] >= mains:
        return Remedy(advice)
    after = _cleaned(recordings, people, f"hum_{mains:g}")
    if after is None:
        return Remedy(_UNMEASURED if is_applied else advice)
    further = f"Add a signal.band that ends well below {mains:g} Hz." if is_applied else advice
    return _measured(after, people, _any_gap(people, after), _CLOSE_DECIBELS, further)


def reference_remedy(recordings: pd.DataFrame, people: People, config: Mapping[str, Any]) -> Remedy:
    if not config.get("signal", {}).get("reference"):
        return Remedy("To remove it, add signal.reference=average.")
    after = _cleaned(recordings, people, "correlation")
    if after is None:
        return Remedy(_UNMEASURED)
    return _measured(after, people, _any_gap(people, after), _CLOSE_CORRELATION, "")


@dataclass(frozen=True)
class BandAdvice:
    """For the differences below and above the body's band. One band is advised for both."""

    recordings: pd.DataFrame
    people: People
    config: Mapping[str, Any]
    modality: Modality
    spectra: Floats | None  # as recorded, people x FREQUENCIES
    lower_gaps: Sequence[Gap]
    upper_gaps: Sequence[Gap]

    def remedy(self, *, is_lower: bool) -> Remedy:
        (low, high), (widest_low, widest_high) = _band_of(self.config), self._widest()
        above, _ = bands_above(self.modality, self.recordings["sampling_rate"].min())
        is_applied = low >= widest_low if is_lower else high <= above[0]
        after = self._after(is_lower=is_lower) if is_applied else None
        edges = [self._edge(is_lower=True), self._edge(is_lower=False)]
        if (edge := edges[0 if is_lower else 1]) is None:
            advice = "The classes' spectra do not meet inside the band, so no band removes it."
        elif is_applied and after is None and edge == (low if is_lower else high):
            advice = _UNMEASURED
        else:
            keys = f"signal.band=[{edges[0] or max(low, widest_low):g},{edges[1] or min(high, widest_high):g}]"
            meeting = f"The classes' spectra meet {'above' if is_lower else 'below'} {edge:g} Hz. "
            advice = f"{meeting if self.spectra is not None else ''}To remove it, add {keys}."
        if after is None:
            return Remedy(advice)
        return _measured(after, self.people, self._gaps(is_lower=is_lower), _CLOSE_DECIBELS, advice)

    def _gaps(self, *, is_lower: bool) -> Sequence[Gap]:
        return self.lower_gaps if is_lower else self.upper_gaps

    def _after(self, *, is_lower: bool) -> Floats | None:
        return _cleaned(self.recordings, self.people, "lower_edge" if is_lower else "upper_edge")

    def _widest(self) -> tuple[float, float]:
        above, _ = bands_above(self.modality, self.recordings["sampling_rate"].min())
        return self.modality.band[0], min(self.modality.band[1], math.floor(0.86 * above[0]))

    def _edge(self, *, is_lower: bool) -> float | None:
        """The outermost edge, no further out than the run's own, at which the classes meet."""
        (low, high), (widest_low, widest_high) = _band_of(self.config), self._widest()
        above, _ = bands_above(self.modality, self.recordings["sampling_rate"].min())
        band, gaps = (max(low, widest_low), high if high <= above[0] else widest_high), self._gaps(is_lower=is_lower)
        if is_lower:
            own, edges = low, [band[0], *(widest_low * step for step in _LOWER_EDGES if widest_low * step > band[0])]
        else:
            own, edges = high, [band[1], *(round(widest_high * step) for step in _UPPER_EDGES)]
            edges = [edge for edge in edges if edge <= band[1]]
        after = self._after(is_lower=is_lower)
        for edge in edges:
            within = (edge, band[1]) if is_lower else (band[0], edge)
            if edge == own and after is not None:
                level = after
            elif self.spectra is not None:
                level = edge_level(self.spectra, edge, within)[:, None]
            else:
                return edge
            if within[1] >= 2 * within[0] and not _differs(level, self.people, gaps, _CLOSE_DECIBELS):
                return edge
        return None


def _band_of(config: Mapping[str, Any]) -> tuple[float, float]:
    return analysed_band(config.get("signal", {}).get("band"), config.get("representation"))


def _cleaned(recordings: pd.DataFrame, people: People, name: str) -> Floats | None:
    """None before training, and for stores that were made without these measures."""
    column = recordings.get(CLEANED_PREFIX + name)
    if column is None or not people.contrasts(after := people.means(column)):
        return None
    return after


def _any_gap(people: People, values: Floats) -> list[Gap]:
    return [Gap(contrast, 0) for contrast in people.contrasts(values)]


def _measured(after: Floats, people: People, gaps: Sequence[Gap], close: float, further: str) -> Remedy:
    remainder = tuple(number_views(after))
    if _differs(after, people, gaps, close):
        return Remedy(f"{_REMAINS} {further}".strip(), remainder=remainder)
    return Remedy(_REMOVED, is_removed=True, remainder=remainder)


def _differs(values: Floats, people: People, gaps: Sequence[Gap], close: float) -> bool:
    for gap in gaps:
        rows, side = people.split(values, gap.contrast)
        if side.all() or not side.any():
            return True  # what cannot be measured is not shown to be gone
        leads = np.subtract.outer(values[rows, 0][side], values[rows, 0][~side])
        sign = gap.sign or np.sign(leads.mean())
        if sign * leads.mean() >= close and (1 + sign * np.sign(leads).mean()) / 2 >= _USELESS_AUROC:
            return True
    return False
