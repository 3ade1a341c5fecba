from types import SimpleNamespace

import numpy as np
import pandas as pd
from support import settings_of

from neurofold.crossval.tuning import tune
from neurofold.splits.folds import Fold


def test_tuning_prefers_more_people_right_to_more_windows_right(tmp_path):
    person = np.repeat(np.arange(12), [50, 50, *[1] * 10])
    labels = np.array(["control", "als"])[person % 2]
    table = pd.DataFrame({"subject": person, "recording": person, "label": labels})

    def run(settings, rows, fold, folder):
        """With C=1 only the two long recordings are right, and with C=2 only the ten short ones."""
        test = rows.iloc[fold.test]
        is_right = (test["subject"] < 2) == (settings.model["C"] == 1)
        p = ((test["label"] == "als") == is_right).astype(float)
        return test.assign(p_control=1 - p, p_als=p, fold=fold.number, repeat=0), []

    runner = SimpleNamespace(
        run=run, store=SimpleNamespace(info=SimpleNamespace(classes=["control", "als"]))
    )
    nobody = np.empty(0, int)
    everyone = Fold(0, 0, np.arange(len(table)), nobody, nobody)
    trials = tune(runner, settings_of("model=logistic +tune.C=[1,2]"), table, everyone, tmp_path)
    assert [(trial["choice"]["C"], round(12 * trial["score"])) for trial in trials] == [
        (2, 10),
        (1, 2),
    ]
