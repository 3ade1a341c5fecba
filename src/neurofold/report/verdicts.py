"""The results in plain sentences."""

from collections.abc import Sequence

from neurofold.evaluation.adjustment import AdjustedScore
from neurofold.evaluation.chance import ChanceTest
from neurofold.evaluation.comparison import Group
from neurofold.evaluation.conclusion import Conclusion, Verdict
from neurofold.evaluation.confounds import Confound
from neurofold.evaluation.confounds.covariates import may_follow_from_disease
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.scores import Estimate
from neurofold.evaluation.significance import ALPHA
from neurofold.report.formatting import BIASED_AUROC_MARK, listed, people_right, percent
from neurofold.storage.exclusions import Exclusion

_CHANCE_MARGIN = 0.1
_SET_ASIDE = (Exclusion.ASKED_OUT, Exclusion.IN_REFERENCE)


def verdict(group: Group) -> list[str]:
    """The conclusion on a group's best result in one sentence, then its reasons, then what to do."""
    best, judged = group.best, group.verdict
    rivals = [result for result in group.results if not _is_same_method(result, best)]
    sentences = [
        conclusion_sentence(judged),
        _plain_score(judged, has_rivals=bool(rivals)),
        *everyone_sentences(best),
    ]
    if judged.chance and judged.conclusion is not Conclusion.LEAKY:
        sentences += [*_how_tested(judged.chance), *adjusted_sentences(judged)]
    if group.info.synthetic:
        sentences.append("The data or the model is synthetic, so this says nothing about patients.")
    return [*sentences, *_against_rivals(group, rivals), _what_to_do(judged)]


def conclusion_sentence(judged: Verdict) -> str:
    name, confounds = judged.result.name or judged.result.info.title, _causes(judged)
    if judged.conclusion is Conclusion.LEAKY:
        meaning = (
            "people are in both training and test, so these scores will not hold on a new patient"
        )
    elif judged.conclusion is Conclusion.CONFOUNDED:
        meaning = f"{_names(confounds)} could explain the score of {name}"
    elif judged.conclusion is Conclusion.NOT_SHOWN:
        meaning = f"{name} is not shown to be above chance"
    else:
        meaning = f"{name} is above chance"
        meaning += f", also among people who are alike in {_names(confounds)}" if confounds else ""
    return f"The conclusion is {judged.conclusion}: {meaning}."


def adjusted_sentences(judged: Verdict) -> list[str]:
    """The score among people who are alike in the confounds, or that there are no such people."""
    if not judged.adjusted_for:
        return []
    if judged.adjusted is None:
        causes = _causes(judged)
        if judged.result.info.protocol == "site" and any(
            confound.column == "site" for confound in causes
        ):
            return ["No site has enough people of each class, so it cannot be judged within sites."]
        together = (
            " taken together"
            if len(causes) > 1 and not judged.result.adjustment.without_overlap
            else ""
        )
        return [
            f"The classes do not overlap in {_names(causes)}{together}, so there is no adjusted score."
        ]
    return [
        f"Among people who are alike in {_names(judged.adjusted_for)}, the balanced accuracy is "
        f"{_with_interval(judged.adjusted)}, from effectively {judged.adjusted.effective_people:.0f} people."
    ]


def everyone_sentences(result: MethodResult) -> list[str]:
    """What became of each listed person who was not scored, and the score if those without a label are wrong."""
    run, sentences = result.described_run, []
    kinds = run.people_left_out["exclusion"].tolist()
    aside = {kind: kinds.count(kind.value) for kind in _SET_ASIDE if kind.value in kinds}
    fates = [
        f"{count} {'was' if count == 1 else 'were'} {kind.words}" for kind, count in aside.items()
    ]
    if lost := result.without_label:
        fates.append(
            f"{sum(lost.values())} got no label ({', '.join(f'{n} {name}' for name, n in lost.items())})"
        )
    if fates:
        listed_people = (
            run.recordings["subject"].nunique() + sum(aside.values()) + sum(lost.values())
        )
        sentences.append(f"Of the {listed_people} people listed, {listed(fates)}.")
    if lost and (everyone := result.balanced_accuracy_of_everyone()) is not None:
        sentences.append(
            f"With those who got no label taken as wrong, as the conclusion takes them, it is {everyone:.0%}."
        )
    of_nobody = run.left_out.loc[run.left_out["subject"] == "", "exclusion"]
    if unknown := sum(Exclusion(kind).is_failure for kind in of_nobody):
        sentences.append(
            f"A further {unknown} recording(s) were not scored, and whose they are is not known."
        )
    return sentences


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
        sentences.append(
            f"If it had been the only method tried, its real score would have p = {shuffles.p:.2g}."
        )
    else:
        sentences.append(
            f"So few shuffles cannot confirm a score. That takes permutations={round(1 / ALPHA)} or more."
        )
    return " ".join(sentences)


