from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, RidgeClassifier

from neurofold.storage.plain_skops import plain_estimator_from
from neurofold.training.estimators.saving import estimator_bytes

STORED = sorted((Path(__file__).parents[1] / "compatibility").glob("*/runs/*/folds/0/*.skops"))


def assert_same(ours, theirs):
    assert type(ours) is type(theirs)
    if isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, dict):
        assert_same(list(ours.items()), list(theirs.items()))
    elif hasattr(ours, "__dict__"):
        assert_same(vars(ours), vars(theirs))
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.slow
def test_each_stored_model_that_is_read_without_skops_is_what_skops_builds():
    estimator_bytes(None)  # loads skops as the product does
    import skops.io

    read = 0
    for path in STORED:
        if (ours := plain_estimator_from(path.read_bytes())) is not None:
            assert_same(ours, skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path)))
            read += 1
    assert read >= 8


def test_any_other_type_is_left_to_skops():
    with_a_function = LogisticRegression()
    with_a_function.hook = np.sqrt
    assert plain_estimator_from(estimator_bytes(LogisticRegression(C=3))).C == 3
    for estimator in (RidgeClassifier(), with_a_function, LogisticRegression(class_weight={0: 2})):
        assert plain_estimator_from(estimator_bytes(estimator)) is None
