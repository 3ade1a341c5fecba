"""The content of report.html, from the verdicts at its top to each method's details at its end."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from neurofold.evaluation.comparison import (
    AnyResult,
    AnyVerdict,
    ComparedRuns,
    Group,
    RegressionGroup,
)
from neurofold.evaluation.conclusion import Conclusion, Verdict
from neurofold.evaluation.regression_result import RegressionVerdict
from neurofold.evaluation.result import MethodResult, scores_by_site
from neurofold.report import formatting, ranking, verdicts
from neurofold.report.clinical.manuscript import Chapter, Manuscript
from neurofold.report.document import (
    Block,
    BulletList,
    Paragraph,
    Picture,
    Section,
    Table,
    aside,
    warning,
)
from neurofold.report.figures import scores as figures
from neurofold.report.figures.channels import channel_table, has_channels, scalp_figure
from neurofold.report.figures.numbers import (
    MOST_COURSES,
    courses_figure,
    predicted_figure,
    visits_table,
)
from neurofold.report.figures.signals import preview_figure
from neurofold.report.figures.spectra import class_spectra_figure
from neurofold.report.figures.training import training_figure
from neurofold.report.formatting import (
    LEVEL_NAMES,
    mean_and_sd,
    percent,
    pooled_mark,
    with_interval,
)
from neurofold.report.methods_text import methods_paragraph
from neurofold.report.papers.catalog import beside_published
from neurofold.storage.runs import SHIFT, RunInfo
from neurofold.storage.tables import read_table

_FINDINGS_SHOWN = 5  # of each kind
_BEST_SHOWN = 5  # of a large group
_NOTHING_CHECKED = (
    "Nothing that varies is known for this cohort, so confounds could not be checked."
)


def page_blocks(
    comparison: ComparedRuns, manuscript: Manuscript, papers: Sequence[Section]
) -> Iterator[Block]:
    """Yield the page from top to bottom. `papers` set the results beside the published ones."""
    about = "Research software, not a medical device."
    if comparison.groups:
        about += (
            " Scores are in per cent, and brackets hold 95 % intervals over people. Balanced "
            "accuracy is the share called rightly in each class, averaged over the classes."
        )
    if comparison.regressions:
        about += (
            " The error of a predicted number is in its own unit, with a 95 % interval over people "
            "in brackets. The guess is the mean target of the training people."
        )
    yield aside(about)
    yield Section("Verdict", _verdicts(comparison), "h2", "verdict")
    yield from map(warning, comparison.skipped)
    for chapter in manuscript.chapters:
        group = chapter.group
        yield Section(group.name, _group(chapter), "h2", f"group-{chapter.number}", group.marks)
    described = set()
    for number, regression in enumerate(comparison.regressions, len(comparison.groups) + 1):
        blocks = list(_regression_ranking(regression))
        if regression.cohort not in described:
            blocks += _regression_cohort(regression)
        described.add(regression.cohort)
        yield Section(regression.name, blocks, "h2", f"group-{number}", regression.marks)
    if comparison.groups:
        title = (
            "Where this report answers TRIPOD+AI and STARD 2015, and what is left to the authors"
        )
        items = Section(title, manuscript.checklist.blocks, "folded")
        yield Section(manuscript.checklist.title, [items], "h2", "checklist")
    yield from papers
    yield Section("Leakage", _leakage(comparison), "h2", "leakage")
    yield Section("Each method", _methods(comparison), "h2", "methods")


def _verdicts(comparison: ComparedRuns) -> Iterator[Section]:
    """Yield each group's verdict, with its confounds, warnings and permutation tests."""
    last_cohort = None
    for number, group in comparison.numbered.items():
        blocks = verdicts.verdict_blocks(group)
        target = group.best.target
        if group.cohort != last_cohort:
            causes = [cause for cause in group.confounds if cause.is_associated]
            blocks += [warning(verdicts.confound_message(cause, target)) for cause in causes]
        last_cohort = group.cohort
        notes = itertools.chain.from_iterable(result.info.notes for result in group.results)
        blocks += [note for note in dict.fromkeys(notes) if not note.is_remark]
        for result in group.results:
            describe = verdicts.curve_sentences if target else verdicts.permutation_sentences
            blocks += describe(result)
        is_sound = not group.marks and group.verdict.conclusion is Conclusion.ABOVE_CHANCE
        anchor = f"group-{number}"
        yield Section(
            group.name, blocks, "verdict" if is_sound else "doubtful", anchor, group.marks
        )


