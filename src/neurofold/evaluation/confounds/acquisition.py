"""Were the classes recorded in the same way?

A disease changes the signal too, so three conditions stand between a difference and a warning.

1. It is significant over people, after Holm's correction over all the measures.
2. It is large: no smaller than a change of equipment or of protocol would make it.
3. It has the shape that equipment gives it. A gain shifts every band. A filter moves the power outside the body's
   band both against the nearest part of that band and by itself, where a disease moves only the ratio.

A difference of that shape and half that size is not named, but it is adjusted for if the model follows it.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neurofold.evaluation.confounds.finding import Confound, Remedy
from neurofold.evaluation.confounds.measures import Cure, Measure, channel_measures, cohort_measures
from neurofold.evaluation.confounds.remedies import BandAdvice, Gap, hum_remedy, reference_remedy
from neurofold.evaluation.confounds.univariate import People, Tie, centres, folded, number_views
from neurofold.evaluation.metrics import Floats
from neurofold.evaluation.significance import ALPHA, holm
from neurofold.prep.profiles import analysed_band

_CONFIRMING_SHARE = 0.4  # of a gap, that each confirming series must show
_WORTH_ADJUSTING = 0.5  # of the least gap
_TRIMMED = 0.1  # of a class at each end
_CHANNELS_NAMED = 3


@dataclass(frozen=True)
class _Difference:
    measure: Measure
    values: Floats  # people x 1
    sizes: dict[Gap, float]  # as a share of the least gap

    @property
    def size(self) -> float:
        return max(self.sizes.values(), default=0.0)

    @property
    def gaps(self) -> list[Gap]:
        """The large ones. A difference of spread counts only where there is none of level."""
        large = [gap for gap, size in self.sizes.items() if size >= max(1, self.size / 2)]
        return [gap for gap in large if gap.sign] or large


def audit_acquisition(
    recordings: pd.DataFrame, people: People, config: Mapping[str, Any], spectra: Floats | None
) -> list[Confound]:
    """Every measure of the acquisition that varies in this cohort. `spectra` has a row a person."""
    low, _ = analysed_band(config.get("signal", {}).get("band"), config.get("representation"))
    found = [
        (_difference(measure, people), 1)
        for measure in cohort_measures(recordings, keeps_offset=not low)
    ]
    for kind in channel_measures(recordings):
        if odd := _odd_channels([_difference(measure, people) for measure in kind]):
            found.append((odd, len(kind)))
    checked = []
    for difference, tests in found:
        if tie := people.tie(number_views(difference.values)):
            checked.append((difference, dataclasses.replace(tie, p=min(1.0, tests * tie.p))))
    corrected = holm([tie.p for _, tie in checked])
    named = [
        each
        for (each, tie), p in zip(checked, corrected, strict=True)
        if each.size >= 1 and tie.is_firm(p)
    ]
    remedies = _remedies(named, recordings, people, config, spectra)
    return [
        _finding(difference, tie, p, people, remedies.get(difference.measure.cure))
        for (difference, tie), p in zip(checked, corrected, strict=True)
    ]


def _difference(measure: Measure, people: People) -> _Difference:
    """The classes may differ in level, or in spread, as when one was recorded with several devices."""
    series = people.means(np.column_stack([measure.values, *measure.confirming]))
    sizes = {}
    for contrast in people.contrasts(series[:, :1]):
        rows, side = people.split(series[:, :1], contrast)
        for is_level, table in ((True, series[rows]), (False, folded(series[rows]))):
            leads = _leads(table[side], table[~side]) / measure.least_gap
            sign = 1 if leads[0] >= 0 else -1
            own, *confirming = sign * leads
            is_confirmed = all(lead >= _CONFIRMING_SHARE * own for lead in confirming)
            is_counted = is_confirmed and (own >= 1 or not measure.is_named_only)
            sizes[Gap(contrast, sign if is_level else 0)] = float(own) if is_counted else 0.0
    return _Difference(measure, series[:, :1], sizes)


def _leads(second: Floats, first: Floats) -> Floats:
    """For each column, the gap between the medians, or between the trimmed means if that is wider: a device that
    only a part of a class had hardly moves its median."""
    of_medians, of_means = np.nan_to_num(centres(second, _TRIMMED) - centres(first, _TRIMMED))
    return np.where(np.abs(of_medians) >= np.abs(of_means), of_medians, of_means)


def _odd_channels(differences: Sequence[_Difference]) -> _Difference | None:
    """The channel that differs most, averaged with those that differ likewise."""
    largest = max(differences, key=lambda difference: difference.size)
    if largest.size < _WORTH_ADJUSTING:
        return None
    gap = max(largest.sizes, key=largest.sizes.__getitem__)
    alike = [
        each
        for each in differences
        if each.sizes.get(gap, 0) >= max(_WORTH_ADJUSTING, largest.size / 2)
    ]
    channels = [each.measure.channel for each in sorted(alike, key=lambda each: -each.sizes[gap])]
    more = f" and {len(channels) - _CHANNELS_NAMED} more" if len(channels) > _CHANNELS_NAMED else ""
    name = f"{largest.measure.name} at {', '.join(channels[:_CHANNELS_NAMED])}{more}"
    values = np.mean([each.values for each in alike], axis=0)
    return _Difference(dataclasses.replace(largest.measure, name=name), values, largest.sizes)


def _remedies(
    named: Sequence[_Difference],
    recordings: pd.DataFrame,
    people: People,
    config: Mapping[str, Any],
    spectra: Floats | None,
) -> dict[Cure | None, Remedy]:
    gaps = {
        cure: [gap for each in named if each.measure.cure is cure for gap in each.gaps]
        for cure in Cure
    }
    remedies: dict[Cure | None, Remedy] = {}
    if hum := [
        each.size * each.measure.least_gap for each in named if each.measure.cure is Cure.MAINS
    ]:
        remedies[Cure.MAINS] = hum_remedy(recordings, people, config, min(hum))
    if gaps[Cure.REFERENCE]:
        remedies[Cure.REFERENCE] = reference_remedy(recordings, people, config)
    filters = {cure: end for end, cure in enumerate((Cure.HIGH_PASS, Cure.LOW_PASS)) if gaps[cure]}
    if filters:
        advice = BandAdvice(
            recordings, people, config, spectra, (gaps[Cure.HIGH_PASS], gaps[Cure.LOW_PASS])
        )
        remedies |= {cure: advice.remedy(end) for cure, end in filters.items()}
    return remedies


def _finding(
    difference: _Difference, tie: Tie, p: float, people: People, remedy: Remedy | None
) -> Confound:
    measure, values = difference.measure, pd.Series(difference.values[:, 0], people.index)
    by_class = values.dropna().groupby("label")
    if all(gap.sign == 0 for gap in difference.gaps) and difference.gaps:
        kind, shown = (
            "ranges",
            by_class.agg(lambda own: f"{measure.show(own.min())} to {measure.show(own.max())}"),
        )
    else:
        kind, shown = "medians", by_class.median().map(measure.show)
    is_tied = difference.size >= 1 and tie.is_firm(p)
    return Confound(
        name=measure.name,
        values=values,
        spread=f"{kind}: "
        + ", ".join(f"{name} {shown[name]}" for name in people.classes if name in shown),
        tie=tie,
        views=tuple(number_views(difference.values)),
        is_tied=is_tied,
        may_be_chance=tie.is_uneven and p >= ALPHA,
        may_be_disease=difference.size < _WORTH_ADJUSTING,
        likely_cause=measure.likely_cause,
        remedy=remedy if is_tied else None,
    )
