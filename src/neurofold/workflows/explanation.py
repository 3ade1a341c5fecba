"""Which parts of a recording drove its score. Occlusion works for every representation and model."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from neurofold.evaluation.drawing import GREY, colour, new_figure, plain, save_figure
from neurofold.files import digest
from neurofold.prep.pipeline import Cut
from neurofold.workflows.saved_run import SavedRun

_STRETCHES = 16
_CHANNELS_DRAWN = 8


def occlusion(saved: SavedRun, name: str, window: NDArray[np.float64], column: str) -> NDArray[np.float64]:
    """For each stretch of the window, how much `column` falls when a straight line replaces it."""
    whole = saved.score(name, window[None])[column].mean()
    falls = []
    for stretch in np.array_split(np.arange(window.shape[-1]), _STRETCHES):
        occluded = window.copy()
        occluded[:, stretch] = np.linspace(window[:, stretch[0]], window[:, stretch[-1]], len(stretch), axis=1)
        falls.append(whole - saved.score(name, occluded[None])[column].mean())
    return np.array(falls)


def explain_recording(saved: SavedRun, name: str, cut: Cut, scores: pd.DataFrame, folder: Path) -> None:
    column = scores[saved.columns].mean().idxmax()
    label = plain(column.removeprefix("p_"))
    by_window = scores.groupby("window")[column].mean().to_numpy()
    strongest = int(by_window.argmax())
    window, rate = cut.windows[strongest], saved.pipeline.rate
    falls = occlusion(saved, name, window, column)
    starts, seconds = np.array(cut.starts) / rate, window.shape[-1] / rate

    figure = new_figure(9, 6, synthetic=saved.run.info.synthetic)
    above, below = figure.subplots(2, height_ratios=[1, 2])
    figure.suptitle(plain(name))
    colours = [colour(1) if at == strongest else GREY for at in range(len(starts))]
    above.bar(starts, by_window, width=0.95 * seconds, align="edge", color=colours)
    above.set(ylim=(0, 1), xlabel="Time in the recording (s)")
    above.set_ylabel(f"p({label})")
    above.set_title("Each window's probability; the strongest is drawn below", fontsize=10)

    shown = window[:_CHANNELS_DRAWN] - window[:_CHANNELS_DRAWN].mean(axis=1, keepdims=True)
    offsets = -np.arange(len(shown)) * np.ptp(shown, axis=1).max()
    time = starts[strongest] + np.arange(window.shape[-1]) / rate
    below.plot(time, (shown + offsets[:, None]).T, color="black", linewidth=0.5)
    if len(shown) > 1:
        below.set_yticks(offsets, [plain(channel) for channel in saved.pipeline.channels[: len(shown)]])
    else:
        below.set_ylabel("µV")
    limit = max(float(np.abs(falls).max()), 1e-6)
    extent = (time[0], time[-1], *below.get_ylim())
    shading = below.imshow(falls[None], "RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent, alpha=0.6)
    figure.colorbar(shading, ax=below).set_label(f"Fall in p({label}) without this stretch")
    below.set_xlabel("Time (s)")

    stem = re.sub(r"[^\w-]+", "_", name)[:80]
    save_figure(figure, folder / (f"{stem}.png" if stem == name else f"{stem}-{digest(name)[:6]}.png"))
