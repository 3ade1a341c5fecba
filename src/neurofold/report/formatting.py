"""Scores as text, with the marks that must go with them."""

from collections.abc import Sequence

from neurofold.evaluation.adjustment import AdjustedScore
from neurofold.evaluation.conclusion import Verdict
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.scores import Estimate
from neurofold.evaluation.significance import Difference

LEVEL_NAMES = {
    "subject": "person",
    "recording": "recording",
    "window": "window",
}  # the headline first
POOLED_MARK = "*"
POOLED_NOTE = (
    f"{POOLED_MARK} This figure is pooled, which means that every window has its whole recording's score. "
    "Do not compare it with a true score by window."
)
BIASED_AUROC_MARK = "‡"
_NAMES_SHOWN = 4


def percent(value: float | None) -> str:
    """A fraction in per cent, or a dash if it is undefined."""
    return "–" if value is None else f"{100 * value:.1f}"


def with_interval(estimate: Estimate | AdjustedScore) -> str:
    """Such as "83.2 (70–92)"."""
    if estimate.interval is None:
        return percent(estimate.value)
    low, high = estimate.interval
    return f"{percent(estimate.value)} ({100 * low:.0f}–{100 * high:.0f})"


def pooled_mark(result: MethodResult, level: str) -> str:
    """The mark for a pooled recipe's figure by window. Any other figure has none."""
    return POOLED_MARK if level == "window" and result.info.pools_windows else ""


def balanced_accuracy(result: MethodResult, level: str = "subject") -> str:
    """The result's balanced accuracy with its interval and its mark."""
    return with_interval(result.scores[level].balanced_accuracy) + pooled_mark(result, level)


def adjusted(verdict: Verdict) -> str:
    """The adjusted score with its interval, or why there is none."""
    if verdict.adjusted:
        return with_interval(verdict.adjusted)
    return "no overlap" if verdict.adjusted_for else percent(None)


def people_right(result: MethodResult) -> str:
    """Such as "16/18". A mean over repeats may be fractional."""
    people = result.scores.subject
    return f"{round(people.correct, 1):g}/{people.n}"


def points(difference: Difference) -> str:
    """Such as "+4.2 (-6 to +15)"."""
    low, high = difference.interval
    return f"{100 * difference.value:+.1f} ({100 * low:+.0f} to {100 * high:+.0f})"


def listed(names: Sequence[str], most: int = _NAMES_SHOWN) -> str:
    """Such as "age, sex and site"."""
    shown = list(names[:most])
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]
