"""Whether a store or a run of earlier readers holds what today's readers make of the same files.

A revision of the readers changes only some files, and nothing in an older store says whether it had any. So its
recordings are read once more and compared with what it kept of them. The answer is saved beside the store.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from neurofold.config.experiment import Settings
from neurofold.config.preparation import Preparation
from neurofold.config.stages import READERS_REVISION
from neurofold.datasets.survey import Survey
from neurofold.errors import NeurofoldError
from neurofold.io.channels import canonical_channel
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.profiles import Profiles
from neurofold.prep.store import Store
from neurofold.storage.files import digest, read_json, write_json
from neurofold.storage.runs import INFO, PROFILES, Run, RunInfo
from neurofold.system.terminal import say

_MEASURES = ["sampling_rate", "seconds", "amplitude"]
_BROKEN_ONES_COMPARED = 3
_MISREAD = Note.warning(
    "an earlier release made this run, and read other channels, samples or breaks from its files than this one does. "
    "Do not report it; train again."
)


def confirm_reading(
    store: Store, resurvey: Callable[[], Survey], plan: Callable[[Survey], Pipeline]
) -> bool:
    """Whether the store can be used. If so, its table of recordings gains the columns that it predates."""
    if _is_of_todays_readers(store.info.preparation):
        return True
    path = store.path.with_suffix(f".readers-{READERS_REVISION}.json")
    if not path.exists():
        say(
            "An earlier release prepared these recordings. They are read once more, to see that nothing differs."
        )
        survey = resurvey()
        survey.require_sound()
        is_alike = _is_read_alike(store, survey, plan(survey))
        if not is_alike:
            say(
                "Some are now read differently, so they are prepared again, and earlier runs are not reused."
            )
        write_json(
            path, {"is_alike": is_alike, "columns": survey.channel_columns if is_alike else {}}
        )
    answer = read_json(path)
    rows = [dict(row) for row in store.info.recordings]
    for column, values in answer["columns"].items():
        for row, value in zip(rows, values, strict=True):
            row[column] = value
    store.info = dataclasses.replace(store.info, recordings=rows)
    return answer["is_alike"]


def set_misread_runs_apart(
    runs_folder: Path, store: Store, settings: Settings, recipe: str
) -> None:
    """Give each run that earlier readers made of the store's files, and read otherwise, a `data_digest` of its own.

    It is then never found again, pooled or ranked with later runs. It keeps its results, and gains a warning.
    """
    if not _is_of_todays_readers(store.info.preparation):
        return  # the earlier readers were right about these files
    for path in sorted(runs_folder.glob(f"*/{INFO}")):
        run = Run(path.parent)
        with contextlib.suppress(NeurofoldError):  # a damaged run is reported where it is used
            if _read_the_same_files(run, store, settings) and not _has_same_signals(
                run, store, recipe
            ):
                run.write_info(_set_apart(run.info))


def _set_apart(info: RunInfo) -> RunInfo:
    return dataclasses.replace(
        info,
        data_digest=digest([info.data_digest, "misread"]),
        recipe=digest([info.recipe, "misread"]),
        dataset=f"{info.dataset} as read earlier",
        notes=[*info.notes, _MISREAD],
    )


def _read_the_same_files(run: Run, store: Store, settings: Settings) -> bool:
    """Whether earlier readers were asked for the channels and seconds that the store has."""
    info = run.info
    if info.data_digest != store.info.data_digest or _is_of_todays_readers(info.preparation):
        return False
    asked = (run.settings.dataset.channels, run.settings.signal.span)
    is_described = info.protocol != "external" and {"fingerprint", *_MEASURES} <= set(
        run.recordings
    )
    return is_described and asked == (settings.dataset.channels, settings.signal.span)


def _has_same_signals(run: Run, store: Store, recipe: str) -> bool:
    """Other breaks show only in the features, which can be compared where the run is of the store's method."""
    if not _are_same_recordings(run.recordings, pd.DataFrame(store.info.recordings)):
        return False
    trained_on, current = Profiles.read(run.folder / PROFILES), store.profiles()
    if run.info.recipe != recipe or trained_on is None or current is None:
        return True
    return trained_on.vectors.shape == current.vectors.shape and _are_close(
        trained_on.vectors, current.vectors
    )


def _are_close(stored: np.ndarray, current: np.ndarray) -> bool:
    """Far above the rounding of another CPU."""
    return bool(np.abs(stored - current).mean() <= 1e-3 * np.abs(stored).mean())


def _is_of_todays_readers(preparation: Preparation) -> bool:
    return preparation.readers == READERS_REVISION


def _is_read_alike(store: Store, survey: Survey, planned: Pipeline) -> bool:
    stored = Pipeline.stored_as(
        dataclasses.replace(store.info.preparation, representation=planned.representation)
    )
    return (
        _are_same_channels(stored.channels_read, planned.channels_read)
        and _are_same_recordings(pd.DataFrame(store.info.recordings), survey.recordings)
        and _has_same_breaks(store, stored, survey)
    )


def _are_same_channels(stored: Sequence[str], current: Sequence[str]) -> bool:
    return sorted(map(canonical_channel, stored)) == sorted(map(canonical_channel, current))


def _are_same_recordings(stored: pd.DataFrame, current: pd.DataFrame) -> bool:
    """A fingerprint shows which samples were read, in which order; the measures show their rate and unit."""
    names = ["recording", "fingerprint"]
    return stored[names].to_numpy().tolist() == current[names].to_numpy().tolist() and np.allclose(
        stored[_MEASURES].to_numpy(float), current[_MEASURES].to_numpy(float), rtol=1e-6, atol=0
    )


def _has_same_breaks(store: Store, pipeline: Pipeline, survey: Survey) -> bool:
    """A store does not list breaks, so a few recordings that have some are prepared again."""
    broken = [check.entry for check in survey.kept if check.longest_stretch < check.seconds]
    for entry in broken[:: max(1, len(broken) // _BROKEN_ONES_COMPARED)]:
        try:
            examples = pipeline.examples(
                entry.recording, pipeline.cut(entry.recording, pipeline.read(entry)).windows
            )
        except NeurofoldError:
            return False
        rows = np.flatnonzero(store.table["recording"] == entry.recording)
        if len(rows) != len(examples.values):
            return False
        stored, current = (
            store.read(rows[-1:])[0].astype(float),
            examples.values[-1],
        )  # a new break shifts the last
        if stored.shape != current.shape or not _are_close(stored, current):
            return False
    return True
