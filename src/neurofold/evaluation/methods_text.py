"""A methods paragraph, written from a run's config."""

from typing import Any

from neurofold.evaluation.comparison import Result
from neurofold.settings.parts import Part, model_of, representation_of

_UNITS = {"subject": "people", "recording": "recordings", "window": "examples"}


def methods_paragraph(result: Result) -> str:
    run = result.runs[0]
    info, config = run.info, run.config
    people = run.recordings.groupby("label")["subject"].nunique()
    counts = ", ".join(f"{people.get(name, 0)} {name}" for name in info.classes)
    left_out = f"; {len(info.excluded)} more left out" if info.excluded else ""
    decision = (
        "Each channel voted, and a person was called a patient when more than half did so."
        if info.aggregation == "channel_vote"
        else "Probabilities were averaged within recordings, then over each person's recordings."
    )
    seeds = ", ".join(str(one.info.seed) for one in result.runs)
    sentences = [
        f"We used {len(run.recordings)} {'simulated ' * info.synthetic}recordings of "
        f"{run.recordings['subject'].nunique()} people ({counts}{left_out}).",
        _signal(config, info.preparation),
        f"The representation was {_with_options(representation_of(config['representation']))},",
        f"and the model {_with_options(model_of(config['model']))}.",
        _training(config) if model_of(config["model"]).is_network else "",
        f"The {config['imfs_kept']} best IMFs by {config['selection']} were chosen on each training part."
        if config["selection"]
        else "",
        f"Candidates for {', '.join(config['tune'])} were compared in {config['protocol']['inner_folds']} inner "
        "folds over the training people."
        if config["tune"]
        else "",
        _protocol(config["protocol"], info.shared_subjects),
        decision,
        "Predictions were pooled over folds; 95 % intervals treat the person as the unit (exact for proportions "
        "of people, otherwise a Bayesian bootstrap).",
        f"Software: neurofold {info.versions['neurofold']}, budget {info.budget}, seed {seeds}.",
    ]
    return " ".join(filter(None, sentences))


def _with_options(part: Part) -> str:
    options = ", ".join(f"{key} {value}" for key, value in part.options.items() if value is not None)
    return part.label + (f" ({options})" if options else "")


def _signal(config: dict[str, Any], preparation: dict[str, Any]) -> str:
    signal, channels = config["signal"], preparation["channels"]
    steps = [f"sampled at {preparation['rate']:g} Hz"]
    steps += [f"notch-filtered at {signal['notch']:g} Hz"] if signal["notch"] else []
    steps += ["filtered to {:g}–{:g} Hz (zero-phase Butterworth)".format(*signal["band"])] if signal["band"] else []
    seconds = (preparation["window_samples"] or 0) / preparation["rate"]
    cut = {
        "windows": f"cut into windows of {seconds:.3g} s with {signal['overlap']:.0%} overlap",
        "erp": f"averaged over the {seconds:.3g} s after each {preparation['event'] or 'stimulus'} event",
        "whole": "used whole",
    }[signal["epochs"]]
    which = "One channel was" if len(channels) == 1 else f"The channels {', '.join(channels)} were"
    apart = ", each channel as an example of its own" * signal["split_channels"]
    return f"{which} {', '.join(steps)} and {cut}{apart}."


def _training(config: dict[str, Any]) -> str:
    training = config["training"]
    details = [
        f"rate {training['learning_rate']:g}, {training['schedule']} schedule, batches of {training['batch_size']}"
    ]
    details += [f"{training['steps_per_epoch']} steps an epoch"] if training["steps_per_epoch"] else []
    details += [f"random crops of {training['crop']} samples"] if training["crop"] else []
    details += [f"sampling balanced by {training['balance']}"] if training["balance"] != "none" else []
    details += [f"{training['scaling']} scaling fitted on the training part"] if training["scaling"] != "none" else []
    stopping = (
        f"up to {training['epochs']} epochs, keeping the best by validation loss"
        if training["patience"]
        else f"{training['epochs']} epochs"
    )
    which = "One network a channel" if training["per_channel"] else "It"
    return f"{which} was trained with Adam ({', '.join(details)}) for {stopping}."


def _protocol(protocol: dict[str, Any], shared: int) -> str:
    sharing = f"{shared} people were in both training and test" if shared else "no test person was seen in training"
    if protocol["name"] == "external":
        return f"The mean of the models trained on another cohort was applied unchanged; {sharing}."
    unit = _UNITS[protocol["unit"]]
    if protocol["folds"] is None:
        design = "leave-one-out cross-validation"
    elif protocol["folds"] == 1:
        design = f"a stratified hold-out of {protocol['test_fraction']:.0%}"
    else:
        design = f"stratified {protocol['folds']}-fold cross-validation"
    repeats = f", repeated {protocol['repeats']} times" * (protocol["repeats"] > 1)
    undersampling = ", after undersampling to equal classes" * protocol["undersample"]
    return f"We tested by {design} over {unit}{repeats}{undersampling}; {sharing}."
