"""Show a cohort before any training."""

import dataclasses
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter
from rich.table import Table

from neurofold.config.components import ANY_KIND, built_in, model_of, representation_of
from neurofold.config.settings import Settings
from neurofold.datasets.acquisition import CHANNEL_PREFIX, FREQUENCIES, with_rejected_shares
from neurofold.datasets.entries import read_entry
from neurofold.datasets.modality import window_seconds
from neurofold.datasets.survey import Survey, survey_cohort
from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds import audit_confounds
from neurofold.evaluation.confounds.covariates import require_columns
from neurofold.io.recordings import Cohort, Entry
from neurofold.notes import Note
from neurofold.prep.build import cohort_of, needs_of, plan_pipeline
from neurofold.prep.cleaning import describe_rejection
from neurofold.prep.planning import mismatch_warnings
from neurofold.prep.probe import Probe
from neurofold.report.announce import announce_exclusions, announce_notes
from neurofold.report.figures.drawing import colour, new_figure, plain, save_figure
from neurofold.report.figures.spectra import by_class, draw_spectra
from neurofold.splits.folds import make_folds
from neurofold.splits.sites import with_sites
from neurofold.storage.tables import write_table
from neurofold.system.cores import parallel_map
from neurofold.system.memory import recordings_at_once
from neurofold.system.terminal import console, progress, say, tell, warn

_PEOPLE_NAMED = 90
_FINDINGS_LISTED = 12


def inspect_cohort(settings: Settings, out: Path) -> None:
    """Shows what can be read first, and then raises the faults that `train` would."""
    cohort = cohort_of(settings)
    with progress() as bar:
        task = bar.add_task("Checking", total=len(cohort.entries))
        needs = (
            dataclasses.replace(needs_of(settings), events=True)
            if settings.dataset.event
            else needs_of(settings)
        )
        survey = survey_cohort(cohort, settings.dataset, needs, lambda: bar.advance(task))
    if survey.kept:
        classes = [name for name in cohort.classes if name in set(survey.recordings["label"])]
        _show(
            survey,
            classes,
            f"{cohort.name} (SYNTHETIC)" if cohort.synthetic else cohort.name,
            settings,
            out,
        )
    findings = _findings_table(survey, cohort)
    write_table(out / "findings.csv", findings)
    if len(findings):
        say(f"Every finding, loss and fault, a row each: {out / 'findings.csv'}")
    survey.require_sound()
    for check in (_check_columns, _check_method, _check_folds):
        try:
            check(survey, settings)
        except NeurofoldError as error:
            warn(f"`train` would stop: {error}")


def _check_columns(survey: Survey, settings: Settings) -> None:
    require_columns(survey.recordings, settings.dataset)


def _check_method(survey: Survey, settings: Settings) -> None:
    """Prepare a made-up signal, which shows a band that the rate cannot hold. A user's code is not run."""
    pipeline = plan_pipeline(settings, ANY_KIND, survey)
    for warning in mismatch_warnings(pipeline):
        tell(warning)
    if representation_of(settings.representation).foreign_code:
        pipeline = dataclasses.replace(pipeline, representation=built_in("representation")["raw"])
    Probe.of(pipeline, name="a recording of this cohort")


def _check_folds(survey: Survey, settings: Settings) -> None:
    if settings.protocol.unit != "window":
        table = survey.recordings
        table = with_sites(table, table) if settings.protocol.name == "site" else table
        make_folds(
            table, settings.protocol, settings.seed, validate=model_of(settings.model).is_network
        )


def _show(survey: Survey, classes: list[str], title: str, settings: Settings, out: Path) -> None:
    recordings = survey.recordings
    console.print(_by_class(recordings, classes, title))
    say(
        f"Channels ({len(survey.channels)}): {', '.join(survey.channels)}. Common rate: {survey.rate:g} Hz."
    )
    announce_notes(survey.notes)
    announce_exclusions(survey.excluded)
    _show_findings(survey, classes)
    if settings.signal.reject and not survey.faults:
        shares = _rejected_shares(survey, settings)
        recordings = with_rejected_shares(recordings, shares)
        say(describe_rejection(recordings["recording"], shares))
    for confound in audit_confounds(
        recordings, classes, None, dataclasses.asdict(settings), spectra=survey.spectra
    ):
        if confound.is_tied:
            warn(confound.message)
    kinds = defaultdict(list)
    for finding in survey.findings:
        kinds[finding.recording].append(finding.kind)
    shown = recordings.loc[:, ~recordings.columns.str.startswith(CHANNEL_PREFIX)].drop(
        columns="fingerprint"
    )
    write_table(
        out / "cohort.csv",
        shown.assign(findings=[" ".join(kinds[name]) for name in shown["recording"]]),
    )
    _draw(survey, classes, title, settings, out / "cohort.png")
    say(f"Picture and table: {out / 'cohort.png'}, {out / 'cohort.csv'}")


