import numpy as np
import pytest
import skops.io

from neurofold.config.components import built_in
from neurofold.dsp.spectra import EEG_BANDS
from neurofold.models.ensemble import ensemble
from neurofold.models.estimators import TRUSTED_TYPES
from neurofold.models.imf_selection import imf_ranking
from neurofold.training.building import build_estimator

ESTIMATORS = [name for name, traits in built_in("model").items() if traits["family"] == "estimator"]


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_contract_of_every_estimator(name, classes):
    y = np.arange(120) % classes
    x = np.random.default_rng(0).normal(size=(120, 4)) + 6 * np.eye(4)[y]
    options = {"trees": 5} if name in ("random_forest", "extra_trees", "ensemble") else {}
    estimator = build_estimator({"name": name} | options, [4], classes, seed=0)
    estimator.fit(x[:60], y[:60], **({"groups": np.arange(60) % 12} if name == "ensemble" else {}))
    probabilities = estimator.predict_proba(x[60:])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    assert (probabilities.argmax(axis=1) == y[60:]).mean() > 0.9
    loaded = skops.io.loads(skops.io.dumps(estimator), trusted=list(TRUSTED_TYPES))
    np.testing.assert_array_equal(loaded.predict_proba(x[60:]), probabilities)


@pytest.mark.parametrize(
    ("selection", "order"), [("power", [2, 3, 1]), ("correlation", [3, 1, 2]), ("psd", [1, 3, 2])]
)
def test_imfs_are_ranked_on_the_training_rows_and_only_their_features_pass(selection, order):
    measures = ("hurst", "higuchi", "kurtosis", "power", "correlation", "psd")
    names = [f"imf{number}_{measure}" for number in (1, 2, 3) for measure in measures]
    x = np.random.default_rng(0).normal(size=(20, 3, 6))
    x[..., 3:] += 10 * np.array([[1, 2, 1], [3, 1, 3], [2, 3, 2]])
    estimator = build_estimator(
        {"name": "mlp"}, [18], 2, names, seed=0, selection=selection, keep=2
    )
    estimator.fit(x.reshape(20, -1), np.arange(20) % 2)
    assert [imf for imf, _ in imf_ranking(estimator)] == order
    np.testing.assert_array_equal(
        estimator[0].transform(-x.reshape(20, -1)),
        -x[:, np.array(order[:2]) - 1, :3].reshape(20, 6),
    )
    assert estimator[-1][-1].hidden_layer_sizes == (4,)


def test_the_ensemble_is_not_swayed_by_a_person_with_many_recordings():
    random = np.random.default_rng(0)
    person = np.concatenate([np.zeros(200, int), np.arange(1, 8).repeat(5)])
    y = (person >= 4).astype(int)
    # Person 0 is a control who looks like the four patients.
    x = ((y == 1) | (person == 0))[:, None] + 0.01 * random.normal(size=(len(y), 2))
    estimator = build_estimator({"name": "ensemble", "trees": 20}, [2], 2, seed=0).fit(
        x, y, groups=person
    )
    assert estimator.linear_.predict_proba(np.ones((1, 2)))[0, 1] == pytest.approx(0.8, abs=0.07)


def test_the_ensembles_forest_leaves_pairs_of_channels_to_the_linear_model():
    random, y = np.random.default_rng(0), np.arange(60) % 2
    x = np.column_stack([random.normal(size=(60, 2)), y + 0.1 * random.normal(size=60)])

    def accuracy_of_the_forest(last_name):
        names = ["alpha_power_Cz", "alpha_share_Cz", last_name]
        fitted = build_estimator({"name": "ensemble", "trees": 30}, [3], 2, names, seed=0).fit(
            x[:40], y[:40], range(40)
        )
        forest = 2 * fitted.predict_proba(x[40:]) - fitted.linear_.predict_proba(x[40:])
        assert (fitted.linear_.predict(x[40:]) == y[40:]).all()
        return np.mean(forest.argmax(axis=1) == y[40:])

    assert accuracy_of_the_forest("beta_power_Cz") == 1
    assert accuracy_of_the_forest("alpha_correlation_Cz_Pz") < 0.8


def test_the_ensemble_knows_the_pairs_of_channels_in_every_eeg_band():
    names = ["alpha_power_Cz", *(f"{band}_covariance_Cz_Pz" for band in EEG_BANDS)]
    assert ensemble(0, names).forest_columns == [0]
