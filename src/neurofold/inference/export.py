"""Export a run: a copy that predicts as it does, and holds nothing by which its people are known.

The copy is built from the lists below, so that a new key or file of a run stays out of it. Weights
and the user's own words are copied as they are, and so are checked first.
"""

import io
import json
import os
import re
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from neurofold.config.components import TARGET, nested_values, targets_in
from neurofold.config.settings import flatten
from neurofold.errors import NeurofoldError
from neurofold.evaluation.clinical.thresholds import out_of_fold_people
from neurofold.evaluation.result import MethodResult
from neurofold.inference.conformal import summarise_target
from neurofold.inference.predictor import SavedModels
from neurofold.notes import Note
from neurofold.prep.probe import Probe
from neurofold.storage.exports import Export, ExportInfo
from neurofold.storage.files import atomic_folder, write_json
from neurofold.storage.runs import EXPORT, PROBE, Run
from neurofold.training.model_card import (
    FOLD_RECORD,
    ModelCard,
    read_card,
    refit_folder,
    reported_as_damaged,
)
from neurofold.training.persistence import read_weights, weights_path

_KEPT_OF_RUN = [
    "format_version", "classes", "aggregation", "has_probe", "synthetic", "shared_subjects",
    "protocol", "budget", "seed", "versions", "stages", "sources",
]  # fmt: skip
_KEPT_OF_CARD = [
    "format_version", "model", "shape", "features", "classes", "scaling", "channel", "rate", "code",
    "representation_code", "probe",
]  # fmt: skip
_KEPT_OF_SETTINGS = [
    "seed", "backend", "selection", "imfs_kept", "aggregation", "refit", "tune", "signal",
    "representation", "model", "protocol",
]  # fmt: skip
# These say how to read new files.
_KEPT_OF_DATASET = [
    "name", "classes", "control", "channel_rename", "file_column", "subject_column", "label_column",
    "encoding", "unit", "channel_names", "variable", "task", "recording", "labelling",
    "control_scale", "target", "visit",
]  # fmt: skip
# The report of an external validation says how the model was trained.
_KEPT_OF_TRAINING = [
    "epochs", "batch_size", "learning_rate", "schedule", "plateau_patience", "plateau_min_delta",
    "min_learning_rate", "patience", "target_loss", "steps_per_epoch", "crop", "balance", "scaling",
    "norm_statistics", "per_channel", "optimiser", "weight_decay", "gradient_clip", "augment",
]  # fmt: skip

# The parts of an estimator, from scikit-learn or from us, that keep no example and no id.
_WITH_TREES = {
    "Tree", "PackedForest", "DecisionTreeClassifier", "ExtraTreeClassifier", "ExtraTreesClassifier",
    "RandomForestClassifier",
}  # fmt: skip
_WITH_CLASS_MEANS = {"EvenLDA", "EvenNaiveBayes", "LinearDiscriminantAnalysis", "GaussianNB"}
_WITH_COEFFICIENTS = {
    "Pipeline", "StandardScaler", "LabelBinarizer", "SelectKBest", "f_classif", "ImfSelector",
    "PersonBalancedEnsemble", "LogisticRegression", "RidgeClassifier", "LinearSVC", "MLPClassifier",
    "FixedLengthMLP", "AdamOptimizer", "Ridge", "Lasso", "ElasticNet", "LinearRegression",
    "LinearSVR", "MLPRegressor", "TransformedTargetRegressor", "f_regression",
}  # fmt: skip
_SAFE_PARTS = _WITH_TREES | _WITH_CLASS_MEANS | _WITH_COEFFICIENTS
_WITH_EXAMPLES = {"KNeighborsClassifier", "MarginSVC", "SVC", "NuSVC"}
_WITH_EXAMPLES |= {"KNeighborsRegressor", "SVR", "NuSVR"}
_WITH_TARGETS = {
    "DecisionTreeRegressor", "ExtraTreeRegressor", "ExtraTreesRegressor", "RandomForestRegressor",
    "PersonBalancedRegressor",
}  # fmt: skip

