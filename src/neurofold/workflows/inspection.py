"""Show a cohort before any training."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
from rich.table import Table
from scipy.signal import welch

from neurofold.errors import NeurofoldError
from neurofold.evaluation.confounds import audit_confounds
from neurofold.evaluation.drawing import colour, new_figure, plain, save_figure
from neurofold.prep.build import cohort_of, needs_of, window_seconds
from neurofold.recordings.reading import read_entry
from neurofold.recordings.survey import Survey, survey_cohort
from neurofold.settings.experiment import Settings
from neurofold.splits.folds import make_folds
from neurofold.storage.tables import write_table
from neurofold.system.terminal import console, progress, say, warn


def inspect_cohort(settings: Settings, out: Path) -> None:
    """Shows what can be read first, and then raises the faults that `train` would."""
    cohort = cohort_of(settings)
    with progress() as bar:
        task = bar.add_task("Checking", total=len(cohort.entries))
        needs = dataclasses.replace(needs_of(settings), events=True) if settings.dataset.event else needs_of(settings)
        survey = survey_cohort(cohort, settings.dataset, needs, lambda: bar.advance(task))
    if survey.kept:
        recordings = survey.recordings
        classes = [name for name in cohort.classes if name in set(recordings["label"])]
        title = cohort.name + " (SYNTHETIC)" * cohort.synthetic
        console.print(_by_class(recordings, classes, title))
        say(f"Channels ({len(survey.channels)}): {', '.join(survey.channels)}. Common rate: {survey.rate:g} Hz.")
        for note in survey.notes:
            say(note)
        for name, reason in survey.excluded.items():
            warn(f"{name} is left out: {reason}")
        for found in survey.findings:
            say(f"{found.recording} [{found.kind}]: {found.message}")
        for confound in audit_confounds(recordings, classes, None):
            if confound.is_tied:
                warn(confound.message)
        kinds = [" ".join(f.kind for f in survey.findings if f.recording == name) for name in recordings["recording"]]
        write_table(out / "cohort.csv", recordings.drop(columns="fingerprint").assign(findings=kinds))
        _draw(survey, classes, title, settings, out / "cohort.png")
        say(f"Picture and table: {out / 'cohort.png'}, {out / 'cohort.csv'}")
    survey.require_sound()
    if settings.protocol.unit != "window":
        try:
            make_folds(survey.recordings, settings.protocol, settings.seed, validate=False)
        except NeurofoldError as error:
            warn(str(error))


def _by_class(recordings: pd.DataFrame, classes: list[str], title: str) -> Table:
    table = Table("class", "people", "recordings", "rates (Hz)", "seconds each", "SD (µV)", title=title)
    for name in classes:
        own = recordings[recordings["label"] == name]
        rates = ", ".join(f"{rate:g}" for rate in sorted(set(own["sampling_rate"])))
        ranges = [
            "–".join(dict.fromkeys(f"{value:.4g}" for value in own[key].agg(["min", "max"])))
            for key in ("seconds", "amplitude")
        ]
        table.add_row(name, str(own["subject"].nunique()), str(len(own)), rates, *ranges)
    return table


def _draw(survey: Survey, classes: list[str], title: str, settings: Settings, path: Path) -> None:
    figure = new_figure(11, 7)
    figure.suptitle(plain(title))
    axes = figure.subplot_mosaic([["people", "people"], ["signal", "spectrum"]])
    table = survey.recordings.sort_values("label", key=lambda labels: labels.map(classes.index), kind="stable")
    people = list(dict.fromkeys(table["subject"]))
    is_found = table["recording"].isin([found.recording for found in survey.findings])
    offset = 0.0
    for at, name in enumerate(classes):
        own, ink = table[table["label"] == name], colour(at)
        axes["people"].scatter(own["subject"].map(people.index), own["amplitude"], 14, ink, label=plain(name))
        # The recording of middle amplitude stands for its class.
        typical = own.sort_values("amplitude")["recording"].iloc[len(own) // 2]
        recording = read_entry(next(e for e in survey.entries if e.recording == typical), settings.dataset.channels)
        signal = recording.data[0, : int(window_seconds(settings, recording.rate) * recording.rate)]
        axes["signal"].plot(np.arange(len(signal)) / recording.rate, signal - signal.max() + offset, color=ink, lw=0.5)
        offset -= 1.1 * np.ptp(signal)
        frequencies, density = welch(recording.data, recording.rate, nperseg=len(signal))
        axes["spectrum"].loglog(frequencies[1:], density.mean(axis=0)[1:] + 1e-12, color=ink, lw=0.7)
    if is_found.any():
        where = table[is_found]
        axes["people"].scatter(
            where["subject"].map(people.index),
            where["amplitude"],
            70,
            "none",
            edgecolors="k",
            lw=0.6,
            label="has a finding",
        )
    axes["people"].set(yscale="log", ylabel="SD (µV)", title="Each recording's amplitude, by person")
    axes["people"].set_xticks(range(len(people)), [plain(name[:14]) for name in people], rotation=90, fontsize=7)
    axes["people"].legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes["signal"].set(xlabel="Time (s)", ylabel="µV, shifted apart", title="A typical recording of each class")
    axes["spectrum"].set(xlabel="Frequency (Hz)", ylabel="µV² / Hz", title="Their spectra")
    save_figure(figure, path)
