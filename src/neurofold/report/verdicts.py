"""The results in plain sentences: a group's verdict, and sites, curves, shuffles and leakage."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from neurofold.evaluation.comparison import (
    OTHER_CLINICS,
    AnyResult,
    AnyVerdict,
    Ranking,
    last_doubling,
    learning_curve,
    part_sentences,
    ranked,
)
from neurofold.evaluation.conclusion import ChanceTest, Conclusion, Verdict
from neurofold.evaluation.confounds.audit import columns_asked, people_without_label
from neurofold.evaluation.confounds.confound import Confound
from neurofold.evaluation.confounds.covariates import may_follow_from_disease
from neurofold.evaluation.given_models import given_model_sentences, given_models
from neurofold.evaluation.intervals import Estimate
from neurofold.evaluation.learning import constant_folds, unfitted_loss
from neurofold.evaluation.regression import mean_absolute_error
from neurofold.evaluation.regression_result import RegressionResult, RegressionVerdict
from neurofold.evaluation.relatives import relatives_sentence
from neurofold.evaluation.result import MethodResult, RunsOfMethod, scores_by_site
from neurofold.evaluation.significance import ALPHA
from neurofold.prep.profiles import analysed_band
from neurofold.report.document import Block, BulletList, Paragraph
from neurofold.report.formatting import (
    count,
    counts_by_class,
    decimals_for,
    listed,
    number,
    number_with_interval,
    percent,
    points,
    regression_scores,
    with_interval,
)
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.runs import SPLITS

_CHANCE_MARGIN = 0.1
_MOST_NAMED = 4
_MOST_OF_THE_LEAD = 0.75
_TOPICS = (
    "Score", "Left out", "Relatives", "Given model", "Test", "Class", "Adjusted", "Change",
    "Not checked", "Doubt", "Training", "Caution", "Others", "Inputs", "To do",
)  # fmt: skip


def verdict(group: Ranking[Any]) -> list[str]:
    """Return the conclusion on a group's best result, and then each of its `verdict_lines`."""
    lines = [f"{line.lead} {line.text}" for line in verdict_lines(group)]
    return [conclusion_sentence(group.verdict), *lines]


def verdict_blocks(group: Ranking[Any]) -> list[Block]:
    """Return the verdict as a document shows it: the conclusion, and a list."""
    conclusion = Paragraph("", lead=conclusion_sentence(group.verdict))
    return [conclusion, BulletList(verdict_lines(group))]


def verdict_lines(group: Ranking[Any]) -> list[Paragraph]:
    """Return short lines under a word each: the score, each reason, and what to do."""
    best = group.best
    judged = group.verdict
    # The same method may have been split anew, or given a setting that changes nothing.
    rivals = []
    for result in group.results:
        if result.method != best.method and result.prediction_key != best.prediction_key:
            rivals.append(result)
    if isinstance(judged, Verdict):
        topics = _class_topics(judged, has_rivals=bool(rivals))
    else:
        topics = _number_topics(judged, has_rivals=bool(rivals))
    topics["Left out"] += part_sentences(group)
    if best.relatives:
        topics["Relatives"] = [relatives_sentence(best.relatives)]
    topics["Given model"] = given_model_sentences(best)
    topics["Training"] = not_learnt_sentences(judged)
    if group.info.synthetic:
        topics["Caution"] = [
            "The data or the model is synthetic, so this says nothing about patients."
        ]
    topics["Others"] = _rival_sentences(group, rivals)
    topics["Inputs"] = input_sentences(group.results)
    topics["To do"] = [_advice(judged)]
    lines = []
    for topic in _TOPICS:
        lines += [Paragraph(sentence, lead=f"{topic}:") for sentence in topics.get(topic, [])]
    return lines


def conclusion_sentence(judged: AnyVerdict) -> str:
    """Return the conclusion and what it means, in one sentence."""
    name = judged.result.name or judged.result.info.title
    if judged.conclusion is Conclusion.LEAKY:
        who = "people who belong together" if judged.result.relatives else "people"
        meaning = (
            f"{who} are in both training and test, so these scores will not hold on a new patient"
        )
    elif isinstance(judged, Verdict):
        meaning = _class_meaning(judged, name)
    else:
        meaning = _number_meaning(judged, name)
    if judged.conclusion is Conclusion.ABOVE_CHANCE and given_models(judged.result):
        meaning += ", unless a given model has seen these people"
    return f"The conclusion is {judged.conclusion}: {meaning}."