def _group(chapter: Chapter) -> Iterator[Block]:
    """Yield a group's ranking, its cohort's confounds and faults, and its tables for a paper."""
    group = chapter.group
    number = chapter.number
    yield Picture(f"ranking-{number}", figures.ranking_figure(group), "Ranking with intervals")
    yield aside(
        "The bars are 95 % intervals, and the dotted line is chance. Any black ticks are scores "
        "with the labels shuffled over people."
    )
    if len(group.results) == 1:
        yield ranking.ranking_table(group, ranking.PAGE_LAYOUT)
    else:
        yield ranking.ranking_table(group, ranking.PAGE_LAYOUT | ranking.LEADS_LAYOUT)
        yield aside(
            "A lead is the best method’s balanced accuracy minus this one’s, on the same people. "
            "Its p is corrected for the number of comparisons, by Holm’s method."
        )
    yield from map(aside, formatting.pooled_notes(group.results))
    if group.info.protocol == "site":
        yield _sites(group)
    for result in group.results:
        path = result.runs[0].folder / SHIFT
        if path.exists():
            description = "How this cohort is unlike the training recordings, as a picture"
            shift = Picture("shift", path, description)
            yield Section(f"The shift that {result.name} meets", [shift], "h3")
    if chapter.starts_cohort:
        yield Section("Confounds", _confounds(group, number), "h3")
        if group.info.excluded or group.info.findings:
            yield _quality(group.info)
    yield Section("For a paper", _for_a_paper(chapter), "h3", f"paper-{number}")


def _regression_ranking(group: RegressionGroup) -> Iterator[Block]:
    """Yield the ranking of methods that predict a number."""
    layout = ranking.REGRESSION_LAYOUT
    remark = "The adjusted correlation is what is left after allowing for any class and confounds."
    if len(group.results) > 1:
        layout = layout | {"subject_lead": "Best’s lead", "subject_holm_p": "Holm p"}
        remark += (
            " A lead is this method’s error minus the best’s, on the same people. Its p is "
            "corrected for the number of comparisons, by Holm’s method."
        )
    yield ranking.ranking_table(group, layout)
    yield aside(remark)
    yield aside(
        "Thresholds, calibration, the clinical tables and the checklists are left out, because "
        "they are for classes."
    )


def _regression_cohort(group: RegressionGroup) -> Iterator[Block]:
    """Yield all that the audit checked against a number, and the cohort's faults."""
    rows = []
    for confound in group.confounds:
        finding = "uneven, perhaps by chance" if confound.may_be_chance else ""
        if confound.is_associated:
            finding = "goes with the target"
            finding += "; measured as removed before training" if confound.is_removed else ""
        elif confound.is_unresolved or confound.association is None:
            finding = confound.summary if confound.association else "not checkable"
        adjusted = "yes" if confound in group.best.adjusted_for else ""
        rows.append([confound.name, percent(confound.score), confound.spread, finding, adjusted])
    header = ["Checked", "Balanced accuracy alone (%)", "Values", "Finding", "Adjusted for"]
    caption = (
        "A confound is something other than the disease that goes with the target. Each score "
        "says how well it tells the target’s lower values from its higher ones within a class, so "
        "chance is 50. The signal was measured as recorded, before any cleaning."
    )
    named = [index for index, confound in enumerate(group.confounds) if confound.is_associated]
    table = Table(header, rows, (0, 2, 3, 4), "confounds", caption=caption, warning_rows=named)
    yield Section("Confounds", [table if rows else _NOTHING_CHECKED], "h3")
    if group.info.excluded or group.info.findings:
        yield _quality(group.info)


def _sites(group: Group) -> Section:
    """Return each method's scores at each site."""
    rows = []
    for result in group.results:
        for site, scores in scores_by_site(result).items():
            right = f"{formatting.count(scores.correct)}/{scores.n}"
            cells = [with_interval(scores.estimates[metric]) for metric in ranking.SITE_METRICS]
            rows.append([result.name, site, right, *cells])
    header = ["Method", "Site", "People right"]
    header += ["Balanced accuracy", "Sensitivity", "Specificity", "AUROC"]
    caption = "Each site was scored by a model that had seen only the other sites."
    return Section("Each site", [Table(header, rows, (0, 1), "sites", caption=caption)], "h3")


