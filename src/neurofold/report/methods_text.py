"""A methods paragraph, written from a run's config."""

from dataclasses import replace
from typing import Any

from neurofold.config.components import (
    TARGET,
    Component,
    model_of,
    representation_of,
    short_name,
    targets_in,
)
from neurofold.config.preparation import Preparation
from neurofold.config.settings import AugmentSettings, SignalSettings
from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.evaluation.conclusion import Verdict, conclude
from neurofold.evaluation.dependence import INDEPENDENT, within_class
from neurofold.evaluation.result import MethodResult
from neurofold.prep.cleaning import rejection_limit
from neurofold.prep.representations.pooled import FEWEST_FOR_AVERAGE
from neurofold.report.formatting import listed
from neurofold.report.verdicts import adjusted_sentences, conclusion_sentence
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.files import read_json
from neurofold.storage.runs import Run

_UNITS = {"subject": "people", "recording": "recordings", "window": "examples"}
_TUNED = "tuned"


def methods_paragraph(result: MethodResult, judged: Verdict | None = None) -> str:
    """What was done, from the recordings to the conclusion, as a paper would say it. By default it is judged alone."""
    info, config = result.info, result.runs[0].config
    seeds = ", ".join(str(run.info.seed) for run in result.runs)
    sentences = [
        *_cohort(result),
        _signal(config, info.preparation),
        *_rejection(result),
        *_method(result),
        _protocol(config["protocol"], info.shared_subjects, info.reference_people),
        _decision(info.aggregation),
        *_statistics(result),
        *_conclusion(judged or conclude(result)),
        f"Software: neurofold {info.versions['neurofold']}, budget {info.budget}, seed {seeds}.",
    ]
    return " ".join(sentences)


def _cohort(result: MethodResult) -> list[str]:
    info, run = result.info, result.described_run
    recordings, people = run.recordings, run.recordings.groupby("label")["subject"].nunique()
    counts = ", ".join(f"{people.get(name, 0)} {name}" for name in info.classes)
    kind = "simulated recordings" if info.synthetic else "recordings"
    sentences = [
        f"We used {len(recordings)} {kind} of {recordings['subject'].nunique()} people ({counts})."
    ]
    by_design = (Exclusion.NOT_SELECTED, Exclusion.IN_REFERENCE)
    left_out, lost = (
        table[~table["exclusion"].isin(by_design)] for table in (run.left_out, run.people_left_out)
    )
    if len(left_out):
        were = "recording was" if len(left_out) == 1 else "recordings were"
        by_class = ", ".join(
            f"{count} {name}" for name, count in lost["label"].value_counts().items()
        )
        whose = f", among them all those of {len(lost)} {'person' if len(lost) == 1 else 'people'} ({by_class})"
        sentences.append(f"A further {len(left_out)} {were} left out{whose if len(lost) else ''}.")
    return sentences


def _signal(config: dict[str, Any], preparation: Preparation) -> str:
    signal, channels = config["signal"], preparation.channels
    steps = []
    if signal["span"]:
        start, end = signal["span"]
        steps.append(
            f"taken from {start or 0:g} s to "
            + ("the end" if end is None else f"{end:g} s at most")
        )
    if reference := preparation.reference:
        steps.append(f"re-referenced to {_reference(signal['reference'], reference)}")
    steps.append(f"sampled at {preparation.rate:g} Hz")
    if signal["mains"]:
        hertz = "50 or 60" if signal["mains"] == "auto" else signal["mains"]
        steps.append(
            f"cleared of {hertz} Hz hum and its harmonics (by subtracting fitted sinusoids)"
        )
    if signal["notch"] and signal["notch"] < preparation.rate / 2:
        steps.append(f"notch-filtered at {signal['notch']:g} Hz")
    if signal["band"]:
        steps.append("filtered to {:g}–{:g} Hz (zero-phase Butterworth)".format(*signal["band"]))
    seconds = (preparation.window_samples or 0) / preparation.rate
    cut = {
        "windows": f"cut into windows of {seconds:.3g} s with {signal['overlap']:.0%} overlap",
        "erp": f"averaged over the {seconds:.3g} s after each {preparation.event or 'stimulus'} event",
        "whole": "used whole",
    }[signal["epochs"]]
    which = "One channel was" if len(channels) == 1 else f"The channels {', '.join(channels)} were"
    apart = ", each channel as a separate example" if signal["split_channels"] else ""
    return f"{which} {', '.join(steps)} and {cut}{apart}."


def _reference(asked: Any, channels: tuple[str, ...]) -> str:
    if str(asked).casefold() == "average":
        return f"the average of {len(channels)} channels"
    return channels[0] if len(channels) == 1 else f"the mean of {', '.join(channels)}"


