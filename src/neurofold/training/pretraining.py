"""The run that `training.init_from` names: its models, what it has seen, and whether it suits.

Only its tables, cards and tensors are read. Nothing that it names is imported, and neither is
torch: initialisation.py puts its weights into a network.
"""

import json
import re
import shlex
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import pandas as pd

from neurofold.config.components import CUSTOM, TARGET, Component, representation_of
from neurofold.config.preparation import Preparation
from neurofold.config.settings import Settings, flatten
from neurofold.datasets.duplicates import recognised
from neurofold.datasets.findings import some_of
from neurofold.errors import NeurofoldError, as_typed
from neurofold.io.channels import is_same_lone_channel
from neurofold.io.segments import is_same_rate
from neurofold.notes import Note
from neurofold.prep.pipeline import Pipeline
from neurofold.prep.probe import Probe
from neurofold.prep.representations import kind_of
from neurofold.prep.store import Store
from neurofold.storage import runs
from neurofold.storage.files import digest, file_digest, read_json, write_json
from neurofold.storage.runs import Run
from neurofold.training.model_card import (
    ModelCard,
    fold_folder,
    has_refit,
    model_cards,
    read_card,
    refit_folder,
    reported_as_damaged,
)

PRETRAINING = "pretraining.json"  # in the folder of a run that started from another

_SIGNAL_KEYS = ("band", "notch", "mains", "epochs", "split_channels")
_PLAIN_WORD = re.compile(r"[A-Za-z_][\w.-]*", re.ASCII)
_WORDS_WITH_A_MEANING = ("null", "true", "false", "inf", "nan")  # to Hydra


@dataclass(frozen=True)
class Pretraining:
    """A cohort that a network was trained on before. `pretraining.json` lists them, last first."""

    dataset: str
    synthetic: bool
    people: int
    model: str  # which of that run's models was taken, in words
    data_digest: str
    fingerprints: list[str]  # of its recordings


@dataclass(frozen=True)
class SourceModel:
    """A saved network: its card, and the content of its file of tensors."""

    card_path: Path
    card: ModelCard
    weights: bytes


@dataclass(frozen=True)
class Source:
    """A run to start from, with its model or, under `training.per_channel`, its models."""

    run: Run
    models: list[SourceModel]
    pretraining: list[Pretraining]  # its own cohort, and then those that it was pretrained on

    @property
    def card(self) -> ModelCard:
        """The card of its first model. The others differ only in their channel."""
        return self.models[0].card

    def model_for(self, channel: str) -> SourceModel:
        """Return the model of this channel, or the only model."""
        by_channel = {model.card.channel: model for model in self.models}
        return by_channel.get(channel, self.models[0])

    def refusal(self, cause: str) -> NeurofoldError:
        """Return the error that says why a job cannot start from it."""
        return _refusal(self.run, cause)


_sources: WeakKeyDictionary[Store, dict[str, Source]] = WeakKeyDictionary()


def source_for(store: Store, settings: Settings) -> Source | None:
    """Return the run that `training.init_from` names, if any.

    It is read once for a job's store, so that all the job's fits start alike, even if the run is
    moved or gets a refit meanwhile.
    """
    path = settings.training.init_from
    if path is None:
        return None
    known = _sources.setdefault(store, {})
    if path not in known:
        known[path] = _read_source(path)
    return known[path]


def source_digest(path: str) -> str:
    """Return a digest of all that a fit takes from the run at `path`, wherever that lies."""
    run = _finished_run(path)
    weights = [file_digest(card.with_suffix(".pt")) for card in _cards_of(run)]
    return digest([weights, run.info.classes])


def record_pretraining(run: Run, store: Store, settings: Settings) -> None:
    """Keep what a new run's source has seen, so that this is known without the source."""
    if source := source_for(store, settings):
        write_json(run.folder / PRETRAINING, [asdict(cohort) for cohort in source.pretraining])