_ABSOLUTE_PATH = re.compile(r"(~\w*|[A-Za-z]:|\.\.?)?[/\\]+\w")
_FILE_NAME = re.compile(r"[/\\][^/\\]+\.[A-Za-z]\w*$")
_SHORTEST_NAME = 4  # a shorter id, such as P3, is as likely to be a channel


def export_run(folder: Path, out: Path) -> list[Note]:
    """Write the copy of a run to the new folder `out`, and return what its owner should know."""
    saved = SavedModels(folder)
    run = saved.run
    if isinstance(run, Export):
        raise NeurofoldError(f"model={folder} is an exported copy already. Share it as it is.")
    if os.path.lexists(out):
        raise NeurofoldError(f"out={out} exists, and is left as it is. Name a new folder.")

    code = saved.foreign_code  # this refuses a model that could not be saved
    description = _describe(saved)
    cards = {path: _kept_card(path) for path in saved.card_paths}
    names = _names_in(run)
    _require_impersonal(description.settings, names)
    _require_impersonal(description.run, names)
    parts: set[str] = set()
    for path, card in cards.items():
        _require_impersonal(asdict(card), names)
        parts |= _checked_parts(path, card, names)
    if parts & _WITH_CLASS_MEANS:
        _require_several_in_each_class(saved)

    with atomic_folder(out) as scratch:
        for path, card in cards.items():
            copy = scratch / path.relative_to(folder)
            card.write(copy)
            shutil.copyfile(weights_path(path, card), weights_path(copy, card))
        if saved.uses_refit:
            write_json(refit_folder(scratch) / FOLD_RECORD, {})
        if run.info.has_probe:
            Probe.read(folder / PROBE).write(scratch / PROBE)
        entries = {key: value for key, value in asdict(description).items() if value is not None}
        write_json(scratch / EXPORT, entries)
    return _notes(parts, code, saved.target)


def _describe(saved: SavedModels) -> ExportInfo:
    """Return the content of `export.json`."""
    run = saved.run
    stored = asdict(run.settings)
    settings = _only(stored, _KEPT_OF_SETTINGS)
    settings["dataset"] = _only(stored["dataset"], _KEPT_OF_DATASET)
    settings["training"] = _only(stored["training"], _KEPT_OF_TRAINING)
    callbacks = targets_in(run.settings.training.callbacks)
    settings["training"]["callbacks"] = {
        str(index): {TARGET: target} for index, target in enumerate(callbacks)
    }

    description = ExportInfo(
        uid=uuid.uuid4().hex,
        run=_only(vars(run.info), _KEPT_OF_RUN) | {"preparation": asdict(run.info.preparation)},
        settings=settings,
        cohort=saved.cohort_range.rounded(),
        folds=[] if saved.uses_refit else saved.folds,
        control_scores=[],
        patient_scores=[],
    )
    if saved.target:
        return replace(description, target=summarise_target(run))
    if run.info.shared_subjects:  # no limit is set from such scores
        return description
    people = out_of_fold_people(MethodResult([run]))
    return replace(
        description,
        control_scores=sorted(people.loc[~people["is_patient"], "score"]),
        patient_scores=sorted(people.loc[people["is_patient"], "score"]),
    )


def _kept_card(path: Path) -> ModelCard:
    """Return a model's card without its training curve."""
    return ModelCard(**_only(vars(read_card(path)), _KEPT_OF_CARD), history=[])


def _only(values: dict[str, Any], keys: list[str]) -> dict[str, Any]:
    return {key: values[key] for key in keys}


def _names_in(run: Run) -> set[str]:
    """Return the ids and file names of the cohort that could not be taken for anything else."""
    names: set[str] = set()
    for table in (run.recordings, run.left_out):
        names.update(table["subject"], table["recording"])
        names.update(Path(recording).name for recording in table["recording"])
    names -= set(run.info.classes)
    return {name for name in names if len(name) >= _SHORTEST_NAME and not name.isdigit()}