def confound_message(confound: Confound, target: str | None) -> str:
    """Return the audit's warning, worded for the number `target` if there is one."""
    if not target:
        return confound.message
    if confound.is_ambiguous:
        return (
            f"The lower and the higher values of {target} differ in {confound.name} "
            f"({confound.spread}). This may be the equipment's gain or the disease, so it is not "
            "adjusted for. Check that all were recorded with the same settings."
        )
    sentences = [
        f"Confound: {confound.name} goes with {target}. With the lower and the higher values of "
        f"{target} as two classes, it alone has a balanced accuracy of {confound.score:.0%} "
        f"({confound.spread}).",
        "With so few people, that may be chance." if confound.may_be_chance else "",
        confound.likely_cause,
        confound.remedy.advice if confound.remedy else "",
    ]
    return " ".join(filter(None, sentences))


def allowed_for(judged: RegressionVerdict) -> list[str]:
    """Name what the adjusted correlation allows for: the class, confounds and chance imbalances."""
    result = judged.result
    named, by_chance = _by_strength(judged, result.adjusted_for)
    names = ["the class"] if result.predictions["label"].nunique() > 1 else []
    names += [confound.name for confound in named]
    if by_chance:
        names.append(f"chance imbalances in {_names(by_chance)}")
    return names


def adjusted_sentences(judged: Verdict) -> list[str]:
    """Give the score among people who are alike in the confounds, or say that nobody is."""
    if not judged.adjusted_for:
        return []
    if adjusted := judged.adjusted:
        named, by_chance = _by_strength(judged, judged.adjusted_for)
        clauses = [f"among people who are alike in {_names(named)}"] if named else []
        if by_chance:
            clauses.append(f"allowing for chance imbalances in {_names(by_chance)}")
        return [
            f"The balanced accuracy is {_in_prose(adjusted.estimate)} {', and '.join(clauses)}. "
            f"That rests on effectively {adjusted.effective_people:.0f} people."
        ]
    result = judged.result
    apart = result.adjustment.without_overlap
    if result.info.protocol == "site" and any(confound.column == "site" for confound in apart):
        return ["No site has enough people of each class, so it cannot be judged within sites."]
    names = _names(_causes(judged))
    if len(judged.adjusted_for) > 1 and not apart:
        names += " taken together"
    return [f"The classes do not overlap in {names}, so there is no adjusted score."]


def not_learnt_sentences(judged: AnyVerdict) -> list[str]:
    """Say that a network which is not shown to be above chance has not learnt, if that is so."""
    if judged.conclusion is not Conclusion.NOT_SHOWN:
        return []
    result = judged.result
    if counts := constant_folds(result):
        constant, measured = counts
        sign = "its predictions are constant within each fold"
        if constant < result.predictions.groupby(["repeat", "fold"]).ngroups:
            sign = f"its predictions are constant in {constant} of the {measured} folds checked"
    elif isinstance(result, MethodResult) and (loss := unfitted_loss(result)) is not None:
        sign = f"it did not fit even its training people (its lowest training loss is {loss:.2f})"
    else:
        return []
    return [f"{result.name} has not learnt: {sign}."]


def input_sentences(results: Sequence[RunsOfMethod]) -> list[str]:
    """Say in one sentence where the compared methods got different inputs, if they did."""
    differences = []
    aspects = {"bands": _band_of, "windows": _window_of, "training people": _training_people_of}
    for aspect, describe in aspects.items():
        names = defaultdict(list)
        for result in results:
            names[describe(result)].append(result.name)
        if len(names) == 1:
            continue
        if len(results) <= _MOST_NAMED:
            values = [f"{value} for {listed(named)}" for value, named in names.items()]
        else:
            values = [f"{value} for {len(named)}" for value, named in names.items()]
        differences.append(f"{aspect} ({'; '.join(values)})")
    if not differences:
        return []
    return [f"The methods got different {listed(differences)}, which may account for their order."]


def _band_of(result: RunsOfMethod) -> str:
    preparation = result.info.preparation
    low, high = analysed_band(preparation.signal.band, preparation.representation)
    return f"{low:g}–{min(high, preparation.rate / 2):.0f} Hz"


def _window_of(result: RunsOfMethod) -> str:
    preparation = result.info.preparation
    if not preparation.window_samples or preparation.pools_windows:
        return "whole recordings"
    seconds = f"{preparation.window_samples / preparation.rate:.2g} s"
    return f"averages of {seconds}" if preparation.signal.epochs == "erp" else seconds


