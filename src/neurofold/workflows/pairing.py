"""Which representation goes into which model."""

from neurofold.errors import NeurofoldError
from neurofold.models.registry import MODELS
from neurofold.prep.representations import REPRESENTATIONS, find_representation
from neurofold.settings.experiment import Settings, options_of

_WORDS = {"series": "signals", "image": "images", "features": "feature vectors"}


def example_kind(settings: Settings) -> str:
    """The kind of example to store for this model. A pairing that cannot work is refused with those that can."""
    name, model = settings.representation["name"], settings.model["name"]
    gives = find_representation(name, options_of(settings.representation)).gives
    if model not in MODELS:
        raise NeurofoldError(f"There is no model {model!r}. Choose from {', '.join(MODELS)}.")
    if not _fits(name, model):
        models = ", ".join(other for other in MODELS if _fits(name, other))
        representations = ", ".join(other for other in REPRESENTATIONS if _fits(other, model))
        raise NeurofoldError(
            f"model={model} cannot take the {_WORDS[gives]} of representation={name}. "
            f"With representation={name}, these models work: {models}. "
            f"With model={model}, these representations work: {representations}."
        )
    takes = MODELS[model].takes
    if settings.selection and model == "ensemble":
        raise NeurofoldError("model=ensemble takes all IMFs. Add selection=null, or use model=random_forest.")
    if takes == "series" and settings.signal.epochs == "whole":
        raise NeurofoldError(f"model={model} needs examples of one length. Use signal.epochs=windows.")
    return takes


def _fits(representation: str, model: str) -> bool:
    spec = MODELS[model]
    if spec.representations:
        return representation in spec.representations
    # Series and images are summarised into features for the classical models.
    return spec.takes == "features" or spec.takes == REPRESENTATIONS[representation].gives