def _confounds(group: Group, number: int) -> Iterator[Block]:
    """Yield all that the audit checked, and each class's spectrum."""
    adjusted_for = {(cause.name, cause.column) for cause in group.verdict.adjusted_for}
    rows = []
    for confound in group.confounds:
        tells = confound.association.contrast.words if confound.association else ""
        adjusted = "yes" if (confound.name, confound.column) in adjusted_for else ""
        score = percent(confound.score)
        rows.append([confound.name, score, tells, confound.spread, confound.summary, adjusted])
    if rows:
        yield aside(
            "A confound is something other than the disease that tells the classes apart. The "
            "signal was measured as recorded, before any cleaning. Each score is for the two "
            "classes that are told apart best, so chance is 50."
        )
        header = [
            "Checked",
            "Balanced accuracy alone",
            "Tells",
            "Values",
            "Finding",
            "Adjusted for",
        ]
        named = [index for index, confound in enumerate(group.confounds) if confound.is_associated]
        yield Table(header, rows, (0, 2, 3, 4, 5), "confounds", warning_rows=named)
    else:
        yield _NOTHING_CHECKED
    if spectra := class_spectra_figure(group.best.runs[0]):
        yield Picture(f"spectra-{number}", spectra, "The median spectrum of each class")
        yield aside(
            "Each line is a class’s median spectrum, and its shading covers the middle half of "
            "the recordings. A gap at either end, or at 50 or 60 Hz, points to the equipment."
        )


def _quality(info: RunInfo) -> Section:
    """Return the recordings that were left out, and the first quality findings of each kind."""
    items = [Paragraph(f"{name}, left out: {reason}") for name, reason in info.excluded.items()]
    by_kind = defaultdict(list)
    for finding in info.findings:
        by_kind[finding.kind].append(finding)
    for _, findings in sorted(by_kind.items()):
        for finding in findings[:_FINDINGS_SHOWN]:
            items.append(Paragraph(f"{finding.recording}: {finding.message}"))
        if others := [finding.recording for finding in findings[_FINDINGS_SHOWN:]]:
            items.append(aside(f"Findings of the same kind: {', '.join(others)}."))
    title = (
        f"Recordings left out ({len(info.excluded)}) and quality findings ({len(info.findings)})"
    )
    remark = aside(
        "These describe the recordings before any cleaning, so the run may have followed their "
        "advice already."
    )
    return Section(title, [BulletList(items), remark], "folded")


def _for_a_paper(chapter: Chapter) -> Iterator[Block]:
    """Yield the clinical sections, with the group's number in their anchors and files."""
    yield from chapter.remarks
    if chapter.number == 1:
        yield Paragraph(
            "These tables are also in <code>tables/tables.docx</code>, and unrounded in "
            "<code>tables/</code> as CSV files. The figures are in <code>figures/</code> as SVG "
            "files.",
            "aside",
            is_html=True,
        )
    for section in chapter.sections:
        blocks = []
        for block in section.blocks:
            if isinstance(block, Picture):
                name = f"{block.name}-{chapter.number}"
                block = Picture(name, block.source, section.title, caption=block.description)
            blocks.append(block)
        yield replace(section, blocks=blocks, name=f"{section.name}-{chapter.number}")


def _leakage(comparison: ComparedRuns) -> Iterator[Block]:
    """Yield the leakage gap of each method that has one."""
    measured = comparison.leakage()
    if not measured:
        yield Paragraph(
            "Leakage was not measured, because no method ran both with people kept apart and with "
            "people shared. <code>neurofold audit</code> runs both.",
            is_html=True,
        )
    for number, results in enumerate(measured, 1):
        yield verdicts.leakage_verdict(results)
        if isinstance(results[0], MethodResult):
            figure = figures.leakage_figure(results)
            yield Picture(f"leakage-{number}", figure, "Balanced accuracy under each protocol")


def _methods(comparison: ComparedRuns) -> Iterator[Section]:
    """Yield a box for each result. The best of a group is unfolded, unless it is leaky."""
    for number, group in comparison.numbered.items():
        boxes: list[Block] = []
        shown = group.results[:_BEST_SHOWN] if group.is_large else group.results
        for rank, result in enumerate(shown, 1):
            is_open = rank == 1 and (number == 1 or not result.is_leaky)
            blocks = _method(group.judge(result), f"{number}-{rank}")
            boxes.append(Section(result.name, blocks, "result open" if is_open else "result"))
        if group.is_large:
            boxes.append(
                aside(
                    f"These are the best {len(shown)} of {len(group.results)} methods. To see "
                    "others in full, name their runs in `neurofold evaluate runs=`."
                )
            )
        yield Section(group.name, boxes, "h3", marks=group.marks)


