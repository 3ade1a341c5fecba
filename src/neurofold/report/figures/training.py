"""The training curves of a network's folds."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from neurofold.evaluation.fold_records import TrainingHistory
from neurofold.evaluation.result import RunsOfMethod
from neurofold.report.figures.drawing import GREY, PALETTE, colour, margins, new_figure

_ACCURACY = "val_balanced_accuracy"
_PANELS = {
    "train_loss": "Training loss",
    "val_loss": "Validation loss",
    _ACCURACY: "Validation balanced accuracy",
    "val_mae": "Validation mean absolute error",
}
_MOST_EPOCHS_DOTTED = 15
_WIDEST_LINEAR_RANGE = 100  # of the highest loss to the lowest


def training_figure(result: RunsOfMethod) -> Figure | None:
    """Draw a panel for each metric that was recorded, with a line for each network."""
    histories = result.histories
    metrics = [name for name in _PANELS if any(history.curve(name) for history in histories)]
    if not metrics:
        return None
    figure = new_figure(1.3 + 3 * len(metrics), 3, synthetic=result.info.synthetic, fixed=True)
    grid = margins(figure, right=1.1, top=0.35, wspace=0.3)
    (panels,) = figure.subplots(1, len(metrics), squeeze=False, gridspec_kw=grid)
    for axes, metric in zip(panels, metrics, strict=True):
        _draw_curves(axes, histories, metric)
        if metric == _ACCURACY:
            axes.axhline(1 / len(result.info.classes), color=GREY, ls=":")
            axes.set_ylim(-0.02, 1.02)

    folds = dict.fromkeys(history.fold for history in histories)
    if len(folds) <= len(PALETTE):
        for fold in folds:
            panels[-1].plot([], [], color=colour(fold), label=f"fold {fold}")
        panels[-1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return figure


def _draw_curves(axes: Axes, histories: Sequence[TrainingHistory], metric: str) -> None:
    """Draw one metric over the epochs, in each fold's colour."""
    epochs = max(len(history.epochs) for history in histories)
    marker = "." if epochs <= _MOST_EPOCHS_DOTTED else ""
    values: list[float] = []
    for history in histories:
        curve = history.curve(metric)
        ink = colour(history.fold)
        axes.plot(list(curve), list(curve.values()), color=ink, marker=marker, lw=1.2, alpha=0.8)
        values += curve.values()
    if 0 < _WIDEST_LINEAR_RANGE * min(values) < max(values):
        axes.set_yscale("log")
    elif min(values) >= 0 and max(values) > 0:
        axes.set_ylim(0, 1.08 * max(values))  # from zero, so that a flat curve looks flat
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set(xlabel="Epoch", xlim=(0.5, epochs + 0.5))
    axes.set_title(_PANELS[metric], fontsize=11)
