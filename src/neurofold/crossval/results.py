"""A run's results as files: each fold's, and then the pooled predictions, tables and scores."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from neurofold.config.components import representation_of
from neurofold.config.settings import Settings
from neurofold.config.stages import STAGE_VERSIONS, versions_of
from neurofold.crossval.shared_work import TRIALS, SharedWork
from neurofold.crossval.tuning import headline_scores
from neurofold.evaluation.conclusion import conclude
from neurofold.evaluation.intervals import INDEPENDENT
from neurofold.evaluation.regression import Numbers, by_level
from neurofold.evaluation.regression_result import RegressionResult, conclude_regression
from neurofold.evaluation.result import MethodResult, scores_by_site
from neurofold.models.imf_selection import imf_ranking
from neurofold.notes import Note
from neurofold.prep.store import Store
from neurofold.splits.folds import Fold
from neurofold.storage import runs
from neurofold.storage.files import read_json, remove_partials, write_json
from neurofold.storage.runs import Run
from neurofold.storage.tables import read_table, write_table
from neurofold.system.terminal import tell
from neurofold.training.model_card import FOLD_RECORD, unsaved_notes
from neurofold.training.persistence import Fitted

_BAND_POWERS = "neurofold.prep.representations.band_powers.denoised_band_powers"
# The fields of run.json that metrics.json repeats.
_ABOUT_THE_RUN = (
    "format_version",
    "experiment",
    "dataset",
    "protocol",
    "budget",
    "seed",
    "synthetic",
    "classes",
    "shared_subjects",
    "pools_windows",
)


def save_fold(
    work: SharedWork,
    fold: Fold,
    settings: Settings,
    predictions: pd.DataFrame,
    models: list[Fitted],
    hardware: list[dict[str, str]],
) -> None:
    """Write a fold's predictions and then its record. `hardware` is that of each attempt at it."""
    folder, info, fitted = work.folder(fold), work.run.info, models[0]
    write_table(folder / runs.PREDICTIONS, predictions)
    headline = "mae" if settings.dataset.target else "balanced_accuracy"
    scores = {}
    for level, score in headline_scores(predictions, info.classes, settings).items():
        if score is not None:
            scores[f"{level}_{headline}"] = score
    if settings.dataset.target:
        by_person = Numbers(by_level(predictions, "subject"), INDEPENDENT).scores()
        for name, estimate in by_person.items():
            if np.isfinite(estimate.value):
                scores[f"subject_{name}"] = estimate.value
    ranking = imf_ranking(fitted.model) if settings.selection else []
    record: dict[str, Any] = {"time": time.time(), "scores": scores, "imf_ranking": ranking}
    for key in hardware[-1]:
        used = dict.fromkeys(attempt[key] for attempt in hardware)
        record[key] = " and ".join(used)
        if len(used) > 1:
            record[f"{key}_changed"] = True
    write_json(folder / FOLD_RECORD, record | fitted.learner.describe(fitted.model))


def pool_folds(work: SharedWork, store: Store) -> None:
    """Pool the finished folds into the run's final files."""
    run, info = work.run, work.run.info
    remove_partials(run.folder)
    folders = [work.folder(fold) for fold in work.folds]
    records = [read_json(folder / FOLD_RECORD) for folder in folders]
    notes = unsaved_notes(run.folder) + _precision_notes(records)
    for note in notes:
        tell(note)
    run.write_info(replace(info, notes=list(dict.fromkeys(info.notes + notes))))

    _write_fold_choices(work)
    if not run.settings.dataset.target:
        _write_band_powers(run, store)
    write_results(run, pd.concat([read_table(folder / runs.PREDICTIONS) for folder in folders]))
    run.write_info(replace(run.info, stages=info.stages | versions_of("scoring")))