def _training_people_of(result: RunsOfMethod) -> str:
    """Return the mean number of people in a fold's training part, without those for validation."""
    run = result.runs[0]
    if result.info.protocol == "external" or not (run.folder / SPLITS).exists():
        return "an unknown number"
    splits = run.splits
    by_fold = splits[splits["role"] == "train"].groupby(["repeat", "fold"])["subject"].nunique()
    return f"{by_fold.mean():.0f}"


def site_sentences(result: MethodResult) -> list[str]:
    """Give the score at each site, under `protocol=site`."""
    sentences = []
    for site, scores in scores_by_site(result).items():
        right = f"{count(scores.correct)} of {scores.n} people right"
        if math.isnan(scores.balanced_accuracy.value):
            right += "; they are all of one class"
        else:
            right += f", a balanced accuracy of {with_interval(scores.balanced_accuracy)}"
        sentences.append(f"At the site {site}, {result.name} gets {right}.")
    return sentences


def curve_sentences(result: AnyResult) -> list[str]:
    """Say in one paragraph what the result's learning curve shows, if it has one."""
    if isinstance(result, RegressionResult):
        errors = [
            f"{_error_of(point.result)} with {point.training_people:.0f}"
            for point in learning_curve(result)
        ]
        text = f"{result.name} has a mean absolute error of {', '.join(errors)} training people."
        return [f"Learning curve: {text}"] if errors else []
    curve = learning_curve(result)
    if not curve:
        return []
    steps = ", ".join(
        f"{percent(point.result.balanced_accuracy())} % with {point.training_people:.0f}"
        for point in curve
    )
    text = f"Learning curve: {result.name} reaches a balanced accuracy of {steps} training people."
    half, gain = last_doubling(curve)
    if gain:
        span = f"From {half.training_people:.0f} to {curve[-1].training_people:.0f} people"
        outlook = "more people are not shown to help"
        if gain.p < ALPHA and gain.difference.value > 0:
            outlook = "the score was still rising, and more people may help"
        text += f" {span} it changed by {points(gain.difference)} points, so {outlook}."
    return [text]


def permutation_sentences(result: MethodResult) -> list[str]:
    """Say in one paragraph what the result scores on shuffled labels, if any were shuffled."""
    test = result.shuffles()
    if test is None:
        return []
    info = result.info
    chance = 1 / len(info.classes)
    text = (
        f"{info.title} was also run {len(test.shuffled)} times under protocol {info.protocol} "
        "with the labels shuffled over people. "
        f"It then averages {test.mean:.0%} by person, where chance is {chance:.0%}."
    )
    if result.is_leaky and test.mean > chance + _CHANCE_MARGIN:
        text += (
            " That is far above chance, so under this protocol the model recognises people and "
            "not their condition."
        )
    if test.lowest_p < ALPHA:
        text += (
            f" If it had been the only method tried, its real score would have p = {test.p:.2g}."
        )
    else:
        enough = round(1 / ALPHA)
        text += (
            f" So few shuffles cannot confirm a score. That takes permutations={enough} or more."
        )
    return [text]


def leakage_verdict(results: Sequence[Any]) -> str:
    """Say how much one method gains when the same people are in training and test."""

    def departures(result: RunsOfMethod) -> tuple[bool, bool, bool]:
        return result.is_leaky, result.is_hold_out, result.info.protocol != "subject"

    def scores(result: MethodResult) -> tuple[float, float]:
        return result.balanced_accuracy("subject") or 0, result.balanced_accuracy("window") or 0

    clean = min(results, key=departures)
    all_leaky = [result for result in results if result.is_leaky]
    gap = f"The leakage gap of {clean.info.title} on {clean.info.dataset}"
    if clean.info.synthetic:
        gap += " (SYNTHETIC)"
    if isinstance(clean, RegressionResult):
        leaky = ranked(all_leaky)[0]
        return (
            f"{gap}, for {clean.target}: with people kept apart, its mean "
            f"absolute error is {_error_of(clean)}. Under protocol {leaky.info.protocol}, which "
            f"puts the same people in training and test, it is {_error_of(leaky)}."
        )
    leaky = max(all_leaky, key=scores)
    honest = clean.balanced_accuracy()
    inflated = leaky.balanced_accuracy()
    if honest is None or inflated is None:
        return f"{gap} cannot be measured, because the test people are all of one class."
    pooled = " (pooled over each recording)" if clean.info.pools_windows else ""
    return (
        f"{gap} is {100 * (inflated - honest):+.0f} points by person. "
        f"With people kept apart, its balanced accuracy is {honest:.0%}. "
        f"Under protocol {leaky.info.protocol}, which puts the same people in training and test, "
        f"it is {inflated:.0%}. By window{pooled}, the figures are "
        f"{clean.balanced_accuracy('window'):.0%} and {leaky.balanced_accuracy('window'):.0%}."
    )