def read_pretraining(run: Run) -> list[Pretraining]:
    """Return the cohorts that the run's folder says its networks were pretrained on."""
    path = run.folder / PRETRAINING
    if not path.exists():
        return []
    try:
        return [Pretraining(**cohort) for cohort in read_json(path)]
    except (TypeError, ValueError) as error:
        raise NeurofoldError(
            f"{path} cannot be read ({error}). Restore it, or train again."
        ) from error


def pretraining_fingerprints(run: Run) -> list[str]:
    """Return the fingerprints of the recordings that the run's networks were pretrained on."""
    return [text for cohort in read_pretraining(run) for text in cohort.fingerprints]


def check_source(source: Source, store: Store, settings: Settings) -> list[Note]:
    """Refuse a source that has seen the cohort, or took other examples. Say what is taken."""
    recordings = pd.DataFrame(store.info.recordings)
    _require_unseen(source, store, recordings, settings)
    _require_same_examples(source, store, settings)

    cohort = source.pretraining[0]
    notes = [
        Note(
            "training.init_from: each fold starts from the weights and the scaling of "
            f"{cohort.model} of a run on {cohort.dataset}."
        )
    ]
    ids = recordings["subject"].drop_duplicates().str.casefold()
    if namesakes := ids.isin(source.run.recordings["subject"].str.casefold()).sum():
        text = (
            f"{namesakes} people have the same id here and in the run of training.init_from, "
            "though no recording was recognised. If they are the same people, these scores are "
            "inflated: leave them out with dataset.exclude."
        )
        notes.append(Note.warning(text))
    return notes


def override(key: str, value: Any) -> str:
    """Return `key=value` as Hydra reads it, quoted for a shell."""
    return as_typed(key, _hydra_text(value))


def is_same_code(ours: Component, theirs: Component) -> bool:
    """Return whether both name one class or function, in one version."""
    return _dotted_name(ours) == _dotted_name(theirs) and ours.version == theirs.version


def overrides_to_match(ours: Component, theirs: Component) -> list[str]:
    """Return the overrides that give our model or representation the code and options of theirs."""
    group = theirs.group
    words = []
    present = flatten(ours.options)
    if _dotted_name(ours) != _dotted_name(theirs):
        present = {}
        words.append(override(group, theirs.name if theirs.is_built_in else CUSTOM))
        if not theirs.is_built_in:
            words.append(override(f"{group}.{TARGET}", _dotted_name(theirs)))
    if ours.version != theirs.version:
        words.append(override(f"++{group}.version", theirs.version))
    wanted = flatten(theirs.options)
    if theirs.is_built_in:
        wanted.pop("device", None)  # it says where the examples are computed, and not what they are
        present.pop("device", None)
    for name, value in wanted.items():
        if name not in present or _hydra_text(present[name]) != _hydra_text(value):
            words.append(override(f"++{group}.{name}", value))
    return words + [shlex.quote(f"~{group}.{name}") for name in present if name not in wanted]


def window_override(preparation: Preparation) -> str:
    """Return the override that gives windows of this preparation's length."""
    seconds = (preparation.window_samples or 0) / preparation.rate
    return override("signal.window_seconds", preparation.signal.window_seconds or seconds)


# Reading the source


def _refusal(run: Run, cause: str) -> NeurofoldError:
    return NeurofoldError(f"training.init_from={run.folder} cannot be used: {cause}")


def _finished_run(path: str) -> Run:
    """Return the run at `path`, which must be a finished cross-validation."""
    run = Run(Path(path).expanduser())
    if not (run.folder / runs.INFO).exists():
        raise _refusal(
            run,
            f"it has no {runs.INFO}. Name a run's folder, which `train` writes below runs/. An "
            "exported copy will not do, since it cannot tell which recordings it was trained on.",
        )
    if not run.finished:
        raise _refusal(run, "it is not finished. Repeat its `train` command first.")
    if run.info.protocol == "external":
        cause = "it is an external validation, and has no models. Name the run that it scored."
        raise _refusal(run, cause)
    return run