def _require_impersonal(values: dict[str, Any], names: set[str]) -> None:
    """Refuse values that the copy needs, if any is a path or has one of the cohort's `names`."""
    for key, value in flatten(values).items():
        for text in [key, *_texts_in(value)]:
            if _is_path(text):
                cause = "a path on this machine"
            elif any(_has_word(text, name) for name in names):
                cause = "an id or a file name of the cohort"
            else:
                continue
            raise NeurofoldError(
                f"This run cannot be exported: its {key} holds {text!r}, which is {cause}, and "
                "the copy would have to keep it. Train again without it."
            )


def _texts_in(value: Any) -> Iterator[str]:
    """Yield every string in nested values, and in their keys."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _texts_in(list(value.items()))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _texts_in(inner)


def _is_path(text: str) -> bool:
    """Return whether a text looks like a path, or is that of a file in the current folder."""
    if _ABSOLUTE_PATH.match(text) or _FILE_NAME.search(text):
        return True
    return bool(set(text) & set("./\\")) and os.path.lexists(text)


def _has_word(text: str, word: str) -> bool:
    """Return whether `word` is in the text, with no letter or digit on either side of it."""
    return word in text and bool(re.search(rf"(?<![^\W_]){re.escape(word)}(?![^\W_])", text))


def _checked_parts(card_path: Path, card: ModelCard, names: set[str]) -> set[str]:
    """Return the classes that an estimator is made of, and refuse any that may keep examples.

    They are read from the schema of its file, so none is imported. A network has none.
    """
    model = card.component
    with reported_as_damaged(card_path):
        archive = zipfile.ZipFile(io.BytesIO(read_weights(card_path, card)))
        schema = {} if model.is_network else json.loads(archive.read("schema.json"))
    parts = set()
    for node in nested_values(schema):
        if not isinstance(node, dict) or "__loader__" not in node:
            continue
        package, name = node["__module__"].partition(".")[0], node["__class__"]
        if node["__loader__"] == "JsonNode":
            _require_impersonal({"saved estimator": json.loads(node["content"])}, names)
        elif package in ("sklearn", "neurofold") and name in _SAFE_PARTS:
            parts.add(name)
        elif package not in ("builtins", "numpy"):
            cause = "may keep its training examples or their ids, and that cannot be checked"
            if name in _WITH_EXAMPLES:
                cause = "keeps the features of people whom it was trained on"
            elif name in _WITH_TARGETS:
                cause = "has trees, whose leaves hold the targets of single people"
            other = "mlp" if card.classes == 1 else "ensemble"
            raise NeurofoldError(
                f"{model} cannot be exported: its {name} {cause}. "
                f"Train one that does not, such as model=logistic or model={other}."
            )
    return parts


def _require_several_in_each_class(saved: SavedModels) -> None:
    """Refuse a model of class means if one of those is the mean of a single person."""
    recordings = saved.run.recordings
    trainings = [recordings]
    if not saved.uses_refit:
        splits = saved.run.splits.query("repeat == 0 and role == 'train'")
        by_fold = splits.groupby("fold")["recording"]
        trainings = [recordings[recordings["recording"].isin(seen)] for _, seen in by_fold]
    for training in trainings:
        people = training.groupby("label")["subject"].nunique()
        if people.min() == 1:
            raise NeurofoldError(
                "This run cannot be exported: its model keeps each class's mean features, and was "
                f"trained on one person of the class {people.idxmin()}. Add people, or train "
                "model=logistic."
            )


def _notes(parts: set[str], code: list[str], target: str | None) -> list[Note]:
    """Return what a copy with these parts and this foreign code still tells of the cohort."""
    kept = "test scores, sorted and without names, which set the limits for `uncertain`"
    if target:
        kept = f"mean {target}, with the widths of the intervals"
    text = (
        "The copy holds no person's id, file name, covariate or signal. It does hold what was "
        "learnt from the people: the weights, the range of their amplitudes, and their "
        f"{kept}."
    )
    notes = [Note(text)]
    if parts & _WITH_TREES:
        text = (
            "Its trees split between the feature values of training people, and a leaf may stand "
            "for one or two of them."
        )
        notes.append(Note(text))
    if code:
        text = (
            f"the copy needs your code ({', '.join(dict.fromkeys(code))}), which is "
            "not in it, and trust=true. Check that this code stores no example in the weights."
        )
        notes.append(Note.warning(text))
    return notes