def _rejection(result: MethodResult) -> list[str]:
    run = result.runs[0]
    signal = SignalSettings(**run.config["signal"])
    if not signal.reject:
        return []
    pieces = {"windows": "Windows", "erp": "Trials", "whole": "Seconds"}[signal.epochs]
    sentences = [
        f"{pieces} were rejected where a channel's range was over {rejection_limit(signal):g} times its median in "
        "that recording, or under a twentieth of it."
    ]
    if (shares := run.recordings.get(f"{COLUMN_PREFIX}rejected")) is not None:
        sentences.append(f"That removed {shares.mean():.0%} of a recording on average.")
    return sentences


def _method(result: MethodResult) -> list[str]:
    config = result.runs[0].config
    representation, model = representation_of(config["representation"]), model_of(config["model"])
    tuned_model = replace(
        model, options=model.options | dict.fromkeys(config["tune"].keys() & model.options, _TUNED)
    )
    sentences = [
        f"The representation was {_with_options(representation)}, and the model {_with_options(tuned_model)}."
    ]
    if representation.is_built_in and representation.version > 1:
        sentences += _recipe_steps(result, representation, model)
    if result.info.pools_windows:
        sentences.append(
            "Features were pooled over all windows of a recording, so every window has its recording's score, "
            "and scores by window weight recordings by their length."
        )
    if model.is_network:
        samples = result.info.preparation.shape[-1]
        sentences.append(
            _training(config["training"], config["tune"], samples, _own_hooks(result.runs[0]))
        )
    if config["selection"]:
        kept, ranking = (
            _in_words(config["tune"].get(key, [config[key]])) for key in ("imfs_kept", "selection")
        )
        sentences.append(f"The {kept} best IMFs by {ranking} were chosen on each training part.")
    if config["tune"]:
        grid = " and ".join(
            f"{key} ({_in_words(values)})" for key, values in config["tune"].items()
        )
        level = "window" if result.info.format_version == 1 else "person"
        sentences.append(
            f"Candidates for {grid} were compared by balanced accuracy by {level}, in "
            f"{config['protocol']['inner_folds']} inner folds over the training people."
        )
    return sentences


def _recipe_steps(result: MethodResult, representation: Component, model: Component) -> list[str]:
    """What the recipes do from their second version on, which no setting shows."""
    if (
        representation.name == "covariance"
        and len(result.info.preparation.channels) >= FEWEST_FOR_AVERAGE
    ):
        is_split = result.info.preparation.signal.split_channels
        return (
            [] if is_split else ["For these features, the channels were referred to their average."]
        )
    if (representation.name, model.name) == (
        "motor_units",
        "ensemble",
    ) and result.info.reference_people:
        return [
            "At this clinic, the model used only six features of the size and complexity of the potentials."
        ]
    return []


def _in_words(candidates: list[Any]) -> str:
    return " or ".join(map(str, candidates))


def _with_options(part: Component) -> str:
    stated = ({"version": part.version} if part.version > 1 else {}) | part.options
    options = ", ".join(f"{key} {value}" for key, value in stated.items() if value is not None)
    return f"{part.label} ({options})" if options else part.label


def _own_hooks(run: Run) -> list[str]:
    """Those by which a user's LightningModule replaced our training."""
    path = run.folder / "folds" / "0" / "fold.json"
    return read_json(path).get("own_hooks", []) if path.exists() else []


def _training(
    training: dict[str, Any], tune: dict[str, list[Any]], samples: int, own_hooks: list[str]
) -> str:
    """A tuned key is given with all of its candidates."""
    is_cropped = "crop" in tune or (training["crop"] or samples) < samples
    training = training | {
        key: _in_words(values) for key, values in tune.items() if key in training
    }
    optimiser, has_own_optimiser = training["optimiser"], "configure_optimizers" in own_hooks
    details = (
        []
        if has_own_optimiser
        else [f"rate {training['learning_rate']}", f"{training['schedule']} schedule"]
    )
    details.append(f"batches of {training['batch_size']}")
    if "training_step" in own_hooks:
        details.append("its own training step and loss")
    details += [f"{key} {value}" for key, value in optimiser.items() if not key.startswith("_")]
    if training["weight_decay"]:
        details.append(f"weight decay {training['weight_decay']}")
    if training["gradient_clip"]:
        details.append(f"gradients clipped to a norm of {training['gradient_clip']}")
    details += _augmentation(AugmentSettings(**training["augment"]))
    if training["steps_per_epoch"]:
        details.append(f"{training['steps_per_epoch']} steps an epoch")
    if is_cropped:
        details.append(f"random crops of {training['crop']} samples")
    if training["balance"] != "none":
        details.append(f"sampling balanced by {training['balance']}")
    if training["scaling"] != "none":
        details.append(f"{training['scaling']} scaling fitted on the training part")
    length = f"{training['epochs']} epochs"
    if training["patience"]:
        length = f"up to {length}, keeping the best by validation loss"
    if callbacks := targets_in(training["callbacks"]):
        length = f"up to {length.removeprefix('up to ')}, with the callbacks {', '.join(map(short_name, callbacks))}"
    which = "One network a channel" if training["per_channel"] else "The network"
    method = "its own optimiser" if has_own_optimiser else short_name(optimiser[TARGET])
    return f"{which} was trained with {method} ({', '.join(details)}) for {length}."


