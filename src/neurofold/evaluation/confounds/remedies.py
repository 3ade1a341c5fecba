"""Which setting would remove a difference of equipment, and whether the run's settings really did.

A filter's slope reaches octaves beyond its edge. So a band is advised from where the classes' spectra meet, and a
cause counts as removed only if its trace is gone from the cleaned signal (see `prep.remeasure`).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from neurofold.datasets.acquisition import (
    COLUMN_PREFIX,
    bands_above,
    edge_level,
    modality_in,
)
from neurofold.datasets.modality import MODALITY_BANDS
from neurofold.evaluation.confounds.finding import Remedy
from neurofold.evaluation.confounds.univariate import Contrast, People, number_views
from neurofold.evaluation.metrics import Floats
from neurofold.prep.profiles import CLEANED_PREFIX, analysed_band


class Tolerance(NamedTuple):
    """The classes meet if their means are closer than `gap`, or if the measure ranks them hardly better than a coin."""

    gap: float
    auroc: float = 0.62


_AT_EDGE = Tolerance(0.6)  # dB
_FOR_ADVICE = Tolerance(
    0.4, 0.58
)  # stricter, so that the advised band passes when it is measured again
_OF_CORRELATION = Tolerance(0.03)
_HUM_LEFT = (
    4.0  # dB. `signal.mains` leaves a line about as strong as its neighbours, lest it leave a hole.
)
_EDGES = (
    (1.5, 2, 3, 4, 5, 6, 8, 10),
    (5 / 6, 2 / 3, 1 / 2, 2 / 5, 1 / 3),
)  # times those of the widest band
_REMOVED = "Measured again on what the model gets, it is removed."
_UNMEASURED = "These settings may remove it, but that has not been measured on the cleaned signal."
_REMAINS = "Measured again, it is still in what the model gets."


@dataclass(frozen=True)
class Gap:
    """A contrast in which a measure differs, and its direction: 1 if the second side is higher, and 0 for either."""

    contrast: Contrast
    sign: int


def hum_remedy(
    recordings: pd.DataFrame, people: People, config: Mapping[str, Any], gap: float
) -> Remedy:
    """`gap` is the classes' difference as recorded, in dB."""
    mains = recordings[f"{COLUMN_PREFIX}mains"].iloc[0]
    asked = config.get("signal", {}).get("mains")
    is_applied = asked == "auto" or float(asked or 0) == mains
    advice = f"To remove it, add signal.mains={mains:g}."
    if not is_applied and _band_of(config)[1] >= mains:
        return Remedy(advice)
    after = _cleaned(recordings, people, f"hum_{mains:g}")
    if after is None:
        return Remedy(_UNMEASURED if is_applied else advice)
    further = f"Add a signal.band that ends well below {mains:g} Hz." if is_applied else advice
    return _measured(
        after, people, _any_gap(people, after), Tolerance(min(_HUM_LEFT, gap / 4)), further
    )


def reference_remedy(recordings: pd.DataFrame, people: People, config: Mapping[str, Any]) -> Remedy:
    if not config.get("signal", {}).get("reference"):
        return Remedy("To remove it, add signal.reference=average.")
    after = _cleaned(recordings, people, "correlation")
    if after is None:
        return Remedy(_UNMEASURED)
    return _measured(after, people, _any_gap(people, after), _OF_CORRELATION, "")


class BandAdvice:
    """For the differences below and above the body's band. One band is advised for both.

    A pair holds the lower end's value and the upper end's, and `end` says which.
    """

    def __init__(
        self,
        recordings: pd.DataFrame,
        people: People,
        config: Mapping[str, Any],
        spectra: Floats | None,
        gaps: tuple[Sequence[Gap], Sequence[Gap]],
    ) -> None:
        modality = modality_in(recordings)
        body = MODALITY_BANDS[modality].body
        (equipment_only, _), _ = bands_above(modality, recordings["sampling_rate"].min())
        self._people, self._spectra, self._gaps = people, spectra, gaps
        self._own = low, high = _band_of(config)
        self._widest = body[0], min(body[1], math.floor(0.86 * equipment_only))
        self._is_applied = low >= self._widest[0], high <= equipment_only
        self._band = max(low, self._widest[0]), high if self._is_applied[1] else self._widest[1]
        self._after = [
            _cleaned(recordings, people, name) if is_applied else None
            for name, is_applied in zip(("lower_edge", "upper_edge"), self._is_applied, strict=True)
        ]

    def remedy(self, end: int) -> Remedy:
        edges, after = [self._meeting_edge(0), self._meeting_edge(1)], self._after[end]
        if edges[end] is None:
            advice = "The classes' spectra do not meet inside the band, so no band removes it."
        elif edges[end] == self._own[end]:
            advice = _UNMEASURED
        else:
            meeting = f"The classes' spectra meet {('above', 'below')[end]} {edges[end]:g} Hz. "
            keys = f"signal.band=[{edges[0] or self._band[0]:g},{edges[1] or self._band[1]:g}]"
            advice = f"{'' if self._spectra is None else meeting}To remove it, add {keys}."
        return (
            Remedy(advice)
            if after is None
            else _measured(after, self._people, self._gaps[end], _AT_EDGE, advice)
        )

    def _meeting_edge(self, end: int) -> float | None:
        """The outermost edge, no further out than the run's own, at which the classes meet."""
        after, gaps, (low, high) = self._after[end], self._gaps[end], self._band
        if after is not None and not _differs(after, self._people, gaps, _AT_EDGE):
            return self._own[end]
        edges = [round(self._widest[end] * step, 1 - end) for step in _EDGES[end]]
        inner = [edge for edge in edges if low < edge < high]
        for edge in inner if after is not None else [self._band[end], *inner]:
            band = (low, edge) if end else (edge, high)
            if self._spectra is None:
                return edge
            level = edge_level(self._spectra, edge, band)[:, None]
            if band[1] >= 2 * band[0] and not _differs(level, self._people, gaps, _FOR_ADVICE):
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


def _measured(
    after: Floats, people: People, gaps: Sequence[Gap], tolerance: Tolerance, further: str
) -> Remedy:
    remainder = tuple(number_views(after))
    if _differs(after, people, gaps, tolerance):
        return Remedy(f"{_REMAINS} {further}".strip(), remainder=remainder)
    return Remedy(_REMOVED, is_removed=True, remainder=remainder)


def _differs(values: Floats, people: People, gaps: Sequence[Gap], tolerance: Tolerance) -> bool:
    for gap in gaps:
        rows, side = people.split(values, gap.contrast)
        if side.all() or not side.any():
            return True  # what cannot be measured is not shown to be gone
        leads = np.subtract.outer(values[rows, 0][side], values[rows, 0][~side])
        sign = gap.sign or np.sign(leads.mean())
        if (
            sign * leads.mean() >= tolerance.gap
            and (1 + sign * np.sign(leads).mean()) / 2 >= tolerance.auroc
        ):
            return True
    return False
