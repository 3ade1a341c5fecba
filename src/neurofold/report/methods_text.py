"""A paper's methods paragraph, written from a run's settings, with a function for each topic."""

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
from neurofold.config.search_space import (
    Interval,
    candidates,
    is_model_option,
    is_random_search,
    search_space,
)
from neurofold.config.settings import AugmentSettings, TrainingSettings
from neurofold.datasets.acquisition import COLUMN_PREFIX
from neurofold.datasets.targets import ONE_CLASS
from neurofold.evaluation.comparison import AnyResult, AnyVerdict, verdict_on
from neurofold.evaluation.conclusion import Verdict
from neurofold.evaluation.confounds.covariates import severity_names
from neurofold.evaluation.intervals import INDEPENDENT, within_class
from neurofold.evaluation.regression import FISHER_Z
from neurofold.evaluation.regression_result import RegressionResult, RegressionVerdict
from neurofold.evaluation.result import MethodResult, RunsOfMethod
from neurofold.io.recordings import REPAIRED_CHANNEL
from neurofold.prep.cleaning import rejection_limit
from neurofold.prep.representations.pooled import FEWEST_FOR_AVERAGE
from neurofold.report.formatting import counts_by_class, listed
from neurofold.report.verdicts import adjusted_sentences, allowed_for, conclusion_sentence
from neurofold.splits.groups import groups_of
from neurofold.storage.exclusions import Exclusion
from neurofold.storage.files import read_json
from neurofold.training.model_card import FOLD_RECORD, fold_folder
from neurofold.training.pretraining import read_pretraining

_SPLIT_UNITS = {"subject": "people", "recording": "recordings", "window": "examples"}
_REJECTED_UNITS = {"windows": "Windows", "erp": "Trials", "whole": "Seconds"}
_LEFT_OUT_BY_DESIGN = (Exclusion.NOT_SELECTED, Exclusion.IN_REFERENCE)


def methods_paragraph(result: AnyResult, judged: AnyVerdict | None = None) -> str:
    """Say what was done, from the recordings to the conclusion. By default it is judged alone."""
    judged = judged or verdict_on(result)
    if isinstance(judged, Verdict):
        analysis = [*_statistics(judged.result), *_conclusion(judged)]
    else:
        analysis = [*_number_statistics(judged.result), *_number_conclusion(judged)]
    info = result.info
    seeds = ", ".join(str(run.info.seed) for run in result.runs)
    sharing = "no test person was seen in training"
    if info.experiment == "exported":
        sharing = "the model's copy cannot tell whether any test person was seen in training"
    if result.is_leaky:
        who = "people, or others of their groups," if result.settings.dataset.group else "people"
        sharing = f"{info.shared_subjects} {who} were in both training and test"
    sentences = [
        _cohort(result),
        _signal(result),
        *_rejection(result),
        *_method(result),
        f"{_protocol(result)}; {sharing}.",
        *_groups(result),
        *analysis,
        f"Software: neurofold {info.versions['neurofold']}, budget {info.budget}, seed {seeds}.",
    ]
    return " ".join(sentences)


def _cohort(result: RunsOfMethod) -> str:
    """Say who was used, and who was left out."""
    run = result.described_run
    recordings = run.recordings
    people = recordings.groupby("label")["subject"].nunique()
    by_class = counts_by_class({name: people.get(name, 0) for name in result.info.classes})
    kind = "simulated recordings" if result.info.synthetic else "recordings"
    used = f"We used {len(recordings)} {kind} of {recordings['subject'].nunique()} people"
    has_classes = result.info.classes != [ONE_CLASS]
    text = f"{used} ({by_class})." if has_classes else f"{used}."

    left_out = (~run.left_out["exclusion"].isin(_LEFT_OUT_BY_DESIGN)).sum()
    if not left_out:
        return text
    were = "recording was" if left_out == 1 else "recordings were"
    text += f" A further {left_out} {were} left out"
    lost = run.people_left_out
    lost = lost[~lost["exclusion"].isin(_LEFT_OUT_BY_DESIGN)]
    if len(lost):
        noun = "person" if len(lost) == 1 else "people"
        by_class = counts_by_class(lost["label"].value_counts().to_dict())
        text += f", among them all those of {len(lost)} {noun}"
        text += f" ({by_class})" if has_classes else ""
    return f"{text}."