def _class_meaning(judged: Verdict, name: str) -> str:
    """Say what a conclusion on classes means, unless it is leaky."""
    named, _ = _by_strength(judged, _causes(judged))
    causes = _names(named) if named else "chance imbalances between the classes"
    if _has_lost_precision(judged):
        return (
            f"the score of {name} hardly falls when {causes} {_are(named)} allowed for, but too "
            "much precision is lost to show that it is above chance"
        )
    if judged.conclusion is Conclusion.CONFOUNDED:
        return f"{causes} could explain the score of {name}"
    if judged.conclusion is Conclusion.NOT_SHOWN:
        return f"{name} is not shown to be above chance"
    if named:
        return f"{name} is above chance, also among people who are alike in {causes}"
    return f"{name} is above chance"


def _number_meaning(judged: RegressionVerdict, name: str) -> str:
    """Say what a conclusion on a number means, unless it is leaky."""
    target = judged.result.target
    causes = allowed_for(judged)
    if judged.conclusion is Conclusion.NOT_SHOWN:
        return f"{name} is not shown to predict {target} better than a guess"
    if judged.conclusion is Conclusion.ABOVE_CHANCE:
        also = f", and still follows it after allowing for {listed(causes)}" if causes else ""
        return f"{name} predicts {target} better than a guess{also}"
    if judged.follows_class_only:
        return f"{name} follows the class, and is not shown to follow {target} within a class"
    return f"{name} is not shown to follow {target} after allowing for {listed(causes)}"


def _class_topics(judged: Verdict, *, has_rivals: bool) -> dict[str, list[str]]:
    """Return the lines of a verdict that only classes have."""
    result = judged.result
    topics = {
        "Score": [_score_sentence(judged, has_rivals=has_rivals)],
        "Left out": _unscored_sentences(result),
    }
    if judged.chance and not result.is_leaky:
        topics["Test"] = _test_sentences(judged.chance)
        topics["Adjusted"] = adjusted_sentences(judged)
        topics |= _audit_topics(result)
    return topics


def _number_topics(judged: RegressionVerdict, *, has_rivals: bool) -> dict[str, list[str]]:
    """Return the lines of a verdict that only a predicted number has."""
    result = judged.result
    scores = regression_scores(result.by_visit)
    has = "comes first, and has" if has_rivals else "has"
    score = (
        f"{result.name} {has} a mean absolute error of {scores['mae']}, where guessing the "
        f"training mean has {scores['mae_of_guess_value']}. R² is {scores['r2']}, and the "
        f"correlation {scores['correlation']}."
    )
    topics = {"Score": [score], "Left out": _unscored_sentences(result)}
    if result.is_leaky:
        return topics
    topics["Test"] = _stricter_sentences(judged.methods)
    if judged.follows_class_only and judged.conclusion is not Conclusion.ABOVE_CHANCE:
        topics["Class"] = [
            "As far as this cohort shows, the predictions only follow the class. Within the "
            f"classes, the correlation is {_correlation(result.within_classes.estimate)}."
        ]
    # With the class alone, that line has given the adjusted correlation already.
    if (causes := allowed_for(judged)) and (result.adjusted_for or "Class" not in topics):
        left = _correlation(result.adjusted.estimate)
        topics["Adjusted"] = [f"Allowing for {listed(causes, None)}, the correlation is {left}."]
    topics["Change"] = _change_sentences(judged)
    return topics | _audit_topics(result)


def _audit_topics(result: AnyResult) -> dict[str, list[str]]:
    """Return what the audit could not check, and what it could not resolve."""
    target = result.target
    doubts = [confound_message(each, target) for each in result.confounds if each.is_unresolved]
    return {"Not checked": _unchecked_sentences(result), "Doubt": doubts}


