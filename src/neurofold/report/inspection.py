"""Show a cohort before any training: in the terminal, as two tables and as a picture."""

import dataclasses
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter
from rich.table import Table

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.datasets.acquisition import CHANNEL_PREFIX, FREQUENCIES, with_rejected_shares
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import window_seconds
from neurofold.datasets.survey import Survey, survey_cohort
from neurofold.datasets.targets import column_of
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds.audit import audit_confounds, audit_target
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.evaluation.relatives import find_relatives, relatives_sentence
from neurofold.io.recordings import REPAIRABLE, Cohort, Entry
from neurofold.notes import Finding, Note
from neurofold.prep.build import cohort_of, needs_of, plan_pipeline
from neurofold.prep.cleaning import describe_rejection
from neurofold.prep.suitability import try_method
from neurofold.report.announce import announce_exclusions, announce_notes
from neurofold.report.figures.drawing import colour, new_figure, plain, save_figure
from neurofold.report.figures.spectra import by_class, draw_spectra
from neurofold.report.verdicts import confound_message
from neurofold.splits.folds import make_folds
from neurofold.splits.sites import with_design
from neurofold.storage.tables import write_table
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once
from neurofold.system.terminal import console, progress, say, tell, warn

_PEOPLE_NAMED = 90
_FINDINGS_LISTED = 12


def inspect_cohort(settings: Settings, out: Path) -> None:
    """Show what can be read of a cohort, and only then raise the faults that `train` would."""
    cohort = cohort_of(settings)
    needs = needs_of(settings)
    if settings.dataset.event:
        needs = dataclasses.replace(needs, events=True)
    with progress() as bar:
        task = bar.add_task("Checking", total=len(cohort.entries))
        survey = survey_cohort(cohort, settings.dataset, needs, lambda: bar.advance(task))
    if survey.kept:
        _show_cohort(survey, cohort, settings, out)
    findings = _findings_table(survey, cohort)
    path = out / "findings.csv"
    write_table(path, findings)
    if len(findings):
        say(f"Every finding, loss and fault, a row each: {path}")
    survey.require_sound()
    for check in (_check_columns, _check_method, _check_folds):
        try:
            check(survey, settings)
        except NeurofoldError as error:
            warn(f"`train` would stop: {error}")


def _check_columns(survey: Survey, settings: Settings) -> None:
    require_columns(survey.recordings, settings.dataset)


def _check_method(survey: Survey, settings: Settings) -> None:
    for warning in try_method(survey, settings):
        tell(warning)


def _check_folds(survey: Survey, settings: Settings) -> None:
    """Deal the recordings into folds, and warn of relatives whom they part.

    Windows cannot be dealt before they are cut.
    """
    if settings.protocol.unit == "window":
        return
    table = with_design(survey.recordings, survey.recordings, settings)
    is_network = model_of(settings.model).is_network
    folds = make_folds(table, settings.protocol, settings.seed, validate=is_network)
    subjects = table[["subject"]]
    tested = [
        subjects.iloc[fold.test].assign(repeat=fold.repeat, fold=fold.number) for fold in folds
    ]
    relatives = find_relatives(survey.recordings, pd.concat(tested), [survey.spectra], settings)
    if relatives:
        warn(relatives_sentence(relatives))


def _show_cohort(survey: Survey, cohort: Cohort, settings: Settings, out: Path) -> None:
    """Print the classes, the findings and the confounds, and write cohort.csv and cohort.png."""
    recordings = survey.recordings
    classes = [name for name in cohort.classes if name in set(recordings["label"])]
    title = f"{cohort.name} (SYNTHETIC)" if cohort.synthetic else cohort.name
    console.print(_classes_table(recordings, classes, title))
    channels = ", ".join(survey.channels)
    say(f"The signal is {survey.modality.words}.")
    say(f"Channels ({len(survey.channels)}): {channels}. Common rate: {survey.rate:g} Hz.")
    announce_notes(survey.notes)
    announce_exclusions(survey.excluded)
    _show_findings(survey, classes)
    if settings.signal.reject and not survey.faults:
        shares = _rejected_shares(survey, settings)
        recordings = with_rejected_shares(recordings, shares)
        say(describe_rejection(recordings["recording"], shares))
    if target := settings.dataset.target:
        values = _format_range(recordings[column_of(target)])
        say(f"The target is {target}, with the values {values}.")
        confounds = list(audit_target(recordings, settings, survey.spectra))
    else:
        confounds = audit_confounds(recordings, classes, settings, survey.spectra)
    for confound in confounds:
        if confound.is_associated or confound.is_unresolved:
            warn(confound_message(confound, target))
    table = out / "cohort.csv"
    picture = out / "cohort.png"
    write_table(table, _cohort_table(recordings, survey))
    _draw_cohort(survey, classes, title, settings, picture)
    say(f"Picture and table: {picture}, {table}")


def _show_findings(survey: Survey, classes: list[str]) -> None:
    """List a few findings. Of more, count each kind by class, and give an example."""
    label_of = {entry.recording: entry.label for entry in survey.entries}
    findings = [finding for finding in survey.findings if finding.recording in label_of]
    if len(findings) <= _FINDINGS_LISTED:
        for finding in findings:
            say(f"{finding.recording} [{finding.kind}]: {finding.message}")
        return
    by_kind: dict[str, dict[str, Finding]] = defaultdict(dict)
    for finding in findings:
        by_kind[finding.kind][finding.recording] = finding
    sizes = Counter(label_of.values())
    for kind, by_recording in by_kind.items():
        counts = Counter(label_of[recording] for recording in by_recording)
        shares = ", ".join(f"{counts[name]} of {sizes[name]} {name}" for name in classes)
        example, *_ = by_recording.values()
        say(f"[{kind}] in {shares} recordings, such as {example.recording}: {example.message}")