def _show_findings(survey: Survey, classes: list[str]) -> None:
    """A few findings are listed. Of more, each kind is counted by class, with an example."""
    label_of = {entry.recording: entry.label for entry in survey.entries}
    findings = [finding for finding in survey.findings if finding.recording in label_of]
    if len(findings) <= _FINDINGS_LISTED:
        for finding in findings:
            say(f"{finding.recording} [{finding.kind}]: {finding.message}")
        return
    sizes = Counter(label_of.values())
    for kind in dict.fromkeys(finding.kind for finding in findings):
        of_kind = {finding.recording: finding for finding in findings if finding.kind == kind}
        counts, example = Counter(map(label_of.get, of_kind)), next(iter(of_kind.values()))
        shares = ", ".join(f"{counts[name]} of {sizes[name]} {name}" for name in classes)
        say(f"[{kind}] in {shares} recordings, such as {example.recording}: {example.message}")


def _findings_table(survey: Survey, cohort: Cohort) -> pd.DataFrame:
    """All that the terminal may have cut short."""
    rows = [
        (name, "fault", str(fault)) for fault in survey.faults for name in fault.recordings or [""]
    ]
    rows += [(name, "left_out", str(reason)) for name, reason in survey.excluded.items()]
    rows += [(finding.recording, finding.kind, finding.message) for finding in survey.findings]
    for check in survey.kept:
        for finding in check.notes:
            rows.append((check.entry.recording, "note", Note(finding.message, finding.severity)))
    table = pd.DataFrame(rows, columns=["recording", "kind", "message"])
    table.insert(
        1,
        "label",
        table["recording"].map({entry.recording: entry.label for entry in cohort.entries}),
    )
    return table


def _rejected_shares(survey: Survey, settings: Settings) -> list[float]:
    pipeline = plan_pipeline(settings, "series", survey)

    def share_of(entry: Entry) -> float:
        return pipeline.cut(entry.recording, pipeline.read(entry)).rejected

    return list(parallel_map(share_of, survey.entries, most=recordings_at_once()))


def _by_class(recordings: pd.DataFrame, classes: list[str], title: str) -> Table:
    table = Table(
        "class", "people", "recordings", "rates (Hz)", "seconds each", "SD (µV)", title=title
    )
    for name in classes:
        members = recordings[recordings["label"] == name]
        rates = ", ".join(f"{rate:g}" for rate in sorted(set(members["sampling_rate"])))
        ranges = (_range(members["seconds"]), _range(members["amplitude"]))
        table.add_row(name, str(members["subject"].nunique()), str(len(members)), rates, *ranges)
    return table


def _range(values: pd.Series) -> str:
    ends = (
        f"{value:.0f}" if value >= 1000 else f"{value:.4g}"
        for value in (values.min(), values.max())
    )
    return "–".join(dict.fromkeys(ends))


def _draw(survey: Survey, classes: list[str], title: str, settings: Settings, path: Path) -> None:
    figure = new_figure(11, 7)
    figure.suptitle(plain(title))
    axes = figure.subplot_mosaic([["people", "people"], ["signal", "spectrum"]])
    _draw_amplitudes(axes["people"], survey, classes)
    _draw_typical_signals(axes["signal"], survey, classes, settings)
    draw_spectra(
        axes["spectrum"],
        FREQUENCIES,
        by_class(survey.spectra, survey.recordings["label"].tolist(), classes),
    )
    axes["spectrum"].set_title("Each class's median spectrum")
    save_figure(figure, path)


def _draw_amplitudes(axes: Axes, survey: Survey, classes: list[str]) -> None:
    table = survey.recordings.sort_values(
        "label", key=lambda labels: labels.map(classes.index), kind="stable"
    )
    people = list(dict.fromkeys(table["subject"]))
    table = table.assign(place=table["subject"].map(people.index))
    for number, name in enumerate(classes):
        members = table[table["label"] == name]
        axes.scatter(members["place"], members["amplitude"], 14, colour(number), label=plain(name))
    found = table[table["recording"].isin([finding.recording for finding in survey.findings])]
    if len(found):
        axes.scatter(
            found["place"],
            found["amplitude"],
            70,
            "none",
            edgecolors="k",
            lw=0.6,
            label="has a finding",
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
    offset = 0.0
    for number, name in enumerate(classes):
        members = [check for check in survey.kept if check.entry.label == name]
        members.sort(key=lambda check: check.amplitude)
        recording = read_entry(
            members[len(members) // 2].entry, settings.dataset.channels, settings.signal.span
        )
        signal = recording.data[0, : int(window_seconds(settings, recording.rate) * recording.rate)]
        time = np.arange(len(signal)) / recording.rate
        axes.plot(time, signal - signal.max() + offset, color=colour(number), lw=0.5)
        offset -= 1.1 * np.ptp(signal)
    axes.set(
        xlabel="Time (s)",
        ylabel="µV, shifted apart",
        title="A recording of middle amplitude from each class",
    )