def _change_sentences(judged: RegressionVerdict) -> list[str]:
    """Say whether the predicted change follows the true one within people, if there are visits."""
    result = judged.result
    if not result.has_visits:
        return ["Nobody was tested at two visits."] if result.settings.dataset.visit else []
    within = result.within_people
    slopes = result.slopes
    scores = regression_scores(slopes)
    follows = "follows" if judged.holds(within) else "is not shown to follow"
    return [
        f"Within the {slopes.table['subject'].nunique()} people with several visits, the "
        f"predicted change {follows} the true change: the correlation is "
        f"{_correlation(within.estimate)}, with nothing else allowed for.",
        f"A person's slope over {result.settings.dataset.visit} has a mean absolute error of "
        f"{scores['mae']}, where guessing the others' mean slope has "
        f"{scores['mae_of_guess_value']}.",
    ]


def _correlation(estimate: Estimate) -> str:
    return "undefined" if math.isnan(estimate.value) else number_with_interval(estimate)


def _error_of(result: RegressionResult) -> str:
    error = mean_absolute_error(result.by_visit.table)
    return number(error, decimals_for([error]))


def _score_sentence(judged: Verdict, *, has_rivals: bool) -> str:
    """Give the people who were called rightly, and the score beside chance."""
    people = judged.result.scores.subject
    gets = "comes first, and gets" if has_rivals else "gets"
    right = f"{judged.result.name} {gets} {count(people.correct)} of {people.n} people right"
    if people.repeats > 1:
        right += " on average"
    if judged.chance is None:
        return f"{right}; they are all of one class."
    score = _in_prose(people.balanced_accuracy)
    return f"{right}, a balanced accuracy of {score}, where chance is {judged.chance.chance:.0%}."


def _unscored_sentences(result: AnyResult) -> list[str]:
    """Say what became of each listed person who was not scored, and what that does to the score."""
    run = result.described_run
    exclusions = run.people_left_out["exclusion"].tolist()
    people = run.recordings["subject"].nunique()
    fates = []
    for kind in (Exclusion.NO_TARGET, Exclusion.ASKED_OUT, Exclusion.IN_REFERENCE):
        if set_aside := exclusions.count(kind.value):
            people += set_aside
            fates.append(f"{set_aside} {'was' if set_aside == 1 else 'were'} {kind.words}")
    everyone = None
    if isinstance(result, RegressionResult):
        if lost := people_without_label(run)["subject"].nunique():
            people += lost
            fates.append(f"{lost} got no prediction")
    elif lost := sum(result.without_label.values()):
        everyone = result.balanced_accuracy_of_everyone()
        people += lost
        fates.append(f"{lost} got no label ({counts_by_class(result.without_label)})")

    sentences = []
    if fates:
        sentences.append(f"Of the {people} people listed, {listed(fates)}.")
    if everyone is not None:
        sentences.append(
            "With those who got no label taken as wrong, as the conclusion takes them, "
            f"it is {everyone:.0%}."
        )
    of_nobody = run.left_out.loc[run.left_out["subject"] == "", "exclusion"]
    if unknown := sum(Exclusion(kind).is_failure for kind in of_nobody):
        sentences.append(
            f"A further {unknown} recording(s) were not scored, and whose they are is not known."
        )
    return sentences


def _unchecked_sentences(result: AnyResult) -> list[str]:
    """Name the facts that the audit was given, and could not check."""
    by_reason = defaultdict(list)
    for confound in result.confounds:
        if confound.association is None:
            why = confound.why_unchecked
            if result.target and why == Confound.why_unchecked:  # the default
                why = "known only for the lower or the higher values"
            by_reason[why].append(confound.name)
    return [f"{listed(names, None)} ({why})." for why, names in by_reason.items()]


def _test_sentences(test: ChanceTest) -> list[str]:
    """Say how the score was tested against chance, unless by its interval alone."""
    sentences = []
    if test.shuffle_p is not None:
        how_often = "seldom score as well" if test.is_above else "score as well too often"
        sentences.append(f"Runs with shuffled labels {how_often} (p = {test.shuffle_p:.2g}).")
    return sentences + _stricter_sentences(test.methods)


def _stricter_sentences(methods: int) -> list[str]:
    if methods == 1:
        return []
    return [f"The test is made stricter, because the best of {methods} methods was picked."]


