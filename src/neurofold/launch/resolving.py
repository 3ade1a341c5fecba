"""From a composed config to typed settings, which follow the budget and the kind of signal.

Where they depart from the paper's, a note says how.
"""

from dataclasses import replace
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.config.components import model_of
from neurofold.config.preparation import (
    PUBLIC_SIGNALS,
    Modality,
    SignalKind,
    band_within,
    prepared_rate,
)
from neurofold.config.settings import MAPPINGS, Settings, dotted_values
from neurofold.launch.hydra_internals import budget_name, resolve_for, schema
from neurofold.launch.overrides import brackets_of, is_below, parse_items
from neurofold.notes import Note

_UNSET = "unset"


class SignalKinds:
    """Finds the kind of signal of each job of a sweep, and looks at each cohort once."""

    def __init__(self) -> None:
        self._by_cohort: dict[str, SignalKind | None] = {}

    def of(self, config: DictConfig) -> SignalKind:
        """Return the kind that the job's settings follow: its cohort's, or else its paper's."""
        settings = resolve_settings(config, SignalKind(Modality.EEG))
        kind = self._of_cohort(settings)
        if kind is None:
            return _kind_in_paper(settings)
        if kind.has_events or settings.dataset.event:
            return replace(kind, has_events=True)
        if settings.signal.epochs != "erp":  # it lacks nothing, unless it is on another modality
            return replace(kind, has_events=kind.modality == settings.paper.modality)
        is_asked_to_average = not OmegaConf.is_interpolation(config.signal, "epochs")
        return replace(kind, has_events=is_asked_to_average)

    def _of_cohort(self, settings: Settings) -> SignalKind | None:
        dataset = settings.dataset
        if dataset.modality not in (None, *Modality):  # `check_limits` refuses it
            return None
        key = repr((dataset, settings.data_dir, settings.signal.span))
        if key not in self._by_cohort:
            self._by_cohort[key] = PUBLIC_SIGNALS.get(dataset.name) or _read_kind(settings)
        kind = self._by_cohort[key]
        if kind is None:
            return None
        modality = Modality(dataset.modality or kind.modality)
        return replace(kind, modality=modality, rate=dataset.resample or kind.rate)


def resolve_settings(config: DictConfig, kind: SignalKind, budget: str | None = None) -> Settings:
    """Resolve the config's interpolations, by default under its own budget, and check its types."""
    resolve_for(kind)
    ours = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    ours.budget.name = budget or budget_name(config)
    with_schema = OmegaConf.merge(schema(), OmegaConf.to_container(ours))
    settings = OmegaConf.to_object(with_schema)
    assert isinstance(settings, Settings)
    if not settings.experiment:  # a file that gives no name is called after itself
        settings.experiment = str(config.hydra.runtime.choices.experiment)
    for key in MAPPINGS:
        name = key.removeprefix("dataset.")
        text = getattr(settings.dataset, name)
        if isinstance(text, str) and brackets_of(text) == "{}":
            setattr(settings.dataset, name, parse_items(text))
    options = settings.representation
    settings.representation = {key: value for key, value in options.items() if value != _UNSET}
    signal = settings.signal
    if signal.band and OmegaConf.is_interpolation(config.signal, "band"):
        signal.band = band_within(signal.band, prepared_rate(kind.rate, signal))
    return settings


def departure_notes(config: DictConfig, kind: SignalKind, settings: Settings) -> list[Note]:
    """Return a note on what the kind of signal has changed, and one on what the budget has."""
    notes = []
    in_paper = _kind_in_paper(settings)
    values = dotted_values(resolve_settings(config, kind))
    if (kind.modality, kind.has_events) != (in_paper.modality, True):
        signal = "EEG without events" if kind.modality is in_paper.modality else kind.modality.words
        verb = "departs from its paper" if settings.paper.citation else "has other settings"
        if listed := _departures(values, resolve_settings(config, in_paper), settings):
            notes.append(Note(f"On {signal}, {settings.experiment} {verb}: {listed}."))
    if listed := _departures(values, resolve_settings(config, kind, "paper"), settings):
        notes.append(Note(f"budget={settings.budget.name} departs from budget=paper: {listed}."))
    return notes


def describe_departure(key: str, value: Any, usual: Any) -> str:
    """Return a key with its value, and the usual one in brackets."""
    return f"{key}={value} (not {usual})".replace("None", "null")


def _departures(values: dict[str, Any], usual: Settings, settings: Settings) -> str:
    """List the values that are not the usual ones, as far as they matter to the model."""
    model = model_of(settings.model)
    usual_values = dotted_values(usual)
    listed = []
    for key, value in values.items():
        is_idle = model.ignores(key) or is_below(key, "budget", "paper", "description")
        if value != usual_values.get(key) and not is_idle:
            listed.append(describe_departure(key, value, usual_values.get(key)))
    return ", ".join(listed)


def _kind_in_paper(settings: Settings) -> SignalKind:
    known = settings.paper.modality in list(Modality)  # if not, `check_limits` refuses it
    return SignalKind(Modality(settings.paper.modality) if known else Modality.EEG)


def _read_kind(settings: Settings) -> SignalKind | None:
    from neurofold.prep.suitability import signal_kind  # it loads the readers

    return signal_kind(settings)
