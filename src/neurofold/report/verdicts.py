"""The results in plain sentences."""

from collections.abc import Sequence

from neurofold.evaluation.chance import ChanceTest
from neurofold.evaluation.comparison import Group
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA
from neurofold.report.formatting import BIASED_AUROC_MARK, people_right, percent

_CHANCE_MARGIN = 0.1
_NAMES_SHOWN = 4


def verdict(group: Group) -> list[str]:
    """What a group's best result shows, and what it does not."""
    best = group.best
    rivals = [result for result in group.results if not _is_same_method(result, best)]
    sentences = [_headline(best, has_rivals=bool(rivals))]
    estimate = best.scores.subject.balanced_accuracy
    if estimate.interval and group.chance:
        low, high = estimate.interval
        sentences.append(
            f"Its balanced accuracy by person is {estimate.value:.0%} (95 % interval {low:.0%} to {high:.0%})."
        )
        sentences.append(_against_chance(group.chance))
    if group.info.synthetic:
        sentences.append("The data or the model is synthetic, so this says nothing about patients.")
    if group.is_leaky:
        sentences.append("People are in both training and test, so these scores will not hold on a new patient.")
    return sentences + _against_rivals(group, rivals)


def permutation_verdict(result: MethodResult) -> str | None:
    """What the result scores on labels that mean nothing. None if no labels were shuffled."""
    shuffles = result.shuffles()
    if shuffles is None:
        return None
    chance = 1 / len(result.info.classes)
    sentences = [
        f"{result.info.title} was also run {len(shuffles.shuffled)} times under protocol {result.info.protocol} "
        "with the labels shuffled over people.",
        f"It then averages {shuffles.mean:.0%} by person, where chance is {chance:.0%}.",
    ]
    if result.is_leaky and shuffles.mean > chance + _CHANCE_MARGIN:
        sentences.append(
            "That is far above chance, so under this protocol the model recognises people and not their condition."
        )
    if shuffles.lowest_p < ALPHA:
        sentences.append(f"If it had been the only method tried, its real score would have p = {shuffles.p:.2g}.")
    else:
        sentences.append(f"So few shuffles cannot confirm a score. That takes permutations={round(1 / ALPHA)} or more.")
    return " ".join(sentences)


def leakage_verdict(results: Sequence[MethodResult]) -> str:
    """How much one method gains when the same people are in training and test."""
    clean = min(results, key=lambda result: (result.is_leaky, result.is_hold_out, result.info.protocol != "subject"))
    leaky = max(
        (result for result in results if result.is_leaky),
        key=lambda result: (result.balanced_accuracy("subject") or 0, result.balanced_accuracy("window") or 0),
    )
    cohort = f"{clean.info.dataset} (SYNTHETIC)" if clean.info.synthetic else clean.info.dataset
    gap = f"The leakage gap of {clean.info.title} on {cohort}"
    honest, inflated = clean.balanced_accuracy(), leaky.balanced_accuracy()
    if honest is None or inflated is None:
        return f"{gap} cannot be measured, because the test people are all of one class."
    sentences = [
        f"{gap} is {100 * (inflated - honest):+.0f} points by person.",
        f"With people kept apart, its balanced accuracy is {honest:.0%}.",
        f"Under protocol {leaky.info.protocol}, which puts the same people in training and test, it is {inflated:.0%}.",
    ]
    by_window = "By window (pooled over each recording)" if clean.info.pools_windows else "By window"
    sentences.append(
        f"{by_window}, the figures are {clean.balanced_accuracy('window'):.0%} and "
        f"{leaky.balanced_accuracy('window'):.0%}."
    )
    return " ".join(sentences)


def auroc_caveat(result: MethodResult) -> str | None:
    """The note that goes with a marked AUROC. None if it has no mark."""
    people = result.scores.subject
    if not people.auroc_is_biased:
        return None
    caveat = (
        f"{BIASED_AUROC_MARK} This AUROC tends to be too low. It ranks people whom different folds' models scored, "
        "and leaving a person out tilts a model away from that person's class."
    )
    if people.auroc.fold_mean is not None:
        caveat += f" The mean AUROC by person within folds has no such bias, and is {percent(people.auroc.fold_mean)}."
    return caveat


def _is_same_method(result: MethodResult, other: MethodResult) -> bool:
    """It may have been split anew, or given a setting that changes nothing."""
    return result.info.recipe == other.info.recipe or result.predicts_as(other)


def _headline(best: MethodResult, *, has_rivals: bool) -> str:
    gets = "comes first, and gets" if has_rivals else "gets"
    on_average = " on average" if best.scores.subject.repeats > 1 else ""
    return f"{best.name} {gets} {people_right(best).replace('/', ' of ')} people right{on_average}."


def _against_chance(test: ChanceTest) -> str:
    above = "is above" if test.is_above else "is not shown to be above"
    sentences = [f"That {above} chance, which is {test.chance:.0%}."]
    if test.shuffle_p is not None and test.is_above:
        sentences.append(f"Runs with shuffled labels seldom score as well (p = {test.shuffle_p:.2g}).")
    elif test.shuffle_p is not None:
        sentences.append(f"Runs with shuffled labels score as well too often (p = {test.shuffle_p:.2g}).")
    if test.methods > 1:
        sentences.append(f"This test is made stricter, because the best of {test.methods} methods was picked.")
    return " ".join(sentences)


def _against_rivals(group: Group, rivals: Sequence[MethodResult]) -> list[str]:
    beaten: list[str] = []
    undecided: list[str] = []
    for rival in rivals:
        if pair := group.against_best(rival):
            is_beaten = pair.differs and pair.difference.value > 0
            (beaten if is_beaten else undecided).append(rival.name)
    sentences = []
    if beaten:
        sentences.append(
            f"{group.best.name} is better than {_listed(beaten)} on the same people "
            f"(p < {ALPHA}, corrected for the number of comparisons)."
        )
    if undecided:
        sentences.append(f"This cohort cannot tell {group.best.name} apart from {_listed(undecided)}.")
    return sentences


def _listed(names: Sequence[str]) -> str:
    shown = list(names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        shown.append(f"{len(names) - _NAMES_SHOWN} more")
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else shown[0]
