"""From examples' probabilities to one decision a window, recording or person."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from neurofold.storage.runs import probability_columns


def aggregate(
    predictions: pd.DataFrame, classes: Sequence[str], level: str, rule: str
) -> pd.DataFrame:
    """A row for each unit, with `prediction`. A person with two labels (rest and task) is two units.

    "mean" averages over a recording's examples, then over a person's recordings. "channel_vote" does so for
    each channel and counts their votes: the probabilities are then shares of the vote.
    """
    columns, names = probability_columns(classes), np.array(classes, dtype=object)
    if level == "window":
        return predictions.assign(prediction=names[predictions[columns].to_numpy().argmax(axis=1)])
    owner = [key for key in ("repeat", "subject", "label") if key in predictions]
    unit = [*owner, "recording"] if level == "recording" else owner
    channel = ["channel"] if rule == "channel_vote" else []
    by_recording = predictions.groupby([*owner, "recording", *channel])[columns].mean()
    means = by_recording.groupby([*unit, *channel]).mean()
    likeliest = means.to_numpy().argmax(axis=1)
    if not channel:
        return means.assign(prediction=names[likeliest]).reset_index()
    votes = pd.DataFrame(np.eye(len(classes))[likeliest], means.index, columns)
    shares = votes.groupby(unit).mean()
    control_share, disorder_shares = shares.to_numpy()[:, 0], shares.to_numpy()[:, 1:]
    # A patient needs more than half of the channels, whichever disorder each of them names.
    decided = np.where(control_share < 0.5, 1 + disorder_shares.argmax(axis=1), 0)
    return shares.assign(prediction=names[decided]).reset_index()
