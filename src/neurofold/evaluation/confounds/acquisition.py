"""The audit of acquisition: whether the classes were recorded in the same way.

A disease changes the signal too, so three conditions stand between a difference and a warning.

1. It is significant over people, after Holm's correction over all the traces.
2. It is large: no smaller than a change of equipment or of protocol would make it.
3. It has the shape that equipment gives it. A gain shifts every band. A filter moves the power
   outside the body's band both against the nearest part of that band and by itself, where a disease
   moves only the ratio.

A difference of that shape and half that size is not named, but it is adjusted for if the model
follows it. Where a disease would leave the very same trace, it is told, and never adjusted for.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from neurofold.evaluation.confounds.confound import WORTH_ADJUSTING, Confound, Remedy, Study, judge
from neurofold.evaluation.confounds.remedies import (
    LOWER,
    UPPER,
    BandAdvice,
    Gap,
    hum_remedy,
    reference_remedy,
)
from neurofold.evaluation.confounds.traces import RemedyKind, Trace, channel_traces, cohort_traces
from neurofold.evaluation.confounds.univariate import (
    People,
    absolute_deviations,
    encode_number,
    medians,
    trimmed_means,
)
from neurofold.evaluation.metrics import Flags, Floats

_CONFIRMING_SHARE = 0.4  # of a gap, that each confirming series must show
_TRIMMED = 0.1  # of a class at each end
_CHANNELS_NAMED = 3


@dataclass(frozen=True)
class _Difference:
    """How far the classes lie apart in one trace."""

    trace: Trace
    values: Floats  # people x 1
    sizes: dict[Gap, float]  # as multiples of the trace's least gap
    tests: int = 1  # the number of channels from which it was picked

    @property
    def size(self) -> float:
        return max(self.sizes.values(), default=0.0)

    @property
    def gaps(self) -> list[Gap]:
        """The large gaps. One of spread counts only where there is none of level."""
        large = [gap for gap, size in self.sizes.items() if size >= max(1, self.size / 2)]
        return [gap for gap in large if gap.sign] or large


def audit_acquisition(study: Study) -> list[Confound]:
    """Return every trace that varies in this cohort. Those that are named have their remedy."""
    people = study.people
    differences = [_measure_difference(trace, people) for trace in cohort_traces(study)]
    for by_channel in channel_traces(study.recordings):
        if odd := _odd_channels(by_channel, people):
            differences.append(odd)

    tested = []
    confounds = []
    for difference in differences:
        if confound := _test_difference(difference, people):
            tested.append(difference)
            confounds.append(confound)
    confounds = judge(confounds)

    named = {index: tested[index] for index, each in enumerate(confounds) if each.is_associated}
    for index, difference in named.items():
        remedy = _find_remedy(difference.trace.remedy_kind, list(named.values()), study)
        confounds[index] = replace(confounds[index], remedy=remedy)
    return confounds


def _measure_difference(trace: Trace, people: People) -> _Difference:
    """Measure each contrast's gap in level, and its gap in spread.

    The spread is the distance from the median. It differs when one class had several devices.
    """
    series = people.means(np.column_stack([trace.values, *trace.confirming]))
    values = series[:, :1]
    sizes = {}
    for contrast, rows, side in people.contrasts(values):
        sign, size = _confirmed_gap(trace, series[rows], side)
        sizes[Gap(contrast, sign)] = size
        _, size = _confirmed_gap(trace, absolute_deviations(series[rows]), side)
        sizes[Gap(contrast)] = size
    return _Difference(trace, values, sizes)


def _confirmed_gap(trace: Trace, series: Floats, side: Flags) -> tuple[int, float]:
    """Return the sign and the size of the gap in the first column of people x series.

    A gap is that between the sides' medians, or between their trimmed means if that is wider: a
    device that only a part of a class had hardly moves its median. The size is 0 unless the other
    columns confirm it.
    """
    first, second = series[~side], series[side]
    of_medians = np.nan_to_num(medians(second) - medians(first))
    of_means = np.nan_to_num(trimmed_means(second, _TRIMMED) - trimmed_means(first, _TRIMMED))
    gaps = np.where(np.abs(of_medians) >= np.abs(of_means), of_medians, of_means) / trace.least_gap
    sign = 1 if gaps[0] >= 0 else -1
    size, *confirming = sign * gaps
    is_confirmed = all(gap >= _CONFIRMING_SHARE * size for gap in confirming)
    if not is_confirmed or (trace.needs_whole_gap and size < 1):
        return sign, 0.0
    return sign, float(size)


def _odd_channels(traces: Mapping[str, Trace], people: People) -> _Difference | None:
    """Return the channel that differs most, averaged with those that differ likewise, if any."""
    differences = {channel: _measure_difference(each, people) for channel, each in traces.items()}
    largest = max(differences.values(), key=lambda difference: difference.size)
    if largest.size < WORTH_ADJUSTING:
        return None
    gap = max(largest.sizes, key=lambda gap: largest.sizes[gap])
    least_size = max(WORTH_ADJUSTING, largest.size / 2)
    alike = [name for name, each in differences.items() if each.sizes.get(gap, 0) >= least_size]
    values = np.mean([differences[channel].values for channel in alike], axis=0)
    alike.sort(key=lambda channel: -differences[channel].sizes[gap])
    name = f"{largest.trace.name} at {', '.join(alike[:_CHANNELS_NAMED])}"
    if len(alike) > _CHANNELS_NAMED:
        name += f" and {len(alike) - _CHANNELS_NAMED} more"
    return _Difference(replace(largest.trace, name=name), values, largest.sizes, len(traces))


def _test_difference(difference: _Difference, people: People) -> Confound | None:
    """Test a trace's association with the label. None if it cannot be tested."""
    encodings = encode_number(difference.values)
    association = people.association(encodings)
    if association is None:
        return None
    trace = difference.trace
    values = pd.Series(difference.values[:, 0], people.index)
    is_of_spread = difference.gaps and not difference.gaps[0].sign
    shown = []
    for label, is_member in people.members.items():
        known = values[is_member].dropna()
        if known.empty:
            continue
        if is_of_spread:
            shown.append(f"{label} {trace.show(known.min())} to {trace.show(known.max())}")
        else:
            shown.append(f"{label} {trace.show(known.median())}")
    return Confound(
        name=trace.name,
        values=values,
        spread=f"{'ranges' if is_of_spread else 'medians'}: {', '.join(shown)}",
        association=association._replace(p=min(1.0, difference.tests * association.p)),
        encodings=encodings,
        relative_gap=difference.size,
        likely_cause=trace.likely_cause,
        is_ambiguous=trace.is_ambiguous,
    )


def _find_remedy(
    kind: RemedyKind | None, named: Sequence[_Difference], study: Study
) -> Remedy | None:
    """Return the remedy of one kind. It must serve all the named differences of that kind."""
    if kind is None:
        return None
    if kind is RemedyKind.REFERENCE:
        return reference_remedy(study)
    if kind is RemedyKind.MAINS:
        hums = [each for each in named if each.trace.remedy_kind is kind]
        return hum_remedy(study, min(hum.size * hum.trace.least_gap for hum in hums))
    gaps: dict[RemedyKind | None, list[Gap]] = defaultdict(list)
    for difference in named:
        gaps[difference.trace.remedy_kind] += difference.gaps
    advice = BandAdvice(study, (gaps[RemedyKind.HIGH_PASS], gaps[RemedyKind.LOW_PASS]))
    return advice.remedy(LOWER if kind is RemedyKind.HIGH_PASS else UPPER)