def leakage_verdict(results: Sequence[MethodResult]) -> str:
    """How much one method gains when the same people are in training and test."""
    clean = min(
        results,
        key=lambda result: (result.is_leaky, result.is_hold_out, result.info.protocol != "subject"),
    )
    leaky = max(
        (result for result in results if result.is_leaky),
        key=lambda result: (
            result.balanced_accuracy("subject") or 0,
            result.balanced_accuracy("window") or 0,
        ),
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
    by_window = (
        "By window (pooled over each recording)" if clean.info.pools_windows else "By window"
    )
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


def _causes(judged: Verdict) -> list[Confound]:
    return judged.result.adjustment.without_overlap or judged.adjusted_for


def _names(confounds: Sequence[Confound]) -> str:
    return listed([confound.name for confound in confounds])


def _with_interval(estimate: Estimate | AdjustedScore) -> str:
    low, high = estimate.interval or (0, 1)
    return f"{estimate.value:.0%} (95 % interval {low:.0%} to {high:.0%})"


def _plain_score(judged: Verdict, *, has_rivals: bool) -> str:
    best = judged.result
    people = best.scores.subject
    gets = "comes first, and gets" if has_rivals else "gets"
    on_average = " on average" if people.repeats > 1 else ""
    right = f"{best.name} {gets} {people_right(best).replace('/', ' of ')} people right{on_average}"
    if judged.chance is None:
        return f"{right}; they are all of one class."
    score = _with_interval(people.balanced_accuracy)
    return f"{right}, a balanced accuracy of {score}, where chance is {judged.chance.chance:.0%}."


def _how_tested(test: ChanceTest) -> list[str]:
    sentences = []
    if test.shuffle_p is not None:
        how_often = "seldom score as well" if test.is_above else "score as well too often"
        sentences.append(f"Runs with shuffled labels {how_often} (p = {test.shuffle_p:.2g}).")
    if test.methods > 1:
        sentences.append(
            f"The test is made stricter, because the best of {test.methods} methods was picked."
        )
    return sentences


def _what_to_do(judged: Verdict) -> str:
    result = judged.result
    if judged.conclusion is Conclusion.LEAKY:
        is_external = result.info.protocol == "external"
        return (
            "Leave the shared people out with dataset.exclude."
            if is_external
            else "Report protocol=subject instead."
        )
    if judged.conclusion is Conclusion.CONFOUNDED:
        advice = "Add people of each class who are alike in the confound, or remove the cause and train again."
        if result.described_run.settings.dataset.severity:
            return advice
        scales = [
            confound.column
            for confound in _causes(judged)
            if may_follow_from_disease(confound.column)
        ]
        return (
            f"{advice} If {scales[0]} follows from the disease, say so with dataset.severity."
            if scales
            else advice
        )
    if judged.conclusion is Conclusion.NOT_SHOWN:
        if result.without_label:
            return "See in the report why people got no label, and do not report the score without them."
        return (
            "That does not show that there is no difference: more people would narrow the interval."
        )
    if result.info.protocol in ("external", "site"):
        return "Report it with its interval, and with the clinics at which it was tested."
    return "Report it with its interval, and test it at another clinic: the audit sees only what was measured."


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
            f"{group.best.name} is better than {listed(beaten)} on the same people "
            f"(p < {ALPHA}, corrected for the number of comparisons)."
        )
    if undecided:
        sentences.append(
            f"This cohort cannot tell {group.best.name} apart from {listed(undecided)}."
        )
    sound = [
        rival.name for rival in rivals if group.judge(rival).conclusion is Conclusion.ABOVE_CHANCE
    ]
    if sound and group.verdict.conclusion is not Conclusion.ABOVE_CHANCE:
        sentences.append(f"For {listed(sound)}, the conclusion is {Conclusion.ABOVE_CHANCE}.")
    return sentences