def _cards_of(run: Run) -> list[Path]:
    """Return the cards of the run's refit or, if it has none, those of its first fold."""
    folder = refit_folder(run.folder) if has_refit(run.folder) else fold_folder(run.folder, 0, 0)
    cards = model_cards(folder)
    expected = run.models_per_fold
    if len(cards) != expected:
        cause = f"{folder} has {len(cards)} of {expected} model(s). Copy the run folder again."
        raise _refusal(run, cause)
    return cards


def _read_source(path: str) -> Source:
    """Read the run at `path`. Refuse one without networks, or whose recordings are not known."""
    run = _finished_run(path)
    pretraining = _cohorts_seen_by(run)
    return Source(run, [_read_model(run, card) for card in _cards_of(run)], pretraining)


def _read_model(run: Run, card_path: Path) -> SourceModel:
    card = read_card(card_path)
    with reported_as_damaged(card_path):
        if not card.component.is_network:
            cause = f"its {card.component} is an estimator. Name the run of a network."
            raise _refusal(run, cause)
        if card.unsaved:
            cause = f"its {card.component} could not be saved ({card.unsaved}). Name another run."
            raise _refusal(run, cause)
        return SourceModel(card_path, card, card_path.with_suffix(".pt").read_bytes())


def _cohorts_seen_by(run: Run) -> list[Pretraining]:
    """Return the run's cohort, and those that it was pretrained on. Refuse if any is unknown."""
    unchecked = "so it cannot be checked that this cohort is new to it"
    fingerprints = []
    if (run.folder / runs.RECORDINGS).exists() and "fingerprint" in run.recordings:
        fingerprints = run.recordings["fingerprint"].fillna("").tolist()
    if not fingerprints or not all(fingerprints):
        raise _refusal(
            run,
            f"it lacks the fingerprints of its recordings, {unchecked}. "
            "Copy the whole run folder again, or train that run again.",
        )
    earlier = read_pretraining(run)
    if run.settings.training.init_from is not None and not earlier:
        raise _refusal(
            run,
            f"it started from another run and lacks its {PRETRAINING}, {unchecked}. "
            "Copy the whole run folder again.",
        )
    own = Pretraining(
        dataset=run.info.dataset,
        synthetic=run.info.synthetic,
        people=int(run.recordings["subject"].nunique()),
        model="the refit" if has_refit(run.folder) else "the model of fold 0",
        data_digest=run.info.data_digest,
        fingerprints=fingerprints,
    )
    return [own, *earlier]


# Comparing it with the job


def _require_unseen(
    source: Source, store: Store, recordings: pd.DataFrame, settings: Settings
) -> None:
    """Refuse a cohort with any recording that the source, or a run before it, was made with."""
    is_seen = pd.Series(False, recordings.index)
    culprits = []
    for cohort in source.pretraining:
        # Other spans or channels of the same files have other fingerprints.
        has_same_files = cohort.data_digest == store.info.data_digest
        is_known = pd.Series(recognised(recordings["fingerprint"].tolist(), cohort.fingerprints))
        if has_same_files or is_known.any():
            is_seen |= is_known | has_same_files
            culprits.append(cohort)
    if not culprits:
        return

    who = "it" if culprits[0] is source.pretraining[0] else "a run that it started from"
    names = recordings.loc[is_seen, "recording"].tolist()
    people = sorted(set(recordings.loc[is_seen, "subject"]))
    remedy = "Pretrain on other people, or leave training.init_from out."
    others = recordings[~recordings["subject"].isin(people)]
    if set(others["label"]) == set(store.info.classes):
        exclusion = override("dataset.exclude", [*settings.dataset.exclude, *people])
        remedy = f"Pretrain on other people, or leave these people out by adding: {exclusion}"
    raise source.refusal(
        f"{who} was trained on {len(names)} of this cohort's recordings ({some_of(names)}), so "
        f"their people would be no test. {remedy}"
    )