def _classes_table(recordings: pd.DataFrame, classes: list[str], title: str) -> Table:
    """Return the terminal's table, with a row a class."""
    header = ("class", "people", "recordings", "rates (Hz)", "seconds each", "SD (µV)")
    table = Table(*header, title=title)
    for name in classes:
        members = recordings[recordings["label"] == name]
        people = members["subject"].nunique()
        rates = ", ".join(f"{rate:g}" for rate in sorted(set(members["sampling_rate"])))
        seconds = _format_range(members["seconds"])
        amplitudes = _format_range(members["amplitude"])
        table.add_row(name, str(people), str(len(members)), rates, seconds, amplitudes)
    return table


def _format_range(values: pd.Series) -> str:
    ends = [f"{end:.0f}" if end >= 1000 else f"{end:.4g}" for end in (values.min(), values.max())]
    return "–".join(dict.fromkeys(ends))


def _cohort_table(recordings: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Return the recordings with their kinds of finding, and without single channels' measures."""
    kinds = defaultdict(list)
    for finding in survey.findings:
        kinds[finding.recording].append(finding.kind)
    of_channels = recordings.columns[recordings.columns.str.startswith(CHANNEL_PREFIX)]
    table = recordings.drop(columns=[*of_channels, "fingerprint"])
    return table.assign(findings=[" ".join(kinds[name]) for name in table["recording"]])


def _findings_table(survey: Survey, cohort: Cohort) -> pd.DataFrame:
    """Return every fault, loss, finding and note, since the terminal may have cut them short."""
    rows = []
    for fault in survey.faults:
        for name in fault.recordings or [""]:
            rows.append((name, "fault", str(fault)))
    for name, reason in survey.excluded.items():
        rows.append((name, "left_out", str(reason)))
    for finding in survey.findings:
        rows.append((finding.recording, finding.kind, finding.message))
    for check in survey.kept:
        for finding in check.notes:
            rows.append((check.entry.recording, "note", Note(finding.message, finding.severity)))
    table = pd.DataFrame(rows, columns=["recording", "kind", "message"])
    label_of = {entry.recording: entry.label for entry in cohort.entries}
    table.insert(1, "label", table["recording"].map(label_of))
    return table


def _rejected_shares(survey: Survey, settings: Settings) -> list[float]:
    """Return the share of each recording's windows that `signal.reject` would drop."""
    pipeline = plan_pipeline(settings, "series", survey)

    def share_of(entry: Entry) -> float:
        return pipeline.cut(entry.recording, pipeline.read(entry)).rejected

    return list(parallel_map(share_of, survey.entries, most=recordings_at_once()))


def _draw_cohort(
    survey: Survey, classes: list[str], title: str, settings: Settings, path: Path
) -> None:
    """Save a picture of the amplitudes, and of each class's typical signal and spectrum."""
    figure = new_figure(11, 7)
    figure.suptitle(plain(title))
    axes = figure.subplot_mosaic([["people", "people"], ["signal", "spectrum"]])
    _draw_amplitudes(axes["people"], survey, classes)
    _draw_typical_signals(axes["signal"], survey, classes, settings)
    spectra = by_class(survey.spectra, survey.recordings["label"].tolist(), classes)
    draw_spectra(axes["spectrum"], FREQUENCIES, spectra)
    axes["spectrum"].set_title("Each class's median spectrum")
    save_figure(figure, path)


def _draw_amplitudes(axes: Axes, survey: Survey, classes: list[str]) -> None:
    """Draw each recording's amplitude above its person, with a ring if it has a finding."""
    table = survey.recordings.sort_values(
        "label", key=lambda labels: labels.map(classes.index), kind="stable"
    )
    places, people = pd.factorize(table["subject"])
    amplitudes = table["amplitude"]
    for index, name in enumerate(classes):
        rows = table["label"] == name
        axes.scatter(places[rows], amplitudes[rows], 14, colour(index), label=plain(name))
    rows = table["recording"].isin([finding.recording for finding in survey.findings])
    if rows.any():
        label = "has a finding"
        axes.scatter(
            places[rows], amplitudes[rows], 70, "none", edgecolors="k", lw=0.6, label=label
        )
    axes.set(yscale="log", ylabel="SD (µV)", title="Each recording's amplitude, by person")
    axes.yaxis.set_major_formatter(LogFormatter())
    axes.yaxis.set_minor_formatter(LogFormatter())
    names = [plain(name[:14]) for name in people] if len(people) <= _PEOPLE_NAMED else []
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=7)
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_typical_signals(
    axes: Axes, survey: Survey, classes: list[str], settings: Settings
) -> None:
    """Draw one window of the first channel of each class's recording of median amplitude."""
    offset = 0.0
    for index, name in enumerate(classes):
        members = [check for check in survey.kept if check.entry.label == name]
        members.sort(key=lambda check: check.amplitude)
        typical = members[len(members) // 2].entry
        span, annotation = settings.signal.span, settings.signal.annotation
        recording = read_entry(typical, settings.dataset.channels, span, annotation, REPAIRABLE)
        samples = int(window_seconds(settings, recording.rate, survey.modality) * recording.rate)
        signal = recording.data[0, :samples]
        times = np.arange(len(signal)) / recording.rate
        axes.plot(times, signal - signal.max() + offset, color=colour(index), lw=0.5)
        offset -= 1.1 * np.ptp(signal)
    axes.set(
        xlabel="Time (s)",
        ylabel="µV, shifted apart",
        title="A recording of middle amplitude from each class",
    )
