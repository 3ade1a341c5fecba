"""The results in plain words."""

from typing import Any

from neurofold.evaluation.comparison import Group, Result
from neurofold.evaluation.significance import ALPHA, Difference, permutation_p

_CHANCE_MARGIN = 0.1
_NAMES_SHOWN = 4


def percent(value: float | None) -> str:
    return "–" if value is None else f"{100 * value:.1f}"


def with_interval(scores: dict[str, Any], metric: str = "balanced_accuracy") -> str:
    interval = scores["intervals"][metric]
    return percent(scores[metric]) + (f" ({100 * interval[0]:.0f}–{100 * interval[1]:.0f})" if interval else "")


def people_right(result: Result) -> str:
    scores = result.metrics["subject"]
    return f"{round(scores['correct'], 1):g}/{scores['n']}"


def points(difference: Difference) -> str:
    return f"{100 * difference.value:+.1f} ({100 * difference.interval[0]:+.0f} to {100 * difference.interval[1]:+.0f})"


def verdict(group: Group) -> list[str]:
    best = group.results[0]
    others = [result for result in group.results if result.info.recipe != best.info.recipe]  # not itself, split anew
    scores = best.metrics["subject"]
    subject = "is first, and gets" if others else "gets"
    lines = [f"{best.name} {subject} {people_right(best).replace('/', ' of ')} people right."]
    if interval := scores["intervals"]["balanced_accuracy"]:
        chance = scores["majority"]["balanced_accuracy"]
        above = "above" if interval[0] > chance else "not shown to be above"
        lines[0] += (
            f" Its balanced accuracy by person is {scores['balanced_accuracy']:.0%} (95 % interval "
            f"{interval[0]:.0%} to {interval[1]:.0%}), "
            f"{above} the {chance:.0%} of always guessing the majority."
        )
    if group.info.synthetic:
        lines.append("The data or the model is synthetic: this says nothing about patients.")
    if group.is_leaky:
        lines.append("People are in both training and test, so these scores will not hold on a new patient.")
    pairs = [pair for other in others if (pair := group.against_best(other, "subject"))]
    if beaten := [pair.second.name for pair in pairs if pair.holm_p < ALPHA and pair.difference.value > 0]:
        lines.append(f"It is better than {_listed(beaten)} (paired over people, Holm-corrected p < {ALPHA}).")
    if level := [pair.second.name for pair in pairs if pair.second.name not in beaten]:
        lines.append(f"This cohort cannot tell {best.name} apart from {_listed(level)}.")
    return lines


def shuffled_scores(result: Result, level: str) -> list[float]:
    return [value for run in result.runs for one in run.permutations if (value := one[level]) is not None]


def permutation_verdict(result: Result) -> str | None:
    windows, people = shuffled_scores(result, "window"), shuffled_scores(result, "subject")
    observed = result.balanced_accuracy("subject")
    if not windows or not people or observed is None:
        return None
    mean, chance = sum(windows) / len(windows), 1 / len(result.info.classes)
    meaning = (
        "far above chance: under this protocol the model recognises people, not their condition"
        if mean > chance + _CHANCE_MARGIN and result.info.shared_subjects
        else f"against {chance:.0%} by chance"
    )
    return (
        f"With labels shuffled over people {len(windows)} times, {result.info.title} under protocol "
        f"{result.info.protocol} averages {mean:.0%} by window, {meaning}. The real score by person has "
        f"p = {permutation_p(observed, people):.2g} (the lowest possible is {1 / (1 + len(people)):.2g})."
    )


def leakage_verdict(results: list[Result]) -> str:
    def by_window(result: Result) -> float:
        return result.balanced_accuracy("window") or 0.0

    clean = min(results, key=lambda result: (result.info.shared_subjects, result.info.protocol != "subject"))
    leaky = max((result for result in results if result.info.shared_subjects), key=by_window)
    return (
        f"Leakage gap of {clean.info.title} on {clean.info.dataset}{' (SYNTHETIC)' * clean.info.synthetic}: "
        f"{100 * (by_window(leaky) - by_window(clean)):+.0f} points by window, from {by_window(clean):.0%} with "
        f"people kept apart to {by_window(leaky):.0%} under protocol {leaky.info.protocol}."
    )


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more