def _require_same_examples(source: Source, store: Store, settings: Settings) -> None:
    """Refuse examples that are made or scaled in another way, and give all the keys at once."""
    ours, theirs = store.info.preparation, source.run.info.preparation
    differences = _differences(ours, theirs)
    if settings.training.scaling != source.card.scaling:
        differences["scaling"] = [override("training.scaling", source.card.scaling)]
    per_channel = source.run.settings.training.per_channel
    if settings.training.per_channel != per_channel:
        differences["number of models"] = [override("training.per_channel", per_channel)]
    if differences:
        words = " ".join(word for words in differences.values() for word in words)
        raise source.refusal(
            f"its examples differ from these in their {', '.join(differences)}. Pretrain with "
            f"this command's keys, or make the examples alike by adding: {words}"
        )

    is_reproduced = ours.features == theirs.features
    if is_reproduced and source.run.info.has_probe:
        # With this job's own code, whatever the source names.
        pipeline = replace(Pipeline.stored_as(theirs), representation=ours.representation)
        is_reproduced = Probe.read(source.run.folder / runs.PROBE).is_reproduced_by(pipeline)
    if not is_reproduced:
        raise source.refusal(
            f"{representation_of(ours.representation)} no longer gives the examples that it was "
            "trained on. Go back to the code and the packages of that run, or pretrain again."
        )


def _differences(ours: Preparation, theirs: Preparation) -> dict[str, list[str]]:
    """Return each respect in which the examples differ, with the overrides that make it theirs."""
    differences = {}
    if not is_same_rate(ours.rate, theirs.rate):
        words = [override("dataset.resample", theirs.rate)]
        if (ours.signal.max_rate or theirs.rate) < theirs.rate:
            words.append(override("signal.max_rate", None))
        differences[f"rate ({theirs.rate:g} Hz, not {ours.rate:g} Hz)"] = words

    is_averaged = str(theirs.signal.reference).casefold() == "average"
    has_other_reference = set(ours.reference) != set(theirs.reference)
    has_other_channels = ours.channels != theirs.channels
    has_other_channels &= not is_same_lone_channel(ours.channels, theirs.channels)
    if has_other_channels or (is_averaged and has_other_reference):
        # The average is that of all channels, before `signal.max_channels` keeps some.
        words = [override("dataset.channels", theirs.reference if is_averaged else theirs.channels)]
        limit = theirs.signal.max_channels if is_averaged else None
        if ours.signal.max_channels != limit:
            words.append(override("signal.max_channels", limit))
        differences["channels"] = words
    if has_other_reference:
        differences["reference"] = [override("signal.reference", theirs.signal.reference)]

    for name in _SIGNAL_KEYS:
        value = getattr(theirs.signal, name)
        if getattr(ours.signal, name) != value:
            differences[f"signal.{name}"] = [override(f"signal.{name}", value)]
    # A series may have any length that the weights fit. Anything else sums up its whole window.
    has_other_window = ours.window_samples != theirs.window_samples
    if has_other_window and theirs.window_samples and kind_of(theirs.shape) != "series":
        differences["window"] = [window_override(theirs)]

    representation = representation_of(ours.representation)
    if words := overrides_to_match(representation, representation_of(theirs.representation)):
        differences["representation"] = words
    return differences


def _dotted_name(component: Component) -> str:
    """Return the component's target, without the fingerprint that one from Python carries."""
    return component.target.partition("#")[0]


def _hydra_text(value: Any) -> str:
    """Return a value in Hydra's grammar."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_hydra_text, value))}]"
    if isinstance(value, dict):
        entries = [f"{key}:{_hydra_text(inner)}" for key, inner in value.items()]
        return f"{{{','.join(entries)}}}"
    is_plain = isinstance(value, str) and _PLAIN_WORD.fullmatch(value)
    if is_plain and value.casefold() not in _WORDS_WITH_A_MEANING:
        return str(value)
    return json.dumps(value, ensure_ascii=False)