def _method(judged: AnyVerdict, suffix: str) -> Iterator[Block]:
    """Yield all that is shown of one result. `suffix` ends the names of its figures."""
    result = judged.result
    if isinstance(judged, Verdict):
        yield from _classifier(judged, suffix)
    else:
        yield from _regressor(judged, suffix)
    if examples := preview_figure(result.runs[0]):
        picture = Picture(f"examples-{suffix}", examples, "A window of each class")
        yield Section("Example signals", [picture])
    yield from _method_outputs(result)
    yield Section("Methods", [Paragraph(methods_paragraph(result, judged), "methods")])
    yield from map(aside, result.info.notes)
    yield aside(f"Run folder: {', '.join(run.folder.name for run in result.runs)}")


def _regressor(judged: RegressionVerdict, suffix: str) -> Iterator[Block]:
    """Yield the scores and figures of a result that predicts a number."""
    result = judged.result
    levels = {
        name + pooled_mark(result, level): result.numbers(level)
        for level, name in LEVEL_NAMES.items()
    }
    if result.has_visits:
        levels[f"person’s slope over {result.settings.dataset.visit}"] = result.slopes
    rows = []
    for name, numbers in levels.items():
        scores = formatting.regression_scores(numbers)
        cells = [scores[score] for score in ("mae", "mae_of_guess", "r2", "correlation")]
        rows.append([name, str(numbers.table["subject"].nunique()), *cells])
    yield Table(
        ["By", "People", "Mean absolute error", "That of the guess", "R²", "Correlation"], rows
    )
    yield from map(aside, formatting.pooled_notes([result]))
    caption = "Each dot is a person’s visit. The dots of a perfect model lie on the dotted line."
    yield Picture(f"result-{suffix}", predicted_figure(result), "Predicted against true", caption)
    if result.has_visits:
        caption = (
            "The black line is the true course, and the dashed one the predicted. Those with "
            f"several visits are drawn, up to the first {MOST_COURSES}."
        )
        title = "Each person’s course over time"
        yield Section(title, [Picture(f"courses-{suffix}", courses_figure(result), title, caption)])
    yield _folded_table("Each person", visits_table(result))
    yield from _training(judged, suffix)


def _classifier(judged: Verdict, suffix: str) -> Iterator[Block]:
    """Yield the scores and figures of a result that tells classes apart."""
    result = judged.result
    yield from _scores(result)
    description = "ROC curve, confusion, calibration and a dot for each person"
    yield Picture(f"result-{suffix}", figures.result_figure(result), description)
    yield aside(
        "A model that is trained with balanced classes, as most here are, gives probabilities that "
        "assume equally common classes. They are not a patient’s risk in a clinic. The balanced "
        "Brier score and the solid calibration line judge them on that assumption. The plain "
        "Brier score and the dashed line use this cohort’s mix of classes, which suits a model "
        "that is trained without balancing."
    )
    yield _people(result)
    yield from _training(judged, suffix)
    yield from _published(result)
    if scalp := scalp_figure(result):
        picture = Picture(f"scalp-{suffix}", scalp, "Each channel's balanced accuracy on the scalp")
        remark = aside(
            "The best of many channels scores well partly by luck. Confirm it on other people "
            "before you rely on it."
        )
        yield Section("Each channel alone", [picture, remark])


