"""What a verdict says of models that were fitted before the run. The run's notes record them."""

from neurofold.evaluation.result import RunsOfMethod

GIVEN_ESTIMATOR = "given estimator"  # kinds of note
GIVEN_NETWORK = "given network"

_SENTENCES = {
    GIVEN_ESTIMATOR: (
        "A given model, fitted before this run, may have seen these people. Fit it in each fold, "
        "as a plain step of the model's Pipeline."
    ),
    GIVEN_NETWORK: (
        "A given network may have seen these people. The score holds only if its weights were "
        "trained on others."
    ),
}


def given_models(result: RunsOfMethod) -> list[str]:
    """Return the kinds of given model that any of the result's runs has recorded."""
    recorded = {note.kind for run in result.runs for note in run.info.notes}
    return [kind for kind in _SENTENCES if kind in recorded]


def given_model_sentences(result: RunsOfMethod) -> list[str]:
    """Return a sentence for each kind of given model that the result rests on."""
    return [_SENTENCES[kind] for kind in given_models(result)]