def _signal(result: RunsOfMethod) -> str:
    """Say how the signal was cleaned and cut."""
    signal = result.settings.signal
    preparation = result.info.preparation
    steps = []
    if any(finding.kind == REPAIRED_CHANNEL for finding in result.info.findings):
        steps.append("repaired at bad channels (by spherical splines, or else set to zero)")
    if signal.annotation:
        steps.append(f"limited to the spans annotated as '{signal.annotation}'")
    if signal.span:
        start, end = signal.span
        until = "the end" if end is None else f"{end:g} s at most"
        steps.append(f"taken from {start or 0:g} s to {until}")
    if preparation.reference:
        steps.append(f"re-referenced to {_reference(signal.reference, preparation.reference)}")
    steps.append(f"sampled at {preparation.rate:g} Hz")
    if signal.mains:
        hertz = "50 or 60" if signal.mains == "auto" else signal.mains
        steps.append(
            f"cleared of {hertz} Hz hum and its harmonics (by subtracting fitted sinusoids)"
        )
    if signal.notch and signal.notch < preparation.rate / 2:
        steps.append(f"notch-filtered at {signal.notch:g} Hz")
    if signal.band:
        low, high = signal.band
        steps.append(f"filtered to {low:g}–{high:g} Hz (zero-phase Butterworth)")

    seconds = (preparation.window_samples or 0) / preparation.rate
    if signal.epochs == "windows":
        cut = f"cut into windows of {seconds:.3g} s with {signal.overlap:.0%} overlap"
    elif signal.epochs == "erp":
        event = preparation.event or "stimulus"
        cut = f"averaged over the {seconds:.3g} s after each {event} event"
    else:
        cut = "used whole"
    if signal.split_channels:
        cut += ", each channel as a separate example"
    channels = preparation.channels
    which = "One channel was" if len(channels) == 1 else f"The channels {', '.join(channels)} were"
    return f"{which} {', '.join(steps)} and {cut}."


def _reference(asked: Any, channels: tuple[str, ...]) -> str:
    if str(asked).casefold() == "average":
        return f"the average of {len(channels)} channels"
    return channels[0] if len(channels) == 1 else f"the mean of {', '.join(channels)}"


def _rejection(result: RunsOfMethod) -> list[str]:
    """Say which artefacts were rejected, if any."""
    signal = result.settings.signal
    if not signal.reject:
        return []
    sentences = [
        f"{_REJECTED_UNITS[signal.epochs]} were rejected where a channel's range was over "
        f"{rejection_limit(signal):g} times its median in that recording, or under a twentieth "
        "of it."
    ]
    shares = result.runs[0].recordings.get(f"{COLUMN_PREFIX}rejected")
    if shares is not None:
        sentences.append(f"That removed {shares.mean():.0%} of a recording on average.")
    return sentences


def _method(result: RunsOfMethod) -> list[str]:
    """Describe the representation, the model, and what was chosen on the training people."""
    settings = result.settings
    tuned = {key: _offered(values) for key, values in search_space(settings).items()}
    representation = representation_of(settings.representation)
    model = model_of(settings.model)
    options = model.options | dict.fromkeys(tuned.keys() & model.options, "tuned")
    sentences = [
        f"The representation was {_with_options(representation)}, and the model "
        f"{_with_options(replace(model, options=options))}."
    ]
    if representation.is_built_in and representation.version > 1:
        sentences += _recipe_steps(result, representation.name, model.name)
    if result.info.pools_windows:
        sentences.append(
            "Features were pooled over all windows of a recording, so every window has its "
            "recording's score, and scores by window weight recordings by their length."
        )
    if model.is_network:
        ours = {key: words for key, words in tuned.items() if not is_model_option(model, key)}
        sentences += [*_pretraining(result), _training(result, ours)]
    if settings.selection:
        kept = tuned.get("imfs_kept", settings.imfs_kept)
        selection = tuned.get("selection", settings.selection)
        sentences.append(f"The {kept} best IMFs by {selection} were chosen on each training part.")
    if tuned:
        sentences.append(_search(result))
    return sentences