def _scores(result: MethodResult) -> Iterator[Block]:
    """Yield every metric at every level, with what they mean and how they vary."""
    rows = []
    for level, name in LEVEL_NAMES.items():
        scores = result.scores[level]
        row = [name + pooled_mark(result, level), str(scores.n)]
        for metric in ("balanced_accuracy", "sensitivity", "specificity", "accuracy"):
            row.append(with_interval(scores.estimates[metric]))
        row += [percent(scores.majority.accuracy), with_interval(scores.f1)]
        mark = formatting.BIASED_AUROC_MARK if scores.auroc_is_biased else ""
        row.append(with_interval(scores.auroc) + mark)
        for error in (scores.balanced_brier.value, scores.brier.value):
            row.append(formatting.number(error, 3))
        rows.append(row)
    header = ["By", "n", "Balanced accuracy", "Sensitivity", "Specificity", "Accuracy"]
    header += ["Majority’s accuracy", "F1", "AUROC", "Balanced Brier", "Brier"]
    yield Table(header, rows)
    yield aside(
        "Sensitivity is the share of patients who are called patients, and specificity the share "
        "of controls who are called controls. AUROC is the chance that a patient, of any "
        "disorder, scores higher than a control. A Brier score is the mean squared error of the "
        "probabilities, so lower is better."
    )
    yield from map(aside, formatting.pooled_notes([result]))

    people = result.scores.subject
    if people.auroc_is_biased:
        caveat = (
            f"{formatting.BIASED_AUROC_MARK} This AUROC tends to be too low. It ranks people whom "
            "different folds' models scored, and leaving a person out tilts a model away from "
            "that person's class."
        )
        within_folds = people.variation["auroc"].fold_mean
        if within_folds is not None:
            caveat += (
                " The mean AUROC by person within folds has no such bias, and is "
                f"{percent(within_folds)}."
            )
        yield aside(caveat)
    by_person = people.variation["accuracy"]
    by_window = result.scores.window.variation["accuracy"]
    if people.repeats > 1:
        yield (
            f"These are means over {people.repeats} repeats or seeds. Over those, accuracy by "
            f"person is {mean_and_sd(people.accuracy.value, by_person.repeat_sd)} (mean ± SD)."
        )
    elif by_person.fold_sd is not None:
        yield aside(
            f"Over folds, accuracy is {mean_and_sd(by_person.fold_mean, by_person.fold_sd)} by "
            f"person and {mean_and_sd(by_window.fold_mean, by_window.fold_sd)}"
            f"{pooled_mark(result, 'window')} by window (mean ± SD)."
        )


def _people(result: MethodResult) -> Section:
    """Return each person's call."""
    rows = []
    for person in figures.people_table(result).to_dict("records"):
        right = f"{percent(person['right'])} %"
        if person["right"] in (0, 1):
            right = "yes" if person["right"] else "no"
        rows.append(
            [person["subject"], person["label"], person["called"], f"{person['p']:.2f}", right]
        )
    table = Table(["Subject", "Label", "Called", "p(patient)", "Right"], rows, (0, 1, 2), "people")
    return Section("Each person", [table], "folded", "people")


def _training(judged: AnyVerdict, suffix: str) -> Iterator[Section]:
    """Yield a network's training curves, and any sign that it has not learnt."""
    if curves := training_figure(judged.result):
        picture = Picture(f"training-{suffix}", curves, "Each network's curves over the epochs")
        remark = aside(
            "Each line is one network, in the colour of its fold. The validation examples are "
            "set aside from the fold’s training part, and are scored one by one, not by person."
        )
        warnings = map(warning, verdicts.not_learnt_sentences(judged))
        yield Section("Training curves", [*warnings, picture, remark])


def _published(result: MethodResult) -> Iterator[Section]:
    """Yield our scores beside the published ones, if the run is the paper's experiment."""
    paper = result.settings.paper
    mark = pooled_mark(result, paper.level)
    rows = [[name, theirs, ours + mark] for name, theirs, ours in beside_published(result)]
    if rows:
        table = Table([f"By {LEVEL_NAMES[paper.level]}", "Published", "Ours"], rows)
        source = aside(
            f"{paper.citation}, with the paper’s own split, settings and cohort. Ours: protocol "
            f"{result.info.protocol}, budget {result.info.budget}, on the recordings described "
            "below."
        )
        yield Section("Beside the published figures", [table, source])


def _method_outputs(result: AnyResult) -> Iterator[Block]:
    """Yield what only some methods leave in their run folder, and each channel's score."""
    folder = result.runs[0].folder
    if (path := folder / "band_power.png").exists():
        yield Picture("band_power", path, "Band power by class")
    if (path := folder / "band_power.csv").exists():
        yield _folded_table("Band power by class", read_table(path))
    if (path := folder / "imf_ranking.csv").exists():
        by_rank = read_table(path).pivot(index="fold", columns="rank", values="imf")
        yield _folded_table("IMF ranking", by_rank.reset_index())
    if (path := folder / "tuning.csv").exists():
        yield _folded_table("Tuning", read_table(path))
    if isinstance(result, MethodResult) and has_channels(result):
        yield _folded_table("Each channel alone: balanced accuracy", channel_table(result))


def _folded_table(title: str, table: pd.DataFrame) -> Section:
    rows = []
    for row in table.itertuples(index=False):
        rows.append([f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row])
    return Section(title, [Table(list(table.columns), rows)], "folded")
