"""Numbers and scores as text, with the marks that must go with them."""

import math
from collections.abc import Sequence

from neurofold.dsp.spectra import CLINICAL_EEG_BANDS
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.regression import Numbers
from neurofold.evaluation.result import MethodResult, RunsOfMethod
from neurofold.prep.measures import MEASURES

DASH = "–"  # stands for a value that is undefined
LEVEL_NAMES = {"subject": "person", "recording": "recording", "window": "window"}  # headline first
POOLED_MARK = "*"
POOLED_NOTE = (
    f"{POOLED_MARK} This figure is pooled, which means that every window has its whole "
    "recording's score. Do not compare it with a true score by window."
)
BIASED_AUROC_MARK = "‡"
_MEASURE_NAMES = {f"{band}_share": f"relative {band} power" for band in CLINICAL_EEG_BANDS}
_MEASURE_NAMES |= {"unit_duration": "motor-unit duration", "rms": "RMS amplitude"}


def percent(value: float | None) -> str:
    """Format a fraction in per cent."""
    return DASH if value is None else f"{100 * value:.1f}"


def with_interval(estimate: Estimate) -> str:
    """Format a fraction and its interval as "83.2 (70–92)"."""
    value, low, high = estimate
    return DASH if math.isnan(value) else f"{percent(value)} ({100 * low:.0f}–{100 * high:.0f})"


def mean_and_sd(mean: float | None, sd: float | None) -> str:
    """Format two fractions as "90.3 ± 6.8"."""
    return percent(mean) if sd is None else f"{percent(mean)} ± {percent(sd)}"


def points(difference: Estimate) -> str:
    """Format a difference in percentage points as "+4.2 (-6 to +15)"."""
    value, low, high = difference
    return f"{100 * value:+.1f} ({100 * low:+.0f} to {100 * high:+.0f})"


def count(people: float) -> str:
    """Format a number of people. A mean over repeats may be fractional."""
    return f"{round(people, 1):g}"


def number(value: float, decimals: int = 2) -> str:
    """Format a number with a typeset minus and infinity."""
    if math.isnan(value):
        return DASH
    return f"{value:z.{decimals}f}".replace("inf", "∞").replace("-", "−")


def number_with_interval(estimate: Estimate, decimals: int = 2) -> str:
    """Format a number and its interval as "0.62 (0.10 to 1.15)"."""
    if math.isnan(estimate.value):
        return DASH
    value, low, high = (number(part, decimals) for part in estimate)
    return f"{value} ({low} to {high})"


def decimals_for(values: Sequence[float]) -> int:
    """Return so many decimals that the largest of these values shows three digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if not largest:
        return 0
    return min(6, max(0, 2 - math.floor(math.log10(largest))))


def regression_scores(numbers: Numbers) -> dict[str, str]:
    """Format each score of a predicted number with its interval, and as NAME_value without."""
    scores = numbers.scores()
    of_errors = decimals_for([scores["mae_of_guess"].value])
    cells = {}
    for name, score in scores.items():
        decimals = of_errors if name in ("mae", "mae_of_guess") else 2
        cells[name] = number_with_interval(score, decimals)
        cells[f"{name}_value"] = number(score.value, decimals)
    return cells


def p_value(p: float) -> str:
    """Format a p as journals print it."""
    if p < 0.001:
        return "< 0.001"
    return number(p, 3 if p < 0.1 else 2)


def measure_name(measure: str) -> str:
    """Return one of the `MEASURES` as a sentence names it: in lower case, and without its band."""
    return _MEASURE_NAMES.get(measure, MEASURES[measure].title.lower())


def pooled_mark(result: RunsOfMethod, level: str) -> str:
    """Return the mark for a pooled recipe's figure by window. Any other figure has none."""
    return POOLED_MARK if level == "window" and result.info.pools_windows else ""


def pooled_notes(results: Sequence[RunsOfMethod]) -> list[str]:
    """Return the footnote of the pooled mark, if any of these results has the mark."""
    return [POOLED_NOTE] if any(result.info.pools_windows for result in results) else []


def balanced_accuracy(result: MethodResult, level: str = "subject") -> str:
    """Format the result's balanced accuracy with its interval and its mark."""
    return with_interval(result.scores[level].balanced_accuracy) + pooled_mark(result, level)


def people_right(result: MethodResult) -> str:
    """Format the people who were called rightly as "16/18"."""
    people = result.scores.subject
    return f"{count(people.correct)}/{people.n}"


def counts_by_class(counts: dict[str, int]) -> str:
    """Format counts as "7 control, 9 als"."""
    return ", ".join(f"{people} {name}" for name, people in counts.items())


def listed(names: Sequence[str], most: int | None = 4) -> str:
    """Join names as "age, sex and site". Those beyond the first `most` are only counted."""
    shown = list(names[:most])
    if len(names) > len(shown):
        shown.append(f"{len(names) - len(shown)} more")
    *others, last = shown
    return f"{', '.join(others)} and {last}" if others else last