def _augmentation(augment: AugmentSettings) -> list[str]:
    is_used = {
        f"random gains of up to a factor of {augment.gain:g}": augment.gain != 1,
        "random polarity": augment.polarity,
        f"added noise of {augment.noise:.0%} of the SD": augment.noise > 0,
        f"random shifts of up to {augment.shift:g} s": augment.shift > 0,
        f"channel dropout of {augment.channel_dropout:.0%}": augment.channel_dropout > 0,
    }
    return [words for words in is_used if is_used[words]]


def _protocol(protocol: dict[str, Any], shared: int, reference_people: int) -> str:
    sharing = (
        f"{shared} people were in both training and test"
        if shared
        else "no test person was seen in training"
    )
    if reference_people:
        return (
            f"The models had been trained on another cohort. We used {reference_people} local controls, who were not "
            "scored, to move each feature towards the mean and SD of that cohort's controls. We then averaged the "
            f"models' probabilities; {sharing}."
        )
    if protocol["name"] == "site":
        return f"We tested by leaving out one site at a time; {sharing}."
    if protocol["name"] == "external":
        return f"The mean of the models trained on another cohort was applied unchanged; {sharing}."
    if protocol["folds"] is None:
        design = "leave-one-out cross-validation"
    elif protocol["folds"] == 1:
        design = f"a stratified hold-out of {protocol['test_fraction']:.0%}"
    else:
        design = f"stratified {protocol['folds']}-fold cross-validation"
    design += f" over {_UNITS[protocol['unit']]}"
    if protocol["repeats"] > 1:
        design += f", repeated {protocol['repeats']} times"
    if protocol["train_fraction"] < 1:
        design += f", training on {protocol['train_fraction']:.0%} of each class's training people"
    if protocol["undersample"]:
        design += ", after undersampling to equal classes"
    return f"We tested by {design}; {sharing}."


def _decision(aggregation: str) -> str:
    if aggregation == "channel_vote":
        return "Each channel voted, and a person was called a patient when more than half did so."
    return "Probabilities were averaged within recordings, then over each person's recordings."


def _statistics(result: MethodResult) -> list[str]:
    sentences = [
        "The main measure was balanced accuracy by person, over all test predictions together.",
        "The 95 % intervals treat the person as the unit. They are Clopper–Pearson intervals for proportions of "
        "people, and otherwise come from a Bayesian bootstrap over people with one imagined person added, who is "
        "always wrong for the lower end and always right for the upper.",
    ]
    if (effect := result.design_effect) != INDEPENDENT:
        sentences.append(
            f"Because test people also trained each other's models, all counts in the intervals were divided by a "
            f"design effect of {effect:g} ({within_class(effect):g} for sensitivity and specificity)."
        )
    sentences.append("The balanced Brier score and calibration weight the classes equally.")
    return sentences


def _conclusion(judged: Verdict) -> list[str]:
    result = judged.result
    sentences = ["Covariates and traces of the equipment were tested for a tie to the class."]
    if severity := result.described_run.settings.dataset.severity:
        sentences.append(
            f"As {severity} follows from the disease, it was not treated as a confound."
        )
    if removed := [
        confound.name for confound in result.confounds if confound.is_tied and confound.is_removed
    ]:
        sentences.append(
            f"The classes differed in {listed(removed, len(removed))} before cleaning, and not after it."
        )
    if names := [confound.name for confound in judged.adjusted_for]:
        sentences.append(
            f"We adjusted for {listed(names, len(names))} by overlap weights from a logistic regression of the class."
        )
    sentences += adjusted_sentences(judged)
    if result.without_label:
        sentences.append("In the test against chance, people who got no label were taken as wrong.")
    if judged.chance and judged.chance.methods > 1:
        sentences.append(
            f"The test against chance allowed for the {judged.chance.methods} methods that were compared."
        )
    return [*sentences, conclusion_sentence(judged)]