def write_results(run: Run, predictions: pd.DataFrame) -> None:
    """Write predictions.csv, the figures and, last, metrics.json with the scores and conclusion."""
    columns = ["subject", "recording", "window", "fold", "label"]
    columns += [name for name in ("visit", "target", "guess") if name in predictions]
    columns += [*runs.output_columns(run.info.classes, run.settings), "repeat", "channel", "part"]
    write_table(run.folder / runs.PREDICTIONS, predictions[columns])
    metrics = {name: getattr(run.info, name) for name in _ABOUT_THE_RUN}
    metrics["excluded"] = {name: str(reason) for name, reason in run.info.excluded.items()}
    # From the table as it is stored, which is what every report scores.
    stored = Run(run.folder)
    score = _score_numbers if run.settings.dataset.target else _score_classes
    write_json(run.folder / runs.METRICS, metrics | score(stored))


def _score_classes(run: Run) -> dict[str, Any]:
    """Write a classifier's figures, and return its entries in metrics.json."""
    from neurofold.report.figures.scores import write_run_figures  # a finished run draws nothing

    result = MethodResult([run])
    write_run_figures(result, run.folder)
    metrics: dict[str, Any] = {}
    if by_site := scores_by_site(result):
        metrics["sites"] = {site: scores.to_json() for site, scores in by_site.items()}
    return metrics | conclude(result).to_json() | result.scores.to_json()


def _score_numbers(run: Run) -> dict[str, Any]:
    """Write a regressor's figures, and return its entries in metrics.json."""
    from neurofold.report.figures.drawing import save_figure
    from neurofold.report.figures.numbers import predicted_figure
    from neurofold.report.figures.training import training_figure

    result = RegressionResult([run])
    save_figure(predicted_figure(result), run.folder / "predicted.png")
    if curves := training_figure(result):
        save_figure(curves, run.folder / "training.png")
    return conclude_regression(result).to_json()


def has_outdated_scores(run: Run) -> bool:
    """Return whether metrics.json is of another version of the scoring, or of an older table."""
    info = Run(run.folder).info  # another job may have pooled the run since it was opened
    return info.stages.get("scoring") != STAGE_VERSIONS["scoring"]


def _precision_notes(records: list[dict[str, Any]]) -> list[Note]:
    """Return a warning if the folds were not all trained in one precision."""
    folds = Counter(record["precision"] for record in records if "precision" in record)
    if len(folds) < 2 and not any("precision_changed" in record for record in records):
        return []
    counts = ", ".join(f"{count} in {precision}" for precision, count in folds.items())
    message = f"the folds differ in precision ({counts}). trainer.precision=32 makes them alike."
    return [Note.warning(message)]


def _write_fold_choices(work: SharedWork) -> None:
    """Write how each fold of the first repeat ranked the IMFs and the candidates of `tune`."""
    imfs, trials = [], []
    for fold in work.folds:
        folder = work.models_folder(fold)
        if folder is None:
            continue
        for rank, (imf, score) in enumerate(read_json(folder / FOLD_RECORD)["imf_ranking"], 1):
            imfs.append({"fold": fold.number, "rank": rank, "imf": imf, "score": score})
        if work.job.settings.tune:
            for rank, trial in enumerate(read_json(folder / TRIALS), 1):
                outcome = {"inner_balanced_accuracy": trial["score"]}
                if work.job.settings.dataset.target:
                    outcome = {"inner_mae": -trial["score"]}
                outcome["chosen"] = rank == 1
                trials.append({"fold": fold.number} | trial["choice"] | outcome)
    if imfs:
        write_table(work.run.folder / "imf_ranking.csv", pd.DataFrame(imfs))
    if trials:
        write_table(work.run.folder / "tuning.csv", pd.DataFrame(trials))


def _write_band_powers(run: Run, store: Store) -> None:
    """Write the band powers by class, if our own representation of those made the features."""
    if representation_of(run.settings.representation).target != _BAND_POWERS:
        return
    from neurofold.report.figures.spectra import write_band_power

    features = store.info.preparation.features
    powers = pd.DataFrame(store.read(np.arange(len(store.table))), columns=features)
    table = pd.concat([store.table[["subject", "label"]], powers], axis=1)
    write_band_power(table, run.info.classes, run.folder, synthetic=run.info.synthetic)
