"""Which device and precision each fold was trained in. On a cluster they can differ from job to job."""

from collections import Counter
from pathlib import Path
from typing import Any

from neurofold.config.components import model_of
from neurofold.config.settings import Settings
from neurofold.notes import Note
from neurofold.storage.files import read_json, write_json

_JOINED = " and "


def record_hardware(settings: Settings, folder: Path) -> dict[str, str]:
    """The `device` and `precision` of a network's fold, with those of its earlier attempts, which `folder` keeps."""
    if not model_of(settings.model).is_network:
        return {"device": "CPU"}
    from neurofold.training import devices

    path = folder / "hardware.json"
    attempt = {
        "device": devices.device_name(devices.scoring_device(settings.trainer)),
        "precision": devices.precision(settings.trainer, settings.training.target_loss),
    }
    attempts = [*(read_json(path) if path.exists() else []), attempt]
    write_json(path, attempts)
    return {key: _JOINED.join(dict.fromkeys(past[key] for past in attempts)) for key in attempt}


def precision_notes(fold_records: list[dict[str, Any]]) -> list[Note]:
    """A warning if the folds that are about to be pooled were not all trained in one precision."""
    folds = Counter(record["precision"] for record in fold_records if "precision" in record)
    if len(folds) < 2 and not any(_JOINED in precision for precision in folds):
        return []
    counts = ", ".join(f"{count} in {precision}" for precision, count in folds.items())
    return [
        Note.warning(
            f"the folds differ in precision ({counts}). trainer.precision=32 makes them alike."
        )
    ]