def _rival_sentences(group: Ranking[Any], rivals: Sequence[AnyResult]) -> list[str]:
    """Say which rivals the best beats, which are above chance, and which have not learnt."""
    beaten = []
    undecided = []
    above_chance = []
    not_learnt = []
    for rival in rivals:
        pair = group.against_best(rival)
        if pair and pair.differs and pair.test.difference.value > 0:
            beaten.append(rival.name)
        elif pair:
            undecided.append(rival.name)
        if group.judge(rival).conclusion is Conclusion.ABOVE_CHANCE:
            above_chance.append(rival.name)
        if not_learnt_sentences(group.judge(rival)):
            not_learnt.append(rival.name)

    best = group.best.name
    sentences = []
    if not_learnt:
        sentences.append(f"{listed(not_learnt)} {'have' if not_learnt[1:] else 'has'} not learnt.")
    if beaten:
        sentences.append(
            f"{best} is better than {listed(beaten)} on the same people "
            f"(p < {ALPHA}, corrected for the number of comparisons)."
        )
    if undecided:
        sentences.append(f"This cohort cannot tell {best} apart from {listed(undecided)}.")
    if above_chance and group.verdict.conclusion is not Conclusion.ABOVE_CHANCE:
        sentences.append(
            f"For {listed(above_chance)}, the conclusion is {Conclusion.ABOVE_CHANCE}."
        )
    return sentences


def _advice(judged: AnyVerdict) -> str:
    """Say what to do next."""
    result = judged.result
    if judged.conclusion is Conclusion.LEAKY:
        if result.relatives:
            return "Keep them in one fold with dataset.group, and train again."
        if result.info.protocol == "external":
            return "Leave the shared people out with dataset.exclude."
        return "Report protocol=subject instead."
    if judged.conclusion is Conclusion.CONFOUNDED:
        return _advice_if_confounded(judged)
    if judged.conclusion is Conclusion.NOT_SHOWN:
        if isinstance(result, MethodResult) and result.without_label:
            return (
                "See in the report why people got no label, and do not report the score without "
                "them."
            )
        caveat = "That does not show that there is no difference"
        if isinstance(result, RegressionResult):
            caveat = "That does not show that it cannot be predicted"
        if not_learnt_sentences(judged):
            return (
                f"{caveat}. Look at its training curves, and check the network, "
                "training.learning_rate and training.epochs."
            )
        return f"{caveat}: more people would narrow the interval."
    if result.info.protocol in OTHER_CLINICS:
        return "Report it with its interval, and with the clinics at which it was tested."
    return (
        "Report it with its interval, and test it at another clinic: the audit sees only what was "
        "measured."
    )


def _advice_if_confounded(judged: AnyVerdict) -> str:
    """Say what would settle whether the confounds explain the score."""
    advice = "Add people: more of them would settle it."
    if isinstance(judged, Verdict):
        named, _ = _by_strength(judged, _causes(judged))
        if named and not _has_lost_precision(judged):
            advice = "Add people of each class who are alike in it, or remove the cause."
    elif judged.follows_class_only:
        return "Train and test on the patients alone, with dataset.classes, or add patients."
    else:
        named, _ = _by_strength(judged, judged.result.adjusted_for)
        if named:
            advice = "Add people who are alike in it and differ in the target, or remove the cause."
    if scales := [cause.column for cause in named if may_follow_from_disease(cause.column)]:
        advice += f" If {scales[0]} follows from the disease, say so with dataset.severity."
    return advice


def _has_lost_precision(judged: Verdict) -> bool:
    """Return whether it is confounded by a wider interval, with most of its lead on chance left."""
    if judged.conclusion is not Conclusion.CONFOUNDED or not (judged.adjusted and judged.chance):
        return False
    chance = judged.chance.chance
    plain = judged.result.balanced_accuracy() or 0
    return judged.adjusted.estimate.value - chance >= _MOST_OF_THE_LEAD * (plain - chance)


def _causes(judged: Verdict) -> Sequence[Confound]:
    """Return the confounds in which the classes do not overlap, or else all adjusted for."""
    return judged.result.adjustment.without_overlap or judged.adjusted_for


def _by_strength(
    judged: AnyVerdict, confounds: Sequence[Confound]
) -> tuple[list[Confound], list[Confound]]:
    """Return those that were named or asked for, and the imbalances that chance may have made."""
    asked = columns_asked(judged.result.described_run)
    named = [each for each in confounds if each.is_associated or each.column in asked]
    return named, [each for each in confounds if each not in named]


def _are(named: Sequence[Confound]) -> str:
    return "is" if len(named) == 1 else "are"


def _names(confounds: Sequence[Confound]) -> str:
    return listed([confound.name for confound in confounds])


def _in_prose(estimate: Estimate) -> str:
    return f"{estimate.value:.0%} (95 % interval {estimate.low:.0%} to {estimate.high:.0%})"
