"""One window of each class with what was made of it, kept in the store for the report's figures."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from neurofold.prep.pipeline import Examples, Pipeline
from neurofold.prep.representations import kind_of
from neurofold.prep.types import Stages

_MOST_SAMPLES = 1 << 15


@dataclass(frozen=True)
class Preview:
    """The first window of one recording, at its most central channel."""

    recording: str
    signal: NDArray[np.float32]
    parts: list[str]
    views: NDArray[Any]  # the example of each part
    frequencies: tuple[float, ...]
    stages: Stages | None

    @classmethod
    def of(
        cls, recording: str, window: NDArray[np.float64], examples: Examples, pipeline: Pipeline
    ) -> Self:
        table, position = examples.table, pipeline.central_channel
        is_central = table["channel"].isin(["", pipeline.channels[position]])
        is_shown = is_central & (table["window"] == table["window"].iloc[0])
        views = examples.values[is_shown.to_numpy()]
        if views.ndim > 2 and views.shape[1] == len(pipeline.channels):
            views = views[:, [position]]
        signal = window[position, :_MOST_SAMPLES].astype(np.float32)
        return cls(
            recording,
            signal,
            list(table["part"][is_shown]),
            views,
            examples.frequencies,
            examples.stages,
        )


def preview_arrays(by_class: dict[str, Preview], pipeline: Pipeline) -> dict[str, NDArray[Any]]:
    """The arrays of `previews.npz`."""
    previews = list(by_class.values())
    first = previews[0]
    arrays = {
        "labels": np.array(list(by_class)),
        "recordings": np.array([preview.recording for preview in previews]),
        "channel": np.array(pipeline.channels[pipeline.central_channel]),
        "signals": _stacked([preview.signal for preview in previews]),
        "views": np.stack([preview.views for preview in previews]),
        "parts": np.array(first.parts),
        "rate": np.array(pipeline.rate),
        "kind": np.array(kind_of(first.views.shape[1:])),
    }
    if first.frequencies:
        arrays["frequencies"] = np.array(first.frequencies)
    if first.stages:
        stages = [
            np.array([*preview.stages.signals.values()], np.float32)
            for preview in previews
            if preview.stages
        ]
        arrays |= {
            "stages": _stacked(stages),
            "stage_names": np.array(list(first.stages.signals)),
            "stage_channel": np.array(first.stages.channel),
            "stage_rate": np.array(first.stages.rate),
        }
    return arrays


def _stacked(signals: list[Any]) -> NDArray[Any]:
    shortest = min(signal.shape[-1] for signal in signals)
    return np.stack([signal[..., :shortest] for signal in signals])