def _search(result: RunsOfMethod) -> str:
    """Say where the candidates of `tune` came from, and how they were compared."""
    settings = result.settings
    keys = []
    for key, values in search_space(settings).items():
        words = _offered(values)
        if isinstance(values, Interval):
            words += ", whole numbers" if values.is_integer else ""
            words += ", log-uniform" if values.is_log else ", uniform"
        keys.append(f"{key} ({words})")
    subject = f"Candidates for {' and '.join(keys)}"
    if is_random_search(settings):
        subject = (
            f"In a random search, {len(candidates(settings))} distinct candidates were drawn for "
            f"{' and '.join(keys)}. In each fold, the same candidates"
        )
    level = "window" if result.info.format_version == 1 else "person"
    score = "mean absolute error" if result.target else "balanced accuracy"
    return (
        f"{subject} were compared by {score} by {level}, in "
        f"{settings.protocol.inner_folds} inner folds over the training people."
    )


def _offered(values: list[Any] | Interval) -> str:
    """Return the values that a tuned key may take, in words."""
    if isinstance(values, Interval):
        low, high = values.ends
        return f"{low} to {high}"
    return " or ".join(map(str, values))


def _with_options(part: Component) -> str:
    """Return a component's name, with its version and the options that are set."""
    stated = [f"{key} {value}" for key, value in part.options.items() if value is not None]
    if part.version > 1:
        stated.insert(0, f"version {part.version}")
    return f"{part.label} ({', '.join(stated)})" if stated else part.label


def _recipe_steps(result: RunsOfMethod, representation: str, model: str) -> list[str]:
    """Say what the recipes do from their second version on, which no setting shows."""
    preparation = result.info.preparation
    can_average = (
        len(preparation.channels) >= FEWEST_FOR_AVERAGE and not preparation.signal.split_channels
    )
    if representation == "covariance" and can_average:
        return ["For these features, the channels were referred to their average."]
    if representation == "motor_units" and model == "ensemble" and result.info.reference_people:
        return [
            "At this clinic, the model used only six features of the size and complexity of the "
            "potentials."
        ]
    return []


def _pretraining(result: RunsOfMethod) -> list[str]:
    """Say which cohorts the network was pretrained on, if any."""
    if result.settings.training.init_from is None:
        return []
    cohorts = read_pretraining(result.runs[0])
    if not cohorts:  # the folder of an external validation does not list them
        return ["The network was pretrained in an earlier run."]
    described = []
    for cohort in cohorts:
        people = "simulated people" if cohort.synthetic else "people"
        described.append(f"{cohort.dataset} (a cohort of {cohort.people} {people})")
    return [
        f"The network was pretrained on {', and before that on '.join(described)}.",
        f"Each fold started from {cohorts[0].model} of that run, with a new head if the classes "
        "differed. No recording of this cohort was recognised among those of the pretraining.",
    ]


def _training(result: RunsOfMethod, tuned: dict[str, Any]) -> str:
    """Say how the network was trained. A tuned key is given with all of its candidates."""
    training = result.settings.training
    samples = result.info.preparation.shape[-1]
    is_cropped = "crop" in tuned or (training.crop or samples) < samples
    training = replace(training, **{key: tuned[key] for key in tuned.keys() & vars(training)})
    # These are the hooks by which a user's LightningModule replaced our training.
    record = fold_folder(result.runs[0].folder, 0, 0) / FOLD_RECORD
    own_hooks = read_json(record).get("own_hooks", []) if record.exists() else []

    if "configure_optimizers" in own_hooks:
        optimiser = "its own optimiser"
        details = []
    else:
        optimiser = short_name(training.optimiser[TARGET])
        details = [f"rate {training.learning_rate}", f"{training.schedule} schedule"]
    details.append(f"batches of {training.batch_size}")
    if "training_step" in own_hooks:
        details.append("its own training step and loss")
    for key, value in training.optimiser.items():
        if not key.startswith("_"):
            details.append(f"{key} {value}")
    if training.weight_decay:
        details.append(f"weight decay {training.weight_decay}")
    if training.gradient_clip:
        details.append(f"gradients clipped to a norm of {training.gradient_clip}")
    details += _augmentation(training.augment, tuned)
    if training.steps_per_epoch:
        details.append(f"{training.steps_per_epoch} steps an epoch")
    if is_cropped:
        details.append(f"random crops of {training.crop} samples")
    unbalanced = ("none", "class") if result.target else ("none",)
    if training.balance not in unbalanced:
        details.append(f"sampling balanced by {training.balance}")
    if training.scaling != "none":
        origin = "on the training part" if training.init_from is None else "in pretraining"
        details.append(f"{training.scaling} scaling fitted {origin}")
    which = "One network a channel" if training.per_channel else "The network"
    return f"{which} was trained with {optimiser} ({', '.join(details)}) for {_duration(training)}."


