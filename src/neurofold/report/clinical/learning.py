"""Whether more people would help, in words and as a section."""

import pandas as pd

from neurofold.evaluation.clinical.learning import last_doubling, learning_curve
from neurofold.evaluation.comparison import Group
from neurofold.evaluation.result import MethodResult
from neurofold.evaluation.significance import ALPHA
from neurofold.notes import Note
from neurofold.report import formatting
from neurofold.report.clinical.section import Picture, Section, TextTable


def curve_sentences(result: MethodResult) -> list[str]:
    """What the result's learning curve shows. Empty if it has none."""
    curve = learning_curve(result)
    if not curve:
        return []
    steps = ", ".join(
        f"{formatting.percent(point.result.balanced_accuracy())} % with {point.training_people:.0f}"
        for point in curve
    )
    sentences = [
        f"Learning curve: {result.name} reaches a balanced accuracy of {steps} training people."
    ]
    half, gain = last_doubling(curve)
    if gain:
        span = f"From {half.training_people:.0f} to {curve[-1].training_people:.0f} people"
        outlook = "so more people are not shown to help."
        if gain.p < ALPHA and gain.value > 0:
            outlook = "so the score was still rising, and more people may help."
        sentences.append(f"{span} it changed by {formatting.points(gain)} points, {outlook}")
    return [" ".join(sentences)]


def learning_section(group: Group) -> Section:
    from neurofold.report.clinical.figures import learning_figure

    curves = {result.name: curve for result in group.results if (curve := learning_curve(result))}
    if not curves:
        how = (
            "no sweep was run. Add -m protocol.train_fraction=0.25,0.5,0.75,1 to the train command."
        )
        return Section.left_out(
            "learning_curve",
            "an external cohort trains nothing." if group.info.protocol == "external" else how,
        )
    rows, numbers = [], []
    for name, curve in curves.items():
        for point in curve:
            result, people = point.result, point.training_people
            rows.append(
                [
                    name,
                    f"{result.train_fraction:g}",
                    f"{people:.0f}",
                    formatting.balanced_accuracy(result),
                ]
            )
            score = result.scores.subject.balanced_accuracy
            low, high = score.interval or (None, None)
            numbers.append(
                (name, result.train_fraction, people, len(result.runs), score.value, low, high)
            )
    columns = [
        "method",
        "train_fraction",
        "training_people",
        "seeds",
        "balanced_accuracy",
        "low",
        "high",
    ]
    table = pd.DataFrame(numbers, columns=columns)
    figure = learning_figure(table, len(group.info.classes), synthetic=group.info.synthetic)
    return Section(
        "learning_curve",
        [Note(sentence) for result in group.results for sentence in curve_sentences(result)],
        [TextTable(["Method", "Fraction", "Training people", "Balanced accuracy (%)"], rows)],
        "Every point tests the same people, and a smaller training part is a subset of a larger one. Training people "
        "are a mean over the folds, and include those for validation. The intervals are 95 % over the test people.",
        [
            Picture(
                "learning_curve",
                figure,
                "The shading is the 95 % interval, and the dotted line is chance.",
            )
        ],
        {"learning_curve": table},
    )