def _augmentation(augment: AugmentSettings, tuned: dict[str, Any]) -> list[str]:
    """Return a phrase for each augmentation that is tuned or switched on."""
    phrases = []
    for name, off in vars(AugmentSettings()).items():
        if f"augment.{name}" in tuned:
            phrases.append(f"tuned augmentation by {name.replace('_', ' ')}")
            augment = replace(augment, **{name: off})
    if augment.gain != 1:
        phrases.append(f"random gains of up to a factor of {augment.gain:g}")
    if augment.polarity:
        phrases.append("random polarity")
    if augment.noise:
        phrases.append(f"added noise of {augment.noise:.0%} of the SD")
    if augment.shift:
        phrases.append(f"random shifts of up to {augment.shift:g} s")
    if augment.channel_dropout:
        phrases.append(f"channel dropout of {augment.channel_dropout:.0%}")
    return phrases


def _duration(training: TrainingSettings) -> str:
    """Return the number of epochs, and what could end the training sooner."""
    length = f"{training.epochs} epochs"
    callbacks = [short_name(target) for target in targets_in(training.callbacks)]
    if training.patience or callbacks:
        length = f"up to {length}"
    if training.patience:
        length += ", keeping the best by validation loss"
    if callbacks:
        length += f", with the callbacks {', '.join(callbacks)}"
    return length


def _protocol(result: RunsOfMethod) -> str:
    """Say how the models were tested, without the full stop."""
    protocol = result.settings.protocol
    if protocol.name == "external" and result.settings.refit:
        model = "A model that had been refitted on the whole of another cohort was applied"
        if controls := result.info.reference_people:
            return (
                f"{model} after we had used {controls} local controls, who were not scored, to "
                "move each feature towards the mean and SD of that cohort's controls"
            )
        return f"{model} unchanged"
    if controls := result.info.reference_people:
        return (
            f"The models had been trained on another cohort. We used {controls} local controls, "
            "who were not scored, to move each feature towards the mean and SD of that cohort's "
            "controls. We then averaged the models' probabilities"
        )
    if protocol.name == "site":
        return "We tested by leaving out one site at a time"
    if protocol.name == "external":
        return "The mean of the models trained on another cohort was applied unchanged"
    if protocol.folds is None:
        design = "leave-one-out cross-validation"
    elif protocol.folds == 1:
        design = f"a stratified hold-out of {protocol.test_fraction:.0%}"
    else:
        design = f"stratified {protocol.folds}-fold cross-validation"
    design += f" over {_SPLIT_UNITS[protocol.unit]}"
    if protocol.unit == "subject" and result.settings.dataset.group:
        design += " in whole groups"
    if protocol.repeats > 1:
        design += f", repeated {protocol.repeats} times"
    if protocol.train_fraction < 1:
        whose = "the" if result.target else "each class's"
        design += f", training on {protocol.train_fraction:.0%} of {whose} training people"
    if protocol.undersample:
        design += ", after undersampling to equal classes"
    return f"We tested by {design}"


def _groups(result: RunsOfMethod) -> list[str]:
    """Say which people belonged together, and what treated them as one."""
    name = result.settings.dataset.group
    if not name:
        return []
    sizes = groups_of(result.runs[0].recordings, name).value_counts()
    text = f"The column {name} put the people into {len(sizes)} groups of up to {sizes.max()}."
    if result.info.protocol != "external" and not result.is_leaky:
        text += " No group was divided between training, validation and test."
    return [text]


def _statistics(result: MethodResult) -> list[str]:
    """Say how each person was called, and how the scores and their intervals were made."""
    call = "Probabilities were averaged within recordings, then over each person's recordings."
    if result.info.aggregation == "channel_vote":
        call = "Each channel voted, and a person was called a patient when more than half did so."
    unit = "group" if result.settings.dataset.group else "person"
    intervals = (
        "They are Clopper–Pearson intervals for proportions of people, and otherwise come from a "
        "Bayesian bootstrap over people"
    )
    if unit == "group":
        intervals = (
            "Those of proportions of people are at least as wide as Clopper and Pearson's. They "
            "come from a Bayesian bootstrap over groups"
        )
    sentences = [
        call,
        "The main measure was balanced accuracy by person, over all test predictions together. "
        f"The 95 % intervals treat the {unit} as the unit. {intervals} with one imagined {unit} "
        "added, who is always wrong for the lower end and always right for the upper.",
    ]
    effect = result.design_effect
    if effect != INDEPENDENT:
        sentences.append(
            "Because test people also trained each other's models, all counts in the intervals "
            f"were divided by a design effect of {effect:g} ({within_class(effect):g} for "
            "sensitivity and specificity)."
        )
    return [*sentences, "The balanced Brier score and calibration weight the classes equally."]


def _conclusion(judged: Verdict) -> list[str]:
    """Say what was audited and adjusted for, and what came of it."""
    result = judged.result
    sentences = ["Covariates and traces of the equipment were tested for a tie to the class."]
    sentences += _severities(result)
    removed = [cause.name for cause in result.confounds if cause.is_associated and cause.is_removed]
    if removed:
        sentences.append(
            f"The classes differed in {listed(removed, None)} before cleaning, and not after it."
        )
    if adjusted_for := [confound.name for confound in judged.adjusted_for]:
        sentences.append(
            f"We adjusted for {listed(adjusted_for, None)} by overlap weights from a logistic "
            "regression of the class."
        )
    sentences += adjusted_sentences(judged)
    if result.without_label:
        sentences.append("In the test against chance, people who got no label were taken as wrong.")
    if judged.chance and judged.chance.methods > 1:
        sentences.append(
            f"The test against chance allowed for the {judged.chance.methods} methods that were "
            "compared."
        )
    return [*sentences, conclusion_sentence(judged)]


def _number_statistics(result: RegressionResult) -> list[str]:
    """Say what was predicted, and how the scores and their intervals were made."""
    dataset = result.settings.dataset
    whose = "visit's" if dataset.visit else "person's"
    form = ", in its regression form," if model_of(result.settings.model).is_built_in else ""
    sentences = [
        f"The model{form} predicted {dataset.target}. Predictions were averaged within recordings, "
        f"then over each {whose} recordings, and each person counted once.",
        "The main measure was the mean absolute error over all test predictions together, beside "
        "that of guessing the training people's mean. The 95 % intervals come from a jackknife "
        f"over {'groups' if dataset.group else 'people'}.",
    ]
    if result.design_effect != INDEPENDENT:
        sentences.append(
            "Because test people also trained each other's models, its variance was multiplied by "
            f"a design effect of {result.design_effect:g} "
            f"({FISHER_Z.effect(result.design_effect):g} for R² and the correlations)."
        )
    if result.has_visits:
        sentences.append(
            f"Change was measured by each person's least-squares slope over {dataset.visit}, and "
            "by the correlation after each person's own means were subtracted."
        )
    return sentences


def _number_conclusion(judged: RegressionVerdict) -> list[str]:
    """Say what was audited and adjusted for, and what came of it."""
    sentences = [
        "Covariates and traces of the equipment were compared between the lower and the higher "
        "values of the target, within any classes.",
        *_severities(judged.result),
    ]
    if causes := allowed_for(judged):
        sentences.append(f"We allowed for {listed(causes, None)} by a partial correlation.")
    if judged.methods > 1:
        sentences.append(f"The tests allowed for the {judged.methods} methods that were compared.")
    return [*sentences, conclusion_sentence(judged)]


def _severities(result: RunsOfMethod) -> list[str]:
    """Say what was declared to follow from the disease."""
    return [
        f"As {severity} follows from the disease, it was not treated as a confound."
        for severity in severity_names(result.described_run.settings.dataset.severity)
    ]
